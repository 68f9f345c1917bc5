//! The states that a model's data vouch for.
//!
//! A fitted σ is no evidence away from the data: it is small wherever the error has looked simple
//! so far. So support is judged from the states alone, by their leverage (the inverse Christoffel
//! function). A state is supported if a quadratic, fitted to one measurement at each state of the
//! data, would be as sure there as a measurement of its own. That depends on no units and no axes.

use nalgebra::{DMatrix, DVector};

use super::space::Space;
use crate::model::{Model, Residual};

/// Added to the design's singular values, for data that leave some direction out.
const RIDGE: f64 = 1e-6;
/// A quadratic needs this many states for each of its coefficients.
const PER_COEFFICIENT: usize = 2;

pub struct Support {
    /// The states that the certificate ranges over, and whether each ranges over a circle.
    states: Vec<(usize, bool)>,
    /// The mean and the deviation of each coordinate.
    scales: Vec<[f64; 2]>,
    is_quadratic: bool,
    /// R⁻ᵀ, for the design QR.
    root: DMatrix<f64>,
    /// The most leverage that is supported.
    allowed: f64,
    pub largest_v: f64,
    /// Of the states that were kept, the one of the largest V.
    pub furthest: Option<Vec<f64>>,
}

impl Support {
    pub fn new(space: &mut Space, model: &Model) -> Self {
        let system = space.system;
        let (data, known) = data(space, model);
        let is_free = |i: usize| space.free.contains(&i);
        let states = (0..system.robot.states.len())
            .filter(|&i| known.contains(&i) && (system.task.goal[i].is_some() || is_free(i)))
            .map(|i| (i, system.robot.states[i].angle && is_free(i)));
        let states = states.collect();
        let furthest = data.iter().map(|x| (space.v(x), x)).max_by(|a, b| a.0.total_cmp(&b.0));
        let mut support = Self {
            states,
            furthest: furthest.map(|(_, state)| state.clone()),
            scales: Vec::new(),
            is_quadratic: false,
            root: DMatrix::zeros(0, 0),
            allowed: 1.0,
            largest_v: match model.residual {
                Residual::Decay(_) => model.provenance.largest_v,
                Residual::Dynamics(_) => furthest.map_or(0.0, |(v, _)| v),
            },
        };
        support.fit(&data);
        support
    }

    /// Negative where the state is supported.
    pub fn margin(&self, state: &[f64]) -> f64 {
        self.leverage(state) - self.allowed
    }

    fn leverage(&self, state: &[f64]) -> f64 {
        (&self.root * self.monomials(state)).norm_squared()
    }

    fn fit(&mut self, data: &[Vec<f64>]) {
        let rows: Vec<_> = data.iter().map(|state| self.coordinates(state)).collect();
        let n = self.states.len() + self.states.iter().filter(|state| state.1).count();
        let scale = |j: usize| {
            let column = DVector::from_iterator(rows.len(), rows.iter().map(|row| row[j]));
            [column.mean(), column.variance().sqrt().max(1e-12)]
        };
        self.scales = (0..n).map(scale).collect();
        let coefficients = (n + 1) * (n + 2) / 2;
        self.is_quadratic = data.len() >= PER_COEFFICIENT * coefficients;
        let size = if self.is_quadratic { coefficients } else { n + 1 };
        let mut design = DMatrix::identity(size + data.len(), size) * RIDGE;
        for (index, state) in data.iter().enumerate() {
            design.set_row(size + index, &self.monomials(state).transpose());
        }
        let lower = design.qr().r().transpose();
        let inverse = lower.solve_lower_triangular(&DMatrix::identity(size, size));
        self.root = inverse.unwrap_or(lower * f64::NAN);
        // A plane would vouch for far too much. This leaves the ellipsoid that just holds the data.
        if !self.is_quadratic {
            self.allowed = data.iter().map(|state| self.leverage(state)).fold(0.0, f64::max);
        }
    }

    fn coordinates(&self, state: &[f64]) -> Vec<f64> {
        let mut coordinates = Vec::new();
        for &(i, is_circle) in &self.states {
            if is_circle {
                coordinates.extend([state[i].sin(), state[i].cos()]);
            } else {
                coordinates.push(state[i]);
            }
        }
        coordinates
    }

    fn monomials(&self, state: &[f64]) -> DVector<f64> {
        let mut terms = self.coordinates(state);
        terms.iter_mut().zip(&self.scales).for_each(|(x, [mean, size])| *x = (*x - mean) / size);
        for i in 0..if self.is_quadratic { terms.len() } else { 0 } {
            (0..=i).for_each(|j| terms.push(terms[i] * terms[j]));
        }
        terms.push(1.0);
        terms.into()
    }
}

/// States of the data, and which of their entries are known.
fn data(space: &Space, model: &Model) -> (Vec<Vec<f64>>, Vec<usize>) {
    let system = space.system;
    let all = (0..system.robot.states.len()).collect();
    let (mut states, known) = match &model.residual {
        Residual::Dynamics(model) => (model.structure.support.clone(), all),
        Residual::Decay(model) if !model.support.is_empty() => (model.support.clone(), all),
        // A file without them still has its basis points, which are samples too.
        Residual::Decay(model) => {
            let features = &model.encoding.features;
            let points = model.posterior.basis.iter().chain(model.drift.basis.iter());
            let states = points.map(|point| {
                let mut state = system.task.goal_state.clone();
                features.iter().zip(point.features).for_each(|(&i, &value)| state[i] = value);
                state
            });
            (states.collect(), features.clone())
        }
    };
    states.iter_mut().for_each(|state| system.canonicalise(state));
    // A robot at rest gives one state many times, and that vouches for no more than once.
    states.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
    states.dedup();
    (states, known)
}
