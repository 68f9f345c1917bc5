//! How far V and the bound on V̇ can stray, inside a box, from what its corners say.
//!
//! For a fixed input, μ + βσ is a convex function of the kernel's features φ, with the Lipschitz
//! constant ‖μ‖ + β. So it is at most its largest value at a corner, plus that constant times the
//! error of interpolating φ between the corners. That error shrinks with the square of the box.

use std::ops::Range;

use super::decay::Decay;
use super::interval::Interval;
use super::jet::{Jet, interpolation_error};
use super::space::Space;
use super::terms::{KernelTerm, Terms};
use crate::expr::{Binary, Registers, Scalar};

pub struct Enclosure {
    registers: Registers<Jet>,
    terms: Terms,
    /// The range of each state over the box.
    pub states: Vec<Interval>,
    /// For each edge of the box, the change in each state along it.
    edges: Vec<Vec<f64>>,
    /// For each edge, the outputs of the terms' tape.
    jets: Vec<Vec<Jet>>,
}

impl Enclosure {
    pub fn new(space: &Space, decay: &Decay) -> Self {
        let terms = Terms::new(space.system, decay);
        Self {
            registers: terms.tape.registers(),
            terms,
            states: Vec::new(),
            edges: vec![Vec::new(); space.dimension()],
            jets: vec![Vec::new(); space.dimension()],
        }
    }

    /// Moves to the box with the lowest corner `low` and the sides `widths`.
    pub fn set(&mut self, space: &Space, low: &[f64], widths: &[f64]) {
        self.states = space.state(low).into_iter().map(Interval::constant).collect();
        for ((edge, axis), width) in self.edges.iter_mut().zip(space.axes.column_iter()).zip(widths)
        {
            edge.clear();
            edge.extend(axis.iter().map(|axis| axis * width));
            for (range, &step) in self.states.iter_mut().zip(&*edge) {
                *range = *range + Interval::new(0.0, step);
            }
        }
        for (jets, edge) in self.jets.iter_mut().zip(&self.edges) {
            jets.clear();
            jets.extend(self.states.iter().zip(edge).map(|(&x, &step)| Jet::variable(x, step)));
            let outputs = self.terms.tape.run(&mut self.registers, jets);
            outputs.clone_into(jets);
        }
    }

    /// The range of V, given its range over the corners. An end that is not known is infinite.
    pub fn v(&self, corners: Interval) -> [f64; 2] {
        let plain = self.jets[0][0].value;
        let error = interpolation_error(self.jets.iter().map(|jets| jets[0]));
        [
            f64::NEG_INFINITY.max(plain.low).max(corners.low - error),
            f64::INFINITY.min(plain.high).min(corners.high + error),
        ]
    }

    /// ρ, such that the bound on V̇ is at most its largest value at a corner, plus ρ·|[1, u]|.
    pub fn errors(&self) -> Vec<f64> {
        self.errors_along(0..self.edges.len())
    }

    /// The part of ρ that some of the edges cause.
    pub fn errors_along(&self, edges: Range<usize>) -> Vec<f64> {
        let error = |output: usize| {
            interpolation_error(self.jets[edges.clone()].iter().map(|jets| jets[output]))
        };
        let first = 1 + self.states.len();
        let mut errors: Vec<_> = (first..first + self.terms.columns).map(error).collect();
        for (output, &(column, size)) in (first + errors.len()..).zip(&self.terms.physics) {
            errors[column] += size * error(output);
        }
        for term in &self.terms.kernels {
            errors[term.column] += term.size * self.kernel_error(term, edges.clone());
        }
        errors
    }

    /// A feature is √w·s·ψ. Any unit functional of ψ is a scalar whose derivatives are within ψ's
    /// norms, so the product rule for scalars bounds the feature's norm too.
    fn kernel_error(&self, term: &KernelTerm, edges: Range<usize>) -> f64 {
        let profile = |edge: &Vec<f64>| {
            let step = term.features.iter().map(|&i| edge[i]);
            let [slope, curvature] =
                term.kernel.derivative_norms(term.output, step).map(Interval::around_zero);
            Jet { value: Interval::around_zero(1.0), slope, curvature }
        };
        let profiles: Vec<_> = self.edges[edges.clone()].iter().map(profile).collect();
        let square = |(direction, weight): (usize, &f64)| {
            let along = |(&profile, jets): (&Jet, &Vec<Jet>)| match term.gradient.get(direction) {
                Some(state) => Jet::binary(Binary::Mul, jets[1 + state], profile),
                None => profile,
            };
            weight
                * interpolation_error(profiles.iter().zip(&self.jets[edges.clone()]).map(along))
                    .powi(2)
        };
        term.kernel.weights[term.output].iter().enumerate().map(square).sum::<f64>().sqrt()
    }
}
