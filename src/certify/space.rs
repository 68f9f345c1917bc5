//! The states that a certificate ranges over, in coordinates in which V is round near the goal.

use std::f64::consts::{PI, TAU};

use nalgebra::{DMatrix, DVector};
use rand::Rng;
use rand_distr::StandardNormal;

use super::band::Band;
use crate::expr::{Binary, Scalar, Unary};
use crate::robot::{Dynamics, State};
use crate::system::System;
use crate::task::ClfEvaluator;

/// A point's first coordinates move the states with a goal, and V is the sum of their squares to
/// second order. Each further one runs from −1 to 1 over the range of a free state that matters.
#[derive(Clone)]
pub struct Space<'a> {
    pub system: &'a System,
    /// The number of states with a goal.
    pub goals: usize,
    /// The free states that V, V̇ or the kernel depends on.
    pub free: Vec<usize>,
    /// One of those that has no bounds, and so was given a range near where the simulation starts.
    pub unbounded: Option<usize>,
    /// For each state: where it wraps or leaves its envelope, or the range of a free one.
    pub ranges: Vec<[f64; 2]>,
    origin: DVector<f64>,
    /// A row for each state and a column for each coordinate.
    pub axes: DMatrix<f64>,
    clf: ClfEvaluator,
}

/// The variables that a value depends on, a bit for each.
#[derive(Clone, Copy)]
struct Uses(u64);

impl Scalar for Uses {
    fn constant(_: f64) -> Self {
        Self(0)
    }

    fn unary(_: Unary, a: Self) -> Self {
        a
    }

    fn binary(_: Binary, a: Self, b: Self) -> Self {
        Self(a.0 | b.0)
    }
}

impl<'a> Space<'a> {
    /// The space for V̇ along each of `dynamics`, with a kernel over `features`.
    pub fn new(system: &'a System, dynamics: &[&Dynamics], features: &[usize]) -> Self {
        let (n, tracked) = (system.robot.states.len(), &system.task.linear.states);
        let variables: Vec<_> = (0..n).map(|i| Uses(1 << i)).collect();
        let mut used = features.iter().fold(0, |used, i| used | 1 << i);
        for lie in dynamics.iter().map(|dynamics| system.task.clf.along(dynamics)) {
            lie.run(&mut lie.registers(), &variables).iter().for_each(|uses| used |= uses.0);
        }
        let free: Vec<_> =
            (0..n).filter(|&i| system.task.goal[i].is_none() && used >> i & 1 == 1).collect();
        let mut ranges: Vec<_> =
            (0..n).map(|i| range(&system.robot.states[i], system.task.goal[i])).collect();
        let mut origin = DVector::from_row_slice(&system.simulation.initial_state);
        let (mut axes, mut unbounded) = (DMatrix::zeros(n, tracked.len() + free.len()), None);
        for (row, &i) in whitening(system).row_iter().zip(tracked) {
            axes.view_mut((i, 0), (1, tracked.len())).copy_from(&row);
            origin[i] = system.task.goal_state[i];
        }
        for (column, &i) in free.iter().enumerate() {
            let [low, high] = &mut ranges[i];
            if (*high - *low).is_infinite() {
                let start = origin[i].clamp(*low, *high);
                let reach = start.abs().max(1.0);
                (*low, *high) = (low.max(start - reach), high.min(start + reach));
                unbounded = Some(i);
            }
            origin[i] = (*low + *high) / 2.0;
            axes[(i, tracked.len() + column)] = (*high - *low) / 2.0;
        }
        for i in (0..n).filter(|i| system.task.goal[*i].is_none() && !free.contains(i)) {
            origin[i] = origin[i].clamp(ranges[i][0], ranges[i][1]);
        }
        let clf = system.task.clf.evaluator();
        Self { system, goals: tracked.len(), free, unbounded, ranges, origin, axes, clf }
    }

    pub fn dimension(&self) -> usize {
        self.axes.ncols()
    }

    /// Each free state that matters and is covered only in part, with its range.
    pub fn assumed_ranges(&self) -> Vec<(usize, f64, f64)> {
        let ranges = self.free.iter().map(|&i| (i, self.ranges[i][0], self.ranges[i][1]));
        ranges
            .filter(|&(i, low, high)| high - low < TAU || !self.system.robot.states[i].angle)
            .collect()
    }

    pub fn state(&self, point: &[f64]) -> Vec<f64> {
        let mut state: Vec<_> = self.origin.as_slice().into();
        for (axis, coordinate) in self.axes.as_slice().chunks_exact(state.len()).zip(point) {
            state.iter_mut().zip(axis).for_each(|(x, axis)| *x += axis * coordinate);
        }
        state
    }

    /// The distance from the goal, in coordinates.
    pub fn radius(&self, point: &[f64]) -> f64 {
        point[..self.goals].iter().map(|w| w * w).sum::<f64>().sqrt()
    }

    /// Whether no state with a goal has wrapped or left its envelope.
    pub fn holds(&self, state: &[f64]) -> bool {
        let within = |&i: &usize| (self.ranges[i][0]..=self.ranges[i][1]).contains(&state[i]);
        self.system.task.linear.states.iter().all(within)
    }

    pub fn v(&mut self, state: &[f64]) -> f64 {
        self.clf.at(state).0
    }

    /// Moves a point along its ray from the goal until it lies in `band`, and returns its state.
    pub fn confine(&mut self, point: &mut [f64], band: Band) -> Option<Vec<f64>> {
        point[self.goals..].iter_mut().for_each(|share| *share = share.clamp(-1.0, 1.0));
        let (mut scale, mut inside, mut outside) = (1.0, 0.0, f64::INFINITY);
        for attempt in 0..40 {
            let state = self.state(point);
            let v = if self.holds(&state) { self.v(&state) } else { f64::INFINITY };
            if (band.inner_level..=band.level).contains(&v) {
                return Some(state);
            }
            let low = v < band.inner_level;
            *(if low { &mut inside } else { &mut outside }) = scale;
            // This step is exact for a quadratic V. Any other may need bisection.
            let target = if low { band.inner_level * 1.000_001 } else { band.level * 0.999_999 };
            let mut next = scale * (target / v).sqrt();
            if attempt >= 8 || !(inside < next && next < outside) {
                next = (4.0 * scale).min((inside + outside) / 2.0);
            }
            point[..self.goals].iter_mut().for_each(|w| *w *= next / scale);
            scale = next;
        }
        None
    }

    /// A random point in `band`, even in direction and in ln V, with its state.
    pub fn draw(&mut self, rng: &mut impl Rng, band: Band) -> Option<(Vec<f64>, Vec<f64>)> {
        let mut point: Vec<f64> = (0..self.goals).map(|_| rng.sample(StandardNormal)).collect();
        point.extend(self.free.iter().map(|_| rng.random_range(-1.0..=1.0)));
        let v = band.level * (band.inner_level / band.level).powf(rng.random());
        let scale = v.sqrt() / self.radius(&point);
        point[..self.goals].iter_mut().for_each(|w| *w *= scale);
        let near =
            Band { inner_level: band.inner_level.max(0.9 * v), level: band.level.min(1.1 * v) };
        let state = self.confine(&mut point, near)?;
        Some((point, state))
    }
}

fn range(state: &State, goal: Option<f64>) -> [f64; 2] {
    let span = state.max - state.min;
    match goal {
        _ if !state.angle => [state.min, state.max],
        None if -PI <= state.min && state.max <= PI => [state.min, state.max],
        None => [-PI, PI],
        Some(goal) => {
            // The envelope may be given a whole turn away from the goal.
            let middle = if span.is_finite() && !state.counts_turns() {
                state.min + span / 2.0
            } else {
                goal
            };
            let turns = goal - state.nearest(goal, middle);
            [(goal - PI).max(state.min + turns), (goal + PI).min(state.max + turns)]
        }
    }
}

/// T with TᵀPT = I. It is turned so that L_gV, near the goal, changes along its first columns only:
/// the states that are hardest to control then lie along the faces of boxes.
fn whitening(system: &System) -> DMatrix<f64> {
    let (matrix, gains) = (&system.task.clf.matrix, &system.task.linear.b);
    let (n, m) = gains.shape();
    let identity = DMatrix::identity(n, n);
    let upper = matrix.clone().cholesky().map_or(identity.clone(), |root| root.l().transpose());
    let mut columns = DMatrix::zeros(n, m + n);
    columns.columns_mut(0, m).copy_from(&(&upper * gains));
    columns.columns_mut(m, n).copy_from(&identity);
    upper.solve_upper_triangular(&columns.qr().q()).unwrap_or(identity)
}
