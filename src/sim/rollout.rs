//! One closed-loop run on the plant.

use super::Integrator;
use crate::control::{Controller, Step};
use crate::data::{Sample, nanoseconds};
use crate::system::System;

#[derive(Debug, Clone)]
pub struct Rollout {
    /// Seconds.
    pub period: f64,
    /// The state before each step, and after the last. Angles are not wrapped.
    pub states: Vec<Vec<f64>>,
    pub steps: Vec<Step>,
    pub final_v: f64,
    /// Whether the run ended early, because the state or V was about to overflow.
    pub diverged: bool,
}

/// Runs `controller` on the system's plant, at the system's rate.
pub fn rollout(
    system: &System,
    controller: &mut Controller,
    start: &[f64],
    duration: f64,
) -> Rollout {
    let period = system.period();
    let (mut plant, mut nominal) =
        (Integrator::new(&system.simulation.plant.dynamics), system.nominal());
    let mut v_at = |state: &[f64]| {
        let mut state = state.to_vec();
        system.canonicalise(&mut state);
        nominal.lie(&state).v
    };
    let mut run = Rollout {
        period,
        states: vec![start.to_vec()],
        steps: Vec::new(),
        final_v: v_at(start),
        diverged: false,
    };
    let mut state = start.to_vec();
    controller.reset();
    for index in 0..(duration / period).round() as usize {
        let step = controller.step(index as f64 * period, &state);
        plant.advance(&mut state, &step.command, period);
        let v = v_at(&state);
        if !state.iter().chain([&v]).all(|value| value.abs() < 1e100) {
            run.diverged = true;
            break;
        }
        run.steps.push(step.clone());
        run.states.push(state.clone());
        run.final_v = v;
    }
    run
}

impl Rollout {
    /// ∫V dt, as the sum of V at each step's start times the period.
    pub fn cost(&self) -> f64 {
        self.steps.iter().map(|step| step.v).sum::<f64>() * self.period
    }

    /// Σ|uₖ₊₁ − uₖ|, over the steps and the inputs.
    pub fn chatter(&self) -> f64 {
        let changes =
            self.steps.windows(2).flat_map(|pair| pair[0].command.iter().zip(&pair[1].command));
        changes.fold(0.0, |sum, (a, b)| sum + (a - b).abs())
    }

    /// A sample for each step that was no fault. Time starts at zero.
    pub fn samples(&self, system: &System) -> Vec<Sample> {
        let (mut nominal, time) =
            (system.nominal(), |index: usize| nanoseconds(index as f64 * self.period));
        let sound = self.steps.iter().enumerate().filter(|(_, step)| !step.outcome.is_fault());
        let sample = |(i, step): (usize, &Step)| {
            Sample::new(
                system,
                &mut nominal,
                time(i),
                &self.states[i],
                time(i + 1),
                &self.states[i + 1],
                &step.command,
            )
        };
        sound.map(sample).collect()
    }
}
