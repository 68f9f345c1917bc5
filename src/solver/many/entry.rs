//! Brings a warm start within limits that have moved since it was found.

use crate::robot::MAX_INPUTS;
use crate::solver::Program;
use crate::solver::direct::active_set::{ActiveSet, Limit, Vector, dot, padded, plus};

const MAX_PIVOTS: usize = 20 * MAX_INPUTS;
/// By how much a point may pass a row, relative to the largest input.
const ROUNDING: f64 = 1e-13;

/// Moves `input` to the nearest point within the limits, and returns whether there is one.
#[inline]
pub fn enter(program: &Program, input: &mut [f64]) -> bool {
    input.iter_mut().filter(|u| !u.is_finite()).for_each(|u| *u = 0.0);
    let is_inside = most_passed(program, input, 0.0).is_none() || project(program, input).is_some();
    for ((u, &min), &max) in input.iter_mut().zip(program.min).zip(program.max) {
        *u = u.max(min).min(max);
    }
    is_inside && !program.rows.iter().any(|row| row.room(input).is_nan())
}

/// Rounding is that of the larger of `input` and `size`.
fn most_passed(program: &Program, input: &[f64], size: f64) -> Option<Limit> {
    let mut worst = (-ROUNDING * largest(input).max(size), None);
    let mut consider = |limit, room: f64| {
        if room < worst.0 {
            worst = (room, Some(limit));
        }
    };
    for (i, u) in input.iter().enumerate() {
        consider(Limit::Min(i), u - program.min[i]);
        consider(Limit::Max(i), program.max[i] - u);
    }
    program.rows.iter().enumerate().for_each(|(i, row)| consider(Limit::Row(i), row.room(input)));
    worst.1
}

fn largest(input: &[f64]) -> f64 {
    input.iter().fold(0.0, |size, u| u.abs().max(size))
}

/// The dual active-set method of Goldfarb and Idnani, with the identity for its Hessian.
#[cold]
fn project(program: &Program, input: &mut [f64]) -> Option<()> {
    let m = input.len();
    let mut active = ActiveSet::whole_space(m);
    let mut point: Vector<MAX_INPUTS> = padded(input);
    let mut multipliers = [0.0; MAX_INPUTS];
    let mut pivots = MAX_PIVOTS;
    while let Some(limit) = most_passed(program, &point[..m], largest(input)) {
        let (normal, bound) = limit.half_space(program);
        let mut force = 0.0;
        loop {
            pivots = pivots.checked_sub(1)?;
            let free = active.project(&normal);
            let rates = active.multipliers(&normal);
            let square = dot(&free, &free);
            let excess = dot(&normal, &point) - bound;
            let needed = if square > 1e-18 { excess / square } else { f64::INFINITY };
            let falling = (0..active.count).filter(|&k| rates[k] < 0.0);
            let spent = falling.map(|k| (-multipliers[k] / rates[k], k));
            let spent = spent.filter(|(at, _)| *at < needed).min_by(|a, b| a.0.total_cmp(&b.0));
            let length = spent.map_or(needed, |(at, _)| at);
            length.is_finite().then_some(())?;
            point = plus(&point, -length, &free);
            multipliers = plus(&multipliers, length, &rates);
            force += length;
            let Some((_, index)) = spent else { break };
            multipliers.copy_within(index + 1.., index);
            active.release(index);
        }
        active.hold(limit, normal).then_some(())?;
        multipliers[active.count - 1] = force;
    }
    input.copy_from_slice(&point[..m]);
    Some(())
}
