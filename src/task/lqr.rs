//! The continuous-time algebraic Riccati equation.

use nalgebra::{DMatrix, DVector};

/// The positive definite P with AᵀP + PA − PBR⁻¹BᵀP + Q = 0, for a diagonal R.
///
/// The graph of P is the stable subspace of the Hamiltonian, which is the null space of its
/// matrix sign plus the identity. Newton's iteration finds that sign.
pub fn cost_to_go(
    a: &DMatrix<f64>,
    b: &DMatrix<f64>,
    q: &DMatrix<f64>,
    r: &DVector<f64>,
) -> Option<DMatrix<f64>> {
    let n = a.nrows();
    let reach = b * DMatrix::from_diagonal(&r.map(f64::recip)) * b.transpose();
    let mut sign = DMatrix::zeros(2 * n, 2 * n);
    sign.view_mut((0, 0), (n, n)).copy_from(a);
    sign.view_mut((0, n), (n, n)).copy_from(&-&reach);
    sign.view_mut((n, 0), (n, n)).copy_from(&-q);
    sign.view_mut((n, n), (n, n)).copy_from(&-a.transpose());
    for _ in 0..100 {
        let inverse = sign.clone().lu().try_inverse()?;
        let scale = (inverse.norm() / sign.norm()).sqrt();
        let next = (&sign * scale + inverse / scale) / 2.0;
        let change = (&next - &sign).norm() / next.norm();
        sign = next;
        if change < 1e-13 || !change.is_finite() {
            break;
        }
    }
    sign += DMatrix::identity(2 * n, 2 * n);
    let (orthogonal, upper) = sign.columns(n, n).into_owned().qr().unpack();
    let p = upper.solve_upper_triangular(&-(orthogonal.transpose() * sign.columns(0, n)))?;
    let p = (&p + p.transpose()) / 2.0;

    let (drift, gain) = (a.transpose() * &p, &p * reach * &p);
    let residual = (&drift + drift.transpose() - &gain + q).norm();
    let solved = residual <= 1e-6 * (drift.norm() + gain.norm() + q.norm()) && residual.is_finite();
    (solved && p.clone().cholesky().is_some()).then_some(p)
}
