//! Convex programs in Clarabel's form.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};
use nalgebra::DMatrix;

/// Constraints on x. Each row reads: bound − coefficients·x lies in a cone.
#[derive(Default)]
pub struct ConeProgram {
    rows: Vec<Vec<f64>>,
    bounds: Vec<f64>,
    cones: Vec<SupportedConeT<f64>>,
}

impl ConeProgram {
    /// coefficients·x ≤ bound
    pub fn inequality(&mut self, coefficients: Vec<f64>, bound: f64) {
        self.rows.push(coefficients);
        self.bounds.push(bound);
        match self.cones.last_mut() {
            Some(SupportedConeT::NonnegativeConeT(size)) => *size += 1,
            _ => self.cones.push(SupportedConeT::NonnegativeConeT(1)),
        }
    }

    /// The first row is at least the norm of the others.
    pub fn second_order(&mut self, mut rows: Vec<(Vec<f64>, f64)>) {
        if rows.len() == 1 {
            let (coefficients, bound) = rows.remove(0);
            return self.inequality(coefficients, bound);
        }
        self.cones.push(SupportedConeT::SecondOrderConeT(rows.len()));
        for (coefficients, bound) in rows {
            self.rows.push(coefficients);
            self.bounds.push(bound);
        }
    }

    /// Minimises ½xᵀPx + q·x, to these tolerances on the duality gap and on the constraints.
    pub fn minimise(
        &self,
        p: &DMatrix<f64>,
        q: &[f64],
        gap: f64,
        feasibility: f64,
        iterations: u32,
    ) -> Option<Vec<f64>> {
        (!self.rows.is_empty()).then_some(())?;
        let upper: Vec<Vec<f64>> =
            p.upper_triangle().row_iter().map(|row| row.iter().copied().collect()).collect();
        let settings = DefaultSettings {
            verbose: false,
            max_iter: iterations,
            tol_gap_abs: gap,
            tol_gap_rel: gap,
            tol_feas: feasibility,
            ..Default::default()
        };
        let cost = CscMatrix::from(&upper);
        let matrix = CscMatrix::from(&self.rows);
        let mut solver =
            DefaultSolver::new(&cost, q, &matrix, &self.bounds, &self.cones, settings).ok()?;
        solver.solve();
        matches!(solver.solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved)
            .then_some(solver.solution.x)
    }
}
