//! A graph of expressions in which equal subexpressions are one node.

use std::collections::HashMap;

use super::{Binary, Scalar, Unary};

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

    /// Copies an expression from another graph.
    pub fn import(&mut self, other: &Graph, root: Id) -> Id {
        self.substitute(other, &[root], Self::variable)[0]
    }

    /// Copies expressions from another graph, with something else in the place of each variable.
    pub fn substitute(
        &mut self,
        other: &Graph,
        roots: &[Id],
        mut variable: impl FnMut(&mut Self, usize) -> Id,
    ) -> Vec<Id> {
        let mut images = vec![Id(0); other.size()];
        for id in other.reachable(roots) {
            images[id.0 as usize] = match other.node(id) {
                Node::Unary(op, a) => self.unary(op, images[a.0 as usize]),
                Node::Binary(op, a, b) => {
                    self.binary(op, images[a.0 as usize], images[b.0 as usize])
                }
                Node::Variable(index) => variable(self, index),
                constant => self.intern(constant),
            };
        }
        roots.iter().map(|root| images[root.0 as usize]).collect()
    }

    pub fn is_zero(&self, id: Id) -> bool {
        self.value(id) == Some(0.0)
    }

    /// At most `limit` expressions whose sum is `root`, with products multiplied out where they fit.
    pub fn summands(&mut self, root: Id, limit: usize) -> Vec<Id> {
        // A file could make the recursion deep enough to overflow the stack.
        const DEPTH: usize = 10;
        self.split(root, limit, DEPTH)
    }

    fn split(&mut self, id: Id, limit: usize, depth: usize) -> Vec<Id> {
        let parts = match self.node(id) {
            _ if depth == 0 => return vec![id],
            Node::Unary(Unary::Neg, a) => {
                let parts = self.split(a, limit, depth - 1);
                parts.into_iter().map(|part| self.unary(Unary::Neg, part)).collect()
            }
            Node::Binary(op @ (Binary::Add | Binary::Sub), a, b) => {
                let b = if op == Binary::Sub { self.unary(Unary::Neg, b) } else { b };
                [self.split(a, limit, depth - 1), self.split(b, limit, depth - 1)].concat()
            }
            Node::Binary(op @ (Binary::Mul | Binary::Div), a, b) => {
                let left = self.split(a, limit, depth - 1);
                let right =
                    if op == Binary::Mul { self.split(b, limit, depth - 1) } else { vec![b] };
                let pairs = left.iter().flat_map(|&a| right.iter().map(move |&b| (a, b)));
                pairs.map(|(a, b)| self.binary(op, a, b)).collect()
            }
            _ => vec![id],
        };
        if parts.len() <= limit { parts } else { vec![id] }
    }

    /// The number of nodes that `root` is made of.
    pub fn operations(&self, root: Id) -> usize {
        self.reachable(&[root]).len()
    }

    /// The highest variable that `root` depends on, if any.
    pub fn last_variable(&self, root: Id) -> Option<usize> {
        self.variables(&[root]).into_iter().max()
    }

    /// The variables that `roots` depend on.
    pub fn variables(&self, roots: &[Id]) -> Vec<usize> {
        let variable = |id| if let Node::Variable(i) = self.node(id) { Some(i) } else { None };
        self.reachable(roots).into_iter().filter_map(variable).collect()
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
