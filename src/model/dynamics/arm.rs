//! A model of an arm. Its weights are linear in the efforts, and to first order in the accelerations.

use super::Equation;
use crate::gp::{Prediction, WeightPosterior, WeightPredictor};
use crate::robot::arm::{Arm, MAX_JOINTS, Mechanics};

/// It predicts without allocating.
#[derive(Debug)]
pub struct ArmPredictor {
    /// Of the mean.
    pub mechanics: Mechanics,
    features: Vec<f64>,
    /// Of the efforts, with a last row of zeros: `weights` has one output more than there are joints.
    regressor: Vec<f64>,
    weights: WeightPredictor,
}

impl ArmPredictor {
    pub fn new(nominal: &Arm, posterior: &WeightPosterior) -> Self {
        let columns = 1 + nominal.joints.len();
        Self {
            mechanics: Mechanics::new(&nominal.with_weights(&posterior.mean)),
            features: vec![0.0; columns * nominal.weights()],
            regressor: vec![0.0; columns * nominal.weights()],
            weights: WeightPredictor::new(posterior, columns),
        }
    }

    /// At the state of `mechanics`, the covariance of direction·q̈ in [1, a], where a is the mean's q̈.
    #[inline]
    pub fn spread_in_accelerations(&mut self, direction: &[f64]) -> &Prediction {
        self.mechanics.features(direction, &mut self.features);
        self.weights.spread(&self.features)
    }

    /// At the state of `mechanics`, writes each joint's variance of q̈ where the mean's is this.
    pub fn variances(&mut self, accelerations: &[f64], variances: &mut [f64]) {
        self.mechanics.regressor(accelerations, &mut self.regressor);
        let of_efforts = self.weights.spread(&self.regressor);
        for (joint, variance) in variances.iter_mut().enumerate() {
            let mut mobility = [0.0; 1 + MAX_JOINTS];
            mobility[..MAX_JOINTS].copy_from_slice(&self.mechanics.mobility(joint));
            *variance = of_efforts.at(&mobility[..=accelerations.len()]).1;
        }
    }

    /// That covariance in [1, u], for a direction over all states. `mechanics` must have been expanded.
    pub fn spread(&mut self, direction: &[f64]) -> &Prediction {
        let (joints, size) = (self.mechanics.joints(), self.mechanics.arm.weights());
        self.mechanics.features(&direction[joints..], &mut self.features);
        for weight in 0..size {
            let mut slopes = [0.0; MAX_JOINTS];
            (0..joints).for_each(|j| slopes[j] = self.features[(1 + j) * size + weight]);
            for (column, field) in self.mechanics.field().chunks_exact(2 * joints).enumerate() {
                let feature = &mut self.features[column * size + weight];
                let constant = if column == 0 { *feature } else { 0.0 };
                *feature = field[joints..]
                    .iter()
                    .zip(slopes)
                    .fold(constant, |sum, (a, slope)| sum + a * slope);
            }
        }
        let prediction = self.weights.spread(&self.features);
        // The next call writes only the entries that can be other than zero in [1, a].
        self.features.fill(0.0);
        prediction
    }
}

/// An arm's mean rates over some steps, linearised around the posterior's mean.
#[derive(Debug)]
pub struct ArmLabeller {
    mechanics: Mechanics,
    mean: Vec<f64>,
    features: Vec<f64>,
}

impl ArmLabeller {
    /// With an empty equation for each state.
    pub fn new(nominal: &Arm, mean: &[f64]) -> (Self, Vec<Equation>) {
        let joints = nominal.joints.len();
        let equation =
            |state| Equation::new(state, (0..mean.len()).filter(|_| state >= joints).collect());
        let labeller = Self {
            mechanics: Mechanics::new(&nominal.with_weights(mean)),
            mean: mean.into(),
            features: vec![0.0; (1 + joints) * mean.len()],
        };
        (labeller, (0..2 * joints).map(equation).collect())
    }

    /// Adds to `equations`. Only the variance depends on the features, so the mean state serves for those.
    pub fn average<'a>(
        &mut self,
        steps: impl Iterator<Item = (f64, &'a [f64], &'a [f64])>,
        equations: &mut [Equation],
    ) {
        let Self { mechanics, mean, features } = self;
        let joints = mechanics.joints();
        let (middle, rate) =
            (&mut [0.0; 2 * MAX_JOINTS][..2 * joints], &mut [0.0; 2 * MAX_JOINTS][..2 * joints]);
        let (mut stuck, mut first) = ([0.0; MAX_JOINTS], None);
        for (share, state, y) in steps {
            mechanics.set(state, state);
            mechanics.rate(&y[1..], rate);
            let first = *first.get_or_insert(state);
            for (i, equation) in equations.iter_mut().enumerate() {
                equation.predicted += share * rate[i];
                let is_angle = i < joints && !mechanics.arm.joints[i].slides;
                middle[i] += share
                    * if is_angle {
                        first[i] + crate::robot::wrap(state[i] - first[i])
                    } else {
                        state[i]
                    };
            }
            for (j, drive) in mechanics.arm.drives.iter().enumerate() {
                stuck[j] += share * (drive.dry * drive.stuck(state[joints + j])).powi(2);
            }
        }
        mechanics.set(middle, middle);
        let y: [f64; 1 + MAX_JOINTS] = std::array::from_fn(|column| match column {
            0 => 1.0,
            _ => equations.get(joints + column - 1).map_or(0.0, |equation| equation.predicted),
        });
        for (j, equation) in equations[joints..].iter_mut().enumerate() {
            mechanics.features(
                &std::array::from_fn::<_, MAX_JOINTS, _>(|k| f64::from(k == j)),
                features,
            );
            for (column, y) in features.chunks_exact(mean.len()).zip(y) {
                equation
                    .features
                    .iter_mut()
                    .zip(column)
                    .for_each(|(sum, feature)| *sum += y * feature);
            }
            equation.predicted -=
                equation.features.iter().zip(&*mean).map(|(a, b)| a * b).sum::<f64>();
            equation.stiction =
                mechanics.mobility(j).iter().zip(stuck).map(|(m, stuck)| m * m * stuck).sum();
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;
    use crate::gp::NormalEquations;
    use crate::robot::arm::Weight;
    use crate::system::System;

    #[test]
    fn the_variance_is_that_of_the_accelerations_differenced_in_each_weight() {
        let mut nominal =
            System::load("config/arm6.yaml").unwrap().robot.dynamics.arm().unwrap().clone();
        nominal.firmware = Some(nominal.inertias.clone());
        let mut rng = Pcg64::seed_from_u64(0);
        let mut draw = |count: usize, low: f64, high: f64| -> Vec<f64> {
            (0..count).map(|_| rng.random_range(low..high)).collect()
        };
        let (state, direction, command) =
            (draw(12, -1.0, 1.0), draw(12, -1.0, 1.0), draw(6, -5.0, 5.0));
        let (mut mean, deviations) = (draw(90, 0.0, 1e-3), draw(90, 0.1, 1.0));
        mean[Weight::Weakness.of(1)] = 0.2;
        let along = |k: usize, step: f64| {
            let mut weights = mean.clone();
            weights[k] += step;
            let mut mechanics = Mechanics::new(&nominal.with_weights(&weights));
            mechanics.set(&state, &state);
            mechanics
                .accelerations(&command)
                .iter()
                .zip(&direction[6..])
                .map(|(a, s)| a * s)
                .sum::<f64>()
        };
        let slope = |k| (along(k, 1e-6) - along(k, -1e-6)) / 2e-6;
        let expected: f64 = (0..90).map(|k| (slope(k) * deviations[k]).powi(2)).sum();

        let posterior = NormalEquations::new(90).posterior(&mean, &deviations).unwrap();
        let mut predictor = ArmPredictor::new(&nominal, &posterior);
        predictor.mechanics.set(&state, &state);
        predictor.mechanics.expand();
        let accelerations = predictor.mechanics.accelerations(&command);
        let variances = [
            predictor.spread(&direction).at(&[&[1.0], &command[..]].concat()).1,
            predictor
                .spread_in_accelerations(&direction[6..])
                .at(&[&[1.0], &accelerations[..6]].concat())
                .1,
        ];
        assert!(
            variances.iter().all(|found| (found / expected - 1.0).abs() < 1e-7),
            "{variances:?}, {expected}"
        );

        let mut of_joints = [0.0; 6];
        predictor.variances(&accelerations[..6], &mut of_joints);
        for (joint, found) in of_joints.iter().enumerate() {
            let unit: Vec<_> = (0..6).map(|j| f64::from(j == joint)).collect();
            let y = [&[1.0], &accelerations[..6]].concat();
            let expected = predictor.spread_in_accelerations(&unit).at(&y).1;
            assert!((found / expected - 1.0).abs() < 1e-9, "{found}, {expected}");
        }
    }
}
