//! A graph of expressions in which equal subexpressions are one node.

use std::collections::HashMap;

use super::{Binary, Scalar, Tape, Unary};

/// A node of a [`Graph`]. Its operands have smaller ids, so no walk needs recursion.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Id(pub(super) u32);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of an `f64`.
    Constant(u64),
    Variable(usize),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
}

#[derive(Debug, Clone, Default)]
pub struct Graph {
    nodes: Vec<Node>,
    ids: HashMap<Node, Id>,
}

impl Graph {
    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub fn node(&self, id: Id) -> Node {
        self.nodes[id.0 as usize]
    }

    /// The node's value, if it is a constant.
    pub fn value(&self, id: Id) -> Option<f64> {
        match self.node(id) {
            Node::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    fn intern(&mut self, node: Node) -> Id {
        *self.ids.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            Id(self.nodes.len() as u32 - 1)
        })
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.intern(Node::Constant((value + 0.0).to_bits()))
    }

    pub fn variable(&mut self, index: usize) -> Id {
        self.intern(Node::Variable(index))
    }

    pub fn unary(&mut self, op: Unary, a: Id) -> Id {
        match (op, self.value(a)) {
            (_, Some(value)) => self.constant(f64::unary(op, value)),
            (Unary::Powi(0), _) => self.constant(1.0),
            (Unary::Powi(1), _) => a,
            _ => self.intern(Node::Unary(op, a)),
        }
    }

    pub fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        use Binary::{Add, Div, Mul, Pow, Sub};
        match (op, self.value(a), self.value(b)) {
            (_, Some(x), Some(y)) => self.constant(f64::binary(op, x, y)),
            (Add, Some(0.0), _) | (Mul, Some(1.0), _) | (Mul, _, Some(0.0)) => b,
            (Add | Sub, _, Some(0.0)) | (Mul | Div, _, Some(1.0)) | (Mul | Div, Some(0.0), _) => a,
            (Sub, Some(0.0), _) => self.unary(Unary::Neg, b),
            (Pow, _, Some(n)) if n.fract() == 0.0 && n.abs() <= 1024.0 => {
                self.unary(Unary::Powi(n as i32), a)
            }
            (Add | Mul, ..) => self.intern(Node::Binary(op, a.min(b), a.max(b))),
            _ => self.intern(Node::Binary(op, a, b)),
        }
    }

    /// Σ aᵢ·bᵢ
    pub fn dot(&mut self, a: &[Id], b: &[Id]) -> Id {
        let zero = self.constant(0.0);
        a.iter().zip(b).fold(zero, |sum, (&a, &b)| {
            let product = self.binary(Binary::Mul, a, b);
            self.binary(Binary::Add, sum, product)
        })
    }

    /// The nodes that `roots` depend on, operands first.
    pub(super) fn reachable(&self, roots: &[Id]) -> Vec<Id> {
        let mut needed = vec![false; self.nodes.len()];
        roots.iter().for_each(|root| needed[root.0 as usize] = true);
        for index in (0..needed.len()).rev() {
            match self.nodes[index] {
                Node::Unary(_, a) if needed[index] => needed[a.0 as usize] = true,
                Node::Binary(_, a, b) if needed[index] => {
                    needed[a.0 as usize] = true;
                    needed[b.0 as usize] = true;
                }
                _ => {}
            }
        }
        (0..needed.len() as u32).filter(|&i| needed[i as usize]).map(Id).collect()
    }

    /// Gives each node that `roots` depend on an image, made from the images of its operands.
    fn map(&mut self, roots: &[Id], mut image: impl FnMut(&mut Self, Id, &[Id]) -> Id) -> Vec<Id> {
        let mut images = vec![Id(0); self.nodes.len()];
        for id in self.reachable(roots) {
            images[id.0 as usize] = image(self, id, &images);
        }
        roots.iter().map(|root| images[root.0 as usize]).collect()
    }

    /// The same expressions with every variable from `first` on set to zero.
    pub fn zero_from(&mut self, roots: &[Id], first: usize) -> Vec<Id> {
        self.map(roots, |graph, id, images| match graph.node(id) {
            Node::Variable(index) if index >= first => graph.constant(0.0),
            Node::Unary(op, a) => graph.unary(op, images[a.0 as usize]),
            Node::Binary(op, a, b) => graph.binary(op, images[a.0 as usize], images[b.0 as usize]),
            _ => id,
        })
    }

    /// Copies an expression from another graph.
    pub fn import(&mut self, other: &Graph, root: Id) -> Id {
        let mut images = vec![Id(0); other.size()];
        for id in other.reachable(&[root]) {
            images[id.0 as usize] = match other.node(id) {
                Node::Unary(op, a) => self.unary(op, images[a.0 as usize]),
                Node::Binary(op, a, b) => {
                    self.binary(op, images[a.0 as usize], images[b.0 as usize])
                }
                leaf => self.intern(leaf),
            };
        }
        images[root.0 as usize]
    }

    /// The derivative of each root in one variable. That of `sign` is taken as zero.
    pub fn derivatives(&mut self, roots: &[Id], variable: usize) -> Vec<Id> {
        self.map(roots, |graph, id, d| match graph.node(id) {
            Node::Constant(_) => graph.constant(0.0),
            Node::Variable(index) => graph.constant(f64::from(index == variable)),
            Node::Unary(_, a) if graph.value(d[a.0 as usize]) == Some(0.0) => d[a.0 as usize],
            Node::Unary(op, a) => {
                let slope = graph.unary_slope(op, a, id);
                graph.binary(Binary::Mul, slope, d[a.0 as usize])
            }
            Node::Binary(op, a, b) => {
                let slopes = graph.binary_slopes(op, a, b, id);
                graph.dot(&slopes, &[d[a.0 as usize], d[b.0 as usize]])
            }
        })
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

    /// The number of nodes that `root` is made of.
    pub fn operations(&self, root: Id) -> usize {
        self.reachable(&[root]).len()
    }

    /// The highest variable that `root` depends on, if any.
    pub fn last_variable(&self, root: Id) -> Option<usize> {
        let variable = |id| if let Node::Variable(i) = self.node(id) { Some(i) } else { None };
        self.reachable(&[root]).into_iter().filter_map(variable).max()
    }

    /// Whether a constant that `root` depends on is infinite or NaN, or a divisor is zero.
    pub fn is_undefined(&self, root: Id) -> bool {
        self.reachable(&[root]).into_iter().any(|id| match self.node(id) {
            Node::Binary(Binary::Div, _, divisor) => self.value(divisor) == Some(0.0),
            _ => self.value(id).is_some_and(|value| !value.is_finite()),
        })
    }

    /// A variable, from `first` on, in which `root` is not affine.
    pub fn nonaffine_variable(&self, root: Id, first: usize) -> Option<usize> {
        let mut holds = vec![None; self.nodes.len()];
        for id in self.reachable(&[root]) {
            holds[id.0 as usize] = match self.node(id) {
                Node::Constant(_) => None,
                Node::Variable(index) => (index >= first).then_some(index),
                Node::Unary(op, a) => match holds[a.0 as usize] {
                    Some(index) if op != Unary::Neg => return Some(index),
                    held => held,
                },
                Node::Binary(op, a, b) => match (op, holds[a.0 as usize], holds[b.0 as usize]) {
                    (Binary::Add | Binary::Sub, a, b) | (_, a @ None, b @ None) => a.or(b),
                    (Binary::Mul | Binary::Div, held, None) | (Binary::Mul, None, held) => held,
                    (_, a, b) => return b.or(a),
                },
            };
        }
        None
    }
}
