//! States and inputs: their names, units and bounds.

use std::f64::consts::{PI, TAU};

use serde::Deserialize;

use super::yaml::{List, Number, Short, Text};
use crate::error::{Error, Result, require};

pub const MAX_STATES: usize = 64;
pub const MAX_INPUTS: usize = 16;

#[derive(Debug, Clone)]
pub struct State {
    pub name: String,
    pub unit: String,
    /// Wraps at ±π.
    pub angle: bool,
    /// The envelope; infinite where the file gives none.
    pub min: f64,
    pub max: f64,
}

#[derive(Debug, Clone)]
pub struct Input {
    pub name: String,
    pub unit: String,
    /// Each limit is infinite where the file gives none.
    pub min: f64,
    pub max: f64,
    /// Per second.
    pub max_rate: f64,
}

/// The same angle in [−π, π].
#[inline]
pub fn wrap(angle: f64) -> f64 {
    if angle.abs() <= PI { angle } else { (angle + PI).rem_euclid(TAU) - PI }
}

impl State {
    /// `value`, moved by whole turns to lie within π of `reference` if this is an angle.
    #[inline]
    pub fn nearest(&self, value: f64, reference: f64) -> f64 {
        let offset = value - reference;
        if self.angle && offset.abs() > PI { reference + wrap(offset) } else { value }
    }

    /// How far `value` is from the nearer bound, as a share of that bound's distance from `goal`
    /// (or from the middle, if the goal is outside). Negative outside the envelope.
    pub fn clearance(&self, value: f64, goal: f64) -> f64 {
        let span = self.max - self.min;
        let middle = if span.is_finite() { self.min + span / 2.0 } else { goal };
        // Bounds more than a turn apart count turns, so the angle must not wrap.
        let value =
            if span.is_finite() && span > TAU { value } else { self.nearest(value, middle) };
        let home = if self.min < goal && goal < self.max { goal } else { middle };
        let share = |room: f64, reach: f64| match room.is_finite() {
            true if reach > 0.0 => room / reach,
            true => room,
            false => f64::INFINITY,
        };
        share(value - self.min, home - self.min).min(share(self.max - value, self.max - home))
    }
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a name, or a mapping with `name`")]
pub struct StateEntry {
    name: Option<Text>,
    unit: Option<Text>,
    angle: bool,
    min: Option<Number>,
    max: Option<Number>,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a name, or a mapping with `name`")]
pub struct InputEntry {
    name: Option<Text>,
    unit: Option<Text>,
    min: Option<Number>,
    max: Option<Number>,
    max_rate: Option<Number>,
}

fn text(value: Option<Text>) -> String {
    value.map(|text| text.0).unwrap_or_default()
}

fn range(name: &str, min: Option<Number>, max: Option<Number>) -> Result<(f64, f64)> {
    let (min, max) = (min.map_or(f64::NEG_INFINITY, |n| n.0), max.map_or(f64::INFINITY, |n| n.0));
    require!(min < max, "`{name}`: min ({min}) must be less than max ({max})");
    Ok((min, max))
}

fn check_count(count: usize, limit: usize) -> Result<()> {
    require!((1..=limit).contains(&count), "needs 1 to {limit} entries, and has {count}");
    Ok(())
}

pub fn states(entries: List<Short<StateEntry>>) -> Result<Vec<State>> {
    check_count(entries.0.len(), MAX_STATES)?;
    let build = |entry| {
        let entry = match entry {
            Short::Value(name) => StateEntry { name: Some(Text(name)), ..Default::default() },
            Short::Full(entry) => entry,
        };
        let name = text(entry.name);
        let (min, max) = range(&name, entry.min, entry.max)?;
        let unit = entry.unit.or(entry.angle.then(|| Text("rad".into())));
        Ok(State { name, unit: text(unit), angle: entry.angle, min, max })
    };
    entries.0.into_iter().map(build).collect()
}

pub fn inputs(entries: List<Short<InputEntry>>) -> Result<Vec<Input>> {
    check_count(entries.0.len(), MAX_INPUTS)?;
    let build = |entry| {
        let entry = match entry {
            Short::Value(name) => InputEntry { name: Some(Text(name)), ..Default::default() },
            Short::Full(entry) => entry,
        };
        let name = text(entry.name);
        let (min, max) = range(&name, entry.min, entry.max)?;
        let max_rate = entry.max_rate.map_or(f64::INFINITY, |number| number.0);
        require!(max_rate > 0.0, "`{name}`: max_rate must be positive, not {max_rate}");
        Ok(Input { name, unit: text(entry.unit), min, max, max_rate })
    };
    entries.0.into_iter().map(build).collect()
}

pub fn index_of(states: &[State], name: &str) -> Result<usize> {
    states.iter().position(|state| state.name == name).ok_or_else(|| {
        let names: Vec<_> = states.iter().map(|state| state.name.as_str()).collect();
        Error::input(format!("`{name}` is not a state (the states are: {})", names.join(", ")))
    })
}
