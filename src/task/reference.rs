//! The reference: at rest at a goal, on its way to one, or following a stream.
//!
//! On its way, it is the linear closed loop's own response to a set point that moves at a constant
//! speed, a little filtered. So its acceleration is continuous, and it is a motion that the robot can make: a cart
//! first tips its pole, and a quadrotor leans.

use nalgebra::DMatrix;

use super::small::add_product;
use super::{Feedback, Motion, Task};
use crate::robot::{MAX_STATES, State};

/// The motion ends when V has fallen to this share of its peak.
const SETTLED: f64 = 1e-14;
/// Braking aims this many braking distances ahead: the first that keeps its overshoot within a
/// share of the room to the envelope.
const REACHES: [f64; 7] = [1.0, 0.5, 0.0, -0.5, -1.0, -2.0, -4.0];
const BRAKING_ROOM: f64 = 0.8;
/// The time constant of the set point's filter, as a share of the shortest move. Without it, a
/// stiff loop would reach the set point's speed within a step.
const EASING: f64 = 0.25;
/// A late step counts for at most this many periods.
pub const MOST_PERIODS: f64 = 5.0;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Mode {
    Rest,
    /// The set point moves for `periods` more. `due` periods have passed and not been taken.
    Approach {
        periods: f64,
        due: f64,
        peak: f64,
    },
    /// The last sample is of this time.
    Stream {
        time: f64,
    },
}

/// Every vector here is over the states with a goal. It does not allocate.
#[derive(Debug, Clone)]
pub struct Reference {
    variables: Vec<State>,
    period: f64,
    mode: Mode,
    pub goal: Vec<f64>,
    pub state: Vec<f64>,
    pub rate: Vec<f64>,
    pub acceleration: Vec<f64>,
    /// The derivative of `acceleration` in a stream, and otherwise zero.
    pub jerk: Vec<f64>,
    pub set_point: Vec<f64>,
    speed: Vec<f64>,
    /// The set point through a low-pass filter, and its rate. The closed loop follows this one.
    eased: [Vec<f64>; 2],
    /// That filter's time constant is at least this, until the reference rests.
    lag: f64,
    /// A stream's last value, and its first three derivatives.
    sample: [Vec<f64>; 4],
    scratch: Vec<f64>,
    /// `None` if the reference can't move.
    pub motion: Option<Motion>,
    /// Whether a stream may leave the envelope, since barriers keep the robot inside.
    pub may_leave: bool,
}

impl Reference {
    /// At rest at the task's goal. It can move only with `feedback`.
    pub fn new(variables: &[State], task: &Task, feedback: Option<&Feedback>, period: f64) -> Self {
        let states = &task.linear.states;
        let goal: Vec<_> = states.iter().map(|&i| task.goal_state[i]).collect();
        let zeros = vec![0.0; goal.len()];
        Self {
            variables: states.iter().map(|&i| variables[i].clone()).collect(),
            period,
            mode: Mode::Rest,
            state: goal.clone(),
            set_point: goal.clone(),
            eased: [goal.clone(), zeros.clone()],
            lag: 0.0,
            goal,
            rate: zeros.clone(),
            acceleration: zeros.clone(),
            jerk: zeros.clone(),
            speed: zeros.clone(),
            sample: std::array::from_fn(|_| zeros.clone()),
            scratch: zeros,
            motion: feedback.and_then(|feedback| Motion::new(feedback, &task.clf.matrix, period)),
            may_leave: false,
        }
    }

    pub fn is_at_rest(&self) -> bool {
        self.mode == Mode::Rest
    }

    /// Whether it is at rest, or only settles.
    pub fn is_standing(&self) -> bool {
        match self.mode {
            Mode::Rest => true,
            Mode::Approach { periods, .. } => periods == 0.0,
            Mode::Stream { .. } => self.rate.iter().all(|&rate| rate == 0.0),
        }
    }

    pub fn is_streaming(&self) -> bool {
        matches!(self.mode, Mode::Stream { .. })
    }

    /// Jumps to the goal.
    pub fn rest(&mut self) {
        (self.mode, self.lag) = (Mode::Rest, 0.0);
        self.state.copy_from_slice(&self.goal);
        self.set_point.copy_from_slice(&self.goal);
        self.eased[0].copy_from_slice(&self.goal);
        self.rate.fill(0.0);
        self.acceleration.fill(0.0);
        self.jerk.fill(0.0);
    }

    /// Moves everything as far as the goal has moved from `before`.
    pub fn carry_from(&mut self, before: &[f64]) {
        for values in [&mut self.state, &mut self.set_point, &mut self.eased[0]] {
            (0..before.len()).for_each(|k| values[k] += self.goal[k] - before[k]);
        }
    }

    /// Writes the equilibrium at which the present motion would come to rest.
    pub fn resting(&self, point: &mut [f64]) {
        point.copy_from_slice(&self.goal);
        let Some(motion) = &self.motion else { return };
        let error = &mut [0.0; MAX_STATES][..point.len()];
        for (k, variable) in self.variables.iter().enumerate() {
            error[k] = variable.beside(self.state[k], self.goal[k]) - self.goal[k];
        }
        let n = point.len();
        let has_room = |k: usize, travel: f64| {
            let room = self.variables[k].room(self.goal[k] + error[k], travel);
            travel.abs() <= BRAKING_ROOM * room.max(0.0)
        };
        for reach in REACHES {
            let [offset, start] = &mut [[0.0; MAX_STATES]; 2];
            add_product(&mut offset[..n], reach, &motion.rest, error);
            add_product(&mut offset[..n], 1.0 - reach, &motion.here, error);
            (0..n).for_each(|k| start[k] = error[k] - offset[k]);
            // To brake harder must not mean to leave by the other side.
            if reach < 0.0 && !(0..n).all(|k| has_room(k, -start[k])) {
                break;
            }
            (0..n).for_each(|k| point[k] = self.goal[k] + offset[k]);
            let is_inside = |transition: &DMatrix<f64>| {
                let moved = &mut [0.0; MAX_STATES][..n];
                add_product(moved, 1.0, transition, &start[..n]);
                (0..n).all(|k| has_room(k, moved[k] - start[k]))
            };
            if motion.transitions.iter().all(is_inside) {
                break;
            }
        }
    }

    /// Puts the set point there.
    pub fn brake(&mut self) {
        let point = &mut [0.0; MAX_STATES][..self.goal.len()];
        self.resting(point);
        self.set_point.copy_from_slice(point);
        self.eased[0].copy_from_slice(point);
        for (k, variable) in self.variables.iter().enumerate() {
            self.state[k] = variable.beside(self.state[k], self.goal[k]);
        }
        (self.mode, self.lag) = (Mode::Approach { periods: 0.0, due: 0.0, peak: 0.0 }, 0.0);
    }

    /// After [`brake`](Self::brake), lets an arm's velocities fade with this longer time constant. Its
    /// joints have these `bandwidths`.
    pub fn soften(&mut self, lag: f64, bandwidths: impl Iterator<Item = f64>) {
        self.lag = self.easing().max(lag);
        let (positions, velocities) = self.state.split_at(self.state.len() / 2);
        for (j, w) in bandwidths.enumerate() {
            self.set_point[j] = positions[j] + velocities[j] * self.lag;
            self.eased[0][j] = positions[j] + velocities[j] * (2.0 - (w * self.lag).recip()) / w;
        }
    }

    fn easing(&self) -> f64 {
        self.motion.as_ref().map_or(0.0, |it| EASING * it.shortest).max(self.period).max(self.lag)
    }

    /// Writes the way from the set point to the goal.
    pub fn way(&self, way: &mut [f64]) {
        for (k, variable) in self.variables.iter().enumerate() {
            way[k] = variable.beside(self.goal[k], self.set_point[k]) - self.set_point[k];
        }
    }

    /// Moves the set point along `way` in this many seconds.
    pub fn approach(&mut self, way: &[f64], seconds: f64) {
        let periods = (seconds / self.period).ceil().clamp(1.0, 1e12);
        self.speed
            .iter_mut()
            .zip(way)
            .for_each(|(speed, way)| *speed = way / (periods * self.period));
        self.mode = Mode::Approach { periods, due: 0.0, peak: 0.0 };
    }

    /// Takes a sample of a stream: for each position, a value and its rate.
    pub fn follow(&mut self, time: f64, sample: impl Fn(usize) -> (f64, f64)) {
        let gap = if let Mode::Stream { time: last } = self.mode { time - last } else { f64::NAN };
        for k in 0..self.goal.len() {
            let (value, rate) = sample(k);
            // An α–β filter. It smooths, since the times of a stream's samples are seldom exact, and
            // it does not lag, which would spoil the look-ahead.
            let [values, rates, acceleration, jerk] = self.sample.each_mut().map(|it| &mut it[k]);
            let surprise = rate - *rates - gap * (*acceleration + gap / 2.0 * *jerk);
            if gap > 0.0 {
                let span = gap.max(2.0 * self.period);
                *acceleration += gap * *jerk + surprise / span;
                *jerk += surprise / (2.0 * span * span);
            } else if gap != 0.0 {
                (*acceleration, *jerk) = (0.0, 0.0);
            }
            (*values, *rates) = (value, rate);
            (self.state[k], self.rate[k]) = (value, rate);
        }
        self.mode = Mode::Stream { time };
    }

    /// Makes a stream's last sample too old, so that the next step brakes.
    pub fn expire(&mut self) {
        if let Mode::Stream { time } = &mut self.mode {
            *time = f64::NAN;
        }
    }

    /// Moves on to `now`, which is `elapsed` seconds after the last step. Returns false if a stream
    /// is older than `timeout`, or has been extrapolated out of the envelope, and must be braked.
    #[inline]
    pub fn advance(&mut self, now: f64, elapsed: f64, timeout: f64) -> bool {
        match self.mode {
            Mode::Rest => {}
            Mode::Stream { time } => {
                return (now - time).abs() <= timeout && self.extrapolate(now - time);
            }
            Mode::Approach { periods, due, peak } => {
                let passed =
                    if elapsed >= 0.0 { (elapsed / self.period).min(MOST_PERIODS) } else { 1.0 };
                self.glide(periods, due + passed, peak);
            }
        }
        true
    }

    fn extrapolate(&mut self, age: f64) -> bool {
        let [values, rates, accelerations, jerks] = &self.sample;
        let at = |k: usize| values[k] + age * (rates[k] + age / 2.0 * accelerations[k]);
        let is_outside = |(k, it): (usize, &State)| it.clearance(at(k), self.goal[k]) < 0.0;
        if !self.may_leave && self.variables.iter().enumerate().any(is_outside) {
            return false;
        }
        for (k, rate) in rates.iter().enumerate() {
            self.state[k] = at(k);
            self.rate[k] = rate + age * accelerations[k];
            (self.acceleration[k], self.jerk[k]) = (accelerations[k], jerks[k]);
        }
        true
    }

    fn glide(&mut self, mut periods: f64, mut due: f64, peak: f64) {
        let Some(motion) = &self.motion else { return self.rest() };
        let lag = self.easing();
        let (error, [eased, easing]) = (&mut self.scratch, &mut self.eased);
        (0..error.len()).for_each(|k| error[k] = self.state[k] - eased[k]);
        while due >= 0.5 {
            for k in 0..error.len() {
                self.set_point[k] += periods.min(1.0) * self.period * self.speed[k];
                easing[k] = (self.set_point[k] - eased[k]) / lag;
                eased[k] += self.period * easing[k];
            }
            self.state.fill(0.0);
            add_product(&mut self.state, 1.0, &motion.transitions[0], error);
            add_product(&mut self.state, -1.0, &motion.integral, easing);
            error.copy_from_slice(&self.state);
            (periods, due) = ((periods - 1.0).max(0.0), due - 1.0);
        }
        for k in 0..error.len() {
            self.state[k] = eased[k] + error[k];
            // That of the coming period, in which the set point moves first.
            let next = self.set_point[k] + periods.min(1.0) * self.period * self.speed[k];
            easing[k] = (next - eased[k]) / lag;
        }
        self.rate.fill(0.0);
        add_product(&mut self.rate, 1.0, &motion.closed_loop, error);
        self.jerk.fill(0.0);
        self.acceleration.fill(0.0);
        add_product(&mut self.acceleration, 1.0, &motion.closed_loop, &self.rate);
        add_product(&mut self.acceleration, -1.0, &motion.closed_loop, easing);
        (0..error.len()).for_each(|k| error[k] = self.state[k] - self.set_point[k]);
        let v = motion.value(error);
        self.mode = Mode::Approach { periods, due, peak: peak.max(v) };
        // Rounding beside the goal's own size can keep V from falling further.
        let is_rounding = error.iter().zip(&self.state).all(|(e, x)| e.abs() <= 1e-12 * x.abs());
        if !v.is_finite() || periods == 0.0 && (v <= SETTLED * peak || is_rounding) {
            self.rest();
        }
    }
}
