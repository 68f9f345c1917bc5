//! The reference: at rest at a goal, on its way to one, or following a stream.
//!
//! On its way, it is the linear closed loop's own response to a set point that moves at a constant
//! speed. So its acceleration is continuous, and it is a motion that the robot can make: a cart
//! first tips its pole, and a quadrotor leans.

use nalgebra::DMatrix;

use super::small::{add_product, product};
use super::{Feedback, Task};
use crate::robot::State;

/// The motion ends when V has fallen to this share of its peak.
const SETTLED: f64 = 1e-14;
/// A late step moves the reference by at most this many periods.
const MOST_PERIODS: f64 = 5.0;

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
    sample: [Vec<f64>; 2],
    scratch: Vec<f64>,
    /// `None` if the reference can't move.
    pub motion: Option<Motion>,
}

/// The closed loop ė = Ae − ṡ, with e the reference less the set point s.
#[derive(Debug, Clone)]
pub struct Motion {
    pub closed_loop: DMatrix<f64>,
    /// A⁻¹
    pub settled: DMatrix<f64>,
    /// exp(At), for one period and then for each double of it until the motion has died down.
    pub transitions: Vec<DMatrix<f64>>,
    /// The shortest move, in seconds.
    pub shortest: f64,
    /// A⁻¹(exp(AT) − I)
    integral: DMatrix<f64>,
    /// Takes an error to the nearest equilibrium, by V.
    rest: DMatrix<f64>,
    clf: DMatrix<f64>,
}

impl Motion {
    fn new(feedback: &Feedback, clf: &DMatrix<f64>, period: f64) -> Option<Self> {
        let (a, pole) = (&feedback.closed_loop, feedback.slowest_pole());
        (a.amax() * period < 1e12 && pole > 0.0).then_some(())?;
        let settled = a.clone().try_inverse()?;
        let doublings = (8.0 / (pole * period)).log2().clamp(1.0, 40.0) as usize;
        let transitions = std::iter::successors(Some((a * period).exp()), |half| Some(half * half));
        let transitions: Vec<_> = transitions.take(1 + doublings).collect();
        let upper = clf.clone().cholesky()?.l().transpose();
        let mut directions = &upper * &feedback.equilibria;
        for (mut column, weight) in directions.column_iter_mut().zip(&feedback.weights) {
            column /= weight.sqrt();
        }
        directions.iter().all(|x| x.is_finite()).then_some(())?;
        let svd = directions.clone().try_svd(true, true, 1e-15, 10_000)?;
        let inverse = svd.pseudo_inverse(1e-7 * directions.amax()).ok()?;
        Some(Self {
            rest: upper.solve_upper_triangular(&(directions * inverse * &upper))?,
            integral: &settled * (&transitions[0] - DMatrix::identity(a.nrows(), a.nrows())),
            closed_loop: a.clone(),
            clf: clf.clone(),
            shortest: 2.0 / pole,
            settled,
            transitions,
        })
    }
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
            goal,
            rate: zeros.clone(),
            acceleration: zeros.clone(),
            jerk: zeros.clone(),
            speed: zeros.clone(),
            sample: [zeros.clone(), zeros.clone()],
            scratch: zeros,
            motion: feedback.and_then(|feedback| Motion::new(feedback, &task.clf.matrix, period)),
        }
    }

    pub fn is_at_rest(&self) -> bool {
        self.mode == Mode::Rest
    }

    pub fn is_streaming(&self) -> bool {
        matches!(self.mode, Mode::Stream { .. })
    }

    /// Jumps to the goal.
    pub fn rest(&mut self) {
        self.mode = Mode::Rest;
        self.state.copy_from_slice(&self.goal);
        self.set_point.copy_from_slice(&self.goal);
        self.rate.fill(0.0);
        self.acceleration.fill(0.0);
        self.jerk.fill(0.0);
    }

    /// Puts the set point at the equilibrium at which the present motion would come to rest.
    pub fn brake(&mut self) {
        let Some(motion) = &self.motion else { return };
        for (k, variable) in self.variables.iter().enumerate() {
            self.state[k] = variable.nearest(self.state[k], self.goal[k]);
            self.scratch[k] = self.state[k] - self.goal[k];
        }
        self.set_point.copy_from_slice(&self.goal);
        add_product(&mut self.set_point, 1.0, &motion.rest, &self.scratch);
        for (k, variable) in self.variables.iter().enumerate() {
            if variable.clearance(self.set_point[k], self.goal[k]) <= 0.0 {
                self.set_point[k] = self.state[k];
            }
        }
        self.mode = Mode::Approach { periods: 0.0, due: 0.0, peak: 0.0 };
    }

    /// Writes the way from the set point to the goal.
    pub fn way(&self, way: &mut [f64]) {
        for (k, variable) in self.variables.iter().enumerate() {
            way[k] = variable.nearest(self.goal[k], self.set_point[k]) - self.set_point[k];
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
            let (acceleration, jerk) = (&mut self.acceleration[k], &mut self.jerk[k]);
            let surprise = rate - self.sample[1][k] - gap * (*acceleration + gap / 2.0 * *jerk);
            if gap > 0.0 {
                let span = gap.max(2.0 * self.period);
                *acceleration += gap * *jerk + surprise / span;
                *jerk += surprise / (2.0 * span * span);
            } else if gap != 0.0 {
                (*acceleration, *jerk) = (0.0, 0.0);
            }
            (self.sample[0][k], self.sample[1][k]) = (value, rate);
            (self.state[k], self.rate[k]) = (value, rate);
        }
        self.mode = Mode::Stream { time };
    }

    /// Moves on to `now`, which is `elapsed` seconds after the last step. Returns false if a stream
    /// is older than `timeout`, or would leave the envelope, and must be braked.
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
        let [values, rates] = &self.sample;
        let at = |k: usize| values[k] + age * (rates[k] + age / 2.0 * self.acceleration[k]);
        if self
            .variables
            .iter()
            .enumerate()
            .any(|(k, variable)| variable.clearance(at(k), self.goal[k]) < 0.0)
        {
            return false;
        }
        for (k, rate) in rates.iter().enumerate() {
            self.state[k] = at(k);
            self.rate[k] = rate + age * self.acceleration[k];
        }
        true
    }

    fn glide(&mut self, mut periods: f64, mut due: f64, peak: f64) {
        let Some(motion) = &self.motion else { return self.rest() };
        let error = &mut self.scratch;
        error
            .iter_mut()
            .zip(self.state.iter().zip(&self.set_point))
            .for_each(|(e, (x, s))| *e = x - s);
        while due >= 0.5 {
            self.state.fill(0.0);
            add_product(&mut self.state, 1.0, &motion.transitions[0], error);
            if periods > 0.0 {
                add_product(&mut self.state, -1.0, &motion.integral, &self.speed);
                self.set_point
                    .iter_mut()
                    .zip(&self.speed)
                    .for_each(|(s, speed)| *s += self.period * speed);
                periods -= 1.0;
            }
            error.copy_from_slice(&self.state);
            due -= 1.0;
        }
        self.state
            .iter_mut()
            .zip(error.iter().zip(&self.set_point))
            .for_each(|(x, (e, s))| *x = s + e);
        self.rate.fill(0.0);
        add_product(&mut self.rate, 1.0, &motion.closed_loop, error);
        self.jerk.fill(0.0);
        self.acceleration.fill(0.0);
        add_product(&mut self.acceleration, 1.0, &motion.closed_loop, &self.rate);
        add_product(&mut self.acceleration, -periods.min(1.0), &motion.closed_loop, &self.speed);
        let v = product(error, &motion.clf, error);
        self.mode = Mode::Approach { periods, due, peak: peak.max(v) };
        // Rounding beside the goal's own size can keep V from falling further.
        let is_rounding = error.iter().zip(&self.state).all(|(e, x)| e.abs() <= 1e-12 * x.abs());
        if !v.is_finite() || periods == 0.0 && (v <= SETTLED * peak || is_rounding) {
            self.rest();
        }
    }
}
