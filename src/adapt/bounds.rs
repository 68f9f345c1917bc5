//! How far the weights may move from the checkpoint.

use nalgebra::DVector;

use super::belief::Belief;
use super::freedom::Freedom;

/// Rounds of projections on the bounds that are passed.
const ROUNDS: usize = 8;

/// normal·change ≤ most. No change at all is always allowed.
#[derive(Debug, Clone)]
pub struct Bound {
    /// Each entry with the place of its freedom.
    normal: Vec<(usize, f64)>,
    most: f64,
    /// To reach one that is merely physical, such as no friction, is nothing to report.
    is_stated: bool,
}

fn sparse(normal: impl Iterator<Item = f64>) -> Vec<(usize, f64)> {
    normal.enumerate().filter(|entry| entry.1 != 0.0).collect()
}

impl Bound {
    /// Both sides of `range`, which holds zero, for a sum over the freedoms.
    pub fn both(normal: impl Iterator<Item = f64>, range: [f64; 2]) -> [Self; 2] {
        let normal = sparse(normal);
        let opposite = normal.iter().map(|&(k, entry)| (k, -entry)).collect();
        [(opposite, -range[0]), (normal, range[1])].map(|(normal, most)| Self {
            normal,
            most,
            is_stated: true,
        })
    }

    /// One that only keeps the loop stable, and is nothing to report.
    pub fn quiet(normal: impl Iterator<Item = f64>, most: f64) -> Self {
        Self { normal: sparse(normal), most, is_stated: false }
    }

    /// Those of each freedom alone.
    pub fn of_each(freedoms: &[Freedom]) -> Vec<Self> {
        let sides = |(k, it): (usize, &Freedom)| {
            let lowest = it.least.min(0.0).max(-it.reach);
            [
                Self { normal: vec![(k, 1.0)], most: it.reach, is_stated: true },
                Self { normal: vec![(k, -1.0)], most: -lowest, is_stated: lowest == -it.reach },
            ]
        };
        freedoms.iter().enumerate().flat_map(sides).collect()
    }

    fn at(&self, change: &DVector<f64>) -> f64 {
        self.normal.iter().map(|&(k, entry)| entry * change[k]).sum()
    }
}

/// The greatest share of a stated bound that `change` takes.
pub fn share<'a>(bounds: impl Iterator<Item = &'a Bound>, change: &DVector<f64>) -> f64 {
    let stated = bounds.filter(|bound| bound.is_stated);
    stated.map(|bound| bound.at(change) / bound.most).fold(0.0, f64::max)
}

/// Moves the mean within the bounds, along the directions that the belief is least sure of.
/// Returns whether it had passed a stated one.
pub fn confine<'a>(belief: &mut Belief, bounds: impl Iterator<Item = &'a Bound> + Clone) -> bool {
    let Belief { mean, covariance, .. } = belief;
    let is_pressed = share(bounds.clone(), mean) > 1.0;
    for _ in 0..ROUNDS {
        for bound in bounds.clone() {
            let excess = bound.at(mean) - bound.most;
            if excess > 0.0 {
                let mut along = DVector::zeros(mean.len());
                bound.normal.iter().for_each(|&(k, a)| along.axpy(a, &covariance.column(k), 1.0));
                if bound.at(&along) > 0.0 {
                    mean.axpy(-excess / bound.at(&along), &along, 1.0);
                }
            }
        }
    }
    // Projections only tend to the bounds. These two steps end within them.
    for bound in bounds.clone() {
        if let [(k, entry)] = bound.normal[..]
            && entry * mean[k] > bound.most
        {
            mean[k] = bound.most / entry;
        }
    }
    *mean /= share(bounds, mean).max(1.0);
    is_pressed
}
