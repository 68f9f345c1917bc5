//! A link's spheres in a binary tree of bounding spheres, and the search of one such tree against
//! another or against a solid. A search does not allocate.

use super::Vector;
use super::solid::direction;
use crate::robot::arm::Placed;
use crate::robot::urdf::Shape;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sphere {
    pub centre: Vector,
    pub radius: f64,
}

impl Sphere {
    /// The signed distance of `point`.
    #[inline]
    pub fn gap(&self, point: &Vector) -> f64 {
        (point - self.centre).norm() - self.radius
    }

    /// Nearly the least around `spheres` (Bădoiu and Clarkson, 2003).
    fn around(spheres: &[Self]) -> Self {
        let furthest = |centre: &Vector| {
            let each = spheres.iter().map(|it| (direction(&(it.centre - centre)), it.radius));
            let reaches = each.map(|((length, way), radius)| (length + radius, way));
            reaches.fold((0.0, Vector::x()), |a, b| if b.0 > a.0 { b } else { a })
        };
        let mut centre = spheres.iter().map(|it| it.centre).sum::<Vector>() / spheres.len() as f64;
        let mut best = Self { centre, radius: f64::INFINITY };
        for step in 8..100 {
            let (radius, way) = furthest(&centre);
            best = if radius < best.radius { Self { centre, radius } } else { best };
            centre += way * radius / f64::from(step);
        }
        best
    }
}

#[derive(Debug, Clone)]
struct Node {
    sphere: Sphere,
    /// The furthest that the centre of one of its spheres is from its own.
    spread: f64,
    /// Its first child follows it. This is its second, or zero for a leaf.
    second: usize,
}

#[derive(Debug, Clone)]
pub struct Tree(Vec<Node>);

impl Tree {
    /// Of at least one sphere.
    pub fn new(mut spheres: Vec<Sphere>) -> Self {
        let mut tree = Self(Vec::new());
        tree.add(&mut spheres);
        tree
    }

    fn add(&mut self, spheres: &mut [Sphere]) {
        let index = self.0.len();
        let sphere = Sphere::around(spheres);
        let spread =
            spheres.iter().map(|it| (it.centre - sphere.centre).norm()).fold(0.0, f64::max);
        self.0.push(Node { sphere, spread, second: 0 });
        if spheres.len() > 1 {
            let ends = (spheres[0].centre, spheres[0].centre);
            let (low, high) =
                spheres.iter().fold(ends, |(a, b), it| (a.inf(&it.centre), b.sup(&it.centre)));
            let axis = (high - low).imax();
            spheres.sort_by(|a, b| a.centre[axis].total_cmp(&b.centre[axis]));
            let (first, second) = spheres.split_at_mut(spheres.len() / 2);
            self.add(first);
            self.0[index].second = self.0.len();
            self.add(second);
        }
    }

    pub fn spheres(&self) -> impl Iterator<Item = &Sphere> {
        self.0.iter().filter(|node| node.second == 0).map(|node| &node.sphere)
    }

    #[inline]
    fn ball(&self, node: usize, placed: &Placed) -> Ball {
        let Node { sphere: Sphere { centre, radius }, spread, second } = self.0[node];
        Ball { centre: placed.locate(&centre), radius, spread, node, second }
    }
}

/// A node in the base's frame.
#[derive(Debug, Clone, Copy, Default)]
pub struct Ball {
    pub centre: Vector,
    pub radius: f64,
    pub spread: f64,
    pub node: usize,
    second: usize,
}

/// Two nodes, or a node and a solid.
#[derive(Debug, Clone, Copy, Default)]
pub struct Probe {
    /// For a solid, the second is the nearest point of its surface.
    pub balls: [Ball; 2],
    /// Between their surfaces. No two spheres within them are nearer.
    pub gap: f64,
    /// The way in which the first would move off.
    pub normal: Vector,
}

impl Probe {
    #[inline]
    pub fn is_leaf(&self) -> bool {
        self.balls[0].second == 0 && self.balls[1].second == 0
    }

    #[inline]
    pub fn nodes(&self) -> [usize; 2] {
        [self.balls[0].node, self.balls[1].node]
    }

    #[inline]
    fn new(a: Ball, b: Ball) -> Self {
        let (length, normal) = direction(&(a.centre - b.centre));
        Self { balls: [a, b], gap: length - a.radius - b.radius, normal }
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Other<'a> {
    Tree(&'a Tree),
    Solid(&'a Shape),
}

/// A link and what it must not touch, each where it is now.
#[derive(Debug, Clone, Copy)]
pub struct Couple<'a> {
    pub tree: &'a Tree,
    pub other: Other<'a>,
    pub placed: [&'a Placed; 2],
}

impl Couple<'_> {
    /// Shows `visit` the roots, and the children of whatever it returns true for, the nearer first.
    #[inline]
    pub fn search(&self, visit: &mut impl FnMut(&Probe) -> bool) {
        let roots = self.of_nodes([0, 0]);
        if visit(&roots) {
            self.descend(&roots, visit);
        }
    }

    #[inline]
    pub fn of_nodes(&self, nodes: [usize; 2]) -> Probe {
        let other = match self.other {
            Other::Tree(tree) => tree.ball(nodes[1], self.placed[1]),
            Other::Solid(_) => Ball::default(),
        };
        self.probe(self.tree.ball(nodes[0], self.placed[0]), other)
    }

    /// The nearest two spheres, if their gap is less than `below`.
    pub fn nearest(&self, mut below: f64) -> Option<Probe> {
        let mut nearest = None;
        self.search(&mut |probe| {
            if probe.gap < below && probe.is_leaf() {
                (below, nearest) = (probe.gap, Some(*probe));
            }
            probe.gap < below
        });
        nearest
    }

    /// The rate of two spheres' gap, and its second derivative while no joint accelerates. That
    /// leaves out the curvature of a box's edges and of a cylinder, which only helps.
    #[inline]
    pub fn rates(&self, probe: &Probe) -> [f64; 2] {
        let ([own, other], [a, b]) = (self.placed, &probe.balls);
        let velocity = own.twist.at(&a.centre) - other.twist.at(&b.centre);
        let acceleration = own.acceleration(&a.centre) - other.acceleration(&b.centre);
        let (rate, apart) = (probe.normal.dot(&velocity), a.radius + b.radius + probe.gap.max(0.0));
        let passing = (velocity.norm_squared() - rate * rate) / apart.max(1e-3);
        let is_round = matches!(self.other, Other::Tree(_) | Other::Solid(Shape::Sphere(_)));
        [rate, probe.normal.dot(&acceleration) + if is_round { passing } else { 0.0 }]
    }

    #[inline]
    fn probe(&self, ball: Ball, other: Ball) -> Probe {
        let pose = &self.placed[1].pose;
        match self.other {
            Other::Tree(_) => Probe::new(ball, other),
            Other::Solid(&Shape::Sphere(radius)) => {
                Probe::new(ball, Ball { centre: pose.position, radius, ..other })
            }
            Other::Solid(shape) => {
                let own = pose.rotation.tr_mul(&(ball.centre - pose.position));
                let (distance, normal) = shape.distance(&own);
                let normal = pose.rotation * normal;
                let foot = Ball { centre: ball.centre - distance * normal, ..other };
                Probe { balls: [ball, foot], gap: distance - ball.radius, normal }
            }
        }
    }

    fn descend(&self, probe: &Probe, visit: &mut impl FnMut(&Probe) -> bool) {
        let [a, b] = &probe.balls;
        let [first, second] = match self.other {
            Other::Tree(tree) if b.second > 0 && (a.second == 0 || b.spread > a.spread) => {
                let child = |node| Probe::new(*a, tree.ball(node, self.placed[1]));
                [child(b.node + 1), child(b.second)]
            }
            _ if a.second > 0 => {
                let child = |node| self.probe(self.tree.ball(node, self.placed[0]), *b);
                [child(a.node + 1), child(a.second)]
            }
            _ => return,
        };
        for child in if first.gap <= second.gap { [&first, &second] } else { [&second, &first] } {
            if visit(child) {
                self.descend(child, visit);
            }
        }
    }
}
