//! The `goal` section.

use serde::de::value::StringDeserializer;
use serde::{Deserialize, Deserializer};

use super::error::SettingError;
use super::yaml::{Number, Table, Text};
use crate::error::{Result, Within, ensure};
use crate::robot::State;
use crate::task::Goal;

/// A number, or `None` for `auto`.
#[derive(Debug, Clone, Copy)]
pub struct Value(Option<f64>);

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Text::deserialize(deserializer)?.0 {
            text if text == "auto" => Ok(Self(None)),
            text => Number::deserialize(StringDeserializer::new(text)).map(|n| Self(Some(n.0))),
        }
    }
}

pub fn build(table: &Table<Value>, states: &[State]) -> Result<Goal> {
    let given = table.by_state(states).within("goal")?;
    let numbers: Vec<_> = given.iter().map(|value| value.and_then(|value| value.0)).collect();
    ensure!(numbers.iter().any(Option::is_some), SettingError::NoGoal);
    require_inside(&numbers, states)?;
    let guess = |state: &State| match state.clearance(0.0, 0.0) > 0.0 {
        true => 0.0,
        false => Some(state.min.midpoint(state.max))
            .filter(|x| x.is_finite())
            .unwrap_or(0f64.clamp(state.min, state.max)),
    };
    let values =
        given.iter().zip(states).map(|(value, state)| value.map(|v| v.0.unwrap_or(guess(state))));
    let auto = (0..states.len()).filter(|&i| given[i].is_some() && numbers[i].is_none());
    Ok(Goal { values: values.collect(), auto: auto.collect(), ..Goal::default() })
}

pub fn require_inside(goal: &[Option<f64>], states: &[State]) -> Result<()> {
    for (state, goal) in states.iter().zip(goal) {
        let inside = goal.is_none_or(|goal| state.clearance(goal, goal) > 0.0);
        ensure!(inside, SettingError::GoalOutside(state.name.clone()));
    }
    Ok(())
}
