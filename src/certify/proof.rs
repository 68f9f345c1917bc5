//! Proves a band by branch and bound: each box of states lies outside it, or has one input that
//! lowers V all over the box.

use std::rc::Rc;

use super::band::{Cause, Finding};
use super::decay::{Decay, with_slope};
use super::enclosure::Enclosure;
use super::interval::Interval;
use super::space::Space;
use crate::expr::Scalar;
use crate::solver::Cone;

/// A proof that needs more boxes than this is given up.
const MAX_BOXES: u64 = 3_000_000;
/// A box is not split below this share of its distance from the goal.
const SMALLEST: f64 = 1.0 / 4096.0;
/// A set under an expression's level may be in pieces or have no end, so the proof looks this many
/// times as far out as a quadratic's would reach.
pub const REACH: f64 = 1024.0;

struct Corner {
    point: Vec<f64>,
    v: f64,
    constraint: Cone,
}

/// Corner k is at the high end of coordinate j if bit j of k is set.
struct Cell {
    corners: Vec<Rc<Corner>>,
    /// Its share of the whole tree.
    share: f64,
}

struct Proof<'a, 'd> {
    space: &'d Space<'a>,
    decay: &'d mut Decay<'a>,
    enclosure: Enclosure,
    /// Half the side of the first box.
    reach: f64,
    /// The band without what failed or stayed undecided.
    proved: Finding,
    /// The band without what failed.
    unrefuted: &'d mut Finding,
}

/// Returns the part of `finding` that is proved, or else why there is no proof. Either way, the
/// counterexamples that it meets are taken out of `finding`.
pub fn prove<'a>(
    space: &Space<'a>,
    decay: &mut Decay<'a>,
    finding: &mut Finding,
    progress: &mut dyn FnMut(f64),
) -> Result<Finding, String> {
    let reach = match space.system.task.clf.expression {
        None => 1.01 * finding.band.level.sqrt(),
        Some(_) => REACH * finding.band.level.sqrt().max(1.0),
    };
    let (enclosure, proved) = (Enclosure::new(space, decay), finding.clone());
    let mut proof = Proof { space, decay, enclosure, reach, proved, unrefuted: finding };
    let side = |k: usize, j: usize| {
        (if k >> j & 1 == 1 { 1.0 } else { -1.0 }) * if j < space.goals { reach } else { 1.0 }
    };
    let corners = (0..1 << space.dimension())
        .map(|k| proof.corner((0..space.dimension()).map(|j| side(k, j)).collect()))
        .collect();
    let (mut cells, mut done) = (vec![Cell { corners, share: 1.0 }], 0.0);
    for count in 0..MAX_BOXES {
        if proof.proved.band().is_none() {
            return Err("the proof's bounds are too loose for these equations".into());
        }
        let Some(cell) = cells.pop() else { return Ok(proof.proved) };
        match proof.examine(&cell) {
            Some(axis) => cells.extend(proof.split(cell, axis)),
            None => done += cell.share,
        }
        if count % 4096 == 0 {
            progress(done);
        }
    }
    Err(format!("a proof would take over {MAX_BOXES} boxes"))
}

impl Proof<'_, '_> {
    /// Evaluates a point, and leaves its V out of the band if it is a counterexample.
    fn corner(&mut self, point: Vec<f64>) -> Rc<Corner> {
        let state = self.space.state(&point);
        let (v, band) = (self.decay.at(&state), self.proved.band);
        let Decay { constraint, inputs, .. } = &mut *self.decay;
        if (band.inner_level..=band.level).contains(&v)
            && self.space.holds(&state)
            && !inputs.goes_negative(|input, slope| with_slope(constraint, input, slope))
        {
            self.proved.exclude([v, v], Cause::NoInput, &state);
            self.unrefuted.exclude([v, v], Cause::NoInput, &state);
        }
        Rc::new(Corner { point, v, constraint: constraint.clone() })
    }

    /// Settles a box, or returns the coordinate to split it in.
    fn examine(&mut self, Cell { corners, .. }: &Cell) -> Option<usize> {
        let (space, low, high) = (self.space, &corners[0].point, &corners.last()?.point);
        let widths: Vec<_> = high.iter().zip(low).map(|(high, low)| high - low).collect();
        self.enclosure.set(space, low, &widths);
        let mut wall = None;
        for &i in &space.system.task.linear.states {
            let (range, [min, max]) = (self.enclosure.states[i], space.ranges[i]);
            if range.high < min || max < range.low {
                return None;
            }
            let touched = [min, max].into_iter().find(|&bound| range.contains(bound));
            wall = wall.or(touched.map(|bound| space.wall_cause(i, bound)));
        }
        let at_edge = (0..space.goals).any(|j| high[j].max(-low[j]) >= self.reach);
        let wall = wall.or(at_edge.then_some(Cause::Unproved));

        let at_corners = corners.iter().map(|corner| Interval::constant(corner.v));
        let (v, band) = (self.enclosure.v(at_corners.reduce(Interval::hull)?), self.proved.band);
        if v[0] > band.level || wall.is_none() && (v[1] < band.inner_level || self.falls(corners)) {
            return None;
        }
        let radius = corners.iter().map(|corner| space.radius(&corner.point)).fold(0.0, f64::max);
        let relative = |j: usize| widths[j] / if j < space.goals { radius } else { 2.0 };
        let open = (0..widths.len()).filter(|&j| relative(j) > SMALLEST);
        let priority = |j| (j < space.goals || self.matters(corners, j), relative(j), j);
        let first = open.map(priority).max_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        if let Some((.., axis)) = first {
            return Some(axis);
        }
        match wall {
            Some(cause) => self.proved.stop(v[0], cause, &space.state(low)),
            None => self.proved.exclude(v, Cause::Unproved, &space.state(low)),
        }
        None
    }

    /// Whether V or a term of the bound changes along `axis` about as much as along any other. A
    /// free state often has little effect, and splitting it would only multiply the boxes.
    fn matters(&self, corners: &[Rc<Corner>], axis: usize) -> bool {
        let changes = |j: usize| {
            let mut changes = [vec![0.0], self.enclosure.errors_along(j..j + 1)].concat();
            for (k, corner) in corners.iter().enumerate().filter(|(k, _)| k >> j & 1 == 0) {
                let [here, there] = [corner, &corners[k | 1 << j]]
                    .map(|corner| [&corner.v].into_iter().chain(&corner.constraint.terms));
                for (change, (a, b)) in changes.iter_mut().zip(here.zip(there)) {
                    *change += 2.0 * (a - b).abs() / corners.len() as f64;
                }
            }
            changes
        };
        let all: Vec<_> = (0..self.space.dimension()).map(changes).collect();
        (0..all[axis].len()).any(|term| all.iter().all(|other| 2.0 * all[axis][term] > other[term]))
    }

    /// Whether one allowed input lowers V all over the box that the enclosure is set to.
    fn falls(&mut self, corners: &[Rc<Corner>]) -> bool {
        let errors = self.enclosure.errors();
        corners.iter().all(|corner| corner.constraint.is_finite())
            && self.decay.inputs.goes_negative(|input, slope| {
                let values = corners.iter().map(|c| (c.constraint.value(input), &c.constraint));
                let worst = values.max_by(|a, b| a.0.total_cmp(&b.0)).expect("a box has corners");
                let mut value = with_slope(worst.1, input, slope) + errors[0];
                for ((slope, u), error) in slope.iter_mut().zip(input).zip(&errors[1..]) {
                    *slope += error * u.signum();
                    value += error * u.abs();
                }
                value
            })
    }

    fn split(&mut self, Cell { corners, share }: Cell, axis: usize) -> [Cell; 2] {
        let (mut lower, mut upper, bit) = (corners.clone(), corners, 1 << axis);
        for k in (0..lower.len()).filter(|k| k & bit == 0) {
            let mut point = lower[k].point.clone();
            point[axis] = (point[axis] + upper[k | bit].point[axis]) / 2.0;
            upper[k] = self.corner(point);
            lower[k | bit] = upper[k].clone();
        }
        [lower, upper].map(|corners| Cell { corners, share: share / 2.0 })
    }
}
