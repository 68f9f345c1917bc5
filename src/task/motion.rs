//! The linear closed loop that shapes a reference.

use nalgebra::DMatrix;

use super::Feedback;

/// The closed loop ė = Ae − ṡ, with e the reference less the set point s.
#[derive(Debug, Clone)]
pub struct Motion {
    pub closed_loop: DMatrix<f64>,
    /// A⁻¹
    pub settled: DMatrix<f64>,
    /// exp(At), for one period and then for each double of it until the motion has died down.
    pub transitions: Vec<DMatrix<f64>>,
    /// The shortest move, in seconds.
    pub shortest: f64,
    /// A⁻¹(exp(AT) − I)
    pub(super) integral: DMatrix<f64>,
    /// These take an error to an equilibrium: the nearest by V, which lies a braking distance ahead,
    /// and the one at the same position.
    pub(super) rest: DMatrix<f64>,
    pub(super) here: DMatrix<f64>,
    clf: DMatrix<f64>,
}

impl Motion {
    /// V of an error.
    pub fn value(&self, error: &[f64]) -> f64 {
        super::small::product(error, &self.clf, error)
    }

    pub(super) fn new(feedback: &Feedback, clf: &DMatrix<f64>, period: f64) -> Option<Self> {
        let (a, pole) = (&feedback.closed_loop, feedback.slowest_pole());
        (a.amax() * period < 1e12 && pole > 0.0).then_some(())?;
        let settled = a.clone().try_inverse()?;
        let doublings = (8.0 / (pole * period)).log2().clamp(1.0, 40.0) as usize;
        let transitions = std::iter::successors(Some((a * period).exp()), |half| Some(half * half));
        let transitions: Vec<_> = transitions.take(1 + doublings).collect();
        let projection = |metric: DMatrix<f64>| {
            let upper = metric.cholesky()?.l().transpose();
            let mut directions = &upper * &feedback.equilibria;
            for (mut column, weight) in directions.column_iter_mut().zip(&feedback.weights) {
                column /= weight.sqrt();
            }
            directions.iter().all(|x| x.is_finite()).then_some(())?;
            let svd = directions.clone().try_svd(true, true, 1e-15, 10_000)?;
            let inverse = svd.pseudo_inverse(1e-7 * directions.amax()).ok()?;
            upper.solve_upper_triangular(&(directions * inverse * &upper))
        };
        Some(Self {
            rest: projection(clf.clone())?,
            here: projection(DMatrix::from_diagonal(&clf.diagonal()))?,
            integral: &settled * (&transitions[0] - DMatrix::identity(a.nrows(), a.nrows())),
            closed_loop: a.clone(),
            clf: clf.clone(),
            shortest: 2.0 / pole,
            settled,
            transitions,
        })
    }
}
