//! One interval of closed-loop data.

use super::decay_error;
use crate::system::System;
use crate::task::LieEvaluator;

/// The raw facts of one interval, beside the label that they give.
///
/// Training reads the raw facts only, so a sample stays useful after the nominal model or the CLF
/// changes. Times are nanoseconds on the state's own clock.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Sample {
    pub time: i64,
    pub next_time: i64,
    pub state: Vec<f64>,
    pub next_state: Vec<f64>,
    /// The time average of the command that was really sent.
    pub input: Vec<f64>,
    /// The midpoint of the two states.
    pub x: Vec<f64>,
    /// (V(next_state) − V(state))/Δt − V̇_nominal(x, input)
    pub z: f64,
    /// Of the first step that saw `state`. It is stored beside the sample. `None` at the file's goal.
    pub reference: Option<Followed>,
}

/// A reference that a controller followed, as a stream would give it.
#[derive(Debug, Clone, PartialEq)]
pub struct Followed {
    /// That of the state which was set against it.
    pub time: i64,
    pub state: Vec<f64>,
    pub rate: Vec<f64>,
}

impl Followed {
    /// From the first `states` values of a state and its rate.
    pub fn new(time: i64, both: &[impl AsRef<[f64]>; 2], states: usize) -> Self {
        let [state, rate] = both.each_ref().map(|values| values.as_ref()[..states].into());
        Self { time, state, rate }
    }
}

impl Sample {
    /// `nominal` evaluates the system's nominal model.
    pub fn new(
        system: &System,
        nominal: &mut LieEvaluator,
        time: i64,
        state: &[f64],
        next_time: i64,
        next_state: &[f64],
        input: &[f64],
    ) -> Self {
        let (mut x, dt) = (state.to_vec(), seconds(next_time.saturating_sub(time)));
        let ends = [&mut state.to_vec()[..], &mut next_state.to_vec()[..]];
        let z = decay_error::of_step(system, nominal, ends, dt, input, &mut x);
        Self {
            time,
            next_time,
            state: state.to_vec(),
            next_state: next_state.to_vec(),
            input: input.to_vec(),
            x,
            z,
            reference: None,
        }
    }
}

pub fn seconds(nanoseconds: i64) -> f64 {
    nanoseconds as f64 / 1e9
}

pub fn nanoseconds(seconds: f64) -> i64 {
    (seconds * 1e9).round() as i64
}
