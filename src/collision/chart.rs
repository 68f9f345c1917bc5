//! Two links with only one or two joints between them, in the plane of those joints' angles.
//!
//! Such links often pass within millimetres, which spheres can't tell from a touch. But the angles at which
//! their surfaces cross can be mapped once, and covered with discs. The angles are then a point among
//! spheres, which the barriers keep apart as they do any others.

use std::f64::consts::{PI, TAU};

use super::Vector;
use super::tree::{Couple, Other, Probe, Sphere, Tree};
use crate::robot::arm::{MAX_JOINTS, PerJoint, Placed};
use crate::robot::wrap;

/// The metres that a radian counts as.
const LEVER: f64 = 0.2;
/// The map has so many cells in a turn.
const CELLS: usize = 128;
const CELL: f64 = TAU / CELLS as f64;
/// In cells: each disc is this much wider than it must be, so that fewer will do.
const SLACK: f64 = 0.25;

#[derive(Debug, Clone, Copy)]
pub struct Axis {
    pub joint: usize,
    /// Its limits, of which a whole turn is mapped at most.
    pub range: [f64; 2],
}

impl Axis {
    fn middle(&self) -> f64 {
        self.range[0].midpoint(self.range[1])
    }

    /// The middles of its cells, up to the first past each limit, from the middle of its range.
    fn offsets(&self) -> Vec<f64> {
        let all = (0..CELLS).map(|k| (k as f64 + 0.5) * CELL - PI);
        all.filter(|it| it.abs() < (self.range[1] - self.range[0]) / 2.0 + CELL).collect()
    }
}

#[derive(Debug)]
pub struct Chart {
    pub axes: Vec<Axis>,
    point: Tree,
    discs: Tree,
}

impl Chart {
    /// Returns the share of the angles at which the links `touch`. There is a chart if that is above
    /// zero and below `most`.
    pub fn new(
        axes: Vec<Axis>,
        most: f64,
        mut touch: impl FnMut(&PerJoint) -> bool,
    ) -> (f64, Option<Self>) {
        let [first, second] = [0, 1].map(|k| axes.get(k).map_or(vec![0.0], Axis::offsets));
        let mut known = vec![[None; CELLS]; first.len()];
        let mut at = |i: usize, k: usize| {
            *known[i][k].get_or_insert_with(|| {
                let mut pose = [0.0; MAX_JOINTS];
                let each = axes.iter().zip([first[i], second[k]]);
                each.for_each(|(axis, offset)| pose[axis.joint] = axis.middle() + offset);
                touch(&pose)
            })
        };
        // Every other cell is tried, and those between only at an edge.
        let beside = |i: usize, all: &[f64]| [i - i % 2, (i + i % 2).min(all.len() - 1)];
        let (mut touching, mut free) = (Vec::new(), Vec::new());
        for (i, k) in (0..first.len()).flat_map(|i| (0..second.len()).map(move |k| (i, k))) {
            let around = beside(i, &first).map(|i| beside(k, &second).map(|k| at(i, k)));
            let touches = if around == [[around[0][0]; 2]; 2] { around[0][0] } else { at(i, k) };
            let cell = Vector::new(first[i], second[k], 0.0);
            if touches { touching.push(cell) } else { free.push(cell) }
        }
        let share = touching.len() as f64 / (touching.len() + free.len()) as f64;
        if touching.is_empty() || share >= most {
            return (share, None);
        }
        let point = Tree::new(vec![Sphere { centre: Vector::zeros(), radius: 0.0 }]);
        (share, Some(Self { axes, point, discs: Tree::new(cover(&touching, &free)) }))
    }

    /// Moves the `point` to the joints' angles.
    #[inline]
    pub fn place(&self, positions: &[f64], velocities: &[f64], point: &mut Placed) {
        for (k, axis) in self.axes.iter().enumerate() {
            point.pose.position[k] = LEVER * wrap(positions[axis.joint] - axis.middle());
            point.twist.linear[k] = LEVER * velocities[axis.joint];
        }
    }

    #[inline]
    pub fn couple<'a>(&'a self, point: &'a Placed, base: &'a Placed) -> Couple<'a> {
        Couple { tree: &self.point, other: Other::Tree(&self.discs), placed: [point, base] }
    }

    /// That of a gap, in the joints' positions.
    #[inline]
    pub fn gradient(&self, probe: &Probe) -> PerJoint {
        let mut gradient = [0.0; MAX_JOINTS];
        self.axes.iter().zip(&probe.normal).for_each(|(it, way)| gradient[it.joint] = LEVER * way);
        gradient
    }
}

/// Each disc reaches from a touching cell to the nearest free one. So they hold the unknown edge between
/// the two, and from inside them the way out is the shortest.
fn cover(touching: &[Vector], free: &[Vector]) -> Vec<Sphere> {
    let apart =
        |a: &Vector, b: &Vector| (a - b).xy().map(|it| PI - (PI - it.abs()).abs()).norm_squared();
    let disc = |&centre: &Vector| {
        let nearer = |least: f64, square: f64| if square < least { square } else { least };
        let least = free.iter().map(|it| apart(it, &centre)).fold(f64::INFINITY, nearer);
        Sphere { centre, radius: least.sqrt() }
    };
    let mut discs: Vec<_> = touching.iter().map(disc).collect();
    discs.sort_by(|a, b| b.radius.total_cmp(&a.radius));
    let mut kept = Vec::<Sphere>::new();
    for disc in discs {
        if kept.iter().all(|it| it.gap(&disc.centre) > -disc.radius) {
            kept.push(Sphere { radius: disc.radius + SLACK * CELL, ..disc });
        }
    }
    // The angles wrap, so each disc is also a turn further on.
    let turns = [-TAU, 0.0, TAU];
    let shifts = turns.into_iter().flat_map(|x| turns.map(|y| Vector::new(x, y, 0.0)));
    let shifted = |shift: Vector| {
        kept.iter().map(move |it| Sphere {
            centre: LEVER * (it.centre + shift),
            radius: LEVER * it.radius,
        })
    };
    let is_near = |it: &Sphere| it.centre.amax() - it.radius < LEVER * 1.5 * PI;
    shifts.flat_map(shifted).filter(is_near).collect()
}
