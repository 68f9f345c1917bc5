//! Trips the controller when a state leaves its bounds.

use super::Controller;

/// The dither stops within this share of the way from the goal to a state's bound.
const NEAR_BOUND: f64 = 0.2;
/// While barriers keep an arm's limits, it trips only this share of a range past them: for a
/// position that it started at, and for a velocity. They brake better than the safe command does.
const STARTING: f64 = 0.05;
const OVERSPEED: f64 = 0.25;

pub struct Envelope {
    pub is_near_bound: bool,
    /// For an arm, whether its positions are ones that it can have.
    pub is_pose: bool,
}

impl Controller {
    #[inline]
    pub(super) fn check_envelope(&mut self) -> Envelope {
        let mut envelope = Envelope { is_near_bound: false, is_pose: true };
        let robot = &self.system.robot;
        let states = robot.states.iter().zip(&self.state).enumerate();
        for (i, (bounded, &value)) in
            states.filter(|(_, (s, _))| s.min.is_finite() || s.max.is_finite())
        {
            let clearance = bounded.clearance(value, self.policy.generator.goal[i]);
            envelope.is_near_bound |= clearance < NEAR_BOUND;
            if clearance < 0.0 && !self.tolerates(i) {
                envelope.is_pose &= i >= robot.inputs.len();
                self.tripped = self.tripped.or(self.enabled.then_some(i));
            }
        }
        envelope
    }

    /// Whether this state, which is past a bound, is an arm's and not too far past.
    fn tolerates(&self, index: usize) -> bool {
        let (state, value) = (&self.system.robot.states[index], self.state[index]);
        let keeper = self.keeper.as_ref();
        match keeper.filter(|keeper| keeper.steers && self.system.barriers.keeps_envelope()) {
            Some(_) if index >= self.system.robot.inputs.len() => state.is_within(value, OVERSPEED),
            Some(keeper) if keeper.is_lenient() => state.is_within(value, STARTING),
            _ => self.arm.is_some() && state.is_near_envelope(value),
        }
    }
}
