//! Where the reference goes when control begins, and when it or a stream ends.

use super::Guidance;
use crate::robot::{Field, MAX_INPUTS, MAX_STATES};

impl Guidance {
    /// Starts the reference anew from where the robot is, unless a stream is still running.
    pub(super) fn attach(&mut self, field: &mut dyn Field, now: f64, measured: &[f64]) {
        let is_arm = self.robot.dynamics.arm().is_some();
        let jumps = std::mem::replace(&mut self.jumps, !is_arm) && !self.holds;
        let is_streaming = self.reference.is_streaming();
        self.concession.clear();
        if jumps && self.reference.is_at_rest()
            || is_streaming && self.reference.advance(now, 0.0, self.timeout)
        {
            return;
        }
        for (state, &i) in self.reference.state.iter_mut().zip(&self.equilibrium.inverse.states) {
            // A joint that rests on its stop is taken to be inside it. One further out moves back.
            let variable = &self.robot.states[i];
            let is_on_stop = is_arm && variable.is_near_envelope(measured[i]);
            *state = if is_on_stop { variable.inside(measured[i]) } else { measured[i] };
        }
        // A stream that ended meanwhile has no goal to go on to.
        if is_streaming || self.holds {
            self.stop(field, false);
        } else {
            self.brake();
            self.plan(field);
        }
    }

    /// Writes where the robot should stay if control ends now, and the allowed input that holds it
    /// there. On a move that is where the reference would come to rest, and not the far goal.
    pub fn resting(&mut self, field: &mut dyn Field, state: &mut [f64], input: &mut [f64]) {
        state.copy_from_slice(&self.goal);
        input.copy_from_slice(&self.trim);
        if !self.reference.is_at_rest() {
            let point = &mut [0.0; MAX_STATES][..self.states().len()];
            self.reference.resting(point);
            self.states().iter().zip(point).for_each(|(&i, value)| state[i] = *value);
            self.robot.place(state, &self.home);
            self.equilibrium.hold(field, state, &self.anchor, input);
            input.iter_mut().zip(&self.bias).for_each(|(u, bias)| *u += bias);
            self.robot.limits.confine(input);
        }
    }

    /// Makes the goal wherever the reference can come to rest. Unless it `arrives`, that is from where
    /// the barriers have let it be.
    pub(super) fn stop(&mut self, field: &mut dyn Field, arrives: bool) {
        if arrives {
            self.reference.brake()
        } else {
            self.brake()
        }
        let (goal, input) =
            (&mut [0.0; MAX_STATES][..self.goal.len()], &mut [0.0; MAX_INPUTS][..self.bias.len()]);
        self.states()
            .iter()
            .zip(&self.reference.set_point)
            .for_each(|(&i, value)| goal[i] = *value);
        if self.reference.may_leave {
            goal.iter_mut().zip(&self.robot.states).for_each(|(x, state)| *x = state.inside(*x));
        }
        self.robot.place(goal, &self.home);
        self.equilibrium.solve(field, goal, &self.anchor, input);
        self.take_goal(goal, input);
        self.plan(field);
    }
}
