//! The quadratic program of one iteration, by a primal active-set method.
//!
//! It minimises ½dᵀHd + q·d + Σ pₖ·max(0, cₖ + ∇cₖ·d)² within the limits. The cones are penalties,
//! so there is always an answer, and any number of them can be active. A held cone pays its square
//! on both sides of zero. Cones are held as a step crosses them, and let go at a minimum where they
//! pull the wrong way. Both lower the cost, so any set of held cones is a valid start.

use super::inverse::{Inverse, Matrix, combine};
use super::penalty::Penalty;
use crate::solver::Program;
use crate::solver::direct::active_set::{ActiveSet, Limit, Vector, dot, plus};

/// The line search ends in a few passes. One that is cut short holds some cones too many.
const MAX_PASSES: usize = 16;

pub struct Quadratic<'a, const N: usize> {
    pub program: &'a Program<'a>,
    pub penalties: &'a mut [Penalty<N>],
    pub active: &'a mut ActiveSet<N>,
    /// The input at d = 0.
    pub origin: &'a Vector<N>,
    pub hessian: &'a Matrix<N>,
    /// q
    pub gradient: Vector<N>,
    /// d. It starts within the limits, and on those that are active.
    pub step: Vector<N>,
}

impl<const N: usize> Quadratic<'_, N> {
    /// Returns the best d, unless it needs more than the `pivots` that are left.
    pub fn solve(mut self, pivots: &mut usize) -> Option<Vector<N>> {
        let free = Inverse::new(self.hessian, &self.gradient);
        for penalty in self.penalties.iter_mut() {
            penalty.level = penalty.value + dot(&penalty.gradient, &self.step);
            penalty.is_held = penalty.multiplier > 0.0 || penalty.level > 0.0;
        }
        let mut last = None;
        loop {
            let mut inverse = free;
            for limit in &self.active.limits[..self.active.count] {
                let (normal, _) = limit.half_space(self.program);
                inverse.add(-dot(&normal, &self.step), &normal, 0.0);
            }
            for penalty in self.penalties.iter().filter(|penalty| penalty.is_held) {
                inverse.add(penalty.value, &penalty.gradient, penalty.stiffness.recip());
            }
            loop {
                *pivots = pivots.checked_sub(1)?;
                if self.advance(&mut inverse)? {
                    break;
                }
            }
            if !self.release(&inverse, &mut last) {
                return Some(self.step);
            }
        }
    }

    /// Moves towards the minimum, holds what is in the way, and returns whether nothing was.
    fn advance(&mut self, inverse: &mut Inverse<N>) -> Option<bool> {
        let direction = self.active.project(&plus(&inverse.minimum, -1.0, &self.step));
        dot(&direction, &direction).is_finite().then_some(())?;
        let input = plus(self.origin, 1.0, &self.step);
        let obstacle = self.active.reach(self.program, &input, &direction);
        let obstacle = obstacle.filter(|(reach, _)| *reach < 1.0);
        let reach = obstacle.map_or(1.0, |(reach, _)| reach);
        for penalty in self.penalties.iter_mut() {
            penalty.speed = dot(&penalty.gradient, &direction);
        }
        let (length, crossing) = self.search(&direction, reach);
        self.step = plus(&self.step, length, &direction);
        let mut has_arrived = obstacle.is_none();
        if let Some((_, limit)) = obstacle.filter(|_| length == reach) {
            let (normal, _) = limit.half_space(self.program);
            self.active.hold(limit, normal).then_some(())?;
            inverse.add(-dot(&normal, &self.step), &normal, 0.0);
        }
        for penalty in self.penalties.iter_mut() {
            if is_crossed(penalty, crossing) {
                inverse.add(penalty.value, &penalty.gradient, penalty.stiffness.recip());
                penalty.is_held = true;
                has_arrived = false;
            }
            penalty.level += length * penalty.speed;
        }
        Some(has_arrived)
    }

    /// The best length up to `reach`, and one at which the cones to hold have been crossed. They
    /// differ when a cone is so stiff that rounding hides how far it is passed.
    ///
    /// The cost's derivative is convex and piecewise linear, so Newton's method from the far end
    /// cannot overshoot.
    fn search(&self, direction: &Vector<N>, reach: f64) -> (f64, f64) {
        if !self.penalties.iter().any(|penalty| is_crossed(penalty, reach)) {
            return (reach, reach);
        }
        let held = self.penalties.iter().filter(|penalty| penalty.is_held);
        let curvature = dot(direction, &combine(self.hessian, direction))
            + held.map(|penalty| penalty.stiffness * penalty.speed.powi(2)).sum::<f64>();
        let mut length = reach;
        let mut crossing = reach;
        for _ in 0..MAX_PASSES {
            let mut descent = curvature;
            let mut bend = 0.0;
            for penalty in self.penalties.iter().filter(|penalty| is_crossed(penalty, length)) {
                descent -= penalty.stiffness * penalty.speed * penalty.level;
                bend += penalty.stiffness * penalty.speed * penalty.speed;
            }
            if bend == 0.0 {
                break;
            }
            crossing = length;
            length = (descent / (curvature + bend)).max(0.0).min(length);
            if length == crossing {
                break;
            }
        }
        (length, crossing)
    }

    fn cost_gradient(&self) -> Vector<N> {
        let smooth = plus(&self.gradient, 1.0, &combine(self.hessian, &self.step));
        self.penalties.iter().filter(|penalty| penalty.is_held).fold(smooth, |sum, penalty| {
            plus(&sum, penalty.stiffness * penalty.level, &penalty.gradient)
        })
    }

    /// At a minimum, lets go of what pulls the wrong way, and returns whether anything did. `last` is
    /// the limit that was let go the time before, and how many were active.
    fn release(&mut self, inverse: &Inverse<N>, last: &mut Option<(Limit, usize)>) -> bool {
        // A multiplier is 2p times a level, and so is its rounding. A Newton step that is too small
        // to change d restores the levels' last digits.
        let refinement = inverse.newton(&self.active.project(&self.cost_gradient()));
        for penalty in self.penalties.iter_mut().filter(|penalty| penalty.is_held) {
            penalty.level += dot(&penalty.gradient, &refinement);
        }
        let mut has_released = false;
        for penalty in self.penalties.iter_mut() {
            if penalty.is_held && penalty.level < 0.0 {
                penalty.is_held = false;
                has_released = true;
            }
        }
        if has_released || self.active.count == 0 {
            *last = None;
            return has_released;
        }
        let gradient = self.cost_gradient();
        let multipliers = self.active.multipliers(&gradient);
        let rounding = 1e-14 * dot(&gradient, &gradient).sqrt();
        let pulling = (0..self.active.count).filter(|&k| multipliers[k] < -rounding);
        let worst = pulling.min_by(|&a, &b| multipliers[a].total_cmp(&multipliers[b]));
        // A limit that came straight back has a multiplier of zero, to which rounding gave a sign.
        let now = worst.map(|index| (self.active.limits[index], self.active.count));
        let is_new = std::mem::replace(last, now) != now;
        worst.filter(|_| is_new).inspect(|&index| self.active.release(index)).is_some()
    }
}

/// Whether a step of this length passes a cone that is not held.
#[inline(always)]
fn is_crossed<const N: usize>(penalty: &Penalty<N>, length: f64) -> bool {
    !penalty.is_held && penalty.speed > 0.0 && penalty.level + length * penalty.speed > 0.0
}
