//! Symmetric matrices over the joints, as rows that end in zeros. Whole rows of a fixed width make
//! vector instructions, and most arms need only half of each.

use super::{MAX_JOINTS, PerJoint};

const HALF: usize = MAX_JOINTS / 2;

/// Σ factorⱼ·rowⱼ, which is the product of a symmetric matrix with `factors`.
#[inline]
pub fn combine(rows: &[PerJoint], factors: &[f64]) -> PerJoint {
    #[inline]
    fn of_width<const N: usize>(rows: &[PerJoint], factors: &[f64]) -> PerJoint {
        let mut sums = [0.0; N];
        for (row, factor) in rows.iter().zip(factors) {
            (0..N).for_each(|i| sums[i] += factor * row[i]);
        }
        std::array::from_fn(|i| if i < N { sums[i] } else { 0.0 })
    }
    match rows.len() {
        ..=HALF => of_width::<HALF>(rows, factors),
        _ => of_width::<MAX_JOINTS>(rows, factors),
    }
}

/// Inverts a positive definite matrix in place, by Gauss–Jordan elimination. A singular one gives entries
/// that are not finite.
#[inline]
pub fn invert(rows: &mut [PerJoint]) {
    fn of_width<const N: usize>(rows: &mut [PerJoint]) {
        for k in 0..rows.len() {
            let scale = rows[k][k].recip();
            let pivot: [f64; N] = std::array::from_fn(|i| scale * rows[k][i]);
            for row in rows.iter_mut() {
                let factor = row[k];
                (0..N).for_each(|i| row[i] -= factor * pivot[i]);
                row[k] = -factor * scale;
            }
            rows[k][..N].copy_from_slice(&pivot);
            rows[k][k] = scale;
        }
    }
    match rows.len() {
        ..=HALF => of_width::<HALF>(rows),
        _ => of_width::<MAX_JOINTS>(rows),
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn the_inverse_solves_as_a_cholesky_factor_does_with_a_light_wrist_too() {
        let mut rng = Pcg64::seed_from_u64(0);
        for size in 1..=MAX_JOINTS {
            let entry = |i, _| rng.random_range(-1.0..1.0) * 0.6f64.powi(i as i32);
            let root = DMatrix::from_fn(size, 2 * size, entry);
            let matrix = &root * root.transpose();
            let efforts = DVector::from_fn(size, |_, _| rng.random_range(-1.0..1.0));
            let row =
                |i: usize| std::array::from_fn(|j| if j < size { matrix[(i, j)] } else { 0.0 });
            let mut rows: Vec<PerJoint> = (0..size).map(row).collect();
            invert(&mut rows);
            let found = combine(&rows, efforts.as_slice());
            let expected = matrix.cholesky().unwrap().solve(&efforts);
            for (found, expected) in found.iter().zip(expected.iter().chain(&[0.0; MAX_JOINTS])) {
                assert!((found - expected).abs() <= 1e-9 * expected.abs(), "{found}, {expected}");
            }
        }
    }
}
