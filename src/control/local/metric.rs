//! How far apart two inputs of a robot from equations are: by V's measure of the change in ẋ. So a
//! quadrotor with a weak rotor is lifted off its floor without being turned.

use nalgebra::DMatrix;

use super::Point;
use crate::robot::{Cholesky, MAX_STATES};
use crate::task::{Task, add_product};

/// The inputs' own weights count this much beside V. They decide what V does not see.
const EFFORT: f64 = 1e-4;

/// z = S·(u − trim), with S upper triangular and SᵀS = gᵀPg + εR.
#[derive(Debug)]
pub struct Metric {
    /// Those with a goal.
    states: Vec<usize>,
    clf: DMatrix<f64>,
    /// εR
    weights: Vec<f64>,
    weighted: Vec<[f64; MAX_STATES]>,
    factor: Cholesky,
}

impl Metric {
    pub fn new(task: &Task) -> Self {
        let (gains, weights) = (&task.linear.b, &task.given.input_weights);
        let reach = (gains.transpose() * &task.clf.matrix * gains).diagonal();
        let most = reach.iter().zip(weights).map(|(a, r)| a / r).fold(0.0, f64::max);
        let share = if most.is_normal() { EFFORT * most } else { 1.0 };
        Self {
            states: task.linear.states.clone(),
            clf: task.clf.matrix.clone(),
            weights: weights.iter().map(|weight| share * weight).collect(),
            weighted: vec![[0.0; MAX_STATES]; weights.len()],
            factor: Cholesky::new(weights.len()),
        }
    }

    /// `gains` is g over all states, column by column. Writes the columns of S⁻¹.
    pub fn set(&mut self, gains: &[f64], columns: &mut [Point]) {
        let Self { states, clf, weights, weighted, factor } = self;
        let (n, m) = (gains.len() / weights.len(), weights.len());
        for (weighted, gains) in weighted.iter_mut().zip(gains.chunks_exact(n)) {
            let own: [f64; MAX_STATES] =
                std::array::from_fn(|k| states.get(k).map_or(0.0, |&i| gains[i]));
            weighted.fill(0.0);
            add_product(&mut weighted[..states.len()], 1.0, clf, &own);
        }
        factor.set(|a, b| {
            let pairs = states.iter().zip(&weighted[a]);
            let effect: f64 = pairs.map(|(&i, weighted)| weighted * gains[b * n + i]).sum();
            effect + if a == b { weights[a] } else { 0.0 }
        });
        for (j, column) in columns.iter_mut().enumerate() {
            (0..m).for_each(|i| column[i] = factor.root(j, i));
            factor.solve(&mut column[..m]);
            column[j + 1..].fill(0.0);
        }
    }

    /// The change of z for one of the inputs.
    pub fn scaled(&self, change: impl Fn(usize) -> f64) -> Point {
        let m = self.weights.len();
        std::array::from_fn(|j| (j..m).map(|i| self.factor.root(j, i) * change(i)).sum())
    }
}
