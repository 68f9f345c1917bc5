//! The marginal likelihood of the exact GP, with its analytic gradient.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{ColMut, Mat, MatMut, Par};
use rayon::prelude::*;

use super::basis::Basis;
use super::posterior::half_log_determinant;
use super::{Dataset, Hyperparameters, parallelism};

/// K + noise = LLᵀ, for a data set.
pub struct Factorisation {
    basis: Basis,
    /// Only the lower triangle means anything.
    pub lower: Mat<f64>,
    /// α = (K + noise)⁻¹z
    pub weights: Vec<f64>,
    /// −ln p(z) = ½zᵀα + ½·ln det(K + noise) + ½N·ln 2π
    pub cost: f64,
}

/// The cost near one set of hyperparameters, in their logarithms.
pub struct Expansion {
    pub gradient: Vec<f64>,
    /// The average of the observed and the expected information, ½(Kₐα)ᵀK⁻¹(K_bα) with Kₐ the
    /// derivative of K. It stands in for the Hessian, and costs little beyond the gradient.
    pub curvature: Mat<f64>,
}

/// Overwrites the lower triangle with its Cholesky factor, unless it is not positive definite.
pub(super) fn cholesky(matrix: &mut Mat<f64>) -> Option<()> {
    let (size, par) = (matrix.nrows(), parallelism(matrix.nrows()));
    let mut memory = MemBuffer::new(llt::factor::cholesky_in_place_scratch::<f64>(
        size,
        par,
        Default::default(),
    ));
    let stack = MemStack::new(&mut memory);
    llt::factor::cholesky_in_place(
        matrix.as_mut(),
        Default::default(),
        par,
        stack,
        Default::default(),
    )
    .ok()
    .map(drop)
}

pub(super) fn column_slice(column: ColMut<'_, f64>) -> &mut [f64] {
    column
        .try_as_col_major_mut()
        .expect("the columns of an owned matrix are contiguous")
        .as_slice_mut()
}

impl Factorisation {
    /// `None` if the matrix is singular to working precision.
    pub fn new(hyperparameters: &Hyperparameters, data: &Dataset) -> Option<Self> {
        let (n, basis) = (data.z.len(), Basis::new(&hyperparameters.kernel, &data.points));
        let mut lower = Mat::zeros(n, n);
        lower.par_col_iter_mut().enumerate().with_min_len(128).for_each_init(
            || basis.rows(),
            |rows, (j, column)| {
                let (point, column) = (data.points.at(j), column_slice(column));
                basis.column(point, rows, column);
                column[j] += hyperparameters.noise.variance(point.directions);
            },
        );
        cholesky(&mut lower)?;
        let mut weights = data.z.clone();
        let mut column = MatMut::from_column_major_slice_mut(&mut weights, n, 1);
        solve_lower_triangular_in_place(lower.as_ref(), column.as_mut(), Par::Seq);
        let misfit = column.squared_norm_l2();
        solve_upper_triangular_in_place(lower.transpose(), column, Par::Seq);
        let cost = half_log_determinant(lower.as_ref())
            + (misfit + n as f64 * std::f64::consts::TAU.ln()) / 2.0;
        cost.is_finite().then_some(Self { basis, lower, weights, cost })
    }

    /// ∂cost/∂ln θ = ½·tr(K⁻¹Kₐ) − ½αᵀKₐα, in the order of `Hyperparameters::values_mut`.
    pub fn expand(&self, hyperparameters: &Hyperparameters, data: &Dataset) -> Expansion {
        let (n, shape, stride) = (data.z.len(), data.points.shape, self.basis.stride);
        let (count, par) = (shape.outputs * (shape.features + shape.directions), parallelism(n));
        // Its columns are padded to whole vectors.
        let mut inverse = Mat::zeros(stride, n);
        let mut memory = MemBuffer::new(llt::inverse::inverse_scratch::<f64>(n, par));
        llt::inverse::inverse(
            inverse.subrows_mut(0, n),
            self.lower.as_ref(),
            par,
            MemStack::new(&mut memory),
        );
        mirror(inverse.subrows_mut(0, n));
        let mut weights = self.weights.clone();
        weights.resize(stride, 0.0);

        // For each sample j and hyperparameter a: (K⁻¹Kₐ)ⱼⱼ and (Kₐα)ⱼ.
        let mut sums = vec![[0.0; 2]; n * (count + 2)];
        sums.par_chunks_mut(count + 2).enumerate().with_min_len(128).for_each_init(
            || self.basis.rows(),
            |rows, (j, sums)| {
                let (point, column) = (data.points.at(j), inverse.col_as_slice(j));
                self.basis.derivatives(point, rows, [column, &weights], &mut sums[..count]);
                let constant = hyperparameters.noise.constant;
                let proportional = hyperparameters.noise.variance(point.directions) - constant;
                sums[count] = [constant * column[j], constant * weights[j]];
                sums[count + 1] = [proportional * column[j], proportional * weights[j]];
            },
        );
        let at = |j: usize, a: usize| sums[j * (count + 2) + a];
        let gradient = (0..count + 2)
            .map(|a| (0..n).map(|j| at(j, a)[0] - weights[j] * at(j, a)[1]).sum::<f64>() / 2.0)
            .collect();
        let mut whitened = Mat::from_fn(n, count + 2, |j, a| at(j, a)[1] / 2f64.sqrt());
        solve_lower_triangular_in_place(self.lower.as_ref(), whitened.as_mut(), par);
        let mut curvature = Mat::zeros(count + 2, count + 2);
        faer::linalg::matmul::matmul(
            &mut curvature,
            faer::Accum::Replace,
            whitened.transpose(),
            &whitened,
            1.0,
            Par::Seq,
        );
        Expansion { gradient, curvature }
    }
}

/// Copies the lower triangle to the upper, in tiles that stay in cache.
fn mirror(mut matrix: MatMut<f64>) {
    let n = matrix.nrows();
    for top in (0..n).step_by(32) {
        for j in top..n {
            for i in top..j.min(top + 32) {
                matrix[(i, j)] = matrix[(j, i)];
            }
        }
    }
}
