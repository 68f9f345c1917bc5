//! Finds the line of a key. serde_yaml gives a place only with an error, so the walk there ends in one.

use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_path_to_error::{Path, Segment};

/// The line of the value at `path`, or of the innermost mapping or list on the way that `text` spells out.
pub fn line(text: &str, path: &Path) -> usize {
    let segments: Vec<_> = path.iter().collect();
    let error = Walk(&segments).deserialize(serde_yaml::Deserializer::from_str(text)).err();
    error.and_then(|error| error.location()).map_or(1, |place| place.line())
}

struct Walk<'a>(&'a [&'a Segment]);

impl<'de> DeserializeSeed<'de> for Walk<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_map(self)
    }
}

impl<'de> Visitor<'de> for Walk<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a mapping")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        while let ([Segment::Map { key }, rest @ ..], Some(found)) =
            (self.0, entries.next_key::<String>()?)
        {
            if found == *key {
                return entries.next_value_seed(Walk(rest));
            }
            entries.next_value::<IgnoredAny>()?;
        }
        Err(de::Error::custom("here"))
    }
}
