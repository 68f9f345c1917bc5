//! Compiled dynamics, and the CLF's derivative along them.

use super::expr::{Registers, Scalar, Tape};

/// ẋ = f(x) + g(x)u, with the CLF's derivative along it. Neither tape wraps angles.
#[derive(Debug, Clone)]
pub struct Dynamics {
    pub states: usize,
    /// x ↦ [f, g₁, …, gₘ], column by column.
    pub field: Tape,
    /// x ↦ [V, ∇V, L_f V, L_g V].
    pub lie: Tape,
    /// The input within the limits that comes closest to holding the goal.
    pub trim: Vec<f64>,
}

/// The CLF at one state.
#[derive(Debug, Clone, Copy)]
pub struct Lie<'a, S = f64> {
    pub v: S,
    /// ∇V, over all states.
    pub gradient: &'a [S],
    /// [L_f V, L_g V], so that V̇ = derivative·[1, u].
    pub derivative: &'a [S],
}

impl<'a, S: Scalar> Lie<'a, S> {
    /// Names the outputs of [`Dynamics::lie`].
    pub fn new(outputs: &'a [S], states: usize) -> Self {
        let (gradient, derivative) = outputs[1..].split_at(states);
        Self { v: outputs[0], gradient, derivative }
    }
}

impl Lie<'_> {
    pub fn v_dot(&self, input: &[f64]) -> f64 {
        affine(self.derivative, input)
    }
}

/// coefficients·[1, input]
#[inline]
pub fn affine(coefficients: &[f64], input: &[f64]) -> f64 {
    coefficients[1..].iter().zip(input).fold(coefficients[0], |sum, (c, u)| sum + c * u)
}

/// Evaluates [`Dynamics`] without allocating.
///
/// It takes states as they are. Pass them through `System::canonicalise` first where an angle
/// may be more than π from its goal.
#[derive(Debug, Clone)]
pub struct Evaluator {
    dynamics: Dynamics,
    field: Registers,
    lie: Registers,
}

impl Dynamics {
    pub fn evaluator(&self) -> Evaluator {
        Evaluator {
            field: self.field.registers(),
            lie: self.lie.registers(),
            dynamics: self.clone(),
        }
    }
}

impl Evaluator {
    pub fn lie(&mut self, state: &[f64]) -> Lie<'_> {
        Lie::new(self.dynamics.lie.run(&mut self.lie, state), self.dynamics.states)
    }

    /// [f, g₁, …, gₘ], column by column.
    pub fn field(&mut self, state: &[f64]) -> &[f64] {
        self.dynamics.field.run(&mut self.field, state)
    }

    /// Writes ẋ.
    pub fn rate(&mut self, state: &[f64], input: &[f64], rate: &mut [f64]) {
        let (drift, gains) = self.field(state).split_at(state.len());
        rate.copy_from_slice(drift);
        for (column, u) in gains.chunks_exact(state.len()).zip(input) {
            rate.iter_mut().zip(column).for_each(|(rate, gain)| *rate += gain * u);
        }
    }
}
