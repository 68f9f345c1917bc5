//! The model near its goal: whether it can stay there, and how fast it can get there.

use nalgebra::{DMatrix, DVector};

use super::{Equilibrium, Goal, Inverse, TaskError};
use crate::error::ensure;
use crate::robot::{Dynamics, InputLimits, State};

type Result<T> = std::result::Result<T, TaskError>;

/// ė = Ae + B(u − trim), over the states with a goal. A free state is taken as zero.
#[derive(Debug, Clone)]
pub struct Linearisation {
    /// The states with a goal.
    pub states: Vec<usize>,
    names: Vec<String>,
    /// The other states' names.
    free: Vec<String>,
    pub a: DMatrix<f64>,
    pub b: DMatrix<f64>,
    /// f at the goal.
    drift: DVector<f64>,
    /// The goal, with its `auto` states solved for. `None` for a free state.
    pub goal: Vec<Option<f64>>,
    /// The given trim, or else the input within the limits that comes closest to holding the goal.
    pub trim: Vec<f64>,
    /// The latter, in either case.
    best: Vec<f64>,
}

impl Linearisation {
    pub fn new(
        variables: &[State],
        field: &Dynamics,
        given: &Goal,
        limits: &InputLimits,
    ) -> Result<Self> {
        let states: Vec<_> = (0..variables.len()).filter(|&i| given.values[i].is_some()).collect();
        let names: Vec<_> = states.iter().map(|&i| variables[i].name.clone()).collect();
        let mut at_goal: Vec<_> = given.values.iter().map(|value| value.unwrap_or(0.0)).collect();
        let (n, m) = (states.len(), limits.min.len());
        let evaluate = |state: &[f64]| {
            let mut evaluator = field.evaluator();
            let columns = evaluator.field(state).chunks_exact(state.len());
            let values: Vec<_> =
                columns.flat_map(|column| states.iter().map(|&i| column[i])).collect();
            if let Some(index) = values.iter().position(|value| !value.is_finite()) {
                return Err(TaskError::RateNotFinite(names[index % n].clone()));
            }
            Ok((
                DVector::from_row_slice(&values[..n]),
                DMatrix::from_column_slice(n, m, &values[n..]),
            ))
        };
        let mut anchor = given.trim.clone().unwrap_or(vec![0.0; m]);
        if !given.auto.is_empty() || given.input_weights.iter().any(|&weight| weight != 1.0) {
            let inverse =
                Inverse::new(&states, &evaluate(&at_goal)?.1, None, &given.input_weights, limits);
            let auto = given.auto.iter().map(|&i| (i, variables[i].angle)).collect();
            let mut input = anchor.clone();
            Equilibrium::new(inverse, auto).solve(
                &mut field.evaluator(),
                &mut at_goal,
                &anchor,
                &mut input,
            );
            anchor = if input.iter().all(|u| u.is_finite()) { input } else { anchor };
        }
        let (drift, b) = evaluate(&at_goal)?;
        let best = limits.least_squares(&b, &-&drift, &anchor);
        let trim = given.trim.clone().unwrap_or(best.clone());
        let goal: Vec<_> =
            given.values.iter().zip(&at_goal).map(|(given, &x)| given.map(|_| x)).collect();

        let a = DMatrix::from_vec(n, n, jacobian(field, &states, &at_goal, &trim));
        let free = variables.iter().zip(&goal).filter(|(_, goal)| goal.is_none());
        let free = free.map(|(state, _)| state.name.clone()).collect();
        Ok(Self { states, names, free, a, b, drift, goal, trim, best })
    }

    /// Says why, if no allowed input holds the goal.
    pub fn require_equilibrium(&self) -> Result<()> {
        let rate = &self.drift + &self.b * DVector::from_row_slice(&self.best);
        let worst = rate.iamax();
        let (trim, free) = (self.best.clone(), self.free.clone());
        let state = self.names[worst].clone();
        ensure!(
            rate[worst].abs() <= 1e-6 * self.drift.amax().max(1.0),
            TaskError::NoEquilibrium { trim, state, rate: rate[worst], free }
        );
        Ok(())
    }

    /// Says why, if some motion neither decays by itself nor answers to the inputs.
    pub fn require_stabilisable(&self) -> Result<()> {
        ensure!(self.a.iter().all(|x| x.is_finite()), TaskError::NoDerivative);
        let beyond = complement(self.reachable(), self.a.nrows());
        if beyond.is_empty() {
            return Ok(());
        }
        let motion = beyond.transpose() * &self.a * &beyond;
        let decays = motion.try_schur(1e-14, 10_000).is_some_and(|schur| {
            schur.complex_eigenvalues().iter().all(|value| value.re < -1e-9 * self.a.amax())
        });
        let involved = |i: &usize| beyond.row(*i).norm() > 0.1;
        let names = (0..self.names.len()).filter(involved).map(|i| self.names[i].clone());
        ensure!(decays, TaskError::Uncontrollable(names.collect()));
        Ok(())
    }

    /// An orthonormal basis of span[B, AB, A²B, …].
    fn reachable(&self) -> Vec<DVector<f64>> {
        let mut basis = Vec::new();
        for column in self.b.column_iter() {
            extend(&mut basis, column.into_owned(), column.norm());
        }
        let mut next = 0;
        while let Some(vector) = basis.get(next) {
            let image = &self.a * vector;
            extend(&mut basis, image, self.a.amax());
            next += 1;
        }
        basis
    }

    /// The largest λ for which an unlimited input gives V̇ ≤ −λV near the goal, with V = eᵀPe.
    ///
    /// Only where BᵀPe = 0 has the input no say, so λ is the least of −V̇/V there. It is infinite
    /// if there is no such direction, and `None` if P is singular or A is not finite.
    pub fn best_decay_rate(&self, p: &DMatrix<f64>) -> Option<f64> {
        let lower = p.clone().cholesky()?.unpack();
        // In the coordinates w = Lᵀe, V is ‖w‖².
        let a = lower.solve_lower_triangular(&(self.a.transpose() * &lower))?;
        let mut steered = Vec::new();
        for column in (lower.transpose() * &self.b).column_iter() {
            extend(&mut steered, column.into_owned(), column.norm());
        }
        let free = complement(steered, p.nrows());
        if free.is_empty() {
            return Some(f64::INFINITY);
        }
        let decay = -free.transpose() * (&a + a.transpose()) * &free;
        decay.iter().all(|x| x.is_finite()).then_some(())?;
        Some(decay.try_symmetric_eigen(1e-14, 10_000)?.eigenvalues.min())
    }
}

/// ∂ẋ/∂x over some `states`, column by column: exact for equations, and by differences for an arm.
fn jacobian(field: &Dynamics, states: &[usize], state: &[f64], input: &[f64]) -> Vec<f64> {
    if let Dynamics::Equations(field) = field {
        let graph = &mut (*field.graph).clone();
        let weights: Vec<_> =
            [1.0].iter().chain(input).map(|&weight| graph.constant(weight)).collect();
        let row = |i: usize| field.columns.iter().map(|column| column[i]).collect::<Vec<_>>();
        let rates: Vec<_> = states.iter().map(|&i| graph.dot(&row(i), &weights)).collect();
        return graph.jacobian(&rates, states, state);
    }
    const STEP: f64 = 1e-6;
    let mut evaluator = field.evaluator();
    let column = |&moved: &usize| {
        let [ahead, behind] = [STEP, -STEP].map(|step| {
            let (mut probe, mut rate) = (state.to_vec(), state.to_vec());
            probe[moved] += step;
            evaluator.rate(&probe, input, &mut rate);
            rate
        });
        states.iter().map(move |&i| (ahead[i] - behind[i]) / (2.0 * STEP))
    };
    states.iter().flat_map(column).collect()
}

/// Adds the part of `vector` that an orthonormal basis lacks, unless it is rounding beside `scale`.
fn extend(basis: &mut Vec<DVector<f64>>, mut vector: DVector<f64>, scale: f64) {
    for known in basis.iter().chain(basis.iter()) {
        vector.axpy(-known.dot(&vector), known, 1.0);
    }
    if vector.norm() > 1e-9 * scale && basis.len() < vector.len() {
        basis.push(vector.normalize());
    }
}

/// Orthonormal columns that span what `basis` does not.
fn complement(mut basis: Vec<DVector<f64>>, size: usize) -> DMatrix<f64> {
    let rank = basis.len();
    for axis in DMatrix::identity(size, size).column_iter() {
        extend(&mut basis, axis.into_owned(), 1e3);
    }
    DMatrix::from_fn(size, basis.len() - rank, |i, j| basis[rank + j][i])
}
