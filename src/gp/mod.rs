//! Gaussian process regression of a function h(x)·y that is linear in y, with the paper's
//! affine dot product (ADP) kernel. Nothing here knows about control.

mod basis;
mod design;
mod fit;
mod fitc;
mod kernel;
mod likelihood;
mod nystrom;
mod packed;
mod points;
mod posterior;
mod predictor;
mod simd;
mod smoothness;
#[cfg(test)]
mod tests;
mod weights;

pub use design::Design;
pub use fit::{NOISE_FLOOR, fit};
pub use fitc::{Evidence, Fitc};
pub use kernel::{Hyperparameters, Kernel, Noise, Profile};
pub use nystrom::{Nystrom, NystromEvaluator};
pub use points::{Dataset, Point, Points, Shape};
pub use posterior::Posterior;
pub use predictor::{Prediction, Predictor};
pub use weights::{NormalEquations, WeightPosterior, WeightPredictor};

/// Threads pay for a factorisation only once it is large.
fn parallelism(size: usize) -> faer::Par {
    if size < 400 { faer::Par::Seq } else { faer::Par::rayon(0) }
}
