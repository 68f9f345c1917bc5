//! Exact derivatives, as further nodes of the same graph.

use std::ops::Range;

use super::{Binary, Graph, Id, Node, Tape, Unary};

impl Graph {
    /// The derivative of each root in one variable. That of `sign` is taken as zero.
    pub fn derivatives(&mut self, roots: &[Id], variable: usize) -> Vec<Id> {
        let mut d = vec![Id(0); self.size()];
        for id in self.reachable(roots) {
            d[id.0 as usize] = match self.node(id) {
                Node::Constant(_) => self.constant(0.0),
                Node::Variable(index) => self.constant(f64::from(index == variable)),
                Node::Unary(_, a) if self.is_zero(d[a.0 as usize]) => d[a.0 as usize],
                Node::Unary(op, a) => {
                    let slope = self.unary_slope(op, a, id);
                    self.binary(Binary::Mul, slope, d[a.0 as usize])
                }
                Node::Binary(op, a, b) => {
                    let slopes = self.binary_slopes(op, a, b, id);
                    self.dot(&slopes, &[d[a.0 as usize], d[b.0 as usize]])
                }
            };
        }
        roots.iter().map(|root| d[root.0 as usize]).collect()
    }

    /// Splits expressions that are affine in the variables `inputs`: their values with those at zero,
    /// and then their slopes in each.
    pub fn affine_parts(&mut self, roots: &[Id], inputs: Range<usize>) -> Vec<Vec<Id>> {
        let mut columns = vec![roots.to_vec()];
        columns.extend(inputs.clone().map(|input| self.derivatives(roots, input)));
        let source = self.clone();
        let at_rest = |graph: &mut Self, index| match inputs.contains(&index) {
            true => graph.constant(0.0),
            false => graph.variable(index),
        };
        columns.iter().map(|column| self.substitute(&source, column, at_rest)).collect()
    }

    /// dy/da, where y = op(a).
    fn unary_slope(&mut self, op: Unary, a: Id, y: Id) -> Id {
        let one = self.constant(1.0);
        let mut one_and_square = |op, of| {
            let square = self.unary(Unary::Powi(2), of);
            self.binary(op, one, square)
        };
        let (factor, outer, inner) = match op {
            Unary::Tan => return one_and_square(Binary::Add, y),
            Unary::Tanh => return one_and_square(Binary::Sub, y),
            Unary::Atan => (1.0, Unary::Powi(-1), one_and_square(Binary::Add, a)),
            Unary::Asin | Unary::Acos => {
                let radicand = one_and_square(Binary::Sub, a);
                let sign = if op == Unary::Asin { 1.0 } else { -1.0 };
                (sign, Unary::Powi(-1), self.unary(Unary::Sqrt, radicand))
            }
            Unary::Neg => return self.constant(-1.0),
            Unary::Sign => return self.constant(0.0),
            Unary::Exp => return y,
            Unary::Sin => (1.0, Unary::Cos, a),
            Unary::Cos => (-1.0, Unary::Sin, a),
            Unary::Ln => (1.0, Unary::Powi(-1), a),
            Unary::Sqrt => (0.5, Unary::Powi(-1), y),
            Unary::Abs => (1.0, Unary::Sign, a),
            Unary::Powi(n) => (f64::from(n), Unary::Powi(n - 1), a),
        };
        let (factor, value) = (self.constant(factor), self.unary(outer, inner));
        self.binary(Binary::Mul, factor, value)
    }

    /// ∂y/∂a and ∂y/∂b, where y = op(a, b).
    fn binary_slopes(&mut self, op: Binary, a: Id, b: Id, y: Id) -> [Id; 2] {
        let one = self.constant(1.0);
        match op {
            Binary::Add => [one, one],
            Binary::Sub => [one, self.constant(-1.0)],
            Binary::Mul => [b, a],
            Binary::Div => {
                let ratio = self.binary(Binary::Div, y, b);
                [self.binary(Binary::Div, one, b), self.unary(Unary::Neg, ratio)]
            }
            Binary::Pow => {
                let lower = self.binary(Binary::Sub, b, one);
                let (power, log) = (self.binary(Binary::Pow, a, lower), self.unary(Unary::Ln, a));
                [self.binary(Binary::Mul, b, power), self.binary(Binary::Mul, y, log)]
            }
            Binary::Atan2 => {
                let square = self.dot(&[a, b], &[a, b]);
                [b, self.unary(Unary::Neg, a)].map(|side| self.binary(Binary::Div, side, square))
            }
            Binary::Min | Binary::Max => {
                let (ahead, behind) = if op == Binary::Max { (a, b) } else { (b, a) };
                let lead = self.binary(Binary::Sub, ahead, behind);
                let (sign, half) = (self.unary(Unary::Sign, lead), self.constant(0.5));
                let share = self.dot(&[half, half], &[one, sign]);
                [share, self.binary(Binary::Sub, one, share)]
            }
        }
    }

    /// The value at `point` of each root's derivative in each of `variables`, variable by variable.
    /// The derivatives are not kept, so the memory is that of one.
    pub fn jacobian(&self, roots: &[Id], variables: &[usize], point: &[f64]) -> Vec<f64> {
        let column = |&variable: &usize| {
            let mut scratch = self.clone();
            let slopes = scratch.derivatives(roots, variable);
            Tape::compile(&scratch, point.len(), &slopes).evaluate(point)
        };
        variables.iter().flat_map(column).collect()
    }
}
