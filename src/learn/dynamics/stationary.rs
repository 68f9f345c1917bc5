//! Chooses the stationary part of the kernel: what the physics terms miss, such as cogging.
//!
//! It is a sum of base kernels over one or two states, each a factor of 1 or of one input. They are
//! added one at a time, by marginal likelihood.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::basis::{MOST_POINTS, basis};
use super::design::{Design, Row};
use super::equations::TermFit;
use super::noise::Innovation;
use crate::error::Result;
use crate::gp::Nystrom;
use crate::model::dynamics::{Component, MAX_WEIGHTS};

/// The most base kernels in one state's rate.
const ROUNDS: usize = 3;
/// Without `max_points`, the most basis points of all of them.
const POINTS: usize = 256;
/// The most states that are tried for one rate, and the most inputs.
const FEATURES: usize = 6;
const COLUMNS: usize = 3;
/// The lengthscales that are tried, as shares of a state's range.
const FINE: [f64; 6] = [0.5, 0.25, 0.125, 0.0625, 0.03125, 0.015625];
const COARSE: [f64; 2] = [0.5, 0.25];
/// The nats that a kernel must gain: in all, and for each label, which is a tenth of the variance.
const GAIN: [f64; 2] = [10.0, 0.05];
/// What the terms leave is not worth a kernel below this share of a rate's size.
const NEGLIGIBLE: f64 = 0.005;

/// A base kernel without its amplitude.
#[derive(Clone)]
struct Shape {
    column: usize,
    features: Vec<usize>,
    /// The lengthscales over the ranges.
    share: f64,
}

/// One state's regression, whitened, with what the weights so far explain of it.
struct Trial<'a> {
    fit: &'a TermFit<'a>,
    design: &'a Design,
    state: usize,
    limit: usize,
    innovations: Vec<Innovation>,
    features: DMatrix<f64>,
    residuals: DVector<f64>,
    /// Of the weights in `features`.
    covariance: DMatrix<f64>,
}

impl<'a> Trial<'a> {
    fn new(fit: &'a TermFit<'a>, design: &'a Design, state: usize, limit: usize) -> Self {
        let row = &design.rows[state];
        let mean = &fit.posterior.mean;
        let innovations = row.innovations(fit.noise[state], mean);
        let white = Row {
            values: row.whiten(&innovations, row.values.clone()),
            weights: row.weights.clone(),
            conditions: Vec::new(),
            power: 0.0,
        };
        let root = fit.posterior.root().select_columns(&row.weights);
        Self {
            residuals: white.residuals(mean).into(),
            features: white.values.remove_row(row.weights.len()),
            covariance: root.tr_mul(&root),
            fit,
            design,
            state,
            limit,
            innovations,
        }
    }

    fn shapes(&self) -> Vec<Shape> {
        let (robot, state) = (&self.fit.system.robot, self.state);
        let dynamics = &robot.dynamics;
        let symbolic = dynamics.symbolic();
        let rates: Vec<_> = symbolic.columns.iter().map(|column| column[state]).collect();
        let used = symbolic.graph.variables(&rates);
        let mut features = self.fit.system.learning.features.clone();
        features.sort_by_key(|&i| {
            (dynamics.velocity_of(i) != Some(state), i != state, !used.contains(&i))
        });
        features.truncate(FEATURES);
        let mut shapes = Vec::new();
        let mut add = |column: usize, features: &[usize], shares: &[f64]| {
            shapes.extend(shares.iter().map(|&share| Shape {
                column,
                features: features.into(),
                share,
            }));
        };
        let columns = (1..rates.len()).filter(|&column| !symbolic.graph.is_zero(rates[column]));
        for (index, &feature) in features.iter().enumerate() {
            add(0, &[feature], &FINE);
            if index < FEATURES - 2 {
                columns.clone().take(COLUMNS).for_each(|column| add(column, &[feature], &COARSE));
                features[..index].iter().for_each(|&other| add(0, &[other, feature], &COARSE));
            }
        }
        shapes
    }

    fn basis(&self, shape: &Shape) -> Option<Nystrom> {
        let states = &self.design.states;
        let lengthscale = |&i: &usize| {
            let (low, high) =
                states.iter().fold((f64::MAX, f64::MIN), |(a, b), x| (a.min(x[i]), b.max(x[i])));
            Some(shape.share * (high - low)).filter(|length| (1e-100..1e100).contains(length))
        };
        let lengthscales = shape.features.iter().map(lengthscale).collect::<Option<_>>()?;
        basis(self.fit.system, states, &shape.features, lengthscales, self.limit)
    }

    /// The kernel's whitened features, less what the weights so far could explain of them.
    fn unexplained(&self, shape: &Shape, basis: &Nystrom) -> DMatrix<f64> {
        let Design { states, inputs, rows } = self.design;
        let (mut evaluator, size) = (basis.evaluator(), basis.points.len());
        let mut values = DMatrix::zeros(size, states.len());
        for ((column, x), y) in values.as_mut_slice().chunks_exact_mut(size).zip(states).zip(inputs)
        {
            let coordinates = [x[shape.features[0]], x[shape.features[shape.features.len() - 1]]];
            evaluator.at(&coordinates[..shape.features.len()], column);
            column.iter_mut().for_each(|value| *value *= y[shape.column]);
        }
        let white = rows[self.state].whiten(&self.innovations, values);
        &white - &white * self.features.transpose() * &self.covariance * &self.features
    }

    /// The best amplitude, and the nats that it gains.
    fn evidence(&self, shape: Shape) -> Option<(f64, Shape, Component)> {
        let basis = self.basis(&shape)?;
        let features = self.unexplained(&shape, &basis);
        let gram = &features * features.transpose();
        gram.iter().all(|x| x.is_finite()).then_some(())?;
        // At this variance, the kernel's part of a label is as large as the label's noise.
        let unit = features.ncols() as f64 / gram.trace();
        let eigen = gram.try_symmetric_eigen(1e-12, 10_000)?;
        let cross = eigen.eigenvectors.tr_mul(&(&features * &self.residuals));
        let at = |variance: f64| {
            let parts = eigen.eigenvalues.iter().map(|value| variance * value.max(0.0)).zip(&cross);
            parts.map(|(ratio, b)| variance * b * b / (1.0 + ratio) - ratio.ln_1p()).sum::<f64>()
                / 2.0
        };
        let variances = (-6..=6).map(|power| unit * 2f64.powi(power));
        let (gain, variance) = variances.map(|v| (at(v), v)).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let Shape { column, features, .. } = shape.clone();
        let component =
            Component { state: self.state, column, features, amplitude: variance.sqrt(), basis };
        (gain.is_finite() && variance > 0.0).then_some((gain, shape, component))
    }

    fn best(&self) -> Option<Component> {
        let best = |shapes: Vec<Shape>| {
            let tried: Vec<_> =
                shapes.into_par_iter().filter_map(|shape| self.evidence(shape)).collect();
            tried.into_iter().max_by(|a, b| a.0.total_cmp(&b.0))
        };
        // On clean data, the error of finite steps would pass for a finding.
        let residuals = self.design.rows[self.state].residuals(&self.fit.posterior.mean);
        let power = residuals.iter().map(|r| r * r).sum::<f64>() / residuals.len() as f64;
        (power > NEGLIGIBLE.powi(2) * self.design.rows[self.state].power).then_some(())?;
        let (_, rough, _) = best(self.shapes())?;
        let near =
            [0.7, 1.0, 1.4].map(|factor| Shape { share: factor * rough.share, ..rough.clone() });
        let (gain, _, component) = best(near.into())?;
        let needed = GAIN[0].max(GAIN[1] * self.residuals.len() as f64);
        (gain > needed).then_some(component)
    }
}

/// The most basis points of all base kernels together.
pub fn allowed(fit: &TermFit) -> usize {
    fit.system.learning.max_points.unwrap_or(POINTS).min(MAX_WEIGHTS - fit.centre.len())
}

/// Adds to the fit whatever base kernels the evidence asks for.
pub fn select(fit: &mut TermFit) -> Result<()> {
    let terms = fit.centre.len();
    let allowed = allowed(fit);
    let mut open = fit.kind.physics.learned.clone();
    for _ in 0..ROUNDS {
        let (design, mut used) = (fit.design(), fit.posterior.mean.len() - terms);
        let mut added = Vec::new();
        for &state in &open {
            let limit = (allowed - used).min(MOST_POINTS);
            let found =
                (limit > 0).then(|| Trial::new(fit, &design, state, limit).best()).flatten();
            used += found.as_ref().map_or(0, |component| component.basis.points.len());
            added.extend(found);
        }
        if added.is_empty() {
            break;
        }
        open = added.iter().map(|component| component.state).collect();
        fit.add(added);
        fit.converge()?;
    }
    Ok(())
}
