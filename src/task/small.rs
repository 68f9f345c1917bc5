//! Small dense linear algebra that does not allocate.

use nalgebra::DMatrix;

/// sum += factor·matrix·vector
#[inline]
pub fn add_product(sum: &mut [f64], factor: f64, matrix: &DMatrix<f64>, vector: &[f64]) {
    for (column, x) in matrix.as_slice().chunks_exact(sum.len()).zip(vector) {
        sum.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry * (factor * x));
    }
}

/// aᵀ·matrix·b
pub fn product(a: &[f64], matrix: &DMatrix<f64>, b: &[f64]) -> f64 {
    let columns = matrix.as_slice().chunks_exact(a.len()).zip(b);
    columns.map(|(column, b)| b * column.iter().zip(a).map(|(p, a)| p * a).sum::<f64>()).sum()
}
