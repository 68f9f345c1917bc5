//! The labels' noise, and a robust Kalman filter that whitens it.
//!
//! A label over T seconds has the error w + (n′ − n)/T, with w from the process and n, n′ the
//! sensor's noise at its ends. The controller has answered n within that label, so n is correlated
//! with the input, and plain least squares would be biased. The filter's innovation is independent
//! of every earlier reading, and so of the input too: this is the prediction-error method. It also
//! knows that the noise cancels between neighbours, which pins slow errors down far better.

use crate::model::dynamics::RateNoise;

/// An innovation beyond this many standard deviations is an outlier. Its variance is raised until
/// it lies at that distance, so its pull falls as it grows.
const OUTLIER: f64 = 2.5;
/// The mean of min(d², `OUTLIER`²) for a standard normal d.
const CLIPPED_MEAN: f64 = 0.9776;
/// The shares of a label's variance that the sensor may have.
const SENSOR_SHARES: [f64; 9] = [0.0, 0.3, 0.6, 0.8, 0.9, 0.96, 0.985, 0.995, 0.999];

/// What the noise of one label depends on.
#[derive(Debug, Clone, Copy, Default)]
pub struct Conditions {
    pub duration: f64,
    pub continues: bool,
    /// A variance that this label has beyond the usual.
    pub extra: f64,
}

/// One step of the filter: add `carried`/T to a label, multiply it by `scale` to whiten it, and by
/// `gain` to carry it.
#[derive(Debug, Clone, Copy)]
pub struct Innovation {
    pub scale: f64,
    pub gain: f64,
    /// Its value when whitened, and its square in units of its variance.
    size: f64,
    square: f64,
    variance: f64,
}

impl Innovation {
    pub fn is_outlier(&self) -> bool {
        self.square > OUTLIER * OUTLIER
    }

    /// Whether no Gaussian noise would ever give it.
    pub fn is_gross(&self) -> bool {
        self.square > 4.0 * OUTLIER * OUTLIER
    }

    /// −ln likelihood, up to a constant. Its tails are those of a power law.
    pub fn cost(&self) -> f64 {
        let edge = OUTLIER * OUTLIER;
        let misfit =
            if self.is_outlier() { edge * (1.0 + (self.square / edge).ln()) } else { self.square };
        (misfit + self.variance.ln()) / 2.0
    }

    /// Whitens a label or its features in place, with `carried` from those before.
    pub fn apply(&self, conditions: Conditions, carried: &mut [f64], values: &mut [f64]) {
        let weight = if conditions.continues { conditions.duration.recip() } else { 0.0 };
        for (value, carried) in values.iter_mut().zip(carried) {
            let innovation = *value + weight * *carried;
            (*value, *carried) = (self.scale * innovation, self.gain * innovation);
        }
    }
}

/// Follows the sensor's noise at the last reading of one state.
#[derive(Debug, Clone, Copy)]
pub struct Filter {
    noise: RateNoise,
    mean: f64,
    variance: f64,
}

impl Filter {
    pub fn new(noise: RateNoise) -> Self {
        Self { noise, mean: 0.0, variance: noise.sensor }
    }

    pub fn step(&mut self, conditions: Conditions, residual: f64) -> Innovation {
        let (RateNoise { process, sensor }, duration) = (self.noise, conditions.duration);
        if !conditions.continues {
            *self = Self::new(self.noise);
        }
        let innovation = residual + self.mean / duration;
        let variance =
            process + conditions.extra + (sensor + self.variance) / (duration * duration);
        let raised = variance.max((innovation / OUTLIER).powi(2));
        let gain = sensor / duration / raised;
        self.mean = gain * innovation;
        self.variance = sensor * (1.0 - gain / duration);
        Innovation {
            scale: raised.sqrt().recip(),
            gain,
            size: innovation / raised.sqrt(),
            square: innovation * innovation / variance,
            variance,
        }
    }
}

/// How many neighbouring labels are worth one that is independent: the sum of their autocorrelation,
/// as far as that is positive.
pub fn span(innovations: &[Innovation]) -> f64 {
    let moment = |lag: usize| -> f64 {
        innovations.iter().zip(&innovations[lag..]).map(|(a, b)| a.size * b.size).sum()
    };
    let power = moment(0);
    let shares = (1..innovations.len() / 10).map(|lag| moment(lag) / power);
    1.0 + 2.0 * shares.take_while(|&share| share > 0.0).sum::<f64>()
}

/// The most likely noise of some residuals, with a process variance of at least `floor`.
pub fn fit(conditions: &[Conditions], residuals: &[f64], floor: f64) -> RateNoise {
    let count = residuals.len() as f64;
    let duration = conditions.iter().map(|c| c.duration).sum::<f64>() / count;
    let mut total = residuals.iter().map(|r| r * r).sum::<f64>() / count;
    let mut best = (f64::INFINITY, RateNoise { process: floor, sensor: 0.0 });
    for share in SENSOR_SHARES {
        for _ in 0..8 {
            let process = ((1.0 - share) * total).max(floor);
            let noise = RateNoise { process, sensor: share * total * duration * duration / 2.0 };
            let (mut filter, mut cost, mut clipped, mut explained) =
                (Filter::new(noise), 0.0, 0.0, 0.0);
            for (&conditions, &residual) in conditions.iter().zip(residuals) {
                let innovation = filter.step(conditions, residual);
                // A label whose variance is mostly extra says little about the usual one.
                let weight = 1.0 - conditions.extra / innovation.variance;
                cost += innovation.cost();
                clipped += weight * innovation.square.min(OUTLIER * OUTLIER);
                explained += weight;
            }
            let factor = clipped / (CLIPPED_MEAN * explained);
            if cost < best.0 {
                best = (cost, noise);
            }
            if !factor.is_finite()
                || (factor - 1.0).abs() < 0.02
                || (factor < 1.0 && total <= floor)
            {
                break;
            }
            total *= factor.max(1e-6);
        }
        total = best.1.variance(duration);
    }
    best.1
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_pcg::Pcg64;

    use super::*;

    const STEADY: Conditions = Conditions { duration: 0.03, continues: true, extra: 0.0 };

    #[test]
    fn whitening_is_the_inverse_cholesky_factor_of_the_dense_covariance() {
        let (noise, size) = (RateNoise { process: 0.2, sensor: 1e-3 }, 12);
        let near = noise.sensor / STEADY.duration.powi(2);
        let covariance = nalgebra::DMatrix::from_fn(size, size, |i, j| match i.abs_diff(j) {
            0 => noise.process + 2.0 * near,
            1 => -near,
            _ => 0.0,
        });
        let values = nalgebra::DVector::from_fn(size, |i, _| (i as f64).sin() / 4.0);
        let expected = covariance.cholesky().unwrap().l().solve_lower_triangular(&values).unwrap();
        let (mut filter, mut carried) = (Filter::new(noise), [0.0]);
        for (&value, expected) in values.iter().zip(&expected) {
            let mut white = [value];
            filter.step(STEADY, value).apply(STEADY, &mut carried, &mut white);
            assert!((white[0] - expected).abs() < 1e-12);
        }
    }

    #[test]
    fn both_noises_are_found_among_outliers() {
        let mut rng = Pcg64::seed_from_u64(0);
        let readings: Vec<f64> =
            (0..5001).map(|_| 0.01 * rng.sample::<f64, _>(StandardNormal)).collect();
        let residual = |(k, pair): (usize, &[f64])| {
            let push = if k % 100 == 0 { 50.0 } else { 0.0 };
            push + 0.15 * rng.sample::<f64, _>(StandardNormal)
                + (pair[1] - pair[0]) / STEADY.duration
        };
        let residuals: Vec<_> = readings.windows(2).enumerate().map(residual).collect();
        let noise = fit(&[STEADY; 5000], &residuals, 1e-12);
        let ratios = [noise.process.sqrt() / 0.15, noise.sensor.sqrt() / 0.01];
        assert!(ratios.iter().all(|ratio| (0.85..1.2).contains(ratio)), "{ratios:?}");
    }
}
