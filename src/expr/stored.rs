//! Expressions as a file holds them.

use serde::{Deserialize, Serialize};

use super::{Binary, Graph, Id, Node, Unary};

/// Above any whole power that parsing and differentiating give.
const MAX_POWER: u32 = 2048;

/// One of a list of operations. Its operands are the positions of earlier ones.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    Constant(f64),
    Variable(usize),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
}

impl Graph {
    /// The operations that make `roots`, and the position of each root among them.
    pub fn store(&self, roots: &[Id]) -> (Vec<Operation>, Vec<usize>) {
        let order = self.reachable(roots);
        let at = |id: Id| order.partition_point(|&other| other < id);
        let operation = |&id: &Id| match self.node(id) {
            Node::Constant(bits) => Operation::Constant(f64::from_bits(bits)),
            Node::Variable(index) => Operation::Variable(index),
            Node::Unary(op, a) => Operation::Unary(op, at(a)),
            Node::Binary(op, a, b) => Operation::Binary(op, at(a), at(b)),
        };
        (order.iter().map(operation).collect(), roots.iter().map(|&root| at(root)).collect())
    }

    /// Adds each operation, with `variables` for its variables. `None` if an operand or a variable
    /// is missing, or a number is out of range.
    pub fn restore(&mut self, operations: &[Operation], variables: &[Id]) -> Option<Vec<Id>> {
        let mut ids = Vec::with_capacity(operations.len());
        for &operation in operations {
            ids.push(match operation {
                Operation::Constant(value) => value.is_finite().then(|| self.constant(value))?,
                Operation::Variable(index) => *variables.get(index)?,
                Operation::Unary(Unary::Powi(n), _) if n.unsigned_abs() > MAX_POWER => return None,
                Operation::Unary(op, a) => self.unary(op, *ids.get(a)?),
                Operation::Binary(op, a, b) => self.binary(op, *ids.get(a)?, *ids.get(b)?),
            });
        }
        Some(ids)
    }
}
