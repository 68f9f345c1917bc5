//! The robot against its reference, one latency ahead.

use super::Generator;
use crate::robot::State;
use crate::system::System;
use crate::task::add_product;

/// A command acts a latency after it is made, and so it is made for the reference of that time. The
/// error is taken to stay as it is meanwhile: to extrapolate it would amplify the sensors' noise.
#[derive(Debug)]
pub struct Tracking {
    variables: Vec<State>,
    home: Vec<f64>,
    /// Over the states with a goal: the error, the reference's rate ahead, and that plus what the
    /// smooth feedback asks for.
    pub error: Vec<f64>,
    pub rate: Vec<f64>,
    pub wanted: Vec<f64>,
    /// Over all states: the error added to the system file's goal, where V is defined; the state
    /// ahead; and the reference ahead.
    pub shifted: Vec<f64>,
    pub state: Vec<f64>,
    pub reference: Vec<f64>,
}

impl Tracking {
    pub fn new(system: &System) -> Self {
        let (home, zeros) = (&system.task.goal_state, vec![0.0; system.task.linear.states.len()]);
        Self {
            variables: system.robot.states.clone(),
            error: zeros.clone(),
            rate: zeros.clone(),
            wanted: zeros,
            shifted: home.clone(),
            state: home.clone(),
            reference: home.clone(),
            home: home.clone(),
        }
    }

    /// Sets `shifted` alone, against the reference as it was given.
    pub fn shift(&mut self, generator: &Generator, state: &[f64]) {
        self.shifted.copy_from_slice(state);
        for (&i, &target) in generator.states().iter().zip(&generator.reference.state) {
            self.shifted[i] = self.home[i] + (self.variables[i].beside(state[i], target) - target);
        }
    }

    /// Against the reference, with what that has conceded to the barriers.
    #[inline]
    pub fn compare(&mut self, generator: &Generator, state: &[f64], latency: f64) {
        let Generator { reference, anti_windup, .. } = generator;
        for (i, &value) in state.iter().enumerate() {
            (self.shifted[i], self.state[i], self.reference[i]) = (value, value, value);
        }
        for (k, &i) in generator.states().iter().enumerate() {
            let (variable, target) =
                (&self.variables[i], reference.state[k] + anti_windup.offset[k]);
            let rate = reference.rate[k] + anti_windup.drift[k];
            let acceleration = reference.acceleration[k] + anti_windup.acceleration[k];
            let travel = latency * (rate + anti_windup.driven[k] + latency / 2.0 * acceleration);
            self.error[k] = variable.beside(state[i], target) - target;
            self.shifted[i] = self.home[i] + self.error[k];
            self.state[i] = variable.beside(state[i] + travel, self.home[i]);
            self.reference[i] = variable.beside(target + travel, self.home[i]);
            self.rate[k] = rate + latency * (acceleration + latency / 2.0 * reference.jerk[k]);
            self.wanted[k] = self.rate[k];
        }
        if let Some(motion) = &reference.motion {
            add_product(&mut self.wanted, 1.0, &motion.closed_loop, &self.error);
        }
    }
}
