//! From a command to the input that acts on the plant: a dead time, and then a first-order lag.

use std::collections::VecDeque;

use super::{Integrator, Rates};

/// After this many time constants, what is left of a lag's transient is below rounding.
const SETTLED: f64 = 37.0;
/// The longest substep during the transient, in time constants.
const SUBSTEP: f64 = 0.25;

/// τȧ(t) = u(t − delay) − a(t), where a is the input and u the held command.
#[derive(Debug, Clone)]
pub struct Actuators {
    delay: f64,
    /// τ
    lag: f64,
    time: f64,
    /// The commands that are on their way, each with the time at which it arrives.
    pending: VecDeque<(f64, Vec<f64>)>,
    /// u(t − delay)
    target: Vec<f64>,
    /// a(t)
    input: Vec<f64>,
    /// What acts on the plant beside it, at once.
    pub load: Vec<f64>,
}

impl Actuators {
    /// As if `command` had always been held.
    pub fn new(delay: f64, lag: f64, command: &[f64]) -> Self {
        let (target, input) = (command.to_vec(), command.to_vec());
        Self {
            delay,
            lag,
            time: 0.0,
            pending: VecDeque::new(),
            target,
            input,
            load: vec![0.0; command.len()],
        }
    }

    pub fn send(&mut self, command: &[f64]) {
        self.pending.push_back((self.time + self.delay, command.to_vec()));
    }

    /// Integrates up to each command's arrival and on from there, so that no substep spans a jump.
    pub fn drive(&mut self, plant: &mut Integrator<impl Rates>, state: &mut [f64], seconds: f64) {
        let mut done = 0.0;
        while self.pending.front().is_some_and(|next| next.0 - self.time < seconds)
            && let Some((arrival, command)) = self.pending.pop_front()
        {
            let until = (arrival - self.time).max(done);
            self.hold(plant, state, until - done);
            self.target = command;
            done = until;
        }
        self.hold(plant, state, seconds - done);
        self.time += seconds;
    }

    /// The lag has a closed form while its target is held, so however short it is, it is not stiff.
    fn hold(&mut self, plant: &mut Integrator<impl Rates>, state: &mut [f64], seconds: f64) {
        let transient = seconds.min(SETTLED * self.lag);
        if transient > 0.0 {
            let input_at = |time: f64, input: &mut Vec<f64>| {
                let left = (-time / self.lag).exp();
                input.extend(self.input.iter().zip(&self.target).map(|(a, u)| u + (a - u) * left));
            };
            let substep = (SUBSTEP * self.lag).max(f64::MIN_POSITIVE);
            plant.follow(state, transient, substep, |time, input: &mut Vec<f64>| {
                input_at(time, input);
                input.iter_mut().rev().zip(self.load.iter().rev()).for_each(|(a, load)| *a += load);
            });
            let mut input = Vec::new();
            input_at(transient, &mut input);
            self.input = input;
        }
        if seconds > transient {
            let input: Vec<_> =
                self.target.iter().zip(&self.load).map(|(u, load)| u + load).collect();
            plant.advance(state, &input, seconds - transient);
        }
    }
}
