//! One closed-loop run on the plant.

use super::SimulatedRobot;
use crate::control::{Controller, Step};
use crate::data::{Followed, Sample, nanoseconds};
use crate::robot::State;
use crate::system::System;

#[derive(Debug, Clone)]
pub struct Rollout {
    /// Seconds.
    pub period: f64,
    /// The true state before each step, and after the last. Angles are not wrapped.
    pub states: Vec<Vec<f64>>,
    /// The same, as the sensors gave them to the controller.
    pub measured: Vec<Vec<f64>>,
    /// The reference of each step, with the true value for a free state.
    pub references: Vec<Vec<f64>>,
    /// The same with its rate, as a bag keeps it.
    followed: Vec<Option<Followed>>,
    /// V at the true state before each step.
    pub values: Vec<f64>,
    pub steps: Vec<Step>,
    pub final_v: f64,
    /// Whether the run ended early, because the state or V was about to overflow.
    pub diverged: bool,
}

/// Runs `controller` on the system's plant, at the system's rate. `seed` is that of the noise.
pub fn rollout(
    system: &System,
    controller: &mut Controller,
    start: &[f64],
    duration: f64,
    seed: u64,
) -> Rollout {
    steered_rollout(system, controller, start, duration, seed, &mut |_, _| ())
}

/// The same, with `steer` called before each step, with its time.
pub fn steered_rollout(
    system: &System,
    controller: &mut Controller,
    start: &[f64],
    duration: f64,
    seed: u64,
    steer: &mut dyn FnMut(f64, &mut Controller),
) -> Rollout {
    let period = system.period();
    let mut robot = SimulatedRobot::new(system, start, seed);
    controller.restart();
    let mut run = Rollout {
        period,
        states: vec![start.to_vec()],
        measured: vec![robot.measure().to_vec()],
        references: Vec::new(),
        followed: Vec::new(),
        values: Vec::new(),
        steps: Vec::new(),
        final_v: controller.value(start),
        diverged: false,
    };
    for index in 0..(duration / period).round() as usize {
        let time = index as f64 * period;
        steer(time, controller);
        let step = controller.step(time, &run.measured[index]).clone();
        robot.command(&step.command);
        robot.advance(period);
        let v = controller.value(robot.state());
        if robot.has_diverged() || v.is_nan() || v.abs() >= 1e100 {
            run.diverged = true;
            break;
        }
        let mut reference = run.states[index].clone();
        controller.reference(&mut reference);
        run.references.push(reference);
        let followed = |it| Followed::new(nanoseconds(time), &it, start.len());
        run.followed.push(controller.followed().map(followed));
        run.values.push(controller.value(&run.states[index]));
        run.steps.push(step);
        run.states.push(robot.state().to_vec());
        run.measured.push(robot.measure().to_vec());
        run.final_v = v;
    }
    run
}

impl Rollout {
    /// ∫V dt, as the sum of V at each step's start times the period.
    pub fn cost(&self) -> f64 {
        self.values.iter().sum::<f64>() * self.period
    }

    /// For each state, the root mean square of its distance from the reference.
    pub fn rms_errors(&self, states: &[State]) -> Vec<f64> {
        let error = |(i, state): (usize, &State)| {
            let pairs = self.states.iter().zip(&self.references);
            let sum: f64 = pairs.map(|(x, r)| (state.nearest(x[i], r[i]) - r[i]).powi(2)).sum();
            (sum / self.references.len().max(1) as f64).sqrt()
        };
        states.iter().enumerate().map(error).collect()
    }

    /// Σ|uₖ₊₁ − uₖ|, over the steps and the inputs.
    pub fn chatter(&self) -> f64 {
        let changes =
            self.steps.windows(2).flat_map(|pair| pair[0].command.iter().zip(&pair[1].command));
        changes.fold(0.0, |sum, (a, b)| sum + (a - b).abs())
    }

    /// A sample for each step that was no fault, as a log would have it: the measured states, and
    /// the command when it was sent. Time starts at zero.
    pub fn samples(&self, system: &System) -> Vec<Sample> {
        let (mut nominal, time) =
            (system.nominal(), |index: usize| nanoseconds(index as f64 * self.period));
        let sound = self.steps.iter().enumerate().filter(|(_, step)| !step.outcome.is_fault());
        let sample = |(i, step): (usize, &Step)| {
            let sample = Sample::new(
                system,
                &mut nominal,
                time(i),
                &self.measured[i],
                time(i + 1),
                &self.measured[i + 1],
                &step.command,
            );
            Sample { reference: self.followed[i].clone(), ..sample }
        };
        sound.map(sample).collect()
    }
}
