//! What the commands on their way will do, and what the model has lately missed.

use crate::robot::{Dynamics, MAX_STATES, State};

/// The observer's bandwidth, as a share of the barriers' rate. More would add to their noise.
const BANDWIDTH: f64 = 0.33;

#[derive(Debug)]
pub struct Observer {
    /// The model's ẋ for the commands, through a lag of the latency. What the commands on their way
    /// will still add to the state is the latency times this.
    pub acting: Vec<f64>,
    /// The measured ẋ less `acting`, through a low-pass filter.
    pub missed: Vec<f64>,
    last: Vec<f64>,
}

/// The share of the way that a lag covers in a step. With the step's hold, it is `latency` late.
pub fn lag(seconds: f64, latency: f64) -> f64 {
    (seconds / (latency + seconds / 2.0)).min(1.0)
}

impl Observer {
    pub fn new(states: usize) -> Self {
        Self { acting: vec![0.0; states], missed: vec![0.0; states], last: vec![0.0; states] }
    }

    pub fn restart(&mut self, state: &[f64], remembers: bool) {
        if !remembers {
            self.acting.fill(0.0);
            self.missed.fill(0.0);
        }
        self.last.copy_from_slice(state);
    }

    /// Takes the state, `seconds` after the last.
    pub fn measure(&mut self, variables: &[State], state: &[f64], seconds: f64, rate: f64) {
        let gain = BANDWIDTH * rate / (1.0 + BANDWIDTH * rate * seconds);
        for (i, variable) in variables.iter().enumerate() {
            let moved = variable.nearest(state[i], self.last[i]) - self.last[i];
            self.missed[i] += gain * (moved - seconds * (self.acting[i] + self.missed[i]));
        }
        self.last.copy_from_slice(state);
    }

    /// The state when this step's command begins to act.
    pub fn ahead(&self, dynamics: &Dynamics, latency: f64) -> [f64; MAX_STATES] {
        let change = |i: usize| latency * (self.acting[i] + self.missed[i]);
        let mut ahead = [0.0; MAX_STATES];
        for (i, (ahead, now)) in ahead.iter_mut().zip(&self.last).enumerate() {
            let exact = dynamics.velocity_of(i).map(|v| latency * (self.last[v] + change(v) / 2.0));
            *ahead = now + exact.unwrap_or_else(|| change(i));
        }
        ahead
    }

    /// Takes the model's ẋ for the command that is sent.
    pub fn send(&mut self, rates: &[f64], share: f64) {
        let pairs = self.acting.iter_mut().zip(rates);
        pairs.for_each(|(acting, rate)| *acting += share * (rate - *acting));
    }
}
