//! How long a move to a new goal must take, for it to stay within the limits.
//!
//! When the set point starts to move along a way Δ in T seconds, the reference's rate is
//! (I − exp(At))Δ/T, and it trails the set point by A⁻¹ times that. Stopping mirrors it. So each
//! limit gives a least T.

use crate::robot::{Input, MAX_INPUTS, MAX_STATES, Robot};
use crate::task::{Inverse, Motion, add_product};

/// The share of the room to each limit that a move may use. The rest is left to the feedback.
const SHARE: f64 = 0.5;
/// The most that a move may tilt an angle, in radians. The linear model holds that far.
const TILT: f64 = 0.25;

/// The room to an input's limit counts as at least this share of the input's half range.
const LEAST_ROOM: f64 = 0.05;

pub const WAYPOINTS: usize = 9;
/// The inputs that hold evenly spaced points on the way.
pub type Waypoints = [[f64; MAX_INPUTS]; WAYPOINTS];

/// A move of the states with a goal.
pub struct Move<'a> {
    pub way: &'a [f64],
    pub goal: &'a [f64],
    pub holding: &'a Waypoints,
}

impl Move<'_> {
    /// How far input `j` can move from what holds the way, to the side of `sign`.
    fn room(&self, j: usize, input: &Input, sign: f64) -> f64 {
        let rooms =
            self.holding.map(|u| if sign > 0.0 { input.max - u[j] } else { u[j] - input.min });
        rooms
            .into_iter()
            .fold(f64::INFINITY, f64::min)
            .max(LEAST_ROOM * input.scale().unwrap_or(0.0))
    }

    /// `inverse` has been solved near the way.
    pub fn seconds(&self, robot: &Robot, motion: &Motion, inverse: &Inverse, period: f64) -> f64 {
        let (n, m) = (self.way.len(), robot.inputs.len());
        let mut seconds = motion.shortest;
        let mut limit = |size: f64, room: f64| seconds = seconds.max(size.abs() / room);
        let (mut before, mut time) = ([0.0; MAX_INPUTS], 0.0);
        for transition in &motion.transitions {
            let [fading, rate, trail, swing] = &mut [[0.0; MAX_STATES]; 4];
            add_product(&mut fading[..n], 1.0, transition, self.way);
            (0..n).for_each(|k| rate[k] = self.way[k] - fading[k]);
            add_product(&mut trail[..n], 1.0, &motion.settled, rate);
            add_product(&mut swing[..n], 1.0, &motion.settled, fading);

            let [mut effort, mut braking] = [[0.0; MAX_INPUTS]; 2];
            inverse.change(&rate[..n], &mut effort[..m]);
            inverse.change(&fading[..n], &mut braking[..m]);
            let gap = period.max(time);
            for (j, input) in robot.inputs.iter().enumerate() {
                [effort[j], braking[j]]
                    .into_iter()
                    .for_each(|size| limit(size, SHARE * self.room(j, input, size)));
                limit((effort[j] - before[j]) / gap, SHARE * input.max_rate);
            }
            (before, time) = (effort, time + gap);

            for (k, &i) in inverse.states.iter().enumerate() {
                let (state, goal, way) = (&robot.states[i], self.goal[k], self.way[k]);
                let room = |sign: f64| SHARE * state.room(goal, sign);
                if way.abs() > trail[k].abs() / motion.shortest * 0.1 {
                    // A state that is on its way can only pass its goal.
                    limit((swing[k] * way.signum()).max(0.0), room(way));
                } else {
                    let tilt = if state.angle { TILT } else { f64::INFINITY };
                    [trail[k], swing[k]]
                        .into_iter()
                        .for_each(|size| limit(size, room(size).min(tilt)));
                }
            }
        }
        seconds
    }
}
