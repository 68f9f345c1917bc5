//! Merge keys, as in `{<<: *other, field: velocity}`.
//!
//! serde_yaml's own `apply_merge` needs every alias expanded first, with no bound on the size, and
//! misses a merge within a merged mapping.

use std::cell::Cell;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_yaml::{Mapping, Value};

use super::MAX_FILE_BYTES;
use crate::error::{Error, Result};

const KEY: &str = "<<";
/// What a value counts for beside its text, in bytes.
const VALUE_SIZE: usize = 8;

/// The same document without merge keys, or `None` if it has none.
pub fn expand(text: &str) -> Result<Option<String>> {
    if !text.contains(KEY) {
        return Ok(None);
    }
    let merger = Merger { room: Cell::new(MAX_FILE_BYTES), has_merged: Cell::new(false) };
    let document = (&merger).deserialize(serde_yaml::Deserializer::from_str(text));
    if !merger.has_merged.get() {
        return Ok(None);
    }
    let merged = document.and_then(|value| serde_yaml::to_string(&value)).map_err(Error::input)?;
    // A value that was left empty must not become the name `null`.
    Ok(Some(merged.replace(": null\n", ":\n").replace("- null\n", "-\n")))
}

struct Merger {
    room: Cell<usize>,
    has_merged: Cell<bool>,
}

impl Merger {
    fn spend<E: de::Error>(&self, bytes: usize) -> Result<(), E> {
        let left = self.room.get().checked_sub(bytes).ok_or_else(|| {
            E::custom(format!("its aliases expand to over the limit of {MAX_FILE_BYTES} bytes"))
        })?;
        self.room.set(left);
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for &Merger {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        self.spend(VALUE_SIZE)?;
        deserializer.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($visit:ident $kind:ty),*) => {$(
        fn $visit<E: de::Error>(self, value: $kind) -> Result<Value, E> {
            Ok(value.into())
        }
    )*};
}

impl<'de> Visitor<'de> for &Merger {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a name, a number, a list or a mapping")
    }

    scalars!(visit_bool bool, visit_i64 i64, visit_u64 u64, visit_f64 f64);

    fn visit_unit<E: de::Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Value, E> {
        self.spend(text.len()).map(|()| text.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        std::iter::from_fn(|| items.next_element_seed(self).transpose()).collect()
    }

    /// A mapping's own keys win, and then the earlier of the merged mappings.
    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let (mut all, mut own) = (Mapping::new(), Mapping::new());
        while let Some(key) = entries.next_key_seed(self)? {
            if key != KEY {
                if own.insert(key.clone(), Value::Null).is_some() {
                    let key = key.as_str().unwrap_or("a key");
                    return Err(de::Error::custom(format!("`{key}` is given twice")));
                }
                all.insert(key, entries.next_value_seed(self)?);
                continue;
            }
            self.has_merged.set(true);
            let sources = match entries.next_value_seed(self)? {
                Value::Sequence(sources) => sources,
                source => vec![source],
            };
            for source in sources {
                let Value::Mapping(source) = source else {
                    return Err(de::Error::custom("`<<` needs a mapping, or a list of mappings"));
                };
                for (key, value) in source {
                    all.entry(key).or_insert(value);
                }
            }
        }
        Ok(Value::Mapping(all))
    }
}
