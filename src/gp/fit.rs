//! Hyperparameters that maximise the marginal likelihood.
//!
//! The search takes damped Newton steps on the logarithms, within a box. It needs about a tenth of
//! the factorisations that a quasi-Newton method does, and it starts on a quarter of the samples,
//! where each is some fifty times cheaper.

use nalgebra::{DMatrix, DVector};

use super::likelihood::{Expansion, Factorisation};
use super::{Dataset, Hyperparameters, Kernel, Noise, Profile};
use crate::error::{Error, Result};

/// The least noise, as a share of the labels' spread. It keeps the Gram matrix well conditioned.
pub const NOISE_FLOOR: f64 = 1e-3;
const MAX_ITERATIONS: usize = 60;
/// The search ends when a step gains fewer nats than this.
const TOLERANCE: f64 = 0.02;

/// The range of one logarithm.
#[derive(Debug, Clone, Copy)]
struct Range {
    low: f64,
    /// A coarse search may have pushed a value so low that the cost is flat in it. The next search
    /// starts no lower than this.
    restart: f64,
    start: f64,
    high: f64,
}

/// Returns the hyperparameters and the log marginal likelihood. `proportional_noise` lets the noise
/// grow with the directions. `progress` hears the share of the work that is done.
pub fn fit(
    profile: Profile,
    periodic: &[bool],
    proportional_noise: bool,
    data: &Dataset,
    progress: &mut dyn FnMut(f64),
) -> Result<(Hyperparameters, f64)> {
    let shape = data.points.shape;
    let kernel = Kernel {
        profile,
        periodic: periodic.to_vec(),
        lengthscales: vec![vec![1.0; shape.features]; shape.outputs],
        weights: vec![vec![1.0; shape.directions]; shape.outputs],
    };
    let template = Hyperparameters { kernel, noise: Noise { constant: 1.0, proportional: 0.0 } };
    let search = Search { ranges: ranges(periodic, proportional_noise, data), template };
    let start: Vec<_> = search.ranges.iter().map(|range| range.start).collect();
    let coarse = (data.z.len() >= 300)
        .then(|| search.descend(&data.thinned(data.z.len() / 4), start.clone(), &mut |_| ()))
        .flatten();
    let warm = coarse.map(|(logs, _)| {
        logs.iter().zip(&search.ranges).map(|(log, range)| log.max(range.restart)).collect()
    });
    let found =
        warm.into_iter().chain([start]).find_map(|start| search.descend(data, start, progress));
    let (logs, cost) = found
        .ok_or_else(|| Error::failed("no kernel fits these samples; check them for huge values"))?;
    Ok((search.hyperparameters(&logs), -cost))
}

/// Ranges in the data's own units, so that the fit does not depend on them.
fn ranges(periodic: &[bool], proportional_noise: bool, data: &Dataset) -> Vec<Range> {
    let (shape, n) = (data.points.shape, data.z.len() as f64);
    let mean = |value: &dyn Fn(super::Point) -> f64| data.points.iter().map(value).sum::<f64>() / n;
    let around = |centre: f64, offsets: [f64; 4]| {
        let [low, restart, start, high] = offsets.map(|offset| centre.ln() + offset);
        Range { low, restart, start, high }
    };
    let or_one = |value: f64| if value > 1e-24 { value } else { 1.0 };
    let variance = |value: &dyn Fn(super::Point) -> f64| {
        let centre = mean(value);
        mean(&|point| (value(point) - centre).powi(2))
    };
    let lengthscale = |f: usize| {
        let variance = match periodic[f] {
            true => {
                variance(&|point| point.features[f].sin())
                    + variance(&|point| point.features[f].cos())
            }
            false => variance(&|point| point.features[f]),
        };
        around(or_one(variance).sqrt(), [-1.0, -1.0, 1.5, 4.0])
    };
    let (power, mut ranges) = (data.spread().powi(2), Vec::new());
    for i in 0..shape.outputs {
        ranges.extend((0..shape.features).map(lengthscale));
        for a in 0..shape.directions {
            let reach = or_one(mean(&|point| (point.directions[a] * point.y[i]).powi(2)));
            ranges.push(around(power / reach, [-16.0, -10.0, -1.0, 9.0]));
        }
    }
    let floor = 2.0 * NOISE_FLOOR.ln();
    ranges.push(around(power, [floor, floor, -5.0, 1.0]));
    if proportional_noise {
        let reach = or_one(mean(&|point| point.directions.iter().map(|s| s * s).sum()));
        ranges.push(around(power / reach, [floor - 6.0, floor - 2.0, -4.0, 3.0]));
    }
    ranges
}

struct Search {
    template: Hyperparameters,
    ranges: Vec<Range>,
}

impl Search {
    fn hyperparameters(&self, logs: &[f64]) -> Hyperparameters {
        let mut hyperparameters = self.template.clone();
        hyperparameters.values_mut().zip(logs).for_each(|(value, log)| *value = log.exp());
        hyperparameters
    }

    fn descend(
        &self,
        data: &Dataset,
        mut logs: Vec<f64>,
        progress: &mut dyn FnMut(f64),
    ) -> Option<(Vec<f64>, f64)> {
        let mut current = Factorisation::new(&self.hyperparameters(&logs), data)?;
        let mut damping = 0.3;
        for iteration in 1..=MAX_ITERATIONS {
            let (expansion, cost) =
                (current.expand(&self.hyperparameters(&logs), data), current.cost);
            current = loop {
                let (trial, expected) = self.step(&logs, &expansion, damping);
                if expected < TOLERANCE || !expected.is_finite() {
                    return Some((logs, cost));
                }
                let next = Factorisation::new(&self.hyperparameters(&trial), data);
                let gain = next.as_ref().map_or(f64::NEG_INFINITY, |next| cost - next.cost);
                if gain > 0.7 * expected {
                    damping = (damping / 4.0).max(1e-3);
                } else if gain < 0.25 * expected {
                    damping = (damping * 4.0).max(0.1);
                }
                if let Some(next) = next.filter(|_| gain > 0.0) {
                    logs = trial;
                    break next;
                }
            };
            progress(1.0 - 0.85f64.powi(iteration as i32));
        }
        Some((logs, current.cost))
    }

    /// Minimises the damped quadratic model within the box, coordinate by coordinate. Returns the
    /// new logarithms, and the gain that the undamped model expects.
    fn step(&self, logs: &[f64], expansion: &Expansion, damping: f64) -> (Vec<f64>, f64) {
        const LONGEST: f64 = 2.0;
        let n = logs.len();
        let curvature = DMatrix::from_fn(n, n, |i, j| expansion.curvature[(i, j)]);
        let gradient = DVector::from_row_slice(&expansion.gradient[..n]);
        let mut step = DVector::zeros(n);
        for _ in 0..500 {
            let mut largest: f64 = 0.0;
            for (i, range) in self.ranges.iter().enumerate() {
                let slope = gradient[i] + curvature.column(i).dot(&step) + damping * step[i];
                let free: f64 = step[i] - slope / (curvature[(i, i)] + damping);
                let next = free
                    .clamp(-LONGEST, LONGEST)
                    .max(range.low - logs[i])
                    .min(range.high - logs[i]);
                largest = largest.max((next - step[i]).abs());
                step[i] = next;
            }
            if largest < 1e-4 {
                break;
            }
        }
        let expected = -step.dot(&(gradient + curvature * &step / 2.0));
        (logs.iter().zip(&step).map(|(log, step)| log + step).collect(), expected)
    }
}
