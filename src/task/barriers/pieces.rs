//! Writes h as the least of smooth pieces. A derivative sees only one side of a corner, such as that
//! of `abs(x) + abs(y) <= 1`, and the robot would run through the other.

use crate::expr::{Binary, Graph, Id, Node, Unary};

/// A file could make the recursion deep enough to overflow the stack.
const DEPTH: usize = 40;

/// `None` if there are more than `most`.
pub fn pieces(graph: &mut Graph, h: Id, most: usize) -> Option<Vec<Id>> {
    let pieces = Splitter { graph, most, work: 100_000 }.split(h, true, DEPTH)?;
    Some(pieces.into_iter().map(|piece| rounded(graph, piece)).collect())
}

struct Splitter<'a> {
    graph: &'a mut Graph,
    most: usize,
    work: usize,
}

impl Splitter<'_> {
    /// Expressions of which `id` is the least, or else the greatest.
    fn split(&mut self, id: Id, is_least: bool, depth: usize) -> Option<Vec<Id>> {
        use Binary::{Add, Div, Max, Min, Mul, Sub};
        self.work = self.work.checked_sub(1)?;
        let Some(depth) = depth.checked_sub(1) else { return Some(vec![id]) };
        let sign = |id: Id| self.graph.value(id).map(|value| value > 0.0);
        let mut parts = match self.graph.node(id) {
            Node::Unary(Unary::Neg, a) => self.each(Unary::Neg, a, !is_least, depth)?,
            Node::Unary(Unary::Sqrt, a) if !is_least => self.each(Unary::Sqrt, a, false, depth)?,
            Node::Unary(Unary::Abs, a) if !is_least => {
                [self.split(a, false, depth)?, self.each(Unary::Neg, a, true, depth)?].concat()
            }
            Node::Binary(op @ (Min | Max), a, b) if (op == Min) == is_least => {
                [self.split(a, is_least, depth)?, self.split(b, is_least, depth)?].concat()
            }
            Node::Binary(op, a, b) => {
                let [grows_with_a, grows_with_b] = match (op, sign(a), sign(b)) {
                    (Add | Min | Max, ..) => [true, true],
                    (Sub, ..) => [true, false],
                    (Mul | Div, _, Some(sign)) | (Mul, Some(sign), _) => [sign; 2],
                    _ => return Some(vec![id]),
                };
                let left = self.split(a, is_least == grows_with_a, depth)?;
                let right = self.split(b, is_least == grows_with_b, depth)?;
                (left.len() * right.len() <= self.most).then_some(())?;
                let pairs = left.iter().flat_map(|&a| right.iter().map(move |&b| (a, b)));
                pairs.map(|(a, b)| self.graph.binary(op, a, b)).collect()
            }
            _ => vec![id],
        };
        parts.sort_unstable();
        parts.dedup();
        (parts.len() <= self.most).then_some(parts)
    }

    fn each(&mut self, op: Unary, a: Id, is_least: bool, depth: usize) -> Option<Vec<Id>> {
        let parts = self.split(a, is_least, depth)?;
        Some(parts.into_iter().map(|part| self.graph.unary(op, part)).collect())
    }
}

/// c − k·√E has a point at E = 0, whose curvature would kick a robot in the middle of its room.
/// (c² − k²·E)/2c has none, and the same value and slope at the boundary.
fn rounded(graph: &mut Graph, h: Id) -> Id {
    let (mut id, mut c, mut k) = (h, 0.0, -1.0);
    loop {
        (id, c, k) = match graph.node(id) {
            Node::Unary(Unary::Sqrt, inner) if c > 0.0 && k > 0.0 => {
                let (half, scale) = (graph.constant(c / 2.0), graph.constant(k * k / (2.0 * c)));
                let scaled = graph.binary(Binary::Mul, scale, inner);
                return graph.binary(Binary::Sub, half, scaled);
            }
            Node::Unary(Unary::Neg, a) => (a, c, -k),
            Node::Binary(op, a, b) => match (op, graph.value(a), graph.value(b)) {
                (Binary::Add, Some(x), _) => (b, c - k * x, k),
                (Binary::Add, _, Some(x)) => (a, c - k * x, k),
                (Binary::Sub, Some(x), _) => (b, c - k * x, -k),
                (Binary::Sub, _, Some(x)) => (a, c + k * x, k),
                (Binary::Mul, Some(x), _) => (b, c, k * x),
                (Binary::Mul, _, Some(x)) => (a, c, k * x),
                (Binary::Div, _, Some(x)) => (a, c, k / x),
                _ => return h,
            },
            _ => return h,
        };
    }
}
