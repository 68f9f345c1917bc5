//! The control Lyapunov function V.

use nalgebra::{DMatrix, DVector};

use super::{Linearisation, TaskError, lqr};
use crate::error::ensure;
use crate::expr::{Binary, Graph, Id, Registers, Tape};
use crate::robot::Symbols;

type Result<T> = std::result::Result<T, TaskError>;

/// Bounds an expression's operations times the square of the number of states.
const MAX_HESSIAN_WORK: usize = 4_000_000;

/// The ways to give V.
#[derive(Debug, Clone)]
pub enum ClfChoice {
    /// The cost to go of the linear-quadratic regulator with these diagonal weights.
    Lqr {
        q: Vec<f64>,
        r: Vec<f64>,
    },
    Matrix(Vec<Vec<f64>>),
    Expression(String),
}

#[derive(Debug, Clone)]
pub struct Clf {
    graph: Graph,
    root: Id,
    goal: Vec<Option<f64>>,
    /// The weights on the inputs, where V is that of a linear-quadratic regulator.
    pub input_weights: Option<Vec<f64>>,
    /// The text, where V is an expression rather than eᵀPe.
    pub expression: Option<String>,
    /// P, over the states with a goal. For an expression, half its Hessian at the goal.
    pub matrix: DMatrix<f64>,
    /// The states that V depends on.
    pub states: Vec<usize>,
}

impl Clf {
    pub fn new(
        choice: ClfChoice,
        symbols: &mut Symbols,
        goal: &[Option<f64>],
        linear: &Linearisation,
    ) -> Result<Self> {
        let mut quadratic = |matrix: DMatrix<f64>| {
            let root = quadratic_form(&mut symbols.graph, &matrix, goal);
            (matrix, root)
        };
        let (matrix, root) = match &choice {
            ClfChoice::Lqr { q, r } => quadratic(from_weights(q, r, linear)?),
            ClfChoice::Matrix(rows) => quadratic(from_rows(rows, linear.states.len())?),
            ClfChoice::Expression(text) => from_expression(symbols, text, goal, &linear.states)?,
        };
        // V stays the same function along a plant with other parameters, so it has its own graph.
        let mut graph = Graph::default();
        let root = graph.import(&symbols.graph, root);
        let slopes = gradient(&mut graph, root, goal.len());
        let states = (0..goal.len()).filter(|&i| graph.value(slopes[i]) != Some(0.0)).collect();
        let (input_weights, expression) = match choice {
            ClfChoice::Lqr { r, .. } => (Some(r), None),
            ClfChoice::Matrix(_) => (None, None),
            ClfChoice::Expression(text) => (None, Some(text)),
        };
        Ok(Self { graph, root, goal: goal.into(), input_weights, expression, matrix, states })
    }

    /// The same function of the error from another goal.
    pub(super) fn moved_to(&self, goal: &[Option<f64>]) -> Self {
        let mut graph = Graph::default();
        let root = graph.substitute(&self.graph, &[self.root], |graph, i| {
            let shift = self.goal[i].zip(goal[i]).map_or(0.0, |(old, new)| old - new);
            let (state, shift) = (graph.variable(i), graph.constant(shift));
            graph.binary(Binary::Add, state, shift)
        })[0];
        Self { graph, root, goal: goal.into(), ..self.clone() }
    }

    /// Adds V and then ∇V to a graph whose first variables are the states.
    pub fn symbolic(&self, graph: &mut Graph) -> Vec<Id> {
        let v = graph.import(&self.graph, self.root);
        [vec![v], gradient(graph, v, self.goal.len())].concat()
    }

    pub fn evaluator(&self) -> ClfEvaluator {
        let n = self.goal.len();
        ClfEvaluator(if self.expression.is_some() {
            let mut graph = Graph::default();
            let outputs = self.symbolic(&mut graph);
            let tape = Tape::compile(&graph, n, &outputs);
            Form::Expression { registers: tape.registers(), tape }
        } else {
            let goals = self.goal.iter().enumerate();
            Form::Quadratic {
                goals: goals.filter_map(|(i, goal)| Some((i, (*goal)?))).collect(),
                matrix: self.matrix.as_slice().into(),
                gradient: vec![0.0; n],
            }
        })
    }
}

impl std::fmt::Display for Clf {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let rows: Vec<Vec<f64>> =
            self.matrix.row_iter().map(|row| row.iter().copied().collect()).collect();
        match &self.expression {
            Some(text) => f.write_str(text),
            None => write!(f, "eᵀPe with P = {rows:.4?}"),
        }
    }
}

/// Evaluates V without allocating.
#[derive(Debug, Clone)]
pub struct ClfEvaluator(Form);

#[derive(Debug, Clone)]
enum Form {
    Quadratic { goals: Vec<(usize, f64)>, matrix: Vec<f64>, gradient: Vec<f64> },
    Expression { tape: Tape, registers: Registers },
}

impl ClfEvaluator {
    /// V and ∇V, at a state whose angles lie within π of their goals.
    #[inline]
    pub fn at(&mut self, state: &[f64]) -> (f64, &[f64]) {
        match &mut self.0 {
            Form::Quadratic { goals, matrix, gradient } => {
                let mut v = 0.0;
                for (row, &(i, goal)) in matrix.chunks_exact(goals.len()).zip(&*goals) {
                    let terms =
                        row.iter().zip(&*goals).map(|(p, &(j, goal))| p * (state[j] - goal));
                    let product: f64 = terms.sum();
                    gradient[i] = 2.0 * product;
                    v += (state[i] - goal) * product;
                }
                (v, gradient)
            }
            Form::Expression { tape, registers } => {
                let outputs = tape.run(registers, state);
                (outputs[0], &outputs[1..])
            }
        }
    }
}

fn gradient(graph: &mut Graph, root: Id, states: usize) -> Vec<Id> {
    (0..states).map(|state| graph.derivatives(&[root], state)[0]).collect()
}

fn quadratic_form(graph: &mut Graph, matrix: &DMatrix<f64>, goal: &[Option<f64>]) -> Id {
    let mut errors = Vec::new();
    for (index, goal) in goal.iter().enumerate() {
        if let Some(goal) = goal {
            let (state, goal) = (graph.variable(index), graph.constant(*goal));
            errors.push(graph.binary(Binary::Sub, state, goal));
        }
    }
    let mut products = Vec::new();
    for row in matrix.row_iter() {
        let row: Vec<_> = row.iter().map(|&value| graph.constant(value)).collect();
        products.push(graph.dot(&row, &errors));
    }
    graph.dot(&errors, &products)
}

fn from_weights(q: &[f64], r: &[f64], linear: &Linearisation) -> Result<DMatrix<f64>> {
    let (states, inputs) = linear.b.shape();
    ensure!(q.len() == states, TaskError::StateWeights { needed: states, found: q.len() });
    ensure!(r.len() == inputs, TaskError::InputWeights { needed: inputs, found: r.len() });
    ensure!(q.iter().all(|&weight| weight >= 0.0), TaskError::NegativeStateWeight);
    ensure!(r.iter().all(|&weight| weight > 0.0), TaskError::InputWeightNotPositive);
    linear.require_stabilisable()?;
    let q = DMatrix::from_diagonal(&DVector::from_row_slice(q));
    lqr::cost_to_go(&linear.a, &linear.b, &q, &DVector::from_row_slice(r))
        .ok_or(TaskError::NoRiccatiSolution)
}

fn from_rows(rows: &[Vec<f64>], size: usize) -> Result<DMatrix<f64>> {
    let is_square = rows.len() == size && rows.iter().all(|row| row.len() == size);
    ensure!(is_square, TaskError::MatrixSize(size));
    let matrix = DMatrix::from_fn(size, size, |i, j| rows[i][j]);
    ensure!((&matrix - matrix.transpose()).amax() <= 1e-9 * matrix.amax(), TaskError::NotSymmetric);
    ensure!(matrix.clone().cholesky().is_some(), TaskError::NotDefinite);
    Ok(matrix)
}

fn from_expression(
    symbols: &mut Symbols,
    text: &str,
    goal: &[Option<f64>],
    tracked: &[usize],
) -> Result<(DMatrix<f64>, Id)> {
    let root = symbols.parse_of_state(text)?;
    let (graph, size) = (&mut symbols.graph, tracked.len());
    let (operations, limit) = (graph.operations(root), MAX_HESSIAN_WORK / goal.len().pow(2));
    let states = goal.len();
    ensure!(operations <= limit, TaskError::TooManyOperations { operations, states, limit });
    let at_goal: Vec<_> = goal.iter().map(|value| value.unwrap_or(0.0)).collect();
    let slopes: Vec<_> = tracked.iter().map(|&i| graph.derivatives(&[root], i)[0]).collect();
    let matrix = DMatrix::from_vec(size, size, graph.jacobian(&slopes, tracked, &at_goal)) / 2.0;
    let slopes = DVector::from_vec(Tape::compile(graph, goal.len(), &slopes).evaluate(&at_goal));
    ensure!(matrix.iter().chain(&slopes).all(|x| x.is_finite()), TaskError::NoHessian);

    let function = Tape::compile(graph, goal.len(), &[root]);
    let (value, tolerance) = (function.evaluate(&at_goal)[0], 1e-9 * matrix.amax().max(1.0));
    ensure!(value.abs() <= tolerance, TaskError::NotZero(value));
    let shifted = &matrix + DMatrix::identity(size, size) * tolerance;
    ensure!(slopes.amax() <= tolerance && shifted.cholesky().is_some(), TaskError::NoMinimum);
    for (&state, step) in tracked.iter().flat_map(|state| [(state, 0.01), (state, -0.01)]) {
        let mut near = at_goal.clone();
        near[state] += step;
        let name = &symbols.states[state].name;
        ensure!(function.evaluate(&near)[0] > value, TaskError::Flat(name.clone()));
    }
    Ok((matrix, root))
}
