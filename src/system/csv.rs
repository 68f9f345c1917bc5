//! The `csv` section: which column of a log holds each state, each input and the time.

use serde::Deserialize;

use super::yaml::{Number, Short, Table, Text};
use crate::error::{Error, Result, Within, require};
use crate::robot::Robot;

/// The units that a time may have, each in seconds.
pub const TIME_UNITS: [(&str, f64); 4] = [("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)];

/// quantity = scale · number + offset
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Conversion {
    pub scale: f64,
    pub offset: f64,
}

impl Conversion {
    pub fn scaling(scale: f64) -> Self {
        Self { scale, offset: 0.0 }
    }

    pub fn apply(self, number: f64) -> f64 {
        self.scale * number + self.offset
    }

    /// From a unit of time to seconds, in any usual spelling.
    pub fn to_seconds(unit: &str) -> Option<Self> {
        let words = [("milli", "m"), ("micro", "u"), ("µ", "u"), ("μ", "u"), ("nano", "n")];
        let seconds = ["seconds", "second", "secs", "sec"].map(|word| (word, "s"));
        let shorten = |unit: String, (word, short): (&str, &str)| unit.replace(word, short);
        let unit = words.into_iter().chain(seconds).fold(unit.to_lowercase(), shorten);
        TIME_UNITS.iter().find(|(name, _)| *name == unit).map(|&(_, scale)| Self::scaling(scale))
    }
}

#[derive(Debug, Clone, Default)]
pub struct CsvColumns {
    /// By the name of a state or an input.
    pub quantities: Vec<(String, Mapped)>,
    pub time: Mapped,
}

#[derive(Debug, Clone, Default)]
pub struct Mapped {
    /// `None` leaves the usual names.
    pub column: Option<String>,
    /// `None` leaves the unit to the header.
    pub conversion: Option<Conversion>,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a mapping with `time` or `columns`")]
pub struct CsvSection {
    time: Option<Short<TimeEntry>>,
    columns: Table<Short<ColumnEntry>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping such as {column: stamp, unit: ms}")]
struct TimeEntry {
    column: Option<Text>,
    unit: Option<Text>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping such as {column: angle, scale: pi/180}")]
struct ColumnEntry {
    column: Option<Text>,
    scale: Option<Number>,
    offset: Option<Number>,
}

impl CsvSection {
    pub fn build(self, robot: &Robot) -> Result<CsvColumns> {
        let names = [robot.state_names(), robot.input_names()].concat();
        let mut quantities = Vec::new();
        for (name, entry) in self.columns.0 {
            require!(
                names.contains(&name.as_str()),
                "columns: `{name}` is not a state or an input ({})",
                names.join(", ")
            );
            let mapped = mapped(entry, ColumnEntry::build).within(format!("columns.{name}"))?;
            quantities.push((name, mapped));
        }
        let time = self.time.map(|entry| mapped(entry, TimeEntry::build));
        Ok(CsvColumns { quantities, time: time.transpose().within("time")?.unwrap_or_default() })
    }
}

fn mapped<T>(entry: Short<T>, build: fn(T) -> Result<Mapped>) -> Result<Mapped> {
    let mapped = match entry {
        Short::Value(column) => Mapped { column: Some(column), conversion: None },
        Short::Full(entry) => build(entry)?,
    };
    require!(mapped.column.as_deref() != Some(""), "the column's name is empty");
    Ok(mapped)
}

impl ColumnEntry {
    fn build(self) -> Result<Mapped> {
        let scale = self.scale.map_or(1.0, |number| number.0);
        require!(scale != 0.0, "`scale` may not be 0");
        let offset = self.offset.map_or(0.0, |number| number.0);
        let conversion = self.scale.or(self.offset).map(|_| Conversion { scale, offset });
        Ok(Mapped { column: self.column.map(|text| text.0), conversion })
    }
}

impl TimeEntry {
    fn build(self) -> Result<Mapped> {
        let convert = |Text(unit)| {
            Conversion::to_seconds(&unit)
                .ok_or_else(|| Error::input(format!("the unit `{unit}` is not s, ms, us or ns")))
        };
        let conversion = self.unit.map(convert).transpose()?;
        Ok(Mapped { column: self.column.map(|text| text.0), conversion })
    }
}
