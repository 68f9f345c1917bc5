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
use crate::expr::{Binary, Registers, Scalar, Tape};
use crate::model::Model;

pub struct Enclosure<'a> {
    tape: Tape,
    registers: Registers<Jet>,
    /// The model, and ‖μᵢ‖ + β for each base kernel.
    model: Option<(&'a Model, Vec<f64>)>,
    /// The range of each state over the box.
    pub states: Vec<Interval>,
    /// For each edge of the box, the change in each state along it.
    edges: Vec<Vec<f64>>,
    /// For each edge, the tape's outputs: V, ∇V, L_fV and L_gV.
    jets: Vec<Vec<Jet>>,
}

impl<'a> Enclosure<'a> {
    pub fn new(space: &Space, decay: &Decay<'a>) -> Self {
        let constants = |model: &Model, beta| {
            model.posterior.mean_norms().iter().map(|norm| norm + beta).collect()
        };
        let tape = space.system.task.clf.along(decay.dynamics);
        Self {
            registers: tape.registers(),
            tape,
            model: decay.model.map(|(model, beta)| (model, constants(model, beta))),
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
            let outputs = self.tape.run(&mut self.registers, jets);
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
        let first = 1 + self.states.len();
        let error = |output| {
            interpolation_error(self.jets[edges.clone()].iter().map(|jets| jets[output]))
                + self.learned_error(output - first, edges.clone())
        };
        (first..self.jets[0].len()).map(error).collect()
    }

    /// A feature is √w·s·ψ. Any unit functional of ψ is a scalar whose derivatives are within ψ's
    /// norms, so the product rule for scalars bounds the feature's norm too.
    fn learned_error(&self, output: usize, edges: Range<usize>) -> f64 {
        let Some((model, constants)) = &self.model else { return 0.0 };
        let (kernel, encoding) = (&model.posterior.hyperparameters.kernel, &model.encoding);
        let profile = |edge: &Vec<f64>| {
            let step = encoding.features.iter().map(|&i| edge[i]);
            let [slope, curvature] =
                kernel.derivative_norms(output, step).map(Interval::around_zero);
            Jet { value: Interval::around_zero(1.0), slope, curvature }
        };
        let profiles: Vec<_> = self.edges[edges.clone()].iter().map(profile).collect();
        let square = |(direction, weight): (usize, &f64)| {
            let along = |(&profile, jets): (&Jet, &Vec<Jet>)| match encoding.gradient.get(direction)
            {
                Some(state) => Jet::binary(Binary::Mul, jets[1 + state], profile),
                None => profile,
            };
            weight
                * interpolation_error(profiles.iter().zip(&self.jets[edges.clone()]).map(along))
                    .powi(2)
        };
        constants[output]
            * kernel.weights[output].iter().enumerate().map(square).sum::<f64>().sqrt()
    }
}
