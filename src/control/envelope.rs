//! Trips the controller when a state leaves its bounds.

use super::Controller;
use super::stop::{Hold, Trip};
use crate::robot::MAX_INPUTS;
use crate::robot::arm::MAX_JOINTS;

/// The dither stops within this share of the way from the goal to a state's bound: the second
/// for an arm's position, which its barriers keep.
const NEAR_BOUND: [f64; 2] = [0.2, 0.03];
/// While barriers keep an arm's limits, it trips only this share of a range past them: for a
/// position that it started at, and for a velocity. They brake better than the safe command does.
const STARTING: f64 = 0.05;
const OVERSPEED: f64 = 0.25;

impl Controller {
    /// Takes a usable `reading`, which `arrived` at that time, as the state. Returns, for each input,
    /// whether it is near a bound. An arm's joint has only its own.
    #[inline]
    pub(super) fn admit(&mut self, reading: &[f64], arrived: f64) -> [bool; MAX_INPUTS] {
        let (robot, home) = (&self.system.robot, &self.system.task.goal_state);
        let mut outside = self.angles.follow(&robot.states, home, reading, &mut self.state);
        let (mut near_bounds, mut is_pose, joints) =
            ([false; MAX_INPUTS], true, robot.inputs.len());
        let states = robot.states.iter().zip(&self.state).enumerate();
        for (i, (bounded, &value)) in
            states.filter(|(_, (s, _))| s.min.is_finite() || s.max.is_finite())
        {
            let clearance = bounded.clearance(value, self.generator.goal[i]);
            match self.system.arm {
                Some(_) => {
                    near_bounds[i % joints] |= clearance < NEAR_BOUND[usize::from(i < joints)]
                }
                None if clearance < NEAR_BOUND[0] => near_bounds.fill(true),
                None => {}
            }
            if clearance < 0.0 && !self.tolerates(i) {
                is_pose &= i >= joints;
                outside = outside.or(Some(i));
            }
        }
        let outside = outside.map(|state| Trip::Envelope { state, value: reading[state] });
        self.tripped = self.tripped.or(outside.filter(|_| self.enabled));
        self.sensors.take(&self.state, [arrived, self.seconds], &self.step.command);
        if is_pose && self.system.arm.is_some() {
            let is_first = self.pose.is_none();
            self.pose.get_or_insert([0.0; 2 * MAX_JOINTS])[..joints]
                .copy_from_slice(&self.state[..joints]);
            // Its rate limits start from what carries it.
            if is_first {
                self.set_safe_command(true);
                self.hold.iter_mut().for_each(Hold::release);
            }
        }
        near_bounds
    }

    /// Whether this state, which is past a bound, is an arm's and not too far past.
    fn tolerates(&self, index: usize) -> bool {
        let (state, value) = (&self.system.robot.states[index], self.state[index]);
        let barriers = self.filter.barriers.as_ref();
        match barriers.filter(|it| it.steers && self.system.barriers.keeps_envelope()) {
            Some(_) if index >= self.system.robot.inputs.len() => state.is_within(value, OVERSPEED),
            Some(barriers) if barriers.is_lenient() => state.is_within(value, STARTING),
            _ => self.system.arm.is_some() && state.is_near_envelope(value),
        }
    }
}
