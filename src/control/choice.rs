//! From a decay cone and a centre to a command, under the system's settings and limits.

use super::{Cone, Outcome, Program, Solver};
use crate::robot::{Input, InputLimits, MAX_INPUTS};
use crate::system::{Centre, ControllerSettings};

/// The range that each input may take in this step, by its limits and its rate limit.
#[derive(Debug, Clone)]
pub struct InputBox {
    pub min: Vec<f64>,
    pub max: Vec<f64>,
}

impl InputBox {
    /// Narrows each input's limits to what its rate limit allows, `seconds` after `last`.
    #[inline]
    pub fn surround(&mut self, inputs: &[Input], last: &[f64], seconds: f64) {
        for (i, (input, last)) in inputs.iter().zip(last).enumerate() {
            self.min[i] = input.min.max(last - input.max_rate * seconds);
            self.max[i] = input.max.min(last + input.max_rate * seconds);
        }
    }
}

pub struct Choice<'a> {
    pub settings: &'a ControllerSettings,
    pub solver: &'a mut Solver,
    pub limits: &'a InputLimits,
    pub bounds: &'a InputBox,
}

impl Choice<'_> {
    /// `command` must come in within the bounds and the limits.
    #[inline]
    pub fn make(
        &mut self,
        decay: &mut Cone,
        centre: &mut [f64],
        latency: f64,
        command: &mut [f64],
    ) -> Outcome {
        let (InputBox { min, max }, rows) = (self.bounds, &self.limits.rows);
        if self.settings.centre == Centre::Zero {
            centre.fill(0.0);
        }
        if let Some(margin) = self.settings.gain_margin {
            // What a saturated input can't give, the cone asks of the others.
            let allowed = &mut [0.0; MAX_INPUTS][..centre.len()];
            for (j, u) in allowed.iter_mut().enumerate() {
                *u = centre[j].max(min[j]).min(max[j]);
            }
            let excess = decay.value(allowed);
            decay.slack_weight = margin.limit(self.settings.slack_weight, excess, latency);
        }
        let within = |j: usize| (min[j]..=max[j]).contains(&centre[j]);
        if (0..centre.len()).all(within) && rows.iter().all(|row| row.room(centre) >= 0.0) {
            command.copy_from_slice(centre);
        }
        let cones = std::slice::from_ref(decay);
        self.solver.solve(&Program { cones, centre, min, max, rows }, command)
    }
}
