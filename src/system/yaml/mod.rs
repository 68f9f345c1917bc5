//! YAML as people write it: its errors, and the bounded values that the file is made of.

mod locate;
mod merge;

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, DeserializeOwned, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, de::value::MapAccessDeserializer};

use crate::error::{Error, Result, require};
use crate::expr;

pub const MAX_FILE_BYTES: usize = 1 << 20;
/// The YAML scanner spends time on each token for each bracket that is open. Their depth can't be
/// told without scanning, since a `]` may stand in a string, so their number is bounded.
const MAX_BRACKETS: usize = 2048;
/// With [`expr::MAX_LENGTH`], these two bound what aliases can expand to.
const MAX_ENTRIES: usize = 512;
const MAX_NUMBER_LENGTH: usize = 200;

pub fn read<T: DeserializeOwned>(text: &str) -> Result<T> {
    require!(text.len() <= MAX_FILE_BYTES, "is over the limit of {MAX_FILE_BYTES} bytes");
    // Text pasted from a web page or a paper brings these.
    let plain = |c| match c {
        '\u{a0}' | '\u{2009}' | '\u{202f}' => ' ',
        '−' | '–' => '-',
        '“' | '”' => '"',
        '‘' | '’' => '\'',
        '×' => '*',
        _ => c,
    };
    let text: String = text.trim_start_matches('\u{feff}').chars().map(plain).collect();
    require!(
        text.matches(['[', '{']).count() <= MAX_BRACKETS,
        "is over the limit of {MAX_BRACKETS} opening brackets"
    );
    // The parser hands over what precedes a syntax error, and that may raise a misleading one first.
    serde_yaml::from_str::<IgnoredAny>(&text).map_err(|error| syntax(&text, &error))?;
    match merge::expand(&text)? {
        Some(merged) => typed(&merged, Some(&text)),
        None => typed(&text, None),
    }
}

fn syntax(text: &str, error: &serde_yaml::Error) -> Error {
    let message = error.to_string();
    let says = |words: &[&str]| words.iter().any(|word| message.contains(word));
    // Two errors come without a line: a second document, and a character that YAML forbids.
    let Some(at) = error.location().filter(|_| !says(&["control characters"])) else {
        let is_cause = |line: &str| match says(&["document"]) {
            true => line.starts_with("---"),
            false => line.contains(|c: char| c.is_control() && c != '\t'),
        };
        let found = text.lines().zip(1..).filter(|(line, _)| is_cause(line)).last();
        return Error::input(
            found.map_or(message.clone(), |it| format!("line {}: {message}", it.1)),
        );
    };
    let line = text.lines().nth(at.line().saturating_sub(1)).unwrap_or_default();
    let cure = if line.trim_start_matches(' ').starts_with('\t') {
        "YAML is indented with spaces, not tabs"
    } else if says(&["flow"]) {
        "close each bracket, and put commas between its entries"
    } else if says(&["quoted"]) {
        "close the quotation mark, and double a backslash within it"
    } else if says(&["block", "mapping values", "simple key"]) {
        "indent the keys of one section alike, and follow each with one `: `"
    } else {
        "put a value that starts with a sign such as * or @ in quotation marks"
    };
    // serde_yaml leaves out a place at the very start.
    let place = if says(&[" at line "]) { "" } else { "line 1: " };
    Error::input(format!("{place}{message}; {cure}"))
}

/// If the text is not as it was `written`, an error gives the line of that.
fn typed<T: DeserializeOwned>(text: &str, written: Option<&str>) -> Result<T> {
    serde_path_to_error::deserialize(serde_yaml::Deserializer::from_str(text)).map_err(|error| {
        let (path, mut message) = (error.path().to_string(), error.inner().to_string());
        if let Some(written) = written {
            message.truncate(message.rfind(" at line ").unwrap_or(message.len()));
            message += &format!(" at line {}", locate::line(written, error.path()));
        }
        // serde_yaml names the enclosing path itself, but not always the last key.
        let cause = match message.split_once(": ") {
            Some((prefix, cause)) if path.starts_with(prefix) => cause,
            _ => &message,
        };
        if path == "." { Error::input(cause) } else { Error::input(cause).within(path) }
    })
}

/// A finite number, which may be written as `1e5`, `50` or `pi/2`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Number(pub f64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Text(text) = Text::deserialize(deserializer)?;
        if text.len() > MAX_NUMBER_LENGTH {
            let why = format!("a number is over the limit of {MAX_NUMBER_LENGTH} characters");
            return Err(de::Error::custom(why));
        }
        let value = expr::constant(&text);
        value.map(Self).map_err(|_| de::Error::custom(format!("`{text}` is not a finite number")))
    }
}

/// Any scalar as it was written, of bounded length.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Text(pub String);

struct TextVisitor;

impl Visitor<'_> for TextVisitor {
    type Value = Text;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a single value")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Text, E> {
        if text.len() > expr::MAX_LENGTH {
            return Err(E::custom(format!("is over the limit of {} characters", expr::MAX_LENGTH)));
        }
        Ok(Text(text.trim().to_owned()))
    }
}

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_str(TextVisitor)
    }
}

fn check_room<E: de::Error>(entries: usize) -> Result<(), E> {
    if entries < MAX_ENTRIES {
        return Ok(());
    }
    Err(E::custom(format!("is over the limit of {MAX_ENTRIES} entries")))
}

/// A list of bounded length.
#[derive(Debug, Clone)]
pub struct List<T>(pub Vec<T>);

/// A mapping of bounded length that keeps its order, and refuses a repeated key.
#[derive(Debug, Clone)]
pub struct Table<T>(pub Vec<(String, T)>);

impl List<Number> {
    pub fn values(&self) -> Vec<f64> {
        self.0.iter().map(|number| number.0).collect()
    }
}

impl List<Text> {
    pub fn texts(&self) -> Vec<String> {
        self.0.iter().map(|text| text.0.clone()).collect()
    }
}

impl Table<Number> {
    pub fn values(&self) -> Vec<(String, f64)> {
        self.0.iter().map(|(name, number)| (name.clone(), number.0)).collect()
    }
}

impl Table<Text> {
    pub fn texts(&self) -> Vec<(String, String)> {
        self.0.iter().map(|(name, text)| (name.clone(), text.0.clone())).collect()
    }
}

impl<T> Table<T> {
    pub fn get(&self, key: &str) -> Option<&T> {
        self.0.iter().find(|entry| entry.0 == key).map(|entry| &entry.1)
    }
}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Default for Table<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for List<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element()? {
            check_room(self.0.len())?;
            self.0.push(item);
        }
        Ok(self)
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Table<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a mapping, such as {name: value}")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(Text(key)) = entries.next_key()? {
            check_room(self.0.len())?;
            if self.get(&key).is_some() {
                return Err(de::Error::custom(format!("`{key}` is given twice")));
            }
            self.0.push((key, entries.next_value()?));
        }
        Ok(self)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Table<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

/// A single value, or a longer form `T`. Unlike an untagged enum, it keeps `T`'s own errors.
#[derive(Debug, Clone)]
pub enum Short<T> {
    Value(String),
    Full(T),
}

struct ShortVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for ShortVisitor<T> {
    type Value = Short<T>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a name, a number, a list or a mapping")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Short<T>, E> {
        TextVisitor.visit_str(text).map(|text| Short::Value(text.0))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Short<T>, E> {
        Ok(Short::Value(value.to_string()))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Short<T>, E> {
        Ok(Short::Value(value.to_string()))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Short<T>, E> {
        Ok(Short::Value(value.to_string()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Short<T>, A::Error> {
        T::deserialize(de::value::SeqAccessDeserializer::new(items)).map(Short::Full)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Short<T>, A::Error> {
        T::deserialize(MapAccessDeserializer::new(entries)).map(Short::Full)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Short<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ShortVisitor(PhantomData))
    }
}
