//! The reference generator: where the robot should be, and the input that would keep it there.
//! Nothing here allocates after `new`.

mod anti_windup;
mod duration;
mod goal;
mod governor;
mod modes;
pub mod motion;
mod pose;
mod refusal;
mod tracking;

pub use anti_windup::AntiWindup;
use duration::{Move, WAYPOINTS, Waypoints};
use governor::Governor;
pub use modes::{Entry, Mode};
use motion::{Follower, Target};
use pose::PoseFollower;
pub use refusal::Refusal;
pub use tracking::Tracking;

use super::Origin;
use super::local::ModelInUse;
use crate::robot::{Field, MAX_INPUTS, MAX_STATES, Robot};
use crate::system::{Centre, System};
use crate::task::{BarrierEvaluator, Equilibrium, Inverse, Linearisation, Reference};

#[derive(Debug)]
pub struct Generator {
    robot: Robot,
    period: f64,
    timeout: f64,
    /// The time of the last good step.
    now: f64,
    pub mode: Mode,
    /// Whether the goal is the system file's for good, with nothing to look ahead to or to solve for.
    pub is_fixed: bool,
    /// Whether that is so until a model of the dynamics comes, and whether the file gives the trim.
    is_plain: bool,
    is_trim_given: bool,
    /// How control begins after a fault.
    pub entry: Entry,
    pub reference: Reference,
    pub follower: Follower,
    /// For an arm, with its state in the last step.
    governor: Option<Governor>,
    pub poses: Option<Box<PoseFollower>>,
    measured: Target,
    /// The states that were given a goal while it was released.
    given: [bool; MAX_STATES],
    /// Whether a stream's first sample is taken as it is, as after a reset.
    jumps: bool,
    pub anti_windup: AntiWindup,
    /// How far a soft arm's reference has given way to a contact. It is added to each state.
    pub yielded: [f64; MAX_STATES],
    /// Those that a goal must lie inside.
    pub barriers: Option<BarrierEvaluator>,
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
}

impl Generator {
    /// `linear` is that of the dynamics that stand for the robot while there is no model.
    pub fn new(system: &System, linear: &Linearisation) -> Self {
        let (robot, task) = (&system.robot, &system.task);
        let metric = task.feedback.as_ref().map(|_| &task.clf.matrix);
        let inverse = Inverse::new(
            &linear.states,
            &task.linear.b,
            metric,
            &task.given.input_weights,
            &robot.limits,
        );
        let auto = task.given.auto.iter().map(|&i| (i, robot.states[i].angle)).collect();
        let feedback =
            task.feedback.as_ref().filter(|_| system.controller.centre == Centre::Feedback);
        let mut reference = Reference::new(&robot.states, task, feedback, system.period());
        reference.may_leave = system.barriers.keeps_envelope();
        let entry = match &system.arm {
            Some(arm) if arm.has_goal => Entry::Approach,
            Some(_) => Entry::Stay,
            None => Entry::Jump,
        };
        Self {
            robot: robot.clone(),
            period: system.period(),
            timeout: system.controller.reference_timeout,
            now: 0.0,
            mode: Mode::Released(entry),
            is_fixed: false,
            is_plain: system.controller.centre != Centre::Feedback && task.given.auto.is_empty(),
            is_trim_given: task.given.trim.is_some(),
            entry,
            reference,
            follower: Follower::new(system),
            governor: Governor::new(system),
            poses: PoseFollower::new(system),
            yielded: [0.0; MAX_STATES],
            measured: Target::default(),
            given: [false; MAX_STATES],
            jumps: false,
            barriers: (!system.barriers.list.is_empty())
                .then(|| BarrierEvaluator::new(&system.barriers)),
            anti_windup: AntiWindup::new(task.linear.states.len()),
            equilibrium: Equilibrium::new(inverse, auto),
            goal: task.goal_state.clone(),
            home: task.goal_state.clone(),
            auto: task.given.auto.clone(),
            shift: vec![0.0; robot.states.len()],
            anchor: linear.trim.clone(),
            bias: vec![0.0; robot.inputs.len()],
            trim: linear.trim.clone(),
            velocities: (0..robot.states.len()).map(|i| robot.dynamics.velocity_of(i)).collect(),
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

    /// Writes the input that gives `rate` under `field`, with `bias` or else the model's own.
    #[inline]
    pub fn input_for(
        &mut self,
        field: &[f64],
        rate: &[f64],
        bias: Option<&[f64]>,
        input: &mut [f64],
    ) {
        input.copy_from_slice(&self.anchor);
        self.equilibrium.inverse.solve(field, rate, input);
        input.iter_mut().zip(bias.unwrap_or(&self.bias)).for_each(|(u, bias)| *u += bias);
    }

    /// Finds the goal's equilibrium under a new model.
    pub fn take_up(&mut self, model: &mut ModelInUse) {
        self.is_fixed = self.is_plain && model.predictor().is_none();
        self.governor.iter_mut().for_each(|it| it.has_model = model.is_trained());
        if model.origin() != Origin::Trained {
            return self.keep_up(model.field());
        }
        let trim = &mut [0.0; MAX_INPUTS][..self.trim.len()];
        let is_decay = model.decay_error().map(|error| trim.copy_from_slice(&error.trim)).is_some();
        let is_nominal = model.learned.is_none() && (self.is_trim_given || self.is_plain);
        if is_nominal {
            trim.copy_from_slice(&self.anchor);
        }
        let trim = (is_decay || is_nominal).then_some(&*trim);
        self.adopt(model.field(), trim, is_decay && !self.is_home());
        if let Some(trim) = trim.filter(|_| self.is_fixed) {
            self.trim.copy_from_slice(trim);
        }
    }

    /// Takes up other dynamics. `trim` is the input that holds the system file's goal, where that is
    /// known better than they know it. With `go_home`, that goal is taken up again too.
    pub fn adopt(&mut self, field: &mut dyn Field, trim: Option<&[f64]>, go_home: bool) {
        let has_moved = self.settle(field, trim, go_home);
        if matches!(self.mode, Mode::Released(_)) && self.reference.is_at_rest() {
            self.reference.rest();
        } else if (has_moved || go_home) && !self.reference.is_streaming() {
            self.plan(field);
        }
    }

    /// Puts the reference at the system file's goal.
    pub fn go_home(&mut self, field: &mut dyn Field) {
        let (state, input) =
            (&mut [0.0; MAX_STATES][..self.home.len()], &mut [0.0; MAX_INPUTS][..self.bias.len()]);
        state.copy_from_slice(&self.home);
        self.equilibrium.solve(field, state, &self.anchor, input);
        self.take_goal(state, input);
        self.reset(true);
    }

    /// Takes up dynamics that have followed a change in the robot. The `auto` states move at once,
    /// as the load that they balance did, and any motion goes on.
    fn keep_up(&mut self, field: &mut dyn Field) {
        let before = &mut [0.0; MAX_STATES][..self.reference.goal.len()];
        before.copy_from_slice(&self.reference.goal);
        self.settle(field, None, false);
        self.reference.carry_from(before);
    }

    /// Solves for the goal and its trim, and returns whether the goal has moved.
    fn settle(&mut self, field: &mut dyn Field, trim: Option<&[f64]>, go_home: bool) -> bool {
        let (n, m) = (self.home.len(), self.bias.len());
        let (state, input) = (&mut [0.0; MAX_STATES][..n], &mut [0.0; MAX_INPUTS][..m]);
        state.copy_from_slice(&self.home);
        self.equilibrium.solve(field, state, &self.anchor, input);
        (0..n).for_each(|i| self.shift[i] = state[i] - self.home[i]);
        (0..m).for_each(|j| self.bias[j] = trim.map_or(0.0, |trim| trim[j] - input[j]));

        if go_home && self.reference.is_streaming() {
            self.brake();
            self.take_over(Mode::Goal);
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
        has_moved
    }

    fn take_goal(&mut self, state: &[f64], input: &[f64]) {
        self.goal.copy_from_slice(state);
        for (goal, &i) in self.reference.goal.iter_mut().zip(&self.equilibrium.inverse.states) {
            *goal = state[i];
        }
        (0..input.len()).for_each(|j| self.trim[j] = input[j] + self.bias[j]);
        self.robot.limits.confine(&mut self.trim);
    }

    /// The inputs that hold points on the way from the reference's set point to `goal`.
    fn waypoints(&mut self, field: &mut dyn Field, goal: &[f64]) -> Waypoints {
        let mut inputs = [[0.0; MAX_INPUTS]; WAYPOINTS];
        let point = &mut [0.0; MAX_STATES][..goal.len()];
        for (index, input) in inputs.iter_mut().enumerate() {
            let share = index as f64 / (WAYPOINTS - 1) as f64;
            for (&i, &start) in self.states().iter().zip(&self.reference.set_point) {
                point[i] = start + share * (self.robot.states[i].beside(goal[i], start) - start);
            }
            self.robot.place(point, &self.home);
            self.equilibrium.hold(field, point, &self.anchor, &mut input[..self.anchor.len()]);
        }
        inputs
    }

    /// Sends the reference from its set point to the goal, as fast as the limits allow.
    fn plan(&mut self, field: &mut dyn Field) {
        let goal = &mut [0.0; MAX_STATES][..self.goal.len()];
        goal.copy_from_slice(&self.goal);
        let holding = &self.waypoints(field, goal);
        let way = &mut [0.0; MAX_STATES][..self.states().len()];
        self.reference.way(way);
        let Some(motion) = &self.reference.motion else { return self.reference.rest() };
        let planned = Move { way, goal: &self.reference.goal, holding };
        let seconds = planned.seconds(&self.robot, motion, &self.equilibrium.inverse, self.period);
        self.reference.approach(way, seconds);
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

    /// The sample of a stream that would give the last step's reference: a whole state and its rate.
    /// `None` at the system file's goal.
    pub fn sample(&self) -> Option<[[f64; MAX_STATES]; 2]> {
        (!self.is_home()).then(|| {
            let [mut state, mut rate] = [[0.0; MAX_STATES]; 2];
            for (k, &i) in self.states().iter().enumerate() {
                state[i] = self.reference.state[k] + self.yielded[k] - self.shift[i];
                rate[i] = self.reference.rate[k];
            }
            [state, rate]
        })
    }
}
