//! From a decay cone and a centre to a command, under the system's settings and limits.

use super::{Cone, Program, Solution, Solver};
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

    #[inline]
    pub fn contains(&self, input: &[f64]) -> bool {
        input.iter().enumerate().all(|(j, u)| (self.min[j]..=self.max[j]).contains(u))
    }

    /// Writes the nearest to `input` that it contains.
    #[inline]
    pub fn clamp(&self, input: &[f64], nearest: &mut [f64]) {
        for (j, (nearest, u)) in nearest.iter_mut().zip(input).enumerate() {
            *nearest = u.max(self.min[j]).min(self.max[j]);
        }
    }
}

impl Solver {
    /// `command` must come in within the bounds and the limits.
    #[inline]
    pub fn choose(
        &mut self,
        (settings, limits, bounds): (&ControllerSettings, &InputLimits, &InputBox),
        decay: &mut Cone,
        centre: &mut [f64],
        latency: f64,
        command: &mut [f64],
    ) -> Solution {
        let (InputBox { min, max }, rows) = (bounds, &limits.rows);
        if settings.centre == Centre::Zero {
            centre.fill(0.0);
        }
        if let Some(margin) = settings.gain_margin {
            // What a saturated input can't give, the cone asks of the others.
            let allowed = &mut [0.0; MAX_INPUTS][..centre.len()];
            bounds.clamp(centre, allowed);
            let excess = decay.value(allowed);
            decay.slack_weight = margin.limit(settings.slack_weight, excess, latency);
        }
        if bounds.contains(centre) && rows.iter().all(|row| row.room(centre) >= 0.0) {
            command.copy_from_slice(centre);
        }
        let cones = std::slice::from_ref(decay);
        self.solve(&Program { cones, centre, min, max, rows }, command)
    }
}
