//! The classical Runge–Kutta method, with the input held.

use crate::robot::Dynamics;
use crate::robot::Evaluator;

/// The longest substep, in seconds.
const MAX_STEP: f64 = 0.0025;

#[derive(Debug, Clone)]
pub struct Integrator {
    dynamics: Evaluator,
    rate: Vec<f64>,
    probe: Vec<f64>,
    sum: Vec<f64>,
}

impl Integrator {
    pub fn new(dynamics: &Dynamics) -> Self {
        let zeros = vec![0.0; dynamics.states];
        Self {
            dynamics: dynamics.evaluator(),
            rate: zeros.clone(),
            probe: zeros.clone(),
            sum: zeros,
        }
    }

    /// Angles are left unwrapped, as an encoder that counts turns would give them.
    pub fn advance(&mut self, state: &mut [f64], input: &[f64], seconds: f64) {
        let substeps = (seconds / MAX_STEP).ceil().max(1.0);
        let h = seconds / substeps;
        for _ in 0..substeps as usize {
            self.probe.copy_from_slice(state);
            self.sum.fill(0.0);
            for (weight, ahead) in [(1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)] {
                self.dynamics.rate(&self.probe, input, &mut self.rate);
                for (i, rate) in self.rate.iter().enumerate() {
                    self.sum[i] += weight * rate;
                    self.probe[i] = state[i] + ahead * h * rate;
                }
            }
            state.iter_mut().zip(&self.sum).for_each(|(x, sum)| *x += h / 6.0 * sum);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::system::System;

    #[test]
    fn the_bicycle_follows_its_closed_form_circle() {
        // The throttle cancels the plant's friction, so the speed stays 2 and the curvature 0.5.
        let system = System::example("bicycle").unwrap();
        let mut state = [0.0, 0.0, 2.0, 0.0, 0.5];
        Integrator::new(&system.simulation.plant.dynamics).advance(
            &mut state,
            &[1.0 / 1.5, 0.0],
            1.3,
        );
        let expected = [2.0 * 1.3f64.sin(), 2.0 * (1.0 - 1.3f64.cos()), 2.0, 1.3, 0.5];
        assert!(state.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-11), "{state:?}");
    }
}
