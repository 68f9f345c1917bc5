//! The classical Runge–Kutta method.

use crate::expr::{Registers, Tape};
use crate::robot::Evaluator;
use crate::system::Plant;

/// Whatever gives ẋ.
pub trait Rates {
    fn rate(&mut self, state: &[f64], input: &[f64], rate: &mut [f64]);
}

#[derive(Debug, Clone)]
pub struct Integrator<R = Field> {
    field: R,
    /// The longest substep, in seconds.
    max_step: f64,
    input: Vec<f64>,
    rate: Vec<f64>,
    probe: Vec<f64>,
    sum: Vec<f64>,
}

/// The system file's plant.
#[derive(Debug, Clone)]
pub enum Field {
    /// Evaluated as the model is, so that a plant that equals it has no error, even of rounding.
    Affine(Evaluator),
    General {
        rates: Tape,
        registers: Registers,
        variables: Vec<f64>,
    },
}

impl Rates for Field {
    fn rate(&mut self, state: &[f64], input: &[f64], rate: &mut [f64]) {
        match self {
            Self::Affine(dynamics) => dynamics.rate(state, input, rate),
            Self::General { rates, registers, variables } => {
                variables.clear();
                variables.extend(state.iter().chain(input));
                rate.copy_from_slice(rates.run(registers, variables));
            }
        }
    }
}

impl Integrator {
    pub fn new(plant: &Plant, max_step: f64) -> Self {
        let field = match plant.as_affine() {
            Some(affine) => Field::Affine(affine.dynamics.evaluator()),
            None => Field::General {
                rates: plant.rates.clone(),
                registers: plant.rates.registers(),
                variables: Vec::new(),
            },
        };
        Self::of(field, max_step)
    }
}

impl<R: Rates> Integrator<R> {
    pub fn of(field: R, max_step: f64) -> Self {
        Self { field, max_step, input: vec![], rate: vec![], probe: vec![], sum: vec![] }
    }

    /// Moves the plant's whole state on, with the input held. Angles are left unwrapped, as an
    /// encoder that counts turns would give them.
    pub fn advance(&mut self, state: &mut [f64], input: &[f64], seconds: f64) {
        self.follow(state, seconds, f64::INFINITY, |_, held| held.extend(input));
    }

    /// As [`Self::advance`], in substeps of at most `max_step`. `input` is given the time since the
    /// start, and fills an empty vector.
    pub(super) fn follow(
        &mut self,
        state: &mut [f64],
        seconds: f64,
        max_step: f64,
        input: impl Fn(f64, &mut Vec<f64>),
    ) {
        let substeps = (seconds / self.max_step.min(max_step)).ceil().max(1.0);
        let h = seconds / substeps;
        for work in [&mut self.rate, &mut self.probe, &mut self.sum] {
            work.resize(state.len(), 0.0);
        }
        for substep in 0..substeps as usize {
            self.probe.copy_from_slice(state);
            self.sum.fill(0.0);
            let mut node = 0.0;
            for (weight, ahead) in [(1.0, 0.5), (2.0, 0.5), (2.0, 1.0), (1.0, 0.0)] {
                self.input.clear();
                input((substep as f64 + node) * h, &mut self.input);
                self.field.rate(&self.probe, &self.input, &mut self.rate);
                for (i, rate) in self.rate.iter().enumerate() {
                    self.sum[i] += weight * rate;
                    self.probe[i] = state[i] + ahead * h * rate;
                }
                node = ahead;
            }
            state.iter_mut().zip(&self.sum).for_each(|(x, sum)| *x += h / 6.0 * sum);
        }
    }

    /// Whether ẋ is finite at this state and input.
    pub fn is_finite_at(&mut self, state: &[f64], input: &[f64]) -> bool {
        self.rate.resize(state.len(), 0.0);
        self.field.rate(state, input, &mut self.rate);
        self.rate.iter().all(|rate| rate.is_finite())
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
        Integrator::new(&system.simulation.plant, system.simulation.max_step).advance(
            &mut state,
            &[1.0 / 1.5, 0.0],
            1.3,
        );
        let expected = [2.0 * 1.3f64.sin(), 2.0 * (1.0 - 1.3f64.cos()), 2.0, 1.3, 0.5];
        assert!(state.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-11), "{state:?}");
    }
}
