//! The robot against its reference, and that reference one latency ahead.

use super::Generator;
use crate::robot::State;
use crate::system::System;
use crate::task::{ClfEvaluator, add_product};

/// A command acts a latency after it is made, and so it is made for the reference of that time. The
/// error is taken as it is now: to extrapolate it would amplify the sensors' noise.
#[derive(Debug)]
pub struct Tracking {
    variables: Vec<State>,
    home: Vec<f64>,
    clf: ClfEvaluator,
    /// V of the error, and its gradient over all states.
    pub v: f64,
    pub gradient: Vec<f64>,
    /// Over the states with a goal: the error, the reference's rate ahead, and that plus what the
    /// smooth feedback asks for.
    pub error: Vec<f64>,
    pub rate: Vec<f64>,
    pub wanted: Vec<f64>,
    /// Over all states: the error added to the system file's goal, where V is defined; the
    /// reference ahead; and the state ahead, if the robot travels as its reference does.
    shifted: Vec<f64>,
    pub reference: Vec<f64>,
    pub ahead: Vec<f64>,
}

impl Tracking {
    pub fn new(system: &System) -> Self {
        let (home, zeros) = (&system.task.goal_state, vec![0.0; system.task.linear.states.len()]);
        Self {
            variables: system.robot.states.clone(),
            clf: system.task.clf.evaluator(),
            v: 0.0,
            gradient: vec![0.0; home.len()],
            error: zeros.clone(),
            rate: zeros.clone(),
            wanted: zeros,
            shifted: home.clone(),
            reference: home.clone(),
            ahead: home.clone(),
            home: home.clone(),
        }
    }

    /// V at `state`, against the reference as it was given.
    pub fn value(&mut self, generator: &Generator, state: &[f64]) -> f64 {
        self.shifted.copy_from_slice(state);
        for (&i, &target) in generator.states().iter().zip(&generator.reference.state) {
            self.shifted[i] = self.home[i] + (self.variables[i].beside(state[i], target) - target);
        }
        self.clf.at(&self.shifted).0
    }

    /// Against the reference, as far as the barriers let that go. An arm's velocities are `lag` late,
    /// and so are set against those that the reference had then.
    #[inline]
    pub fn compare(&mut self, generator: &Generator, state: &[f64], [latency, lag]: [f64; 2]) {
        let Generator { reference, anti_windup, yielded, .. } = generator;
        self.shifted.copy_from_slice(state);
        self.reference.copy_from_slice(state);
        self.ahead.copy_from_slice(state);
        for (k, &i) in generator.states().iter().enumerate() {
            let (variable, target) =
                (&self.variables[i], reference.state[k] + anti_windup.offset[k] + yielded[k]);
            let yielding = yielded[..state.len()].get(k + state.len() / 2).unwrap_or(&0.0);
            let rate = reference.rate[k] + anti_windup.drift[k] + yielding;
            let acceleration = reference.acceleration[k] + anti_windup.acceleration[k];
            let travel = latency * (rate + anti_windup.driven[k] + latency / 2.0 * acceleration);
            self.error[k] = variable.beside(state[i], target) - target;
            self.error[k] += if 2 * i >= state.len() { lag * rate } else { 0.0 };
            self.shifted[i] = self.home[i] + self.error[k];
            self.reference[i] = variable.beside(target + travel, self.home[i]);
            self.ahead[i] += travel;
            self.rate[k] = rate + latency * (acceleration + latency / 2.0 * reference.jerk[k]);
        }
        self.wanted.copy_from_slice(&self.rate);
        if let Some(motion) = &reference.motion {
            add_product(&mut self.wanted, 1.0, &motion.closed_loop, &self.error);
        }
        let (v, gradient) = self.clf.at(&self.shifted);
        self.v = v;
        self.gradient.copy_from_slice(gradient);
    }
}
