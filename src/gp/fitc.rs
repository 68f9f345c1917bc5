//! The fully independent training conditional (FITC), a sparse GP: every sample, seen through a
//! small basis, in memory that the basis alone sets.
//!
//! With Kmm = LLᵀ, each sample becomes a column a = L⁻¹k/σ of A, and B = I + AAᵀ. The noise σ²
//! includes the prior variance that the basis misses at that sample, so that a sample far from the
//! basis cannot mislead it. The posterior keeps that missed variance too, and so returns to the
//! prior far from the data.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Accum, Mat, MatRef, Par};

use super::basis::Basis;
use super::likelihood::cholesky;
use super::posterior::{half_log_determinant, inverse_of_lower, lower_rows};
use super::{Dataset, Hyperparameters, Point, Points, Posterior, parallelism};
use crate::error::{Error, Result};

/// Samples are whitened and summed in batches of this size.
const BATCH: usize = 512;
/// A point that the basis explains to this share of its variance would only add rounding error.
const RANK_TOLERANCE: f64 = 1e-11;

pub struct Fitc {
    hyperparameters: Hyperparameters,
    pub points: Points,
    basis: Basis,
    lower: Mat<f64>,
}

/// What a stream of samples says about the basis.
#[derive(Clone)]
pub struct Evidence {
    pending: Dataset,
    /// [A; zᵀ/σ] times its own transpose.
    moments: Mat<f64>,
}

impl Fitc {
    /// Pivoted Cholesky: takes the candidate whose unexplained prior variance is largest against
    /// its `allowance`, until each is within its allowance or there are `limit` points.
    pub fn choose(
        hyperparameters: &Hyperparameters,
        candidates: &Points,
        allowance: impl Fn(Point) -> f64,
        limit: usize,
    ) -> Self {
        let (kernel, n) = (&hyperparameters.kernel, candidates.count());
        let all = Basis::new(kernel, candidates);
        let mut rows = all.rows();
        let mut missed: Vec<_> = candidates.iter().map(|point| kernel.variance(point)).collect();
        let allowed: Vec<_> = candidates
            .iter()
            .zip(&missed)
            .map(|(point, prior)| allowance(point).max(RANK_TOLERANCE * prior))
            .collect();
        let (mut pivots, mut columns) = (Vec::new(), Vec::<Vec<f64>>::new());
        while pivots.len() < limit {
            let excess = |&i: &usize| missed[i] / allowed[i];
            let Some(pivot) =
                (0..n).filter(|i| excess(i) > 1.0).max_by(|a, b| excess(a).total_cmp(&excess(b)))
            else {
                break;
            };
            let mut column = vec![0.0; n];
            all.column(candidates.at(pivot), &mut rows, &mut column);
            for earlier in &columns {
                column
                    .iter_mut()
                    .zip(earlier)
                    .for_each(|(value, known)| *value -= known * earlier[pivot]);
            }
            let root = missed[pivot].sqrt();
            column[pivot] = missed[pivot];
            for (value, missed) in column.iter_mut().zip(&mut missed) {
                *value /= root;
                *missed -= *value * *value;
            }
            missed[pivot] = 0.0;
            pivots.push(pivot);
            columns.push(column);
        }
        let mut points = Points::new(candidates.shape);
        pivots.iter().for_each(|&pivot| points.push(candidates.at(pivot)));
        let lower = Mat::from_fn(pivots.len(), pivots.len(), |i, j| {
            if j <= i { columns[j][pivots[i]] } else { 0.0 }
        });
        Self {
            hyperparameters: hyperparameters.clone(),
            basis: Basis::new(kernel, &points),
            points,
            lower,
        }
    }

    /// The lower triangle of L⁻¹, row by row.
    pub fn whitening(&self) -> Vec<f64> {
        lower_rows(inverse_of_lower(self.lower.as_ref()).as_ref())
    }

    pub fn evidence(&self) -> Evidence {
        let size = self.points.count() + 1;
        Evidence { pending: Dataset::new(self.points.shape), moments: Mat::zeros(size, size) }
    }

    pub fn add(&self, evidence: &mut Evidence, point: Point, z: f64) {
        evidence.pending.push(point, z);
        if evidence.pending.z.len() == BATCH {
            self.absorb(&evidence.pending, &mut evidence.moments);
            evidence.pending = Dataset::new(self.points.shape);
        }
    }

    fn absorb(&self, batch: &Dataset, moments: &mut Mat<f64>) {
        let (m, mut rows) = (self.points.count(), self.basis.rows());
        let mut a = Mat::zeros(m + 1, batch.z.len());
        for (j, point) in batch.points.iter().enumerate() {
            self.basis.column(point, &mut rows, &mut a.col_as_slice_mut(j)[..m]);
        }
        solve_lower_triangular_in_place(self.lower.as_ref(), a.subrows_mut(0, m), parallelism(m));
        for (j, point) in batch.points.iter().enumerate() {
            let column = a.col_as_slice_mut(j);
            let missed = self.hyperparameters.kernel.variance(point)
                - column.iter().map(|a| a * a).sum::<f64>();
            let scale = (self.hyperparameters.noise.variance(point.directions) + missed.max(0.0))
                .sqrt()
                .recip();
            column[m] = batch.z[j];
            column.iter_mut().for_each(|value| *value *= scale);
        }
        matmul(moments, Accum::Add, &a, a.transpose(), 1.0, parallelism(m));
    }

    /// α = L⁻ᵀB⁻¹Az/σ and R = GL⁻¹, where G is lower triangular and GᵀG = I − B⁻¹.
    ///
    /// Forming Kmm⁻¹ − L⁻ᵀB⁻¹L⁻¹ directly would cancel, and give negative variances.
    pub fn posterior(&self, evidence: &[&Evidence]) -> Result<Posterior> {
        // Keeps I − B⁻¹ definite where no sample speaks, and never takes it past I.
        const SHRINK: f64 = 1.0 - 1e-10;
        let singular =
            || Error::failed("the sparse model is singular; check the samples for huge values");
        let m = self.points.count();
        let mut moments = Mat::zeros(m + 1, m + 1);
        for part in evidence {
            moments += &part.moments;
            self.absorb(&part.pending, &mut moments);
        }
        // The sums are rounded in proportion to their size, so the identity is not allowed to drown.
        let mut b = Mat::from_fn(m, m, |i, j| {
            if i == j { 1.0 + moments[(i, i)] * (1.0 + 1e-14) } else { moments[(i, j)] }
        });
        cholesky(&mut b).ok_or_else(singular)?;
        let (root, whiten) = (inverse_of_lower(b.as_ref()), inverse_of_lower(self.lower.as_ref()));
        let solved = product(
            root.transpose(),
            product(root.as_ref(), moments.submatrix(0, m, m, 1)).as_ref(),
        );
        let weights = product(whiten.transpose(), solved.as_ref());
        // The Cholesky factor of the reversed matrix, reversed again, is Gᵀ.
        let inverse = product(root.transpose(), root.as_ref());
        let mut reversed =
            Mat::from_fn(m, m, |i, j| f64::from(i == j) - SHRINK * inverse[(m - 1 - i, m - 1 - j)]);
        cholesky(&mut reversed).ok_or_else(singular)?;
        let g =
            Mat::from_fn(m, m, |i, j| if j <= i { reversed[(m - 1 - j, m - 1 - i)] } else { 0.0 });
        Ok(Posterior {
            hyperparameters: self.hyperparameters.clone(),
            basis: self.points.clone(),
            weights: weights.col_as_slice(0).to_vec(),
            factor: lower_rows(product(g.as_ref(), whiten.as_ref()).as_ref()),
            information_gain: half_log_determinant(b.as_ref()),
        })
    }
}

fn product(a: MatRef<f64>, b: MatRef<f64>) -> Mat<f64> {
    let mut result = Mat::zeros(a.nrows(), b.ncols());
    matmul(&mut result, Accum::Replace, a, b, 1.0, Par::Seq);
    result
}
