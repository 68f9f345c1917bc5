//! The `states` and `inputs` sections.

use serde::Deserialize;

use super::yaml::{List, Number, Short, Table, Text};
use crate::error::{Result, require};
use crate::robot::{Input, MAX_INPUTS, MAX_STATES, State, index_of};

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
    let advice = match min == max {
        true => {
            "; a fixed value goes in `parameters`, and a Twist sends it with `ros.command.constants`, \
                 as in `fields: [angular.z], constants: {linear.x: v}`"
        }
        false => "",
    };
    require!(min < max, "`{name}`: min ({min}) must be less than max ({max}){advice}");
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

impl<T: Clone> Table<T> {
    /// Its values in the order of the states that are its keys.
    pub fn by_state(&self, states: &[State]) -> Result<Vec<Option<T>>> {
        let mut values = vec![None; states.len()];
        for (name, value) in &self.0 {
            values[index_of(states, name)?] = Some(value.clone());
        }
        Ok(values)
    }
}
