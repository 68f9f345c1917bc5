//! One GP regression over the stream of labels: exact if the system file asks, otherwise sparse.

use crate::data::Label;
use crate::error::Result;
use crate::gp::{
    self, Dataset, Evidence, Fitc, Hyperparameters, Kernel, Noise, Point, Posterior, Profile,
};
use crate::model::{Encoder, Encoding};
use crate::system::{KernelChoice, System};

/// Without `max_points`, the basis stops here even if more would help.
pub const DEFAULT_MAX_POINTS: usize = 512;
/// The basis may miss as much variance as the mean of N/`RESOLUTION` noisy labels has.
const RESOLUTION: f64 = 3.0;

pub struct Regression {
    encoder: Encoder,
    hyperparameters: Hyperparameters,
    /// Of the labels that the hyperparameters were fitted on.
    pub log_likelihood: Option<f64>,
    spread: f64,
}

/// A regression that is taking in labels.
pub struct Accumulator {
    encoder: Encoder,
    form: Form,
}

enum Form {
    Exact { hyperparameters: Hyperparameters, all: Dataset, training: Dataset },
    Sparse { basis: Box<Fitc>, training: Evidence, held_out: Evidence },
}

fn dataset(encoder: &mut Encoder, labels: &[Label]) -> Dataset {
    let mut data = Dataset::new(encoder.shape);
    labels
        .iter()
        .for_each(|label| data.push(encoder.point(&label.x, &label.gradient, &label.u), label.z));
    data
}

impl Regression {
    /// With one output, the regression ignores the inputs.
    pub fn fit(
        system: &System,
        outputs: usize,
        labels: &[Label],
        progress: &mut dyn FnMut(f64),
    ) -> Result<Self> {
        let learning = &system.learning;
        let mut encoder = Encoding::of(system).encoder(outputs);
        let data = dataset(&mut encoder, labels);
        let periodic: Vec<_> =
            learning.features.iter().map(|&i| system.robot.states[i].angle).collect();
        let profile = if learning.kernel == KernelChoice::Matern52 {
            Profile::Matern52
        } else {
            Profile::SquaredExponential
        };
        let (hyperparameters, log_likelihood) = match &learning.hyperparameters {
            Some(given) => {
                let row = |&variance: &f64| vec![variance; encoder.shape.directions];
                let weights = given.variances[..outputs].iter().map(row).collect();
                let lengthscales = given.lengthscales[..outputs].to_vec();
                let kernel = Kernel { profile, periodic, lengthscales, weights };
                let noise = Noise { constant: given.noise_std.powi(2), proportional: 0.0 };
                (Hyperparameters { kernel, noise }, None)
            }
            None => {
                let noise_grows = learning.kernel == KernelChoice::ClfGradient;
                let (found, value) = gp::fit(profile, &periodic, noise_grows, &data, progress)?;
                (found, Some(value))
            }
        };
        Ok(Self { encoder, hyperparameters, log_likelihood, spread: data.spread() })
    }

    /// Whether every one of `count` labels will be in the basis.
    pub fn is_exact(count: u64, max_points: Option<usize>) -> bool {
        max_points.is_some_and(|limit| count <= limit as u64)
    }

    /// Prepares for `count` labels. A sparse basis is taken from `candidates`.
    pub fn accumulator(
        self,
        count: u64,
        candidates: &[Label],
        max_points: Option<usize>,
    ) -> Accumulator {
        let Self { mut encoder, hyperparameters, spread, .. } = self;
        let form = if Self::is_exact(count, max_points) {
            let empty = Dataset::new(encoder.shape);
            Form::Exact { hyperparameters, all: empty.clone(), training: empty }
        } else {
            let (noise, share) = (hyperparameters.noise, (RESOLUTION / count as f64).min(0.1));
            let floor = (0.5 * gp::NOISE_FLOOR * spread).powi(2);
            let allowance = |point: Point| (share * noise.variance(point.directions)).max(floor);
            let points = dataset(&mut encoder, candidates).points;
            let limit = max_points.unwrap_or(DEFAULT_MAX_POINTS);
            let basis = Box::new(Fitc::choose(&hyperparameters, &points, allowance, limit));
            Form::Sparse { training: basis.evidence(), held_out: basis.evidence(), basis }
        };
        Accumulator { encoder, form }
    }
}

impl Accumulator {
    pub fn add(&mut self, label: &Label, is_held_out: bool) {
        let point = self.encoder.point(&label.x, &label.gradient, &label.u);
        match &mut self.form {
            Form::Exact { all, training, .. } => {
                all.push(point, label.z);
                if !is_held_out {
                    training.push(point, label.z);
                }
            }
            Form::Sparse { basis, training, held_out } => {
                basis.add(if is_held_out { held_out } else { training }, point, label.z)
            }
        }
    }

    pub fn posterior(&self, with_held_out: bool) -> Result<Posterior> {
        match &self.form {
            Form::Exact { hyperparameters, all, training } => {
                Posterior::exact(hyperparameters, if with_held_out { all } else { training })
            }
            Form::Sparse { basis, training, held_out } => {
                basis.posterior(&[training, held_out][..1 + usize::from(with_held_out)])
            }
        }
    }
}
