//! The least V at which an angle wraps or a state leaves its envelope. A level stops there.

use std::f64::consts::PI;

use rand::SeedableRng;
use rand_pcg::Pcg64;

use super::band::{Cause, Finding};
use super::climb::{Peak, climb};
use super::space::Space;

impl Space<'_> {
    /// Lowers the level to the nearest wall. That is exact for a quadratic V, and otherwise the
    /// result of a local search on each wall.
    pub(super) fn stop_at_walls(&mut self, finding: &mut Finding) {
        let (system, mut rng) = (self.system, Pcg64::seed_from_u64(0));
        for &i in &system.task.linear.states {
            for bound in self.ranges[i].into_iter().filter(|bound| bound.is_finite()) {
                let mut point = vec![0.0; self.dimension()];
                let value = -self.on_wall(&mut point, i, bound).0;
                let mut steps = vec![0.3; point.len()];
                steps[..self.goals].fill(0.3 * self.radius(&point));
                let trials =
                    if system.task.clf.expression.is_some() { 200 * point.len() } else { 0 };
                let mut best = climb(Peak { point, value }, &steps, trials, &mut rng, |point| {
                    -self.on_wall(point, i, bound).0
                });
                let (v, state) = self.on_wall(&mut best.point, i, bound);
                finding.stop(v, self.wall_cause(i, bound), &state);
            }
        }
    }

    pub(super) fn wall_cause(&self, state: usize, bound: f64) -> Cause {
        let distance = (bound - self.system.task.goal_state[state]).abs();
        if self.system.robot.states[state].angle && distance > PI - 1e-9 {
            Cause::Wrap
        } else {
            Cause::Envelope
        }
    }

    /// Projects a point on the wall where state `i` is at `bound`. Returns V and the state there.
    fn on_wall(&mut self, point: &mut [f64], i: usize, bound: f64) -> (f64, Vec<f64>) {
        let normal = self.axes.row(i);
        let step = (bound - self.state(point)[i]) / normal.iter().map(|a| a * a).sum::<f64>();
        point.iter_mut().zip(normal.iter()).for_each(|(w, a)| *w += step * a);
        let mut state = self.state(point);
        state.iter_mut().zip(&self.ranges).for_each(|(x, [low, high])| *x = x.clamp(*low, *high));
        let v = self.v(&state);
        (if v.is_nan() { f64::INFINITY } else { v }, state)
    }
}
