//! Where the robot should be, and the input that would keep it there. Nothing here allocates.

use super::Refusal;
use super::pace::Move;
use crate::error::ensure;
use crate::robot::{Field, MAX_INPUTS, MAX_STATES, Robot};
use crate::system::{Centre, System};
use crate::task::{Equilibrium, Inverse, Linearisation, Reference};

/// The points on the way to a goal at which the holding input is looked at.
const WAYPOINTS: usize = 6;
/// Where the way leaves an input no room, a move is paced as if it had this share of its range.
const LEAST_ROOM: f64 = 0.05;
/// A rate that is below this share of the terms that make it up is rounding.
const ROUNDING: f64 = 1e-6;

#[derive(Debug)]
pub struct Guidance {
    robot: Robot,
    period: f64,
    timeout: f64,
    pub reference: Reference,
    pub equilibrium: Equilibrium,
    /// The whole goal, with its `auto` states as the model in use has them, and zero for a free one.
    pub goal: Vec<f64>,
    /// The system file's.
    home: Vec<f64>,
    auto: Vec<usize>,
    /// By how much the model in use moves the `auto` states of the system file's goal.
    shift: Vec<f64>,
    /// The nominal trim, which decides whatever the dynamics leave open.
    pub anchor: Vec<f64>,
    /// Added to the inputs that the dynamics give.
    pub bias: Vec<f64>,
    /// The allowed input that best holds the goal.
    pub trim: Vec<f64>,
    /// For each state, the one that is its rate.
    velocities: Vec<Option<usize>>,
    /// Whether the robot may have left the reference: before the first step, and after a fault.
    pub is_detached: bool,
}

impl Guidance {
    /// `linear` is that of the dynamics that stand for the robot while there is no model.
    pub fn new(system: &System, linear: &Linearisation) -> Self {
        let (robot, task) = (&system.robot, &system.task);
        let metric = task.feedback.as_ref().map(|_| &task.clf.matrix);
        let inverse =
            Inverse::new(&linear.states, &task.linear.b, metric, &task.given.input_weights);
        let auto = task.given.auto.iter().map(|&i| (i, robot.states[i].angle)).collect();
        let feedback =
            task.feedback.as_ref().filter(|_| system.controller.centre == Centre::Feedback);
        Self {
            robot: robot.clone(),
            period: system.period(),
            timeout: system.controller.reference_timeout,
            reference: Reference::new(&robot.states, task, feedback, system.period()),
            equilibrium: Equilibrium::new(inverse, auto),
            goal: task.goal_state.clone(),
            home: task.goal_state.clone(),
            auto: task.given.auto.clone(),
            shift: vec![0.0; robot.states.len()],
            anchor: linear.trim.clone(),
            bias: vec![0.0; robot.inputs.len()],
            trim: linear.trim.clone(),
            velocities: (0..robot.states.len()).map(|i| robot.dynamics.velocity_of(i)).collect(),
            is_detached: true,
        }
    }

    /// The states with a goal.
    pub fn states(&self) -> &[usize] {
        &self.equilibrium.inverse.states
    }

    /// Whether the reference rests at the system file's goal.
    pub fn is_home(&self) -> bool {
        let is_same = |&i: &usize| self.goal[i] == self.home[i] || self.auto.contains(&i);
        self.reference.is_at_rest() && self.states().iter().all(is_same)
    }

    /// Takes up other dynamics. `trim` is the input that holds the system file's goal, where that is
    /// known better than they know it. With `go_home`, that goal is taken up again too.
    pub fn adopt(&mut self, field: &mut dyn Field, trim: Option<&[f64]>, go_home: bool) {
        let (n, m) = (self.home.len(), self.bias.len());
        let (state, input) = (&mut [0.0; MAX_STATES][..n], &mut [0.0; MAX_INPUTS][..m]);
        state.copy_from_slice(&self.home);
        self.equilibrium.solve(field, state, &self.anchor, input);
        (0..n).for_each(|i| self.shift[i] = state[i] - self.home[i]);
        (0..m).for_each(|j| self.bias[j] = trim.map_or(0.0, |trim| trim[j] - input[j]));

        if go_home && self.reference.is_streaming() {
            self.reference.brake();
        }
        state.copy_from_slice(if go_home { &self.home } else { &self.goal });
        self.equilibrium.solve(field, state, &self.anchor, input);
        // An `auto` state that the model would put outside its envelope stays at the nominal value.
        for &i in &self.auto {
            if self.robot.states[i].clearance(state[i], state[i]) <= 0.0 {
                (state[i], self.shift[i]) = (self.home[i], 0.0);
            }
        }
        let has_moved = *state != *self.goal;
        self.take_goal(state, input);
        if self.is_detached && self.reference.is_at_rest() {
            self.reference.rest();
        } else if (has_moved || go_home) && !self.reference.is_streaming() {
            self.plan(field);
        }
    }

    fn take_goal(&mut self, state: &[f64], input: &[f64]) {
        self.goal.copy_from_slice(state);
        for (goal, &i) in self.reference.goal.iter_mut().zip(&self.equilibrium.inverse.states) {
            *goal = state[i];
        }
        self.trim
            .iter_mut()
            .zip(input.iter().zip(&self.bias))
            .for_each(|(trim, (u, bias))| *trim = u + bias);
        self.robot.limits.confine(&mut self.trim);
    }

    /// A state without a value keeps its goal. What the `nominal` dynamics can't hold is refused, and
    /// so is what takes more input than there is by the `learned` ones.
    pub fn set_goal<'a>(
        &mut self,
        values: &[Option<f64>],
        nominal: &'a mut dyn Field,
        learned: Option<&'a mut dyn Field>,
    ) -> Result<(), Refusal> {
        let (n, m) = (self.home.len(), self.bias.len());
        ensure!(values.len() == n, Refusal::WrongSize { what: "goal", found: values.len() });
        let (goal, input) = (&mut [0.0; MAX_STATES][..n], &mut [0.0; MAX_INPUTS][..m]);
        for (state, value) in values.iter().enumerate() {
            goal[state] = value.unwrap_or(if self.auto.contains(&state) {
                self.home[state]
            } else {
                self.goal[state]
            });
            let Some(value) = *value else { continue };
            ensure!(value.is_finite(), Refusal::NotFinite { what: "goal", state, value });
            ensure!(self.states().contains(&state), Refusal::Free(state));
            ensure!(!self.auto.contains(&state), Refusal::Auto(state));
        }
        self.equilibrium.solve(nominal, goal, &self.anchor, input);
        let drift = self.drift(nominal, goal, input, |_| 0.0);
        let field = learned.unwrap_or(nominal);
        self.equilibrium.solve(field, goal, &self.anchor, input);
        for &state in self.states() {
            let value = goal[state];
            ensure!(
                self.robot.states[state].clearance(value, value) > 0.0,
                Refusal::OutsideEnvelope { state, value }
            );
        }
        drift.or(self.excess(input)).map_or(Ok(()), Err)?;
        if self.reference.is_streaming() {
            self.reference.brake();
        }
        self.take_goal(goal, input);
        self.plan(field);
        Ok(())
    }

    /// Why `field` can't hold the goal, if it can't. `tolerance` is the rate that each state may keep.
    pub fn obstacle(
        &mut self,
        field: &mut dyn Field,
        tolerance: impl Fn(usize) -> f64,
    ) -> Option<Refusal> {
        let (goal, input) =
            (&mut [0.0; MAX_STATES][..self.goal.len()], &mut [0.0; MAX_INPUTS][..self.bias.len()]);
        goal.copy_from_slice(&self.goal);
        self.equilibrium.hold(field, goal, &self.anchor, input);
        self.excess(input).or(self.drift(field, goal, input, tolerance))
    }

    /// After the equilibrium has been solved at `goal`, the state whose rate is furthest from zero.
    fn drift(
        &self,
        field: &mut dyn Field,
        goal: &[f64],
        input: &[f64],
        tolerance: impl Fn(usize) -> f64,
    ) -> Option<Refusal> {
        let (field, metric) = (field.at(goal), &self.equilibrium.inverse.metric);
        let weight = |k: usize| metric[(k, k)].sqrt();
        let terms = |(k, &i): (usize, &usize)| {
            let sizes = field[i..].iter().step_by(goal.len()).zip([&1.0].into_iter().chain(input));
            weight(k) * sizes.map(|(a, y)| (a * y).abs()).sum::<f64>()
        };
        let scale = self.states().iter().enumerate().map(terms).fold(1e-3, f64::max);
        let rates = self.equilibrium.residual.iter().zip(self.states()).enumerate();
        let excess = rates
            .map(|(k, (&rate, &state))| (weight(k) * (rate.abs() - tolerance(state)), state, rate));
        let (_, state, rate) = excess
            .filter(|(excess, ..)| excess.is_nan() || *excess > ROUNDING * scale)
            .max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(Refusal::Drifts { state, rate })
    }

    fn excess(&self, input: &[f64]) -> Option<Refusal> {
        let (limits, biased) = (&self.robot.limits, &mut [0.0; MAX_INPUTS][..input.len()]);
        (0..input.len()).for_each(|j| biased[j] = input[j] + self.bias[j]);
        let is_outside = |&j: &usize| !(limits.min[j]..=limits.max[j]).contains(&biased[j]);
        let input = (0..input.len())
            .find(is_outside)
            .map(|input| Refusal::InputLimit { input, needed: biased[input] });
        input.or(limits.rows.iter().position(|row| row.room(biased) < 0.0).map(Refusal::Constraint))
    }

    /// Sends the reference from its set point to the goal, as fast as the limits allow.
    fn plan(&mut self, field: &mut dyn Field) {
        let (n, m) = (self.home.len(), self.bias.len());
        let way = &mut [0.0; MAX_STATES][..self.states().len()];
        self.reference.way(way);
        let (point, input, room) = (
            &mut [0.0; MAX_STATES][..n],
            &mut [0.0; MAX_INPUTS][..m],
            &mut [f64::INFINITY; MAX_INPUTS][..m],
        );
        for share in (0..=WAYPOINTS).map(|index| index as f64 / WAYPOINTS as f64) {
            for (k, &i) in self.states().iter().enumerate() {
                point[i] = self.reference.set_point[k] + share * way[k];
            }
            self.robot.align(point, &self.home);
            self.equilibrium.hold(field, point, &self.anchor, input);
            for (j, limits) in self.robot.inputs.iter().enumerate() {
                let least = LEAST_ROOM * limits.scale().unwrap_or(0.0);
                room[j] =
                    room[j].min((limits.max - input[j]).min(input[j] - limits.min).max(least));
            }
        }
        let Some(motion) = &self.reference.motion else { return self.reference.rest() };
        let planned = Move { way, goal: &self.reference.goal, room };
        let seconds = planned.seconds(&self.robot, motion, &self.equilibrium.inverse, self.period);
        self.reference.approach(way, seconds);
    }

    /// Without `rate`, a position moves at the reference's velocity, and any other state is still.
    pub fn set_reference(
        &mut self,
        time: f64,
        state: &[f64],
        rate: Option<&[f64]>,
    ) -> Result<(), Refusal> {
        ensure!(time.is_finite(), Refusal::TimeNotFinite);
        for (what, values) in [("reference", state), ("reference's rate", rate.unwrap_or(state))] {
            ensure!(
                values.len() == self.home.len(),
                Refusal::WrongSize { what, found: values.len() }
            );
            // Beyond this size, V would overflow.
            if let Some(state) =
                values.iter().position(|value| value.is_nan() || value.abs() > 1e100)
            {
                return Err(Refusal::NotFinite { what, state, value: values[state] });
            }
        }
        for &i in self.states() {
            let value = state[i] + self.shift[i];
            ensure!(
                self.robot.states[i].clearance(value, self.goal[i]) >= 0.0,
                Refusal::OutsideEnvelope { state: i, value }
            );
        }
        let states = &self.equilibrium.inverse.states;
        let rate =
            |i: usize| rate.map_or(self.velocities[i].map_or(0.0, |j| state[j]), |rate| rate[i]);
        self.reference
            .follow(time, |k| (state[states[k]] + self.shift[states[k]], rate(states[k])));
        Ok(())
    }

    /// Moves the reference on to `now`, when the robot is at `measured`.
    #[inline]
    pub fn advance(&mut self, field: &mut dyn Field, now: f64, elapsed: f64, measured: &[f64]) {
        let was_detached = std::mem::take(&mut self.is_detached);
        if was_detached && !self.reference.is_at_rest() && !self.reference.is_streaming() {
            for (state, &i) in self.reference.state.iter_mut().zip(&self.equilibrium.inverse.states)
            {
                *state = measured[i];
            }
            self.reference.brake();
            self.plan(field);
        }
        if !self.reference.advance(now, if was_detached { 0.0 } else { elapsed }, self.timeout) {
            self.stop(field);
            self.reference.advance(now, elapsed, self.timeout);
        }
    }

    /// Makes the goal wherever the reference can come to rest.
    fn stop(&mut self, field: &mut dyn Field) {
        self.reference.brake();
        let (goal, input) =
            (&mut [0.0; MAX_STATES][..self.goal.len()], &mut [0.0; MAX_INPUTS][..self.bias.len()]);
        self.states()
            .iter()
            .zip(&self.reference.set_point)
            .for_each(|(&i, value)| goal[i] = *value);
        self.robot.align(goal, &self.home);
        self.equilibrium.solve(field, goal, &self.anchor, input);
        self.take_goal(goal, input);
        self.plan(field);
    }
}
