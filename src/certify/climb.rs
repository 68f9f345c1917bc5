//! A local maximiser that needs no derivatives: the (1 + 1) evolution strategy with covariance
//! adaptation, which learns the direction of a narrow ridge.

use nalgebra::{DMatrix, DVector};
use rand::Rng;
use rand_distr::StandardNormal;

/// The share of trials that should succeed. The step grows or shrinks to keep it so.
const SUCCESS_RATE: f64 = 2.0 / 11.0;

#[derive(Debug, Clone)]
pub struct Peak {
    pub point: Vec<f64>,
    pub value: f64,
}

/// Climbs from `peak` with first steps of the sizes `steps`, until the value reaches zero or the
/// trials are used up. `function` may move the point that it is given.
pub fn climb(
    mut peak: Peak,
    steps: &[f64],
    trials: usize,
    rng: &mut impl Rng,
    mut function: impl FnMut(&mut [f64]) -> f64,
) -> Peak {
    let n = steps.len() as f64;
    let mut shape = DMatrix::from_diagonal(&DVector::from_row_slice(steps));
    let (mut size, mut rate, learning) = (1.0, SUCCESS_RATE, 2.0 / (n * n + 6.0));
    for _ in 0..trials {
        if peak.value >= 0.0 || size < 1e-5 {
            break;
        }
        let draw = DVector::<f64>::from_fn(steps.len(), |_, _| rng.sample(StandardNormal));
        let step = &shape * &draw;
        let mut point: Vec<_> = peak.point.iter().zip(&step).map(|(x, d)| x + size * d).collect();
        let value = function(&mut point);
        rate += (f64::from(value > peak.value) - rate) / 12.0;
        size *= ((rate - SUCCESS_RATE) / (1.0 - SUCCESS_RATE) / (1.0 + n / 2.0)).exp();
        if value > peak.value {
            peak = Peak { point, value };
            let (keep, length) = ((1.0 - learning).sqrt(), draw.norm_squared());
            let stretch = (1.0 + learning * length / (1.0 - learning)).sqrt() - 1.0;
            shape.ger(keep * stretch / length, &step, &draw, keep);
        }
    }
    peak
}
