//! Sequential quadratic programming, with a line search, until the duality gap is small.
//!
//! Each iteration linearises the cones, and adds their curvature to the effort's. The quadratic
//! program's multipliers give a lower bound on the cost, so its answer is proved or the search goes on.

use super::penalty::Penalty;
use super::quadratic::Quadratic;
use super::shortlist::Shortlist;
use crate::solver::Program;
use crate::solver::direct::active_set::{ActiveSet, Limit, Vector, dot, padded, plus};

/// The duality gap that counts as solved. It is relative to the effort alone: a cone that cannot
/// hold swamps the cost, and the inputs that it leaves free must still be right.
const TOLERANCE: f64 = 1e-9;
/// The same for its part from the gradient, which is of second order in the input's error.
const STATIONARITY: f64 = 1e-12;
/// Relative to the whole cost, after `PATIENCE` iterations, when rounding keeps the gap open.
const LATE_TOLERANCE: f64 = 1e-7;
const PATIENCE: usize = 25;
const MAX_ITERATIONS: usize = 80;
const MAX_BACKTRACKS: usize = 16;

/// Improves on the allowed `input`, and returns whether the result is proved optimal.
pub fn solve<const N: usize>(
    program: &Program,
    shortlist: &mut Shortlist,
    space: &mut [Penalty<N>],
    mut pivots: usize,
    input: &mut [f64],
) -> bool {
    let start = padded(input);
    let centre = padded(program.centre);
    let size = dot(&start, &start).max(dot(&centre, &centre)).sqrt();
    let mut active = ActiveSet::whole_space(input.len());
    let (mut answer, mut loaded) = (start, 0);
    let is_proved = loop {
        for index in shortlist.cones().skip(loaded) {
            space[loaded].load(&program.cones[index], size);
            loaded += 1;
        }
        let mut solver = Solver {
            program,
            penalties: &mut space[..loaded],
            active: &mut active,
            centre,
            size,
            input: answer,
            answer,
            allowance: 0.0,
        };
        let is_proved = solver.run(&mut pivots);
        answer = solver.answer;
        if !is_proved || !shortlist.widen(program.cones, &answer[..input.len()]) {
            break is_proved;
        }
    };
    let found = &answer[..input.len()];
    let rounding = 1e-12 * size.max(dot(&answer, &answer).sqrt());
    let is_allowed = program.rows.iter().all(|row| {
        let room = row.room(found);
        room >= -rounding || room >= row.room(input) - rounding
    });
    if is_allowed && (is_proved || program.cost(found) < program.cost(input)) {
        input.copy_from_slice(found);
    }
    is_allowed && is_proved
}

struct Solver<'a, const N: usize> {
    program: &'a Program<'a>,
    penalties: &'a mut [Penalty<N>],
    active: &'a mut ActiveSet<N>,
    centre: Vector<N>,
    /// The length of the first input or of the centre, which sets the scale of rounding.
    size: f64,
    /// Where the cones are linearised.
    input: Vector<N>,
    /// The last quadratic program's answer, which lies on the active limits.
    answer: Vector<N>,
    /// What rounding a cone's tip may add to the cost.
    allowance: f64,
}

/// How far the cost can be above its least: by `stationarity` + `slackness`.
struct Gap {
    stationarity: f64,
    slackness: f64,
    effort: f64,
    cost: f64,
}

impl<const N: usize> Solver<'_, N> {
    /// Returns whether the answer is proved for the listed cones.
    fn run(&mut self, pivots: &mut usize) -> bool {
        for iteration in 0..MAX_ITERATIONS {
            let Some(step) = self.step(pivots) else { return false };
            self.penalties.iter_mut().for_each(|penalty| penalty.update_duals(&step));
            self.answer = plus(&self.input, 1.0, &step);
            self.snap();
            let Gap { stationarity, slackness, effort, cost } = self.gap();
            let is_close = if iteration < PATIENCE {
                stationarity <= STATIONARITY * effort && slackness <= TOLERANCE * effort
            } else {
                stationarity + slackness <= LATE_TOLERANCE * cost
            };
            if is_close {
                return cost.is_finite();
            }
            self.input = plus(&self.input, self.search(&step), &step);
            let slack = |penalty: &Penalty<N>| 0.5 * penalty.multiplier.powi(2) / penalty.stiffness;
            let estimate = effort + self.penalties.iter().map(slack).sum::<f64>();
            self.allowance = 0.1 * TOLERANCE * estimate;
        }
        false
    }

    /// Solves the quadratic program at the input, from the last one's answer.
    fn step(&mut self, pivots: &mut usize) -> Option<Vector<N>> {
        let mut hessian = [[0.0; N]; N];
        (0..N).for_each(|i| hessian[i][i] = 2.0);
        for penalty in self.penalties.iter_mut() {
            penalty.linearise(&self.input, penalty.epsilon(self.allowance));
            penalty.add_curvature(&mut hessian);
        }
        let quadratic = Quadratic {
            program: self.program,
            penalties: self.penalties,
            active: self.active,
            origin: &self.input,
            hessian: &hessian,
            gradient: plus(&self.input, -1.0, &self.centre).map(|effort| 2.0 * effort),
            step: plus(&self.answer, -1.0, &self.input),
        };
        quadratic.solve(pivots)
    }

    /// Removes the steps' rounding where the answer is known: at the centre, or a side of the box.
    fn snap(&mut self) {
        if self.active.count == 0 && !self.penalties.iter().any(|penalty| penalty.is_held) {
            self.answer = self.centre;
        }
        let Program { min, max, .. } = self.program;
        for ((u, &min), &max) in self.answer.iter_mut().zip(*min).zip(*max) {
            *u = u.max(min).min(max);
        }
        for limit in &self.active.limits[..self.active.count] {
            match *limit {
                Limit::Min(i) => self.answer[i] = min[i],
                Limit::Max(i) => self.answer[i] = max[i],
                Limit::Row(_) => {}
            }
        }
    }

    /// At the answer. With planes for the cones the Lagrangian is ‖u‖² plus an affine function, so
    /// its minimum lies ‖gradient‖²/4 below it.
    fn gap(&self) -> Gap {
        let offset = plus(&self.answer, -1.0, &self.centre);
        let effort = dot(&offset, &offset);
        let mut gradient = offset.map(|offset| 2.0 * offset);
        let mut forces = self.size;
        let mut slackness = 0.0;
        let mut cost = effort;
        for penalty in self.penalties.iter() {
            let share = penalty.share(&self.answer);
            gradient = plus(&gradient, penalty.multiplier, &share.gradient);
            forces += penalty.multiplier * penalty.steepness;
            slackness += share.slackness;
            cost += 0.5 * penalty.stiffness * share.value.max(0.0).powi(2);
        }
        let mut residual = self.active.project(&gradient);
        let limits = &self.active.limits[..self.active.count];
        for (limit, multiplier) in limits.iter().zip(self.active.multipliers(&gradient)) {
            let (normal, bound) = limit.half_space(self.program);
            let room = bound - dot(&normal, &self.answer) - 8.0 * f64::EPSILON * self.size;
            residual = plus(&residual, (-multiplier).max(0.0), &normal);
            slackness += multiplier.max(0.0) * room.max(0.0);
        }
        let length = dot(&residual, &residual).sqrt() - 16.0 * f64::EPSILON * forces;
        let stationarity = if length < 0.0 { 0.0 } else { length * length / 4.0 };
        Gap { stationarity, slackness, effort, cost }
    }

    /// The share of `step` to take: the first that lowers the merit function.
    fn search(&self, step: &Vector<N>) -> f64 {
        let priced = || self.penalties.iter().filter(|penalty| penalty.price > 0.0);
        let offset = plus(&self.input, -1.0, &self.centre);
        let rounding: f64 = priced().map(|penalty| penalty.price * penalty.error).sum();
        let mut length = 1.0;
        for _ in 0..MAX_BACKTRACKS {
            let input = plus(&self.input, length, step);
            let rise = |penalty: &Penalty<N>| {
                let value = penalty.at(&input, penalty.epsilon(self.allowance));
                penalty.merit(value) - penalty.merit(penalty.value)
            };
            let effort = length * dot(step, &plus(&offset, 0.5 * length, step)) * 2.0;
            if effort + priced().map(rise).sum::<f64>() <= rounding + self.allowance {
                break;
            }
            length *= 0.25;
        }
        length
    }
}
