//! The control Lyapunov function V.

use nalgebra::{DMatrix, DVector};
use serde::Deserialize;

use super::equations::{AffineField, Symbols};
use super::expr::{Binary, Graph, Id, Tape};
use super::yaml::{List, Number, Text};
use super::{Dynamics, Linearisation, lqr};
use crate::error::{Error, Result, Within, require};

/// Bounds an expression's operations times the square of the number of states.
const MAX_HESSIAN_WORK: usize = 4_000_000;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping with `lqr`, `matrix` or `expression`")]
pub struct ClfSection {
    lqr: Option<Weights>,
    matrix: Option<List<List<Number>>>,
    expression: Option<Text>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping with `q` and `r`")]
struct Weights {
    q: List<Number>,
    r: List<Number>,
}

#[derive(Debug, Clone)]
pub struct Clf {
    /// V stays the same function along a plant with other parameters, so it has a graph of its own.
    graph: Graph,
    root: Id,
    /// The text, where V is an expression rather than eᵀPe.
    pub expression: Option<String>,
    /// P, over the states with a goal. For an expression, half its Hessian at the goal.
    pub matrix: DMatrix<f64>,
    /// The states that V depends on.
    pub states: Vec<usize>,
}

impl Clf {
    pub(super) fn new(
        section: ClfSection,
        symbols: &mut Symbols,
        goal: &[Option<f64>],
        linear: &Linearisation,
    ) -> Result<Self> {
        let (matrix, root) = match (section.lqr, section.matrix, &section.expression) {
            (Some(weights), None, None) => {
                let matrix = from_weights(&weights, linear).within("clf.lqr")?;
                let root = quadratic_form(&mut symbols.graph, &matrix, goal);
                (matrix, root)
            }
            (None, Some(rows), None) => {
                let matrix = from_rows(&rows, linear.states.len()).within("clf.matrix")?;
                let root = quadratic_form(&mut symbols.graph, &matrix, goal);
                (matrix, root)
            }
            (None, None, Some(text)) => {
                from_expression(symbols, &text.0, goal, &linear.states).within("clf.expression")?
            }
            _ => {
                return Err(Error::input(
                    "clf: give exactly one of `lqr`, `matrix` and `expression`",
                ));
            }
        };
        let mut graph = Graph::default();
        let root = graph.import(&symbols.graph, root);
        let slopes = gradient(&mut graph, root, goal.len());
        let states = (0..goal.len()).filter(|&i| graph.value(slopes[i]) != Some(0.0)).collect();
        Ok(Self { graph, root, expression: section.expression.map(|text| text.0), matrix, states })
    }

    pub(super) fn along(
        &self,
        symbols: &mut Symbols,
        field: &AffineField,
        trim: Vec<f64>,
    ) -> Dynamics {
        let (graph, states) = (&mut symbols.graph, symbols.states.len());
        let v = graph.import(&self.graph, self.root);
        let gradient = gradient(graph, v, states);
        let mut outputs = [&[v], &gradient[..]].concat();
        outputs.extend(field.columns.iter().map(|column| graph.dot(&gradient, column)));
        let lie = Tape::compile(graph, states, &outputs);
        Dynamics { states, field: Tape::compile(graph, states, &field.columns.concat()), lie, trim }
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

fn from_weights(weights: &Weights, linear: &Linearisation) -> Result<DMatrix<f64>> {
    let (q, r) = (weights.q.values(), weights.r.values());
    let (states, inputs) = linear.b.shape();
    require!(
        q.len() == states,
        "q needs {states} weights, one for each state with a goal, and has {}",
        q.len()
    );
    require!(
        r.len() == inputs,
        "r needs {inputs} weights, one for each input, and has {}",
        r.len()
    );
    require!(q.iter().all(|&weight| weight >= 0.0), "no weight in q may be negative");
    require!(r.iter().all(|&weight| weight > 0.0), "each weight in r must be positive");
    linear.require_stabilisable()?;
    lqr::cost_to_go(&linear.a, &linear.b, &DVector::from_vec(q), &DVector::from_vec(r)).ok_or_else(|| {
        Error::input("these weights give no positive definite V; make each weight in q positive, and closer in size")
    })
}

fn from_rows(rows: &List<List<Number>>, size: usize) -> Result<DMatrix<f64>> {
    require!(
        rows.0.len() == size && rows.0.iter().all(|row| row.0.len() == size),
        "must be {size} by {size}, with a row for each state with a goal"
    );
    let matrix = DMatrix::from_fn(size, size, |i, j| rows.0[i].0[j].0);
    require!((&matrix - matrix.transpose()).amax() <= 1e-9 * matrix.amax(), "must be symmetric");
    require!(matrix.clone().cholesky().is_some(), "must be positive definite");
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
    require!(
        operations <= limit,
        "has {operations} operations, and with {} states the limit is {limit}",
        goal.len()
    );
    let at_goal: Vec<_> = goal.iter().map(|value| value.unwrap_or(0.0)).collect();
    let slopes: Vec<_> = tracked.iter().map(|&i| graph.derivatives(&[root], i)[0]).collect();
    let matrix = DMatrix::from_vec(size, size, graph.jacobian(&slopes, tracked, &at_goal)) / 2.0;
    let slopes = DVector::from_vec(Tape::compile(graph, goal.len(), &slopes).evaluate(&at_goal));
    require!(
        matrix.iter().chain(&slopes).all(|x| x.is_finite()),
        "has no second derivative at the goal"
    );

    let function = Tape::compile(graph, goal.len(), &[root]);
    let (value, tolerance) = (function.evaluate(&at_goal)[0], 1e-9 * matrix.amax().max(1.0));
    require!(value.abs() <= tolerance, "must be 0 at the goal, and is {value}");
    let shifted = &matrix + DMatrix::identity(size, size) * tolerance;
    require!(
        slopes.amax() <= tolerance && shifted.cholesky().is_some(),
        "must have its minimum at the goal"
    );
    for (&state, step) in tracked.iter().flat_map(|state| [(state, 0.01), (state, -0.01)]) {
        let mut near = at_goal.clone();
        near[state] += step;
        let name = &symbols.states[state].name;
        require!(function.evaluate(&near)[0] > value, "must grow as `{name}` leaves its goal");
    }
    Ok((matrix, root))
}
