//! A small dense factorisation that does not allocate.

/// The LDLᵀ factors of a positive definite matrix.
#[derive(Debug, Clone)]
pub struct Cholesky {
    size: usize,
    /// L below the diagonal and D on it, row by row.
    entries: Vec<f64>,
}

impl Cholesky {
    pub fn new(size: usize) -> Self {
        Self { size, entries: vec![0.0; size * size] }
    }

    /// Asks for the lower triangle only. A singular matrix gives solutions that are not finite.
    #[inline]
    pub fn set(&mut self, entry: impl Fn(usize, usize) -> f64) {
        let (n, a) = (self.size, &mut self.entries);
        for i in 0..n {
            for j in 0..=i {
                let known: f64 = (0..j).map(|k| a[i * n + k] * a[j * n + k] * a[k * n + k]).sum();
                let rest = entry(i, j) - known;
                a[i * n + j] = if i == j { rest } else { rest / a[j * n + j] };
            }
        }
    }

    /// An entry of the upper triangular S = √D·Lᵀ, for which SᵀS is the matrix.
    pub fn root(&self, row: usize, column: usize) -> f64 {
        let (n, a) = (self.size, &self.entries);
        let entry = if row < column { a[column * n + row] } else { f64::from(row == column) };
        entry * a[row * n + row].sqrt()
    }

    #[inline]
    pub fn solve(&self, x: &mut [f64]) {
        let (n, a) = (self.size, &self.entries);
        for i in 1..n {
            x[i] -= (0..i).map(|k| a[i * n + k] * x[k]).sum::<f64>();
        }
        for i in (0..n).rev() {
            x[i] = x[i] / a[i * n + i] - (i + 1..n).map(|k| a[k * n + i] * x[k]).sum::<f64>();
        }
    }
}
