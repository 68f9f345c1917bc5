//! The robot against its reference, and that reference one latency ahead.

use nalgebra::DMatrix;

use super::Generator;
use crate::robot::{MAX_STATES, State};
use crate::system::System;
use crate::task::{ClfEvaluator, add_product};

/// A command acts a latency after it is made, and so it is made for the reference of that time. The
/// error is taken as it is now: to extrapolate it would amplify the sensors' noise.
#[derive(Debug)]
pub struct Tracking {
    variables: Vec<State>,
    home: Vec<f64>,
    clf: ClfEvaluator,
    /// How the error moves by itself, in the rows that the feedback leaves as they are: an arm's
    /// positions, or all of the linearisation. The local model has that motion ahead, so it must be
    /// wanted ahead too, or a spring would lose its damping.
    own: DMatrix<f64>,
    /// V of the error, and its gradient over all states.
    pub v: f64,
    pub gradient: Vec<f64>,
    /// Over the states with a goal: the error; the reference's rate ahead, with what the latency adds
    /// to the error's own motion; that plus what the smooth feedback asks for; and the first alone.
    pub error: Vec<f64>,
    pub rate: Vec<f64>,
    pub wanted: Vec<f64>,
    pub reference_rate: Vec<f64>,
    /// Over all states: the error added to the system file's goal, where V is defined, and the
    /// reference ahead.
    shifted: Vec<f64>,
    pub reference: Vec<f64>,
}

impl Tracking {
    pub fn new(system: &System) -> Self {
        let (home, zeros) = (&system.task.goal_state, vec![0.0; system.task.linear.states.len()]);
        let mut own = system.task.linear.a.clone();
        system.arm.iter().for_each(|_| own.rows_range_mut(zeros.len() / 2..).fill(0.0));
        Self {
            own,
            variables: system.robot.states.clone(),
            clf: system.task.clf.evaluator(),
            v: 0.0,
            gradient: vec![0.0; home.len()],
            error: zeros.clone(),
            rate: zeros.clone(),
            reference_rate: zeros.clone(),
            wanted: zeros,
            shifted: home.clone(),
            reference: home.clone(),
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

    /// Against the reference, as far as the barriers let that go. `ahead` is the state after
    /// `latency`. Unless it `is_observed`, the robot is taken to travel as its reference does.
    #[inline]
    pub fn compare(
        &mut self,
        generator: &Generator,
        state: &[f64],
        (ahead, is_observed): (&mut [f64], bool),
        latency: f64,
    ) {
        let Generator { reference, anti_windup, .. } = generator;
        self.shifted.copy_from_slice(state);
        self.reference.copy_from_slice(state);
        let lead = &mut [0.0; MAX_STATES][..self.rate.len()];
        for (k, &i) in generator.states().iter().enumerate() {
            let (variable, target) =
                (&self.variables[i], reference.state[k] + anti_windup.offset[k]);
            let rate = reference.rate[k] + anti_windup.drift[k];
            let acceleration = reference.acceleration[k] + anti_windup.acceleration[k];
            let travel = latency * (rate + anti_windup.driven[k] + latency / 2.0 * acceleration);
            self.error[k] = variable.beside(state[i], target) - target;
            self.shifted[i] = self.home[i] + self.error[k];
            self.reference[i] = variable.beside(target + travel, self.home[i]);
            self.reference_rate[k] =
                rate + latency * (acceleration + latency / 2.0 * reference.jerk[k]);
            match is_observed {
                true => lead[k] = variable.nearest(ahead[i], state[i]) - state[i] - travel,
                false => ahead[i] += travel,
            }
        }
        self.rate.copy_from_slice(&self.reference_rate);
        if is_observed {
            add_product(&mut self.rate, 1.0, &self.own, lead);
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
