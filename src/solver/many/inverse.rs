//! The minimum of a quadratic and a square root of its inverse Hessian, kept up to date as terms
//! are added. The update is Potter's, from the square-root Kalman filter.

use crate::solver::direct::active_set::{Vector, dot, plus};

pub type Matrix<const N: usize> = [Vector<N>; N];

/// Σ weightsᵢ·vectorsᵢ
#[inline(always)]
pub fn combine<const N: usize>(vectors: &Matrix<N>, weights: &Vector<N>) -> Vector<N> {
    (0..N).fold([0.0; N], |sum, i| plus(&sum, weights[i], &vectors[i]))
}

/// Each vectorsᵢ·other
#[inline(always)]
pub fn products<const N: usize>(vectors: &Matrix<N>, other: &Vector<N>) -> Vector<N> {
    std::array::from_fn(|i| dot(&vectors[i], other))
}

#[derive(Clone, Copy)]
pub struct Inverse<const N: usize> {
    /// The columns of J, where JJᵀ = H⁻¹.
    columns: Matrix<N>,
    pub minimum: Vector<N>,
}

impl<const N: usize> Inverse<N> {
    /// Of ½dᵀHd + gradient·d, where H is at least 2I.
    pub fn new(hessian: &Matrix<N>, gradient: &Vector<N>) -> Self {
        // Elimination takes H to a diagonal, and I to the inverse of its triangular factor.
        let mut rest = *hessian;
        let mut columns = [[0.0; N]; N];
        (0..N).for_each(|i| columns[i][i] = 1.0);
        for j in 0..N {
            // Near a cone's tip H is so large that rounding could leave no pivot.
            let reciprocal = rest[j][j].max(2.0).max(1e-14 * hessian[j][j]).recip();
            let (row, column) = (rest[j], columns[j]);
            for i in (j + 1..N).filter(|&i| row[i] != 0.0) {
                rest[i] = plus(&rest[i], -row[i] * reciprocal, &row);
                columns[i] = plus(&columns[i], -row[i] * reciprocal, &column);
            }
            let scale = reciprocal.sqrt();
            columns[j] = column.map(|entry| scale * entry);
        }
        let mut inverse = Self { columns, minimum: [0.0; N] };
        inverse.minimum = inverse.newton(gradient);
        inverse
    }

    /// −H⁻¹·gradient
    #[inline]
    pub fn newton(&self, gradient: &Vector<N>) -> Vector<N> {
        combine(&self.columns, &products(&self.columns, gradient)).map(|entry| -entry)
    }

    /// Adds (offset + normal·d)²/(2·compliance). With no compliance, that is an equality.
    #[inline]
    pub fn add(&mut self, offset: f64, normal: &Vector<N>, compliance: f64) {
        let seen = products(&self.columns, normal);
        let total = dot(&seen, &seen) + compliance;
        let gain = combine(&self.columns, &seen);
        let excess = offset + dot(normal, &self.minimum);
        self.minimum = plus(&self.minimum, -excess / total, &gain);
        let share = (total + (total * compliance).sqrt()).recip();
        for (column, seen) in self.columns.iter_mut().zip(seen) {
            *column = plus(column, -share * seen, &gain);
        }
    }
}
