//! Consecutive steps, with the inputs that acted on the robot in them.

use super::held::HeldCommands;
use super::{Event, nanoseconds, seconds};
use crate::robot::State;
use crate::system::System;

/// The parts of a step within which a lagging input is taken to have one target.
const LAG_PARTS: i64 = 4;

/// How commands act, and how long a window is. All are seconds.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Timing {
    pub delay: f64,
    /// The time constant of a first-order lag after the delay.
    pub lag: f64,
    /// Zero for a single step.
    pub window: f64,
}

#[derive(Debug, Clone, Default)]
pub struct Window {
    /// When it began and ended, in nanoseconds.
    pub start: i64,
    pub end: i64,
    /// Whether it starts with the reading that the last one ended with.
    pub continues: bool,
    /// The change of the state over the time.
    pub rate: Vec<f64>,
    /// The mean state.
    pub state: Vec<f64>,
    /// For each step: its seconds, its middle state, and 1 and the inputs.
    steps: Vec<f64>,
    width: usize,
    /// For each step, the change of the state over its time.
    rates: Vec<f64>,
}

impl Window {
    pub fn duration(&self) -> f64 {
        seconds(self.end.saturating_sub(self.start))
    }

    /// Each step's share of the time, its middle state, and [1, u].
    pub fn steps(&self) -> impl Iterator<Item = (f64, &[f64], &[f64])> {
        let (n, duration) = (self.rate.len(), self.duration());
        let steps = self.steps.chunks_exact(self.width);
        steps.map(move |step| (step[0] / duration, &step[1..=n], &step[1 + n..]))
    }

    pub fn step_rates(&self) -> impl Iterator<Item = &[f64]> {
        self.rates.chunks_exact(self.rate.len())
    }
}

/// Cuts a stream into windows that do not overlap, in constant memory.
#[derive(Debug, Clone)]
pub struct Windower {
    steps: Stepper,
    commands: HeldCommands,
}

impl Windower {
    pub fn new(system: &System, timing: Timing) -> Self {
        Self { steps: Stepper::new(system, timing), commands: HeldCommands::default() }
    }

    /// The first window of each stretch is shorter by this many seconds.
    pub fn with_head_start(mut self, seconds: f64) -> Self {
        self.steps.head_start = seconds;
        self
    }

    /// Returns the window that this event completes, if any.
    pub fn push(&mut self, event: Event) -> Option<&Window> {
        match event {
            Event::State(time, state) => return self.steps.advance(time, state, &self.commands),
            Event::Command(time, input) => {
                self.commands.push(time, input);
                let last = self.steps.time.unwrap_or(time);
                self.commands
                    .forget_before(last.saturating_sub(nanoseconds(self.steps.timing.delay)));
            }
            Event::Cut | Event::Labelled { .. } => {
                self.commands.clear();
                self.steps.cut();
            }
        }
        None
    }

    /// The steps whose input was sent before their stretch began.
    pub fn without_input(&self) -> u64 {
        self.steps.without_input
    }
}

/// The same, for commands that are kept elsewhere.
#[derive(Debug, Clone)]
pub(super) struct Stepper {
    variables: Vec<State>,
    /// A model need not be periodic, so it is always given angles within π of these.
    home: Vec<f64>,
    timing: Timing,
    head_start: f64,
    /// The time of `state`, if the stretch has had one.
    time: Option<i64>,
    state: Vec<f64>,
    /// The output of the lag; empty at the start of a stretch.
    lagged: Vec<f64>,
    target: Vec<f64>,
    window: Window,
    is_open: bool,
    without_input: u64,
}

impl Stepper {
    pub fn new(system: &System, timing: Timing) -> Self {
        let (n, m) = (system.robot.states.len(), system.robot.inputs.len());
        let zeros = vec![0.0; n];
        Self {
            variables: system.robot.states.clone(),
            home: system.task.goal_state.clone(),
            timing,
            head_start: 0.0,
            time: None,
            state: zeros.clone(),
            lagged: Vec::new(),
            target: vec![0.0; m],
            window: Window {
                rate: zeros.clone(),
                state: zeros,
                width: 2 + n + m,
                ..Window::default()
            },
            is_open: false,
            without_input: 0,
        }
    }

    pub fn cut(&mut self) {
        self.time = None;
        self.is_open = false;
        self.lagged.clear();
    }

    pub fn advance(&mut self, end: i64, state: &[f64], commands: &HeldCommands) -> Option<&Window> {
        let delay = nanoseconds(self.timing.delay);
        let Some(start) =
            self.time.filter(|&start| start < end && commands.covers(start.saturating_sub(delay)))
        else {
            if self.time != Some(end) {
                self.without_input += u64::from(self.time.is_some());
                self.cut();
                self.time = Some(end);
                self.state.copy_from_slice(state);
            }
            return None;
        };
        self.time = Some(end);
        let window = &mut self.window;
        if !std::mem::replace(&mut self.is_open, true) {
            window.continues = !self.lagged.is_empty();
            window.start = start;
            window.steps.clear();
            window.rates.clear();
            window.rate.fill(0.0);
            window.state.fill(0.0);
        }
        window.end = end;
        let dt = seconds(end.saturating_sub(start));
        window.steps.push(dt);
        for (i, variable) in self.variables.iter().enumerate() {
            let next = variable.nearest(state[i], self.state[i]);
            let middle = (self.state[i] + next) / 2.0;
            window.rate[i] += next - self.state[i];
            window.rates.push((next - self.state[i]) / dt);
            window.state[i] += dt * middle;
            window.steps.push(variable.beside(middle, self.home[i]));
            self.state[i] = next;
        }
        window.steps.push(1.0);
        self.push_input(commands, start.saturating_sub(delay), end.saturating_sub(delay));

        let duration = self.window.duration();
        let window = &mut self.window;
        let head_start = if window.continues { 0.0 } else { self.head_start };
        (head_start + duration + dt / 2.0 >= self.timing.window).then_some(())?;
        self.is_open = false;
        for (i, variable) in self.variables.iter().enumerate() {
            window.rate[i] /= duration;
            window.state[i] = variable.beside(window.state[i] / duration, self.home[i]);
        }
        Some(window)
    }

    /// Appends the mean output of the lag, for the commands from `start` to `end`.
    fn push_input(&mut self, commands: &HeldCommands, start: i64, end: i64) {
        let length = end.saturating_sub(start);
        let parts = if self.timing.lag > 0.0 && length >= LAG_PARTS { LAG_PARTS } else { 1 };
        let ratio = seconds(length) / parts as f64 / self.timing.lag;
        let (kept, kept_on_average) = ((-ratio).exp(), -(-ratio).exp_m1() / ratio);
        let first = self.window.steps.len();
        self.window.steps.resize(first + self.target.len(), 0.0);
        for part in 0..parts {
            let [from, to] = [part, part + 1].map(|part| start + length / parts * part);
            commands.average(from, to, &mut self.target);
            if self.lagged.is_empty() {
                self.lagged.extend(&self.target);
            }
            let means = &mut self.window.steps[first..];
            for ((mean, lagged), target) in means.iter_mut().zip(&mut self.lagged).zip(&self.target)
            {
                *mean += (target + kept_on_average * (*lagged - target)) / parts as f64;
                *lagged = target + kept * (*lagged - target);
            }
        }
    }
}
