//! A model of an arm. Its weights are linear in the efforts, and to first order in the accelerations.
//!
//! Most weights w are one joint's own, and are tied to another joint's only through those that the
//! joints share, θ: w | θ ~ N(·+ Bθ, CᵀC). So the variance of a feature [φ, ψ] of [w, θ] is ‖Cφ‖² plus
//! that of ψ + Bᵀφ, and a step's cost is that of the shared weights.

use nalgebra::DMatrix;
use pulp::Arch;

use crate::gp::{Prediction, WeightPosterior, WeightPredictor};
use crate::robot::arm::{Arm, MAX_JOINTS, Mechanics, PerJoint};

/// It predicts without allocating.
#[derive(Debug)]
pub struct ArmPredictor {
    /// Of the mean.
    pub mechanics: Mechanics,
    /// Of θ, with one output more than there are joints.
    shared: WeightPredictor,
    /// For each weight, whether it is shared, and its place among those or among its joint's.
    places: Vec<(bool, usize)>,
    joints: Vec<Own>,
    /// The state of `mechanics` that `joints` are at.
    state: u64,
    arch: Arch,
}

#[derive(Debug)]
struct Own {
    /// A column [Bᵀ; C] for each of its weights.
    columns: DMatrix<f64>,
    features: Vec<f64>,
    /// [ψ + Bᵀφ; Cφ], for the features of the state alone.
    product: Vec<f64>,
    variance: f64,
}

impl ArmPredictor {
    pub fn new(nominal: &Arm, posterior: &WeightPosterior) -> Self {
        let owned: Vec<_> = (0..nominal.joints.len()).map(|j| nominal.own_weights(j)).collect();
        let mut places = vec![(true, 0); nominal.weights()];
        for (place, &weight) in owned.iter().flat_map(|own| own.iter().enumerate()) {
            places[weight] = (false, place);
        }
        let shared: Vec<_> = (0..places.len()).filter(|&weight| places[weight].0).collect();
        shared.iter().enumerate().for_each(|(place, &weight)| places[weight].1 = place);

        let covariance = posterior.covariance();
        let block = |a: &[usize], b: &[usize]| covariance.select_rows(a).select_columns(b);
        let gaussian = |covariance: DMatrix<f64>| {
            let size = covariance.nrows();
            // One that rounding has made indefinite is as good as certain.
            let factor = WeightPosterior::factorise(covariance);
            let factor = factor.unwrap_or_else(|| vec![0.0; size * (size + 1) / 2]);
            WeightPosterior { mean: vec![0.0; size], factor, information_gain: 0.0 }
        };
        let common = gaussian(block(&shared, &shared));
        let root = common.root();
        let own = |own: &Vec<usize>| {
            let [mut explained, mut slopes] = [(); 2].map(|()| block(&shared, own));
            if root.tr_solve_lower_triangular_mut(&mut explained) {
                slopes = root.solve_lower_triangular_unchecked(&explained);
            }
            let rest = gaussian(block(own, own) - explained.transpose() * explained).root();
            let mut columns = slopes.resize_vertically(shared.len() + own.len(), 0.0);
            columns.rows_mut(shared.len(), own.len()).copy_from(&rest);
            let (features, product) = (vec![0.0; own.len()], vec![0.0; columns.nrows()]);
            Own { columns, features, product, variance: 0.0 }
        };
        Self {
            mechanics: Mechanics::new(&nominal.with_weights(&posterior.mean)),
            shared: WeightPredictor::new(&common, 1 + owned.len()),
            places,
            joints: owned.iter().map(own).collect(),
            state: 0,
            arch: Arch::new(),
        }
    }

    /// Brings `joints` to the state of `mechanics`. Returns the number of shared weights.
    #[inline]
    fn catch_up(&mut self) -> usize {
        let Self { mechanics, places, joints, .. } = self;
        let size = joints[0].product.len() - joints[0].features.len();
        if std::mem::replace(&mut self.state, mechanics.states) != mechanics.states {
            joints.iter_mut().for_each(|own| own.product.fill(0.0));
            mechanics.of_state(|it| match places[it.weight] {
                (true, place) => joints[it.joint].product[place] = it.value,
                (false, place) => joints[it.joint].features[place] = it.value,
            });
            self.arch.dispatch(
                #[inline(always)]
                || {
                    for Own { columns, features, product, variance } in joints {
                        let columns = columns.as_slice().chunks_exact(product.len());
                        columns.zip(features).for_each(|(it, factor)| add(product, *factor, it));
                        *variance = product[size..].iter().map(|x| x * x).sum();
                    }
                },
            );
        }
        size
    }

    /// At the state of `mechanics`, the covariance of direction·q̈ in [1, a], where a is the mean's q̈.
    #[inline]
    pub fn spread(&mut self, direction: &[f64]) -> &Prediction {
        let (size, against) = (self.catch_up(), self.mechanics.solve(direction));
        let coefficients = self.shared.coefficients();
        coefficients.fill(0.0);
        self.mechanics.along(&against, |column, weight, values| {
            coefficients[column * size + self.places[weight].1..][..values.len()]
                .copy_from_slice(values);
        });
        let mut variance = 0.0;
        for (own, share) in self.joints.iter().zip(against) {
            add(&mut coefficients[..size], share, &own.product);
            variance += share * share * own.variance;
        }
        self.shared.spread([(0, variance)].into_iter())
    }

    /// At the state of `mechanics`, the covariance of the efforts that these accelerations take. It
    /// has a last row and column of zeros.
    pub fn efforts(&mut self, accelerations: &[f64]) -> &Prediction {
        let size = self.catch_up();
        let coefficients = self.shared.coefficients();
        coefficients.fill(0.0);
        self.mechanics.of_motion(accelerations, |joint, weight, values| {
            coefficients[joint * size + self.places[weight].1..][..values.len()]
                .copy_from_slice(values);
        });
        for (row, own) in coefficients.chunks_exact_mut(size).zip(&self.joints) {
            add(row, 1.0, &own.product);
        }
        self.shared.spread(self.joints.iter().map(|own| own.variance).enumerate())
    }

    /// At the state of `mechanics`, the standard deviation of a joint's entry on M's diagonal.
    pub fn inertia_deviation(&mut self, joint: usize) -> f64 {
        let (row, outputs) = (self.mechanics.mass[joint], 1 + self.joints.len());
        self.spread(&row).covariance[(1 + joint) * (outputs + 1)].sqrt()
    }

    /// At the state of `mechanics`, each joint's variance of q̈ where the mean's is this.
    pub fn variances(&mut self, accelerations: &[f64]) -> PerJoint {
        let (joints, mut rows) = (self.joints.len(), [[0.0; 1 + MAX_JOINTS]; MAX_JOINTS]);
        (0..joints).for_each(|j| rows[j][..MAX_JOINTS].copy_from_slice(self.mechanics.mobility(j)));
        let of_efforts = self.efforts(accelerations);
        std::array::from_fn(|j| if j < joints { of_efforts.at(&rows[j][..=joints]).1 } else { 0.0 })
    }
}

#[inline(always)]
fn add(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;
    use crate::gp::NormalEquations;
    use crate::robot::arm::{Kind, Span, Weight};
    use crate::system::System;

    #[test]
    fn the_variance_is_that_of_the_accelerations_differenced_in_each_weight() {
        let mut nominal =
            System::load("config/arm6.yaml").unwrap().robot.dynamics.arm().unwrap().clone();
        nominal.firmware = Some(nominal.inertias.clone());
        let spans = vec![Span { middle: 0.2, width: 1.5, wraps: false }; 6];
        nominal.kinds = Kind::offered(&nominal, spans);
        let (size, mut rng) = (nominal.weights(), Pcg64::seed_from_u64(0));
        let mut draw = |count: usize, low: f64, high: f64| -> Vec<f64> {
            (0..count).map(|_| rng.random_range(low..high)).collect()
        };
        // A posterior from some motions, whose weights are correlated as a trained one's are.
        let (mut normal, mut mechanics) = (NormalEquations::new(size), Mechanics::new(&nominal));
        for _ in 0..10 {
            let (state, mut rows) = (draw(12, -1.0, 1.0), DMatrix::zeros(size, 6));
            mechanics.set(&state, &state);
            mechanics.regressor(&draw(6, -1.0, 1.0), |joint, weight, values| {
                rows.as_mut_slice()[joint * size + weight..][..values.len()].copy_from_slice(values)
            });
            normal.gram += &rows * rows.transpose();
        }
        let mut posterior = normal.posterior(&vec![0.0; size], &draw(size, 0.1, 1.0)).unwrap();
        // The features leave out that the kinds' own values depend on the other weights.
        posterior.mean[..90].copy_from_slice(&draw(90, 0.0, 1e-3));
        posterior.mean[Weight::Weakness.of(1)] = 0.2;

        let (state, direction, command) =
            (draw(12, -1.0, 1.0), draw(6, -1.0, 1.0), draw(6, -5.0, 5.0));
        let along = |k: usize, step: f64| {
            let mut weights = posterior.mean.clone();
            weights[k] += step;
            let mut mechanics = Mechanics::new(&nominal.with_weights(&weights));
            mechanics.set(&state, &state);
            mechanics
                .accelerations(&command)
                .iter()
                .zip(&direction)
                .map(|(a, s)| a * s)
                .sum::<f64>()
        };
        let slopes = DMatrix::from_fn(size, 1, |k, _| (along(k, 1e-6) - along(k, -1e-6)) / 2e-6);
        let expected = (posterior.root() * slopes).norm_squared();

        let mut predictor = ArmPredictor::new(&nominal, &posterior);
        predictor.mechanics.set(&state, &state);
        let y = [&[1.0], &predictor.mechanics.accelerations(&command)[..6]].concat();
        let found = predictor.spread(&direction).at(&y).1;
        assert!((found / expected - 1.0).abs() < 1e-7, "{found}, {expected}");

        for (joint, found) in predictor.variances(&y[1..])[..6].iter().enumerate() {
            let unit: Vec<_> = (0..6).map(|j| f64::from(j == joint)).collect();
            let expected = predictor.spread(&unit).at(&y).1;
            assert!((found / expected - 1.0).abs() < 1e-9, "{found}, {expected}");
        }
    }
}
