//! The command to send when the controller must not act.

use super::yaml::{List, Short, Text};
use crate::error::{Result, require};
use crate::expr::Tape;
use crate::robot::{InputLimits, Symbols};
use nalgebra::{DMatrix, DVector};

#[derive(Debug, Clone)]
pub enum SafeCommand {
    /// The trim in force: the model's if one is loaded, otherwise the nominal one.
    Trim,
    /// An arm's: it carries the weight at the last good pose, and damps any velocity that is known.
    Weight,
    /// A function of the state. With no usable state, its value at the goal is sent: one that
    /// came from an old state would hold, say, a damping torque for ever.
    Law { law: Tape, at_goal: Vec<f64> },
}

impl SafeCommand {
    pub(super) fn new(
        entry: Option<Short<List<Text>>>,
        symbols: &mut Symbols,
        goal: &[f64],
        limits: &InputLimits,
    ) -> Result<Self> {
        let m = symbols.inputs.len();
        let roots: Vec<_> = match entry {
            None => {
                let least = limits.least_squares(
                    &DMatrix::identity(m, m),
                    &DVector::zeros(m),
                    &vec![0.0; m],
                );
                least.into_iter().map(|value| symbols.graph.constant(value)).collect()
            }
            Some(Short::Value(word)) if word == "trim" => return Ok(Self::Trim),
            Some(Short::Value(text)) => vec![symbols.parse_of_state(&text)?],
            Some(Short::Full(List(texts))) => texts
                .iter()
                .map(|text| symbols.parse_of_state(&text.0))
                .collect::<Result<_, _>>()?,
        };
        require!(
            roots.len() == m,
            "needs `trim` or {m} values, one for each input, and has {}",
            roots.len()
        );
        let law = Tape::compile(&symbols.graph, goal.len(), &roots);
        let at_goal = law.evaluate(goal);
        require!(
            limits.contains(&at_goal),
            "is {at_goal:?} at the goal, which is outside the input limits"
        );
        Ok(Self::Law { law, at_goal })
    }
}
