//! Turns states and commands into labels z of Δ = V̇ − V̇_nominal.

use super::decay_error;
use super::held::HeldCommands;
use super::{Event, Recording, nanoseconds, seconds};
use crate::error::Result;
use crate::model::Labelling;
use crate::system::System;
use crate::task::LieEvaluator;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Label {
    /// When its interval began and ended, in nanoseconds. They are equal for a row that came
    /// labelled, which has no rates.
    pub start: i64,
    pub time: i64,
    pub x: Vec<f64>,
    /// The mean input that acted on the plant.
    pub u: Vec<f64>,
    pub z: f64,
    /// ∇V at x.
    pub gradient: Vec<f64>,
    /// The means of ẋ_nominal and of ẋ − ẋ_nominal.
    pub nominal_rate: Vec<f64>,
    pub error: Vec<f64>,
}

/// Labels a stream, in constant memory.
///
/// A single step gets the paper's label. A window of steps gets ∇V(x̄)·(Δx − ∫ẋ_nominal dt)/T, at
/// the mean state x̄ and the mean input, which for one step of a quadratic V is the same. Its noise
/// falls as 1/T. Windows do not overlap, so no measurement is counted twice.
#[derive(Debug, Clone)]
pub struct Labeller {
    system: System,
    nominal: LieEvaluator,
    delay: i64,
    window: f64,
    commands: HeldCommands,
    /// The time of `state`, if the stretch has had one.
    time: Option<i64>,
    state: Vec<f64>,
    next: Vec<f64>,
    middle: Vec<f64>,
    input: Vec<f64>,
    rate: Vec<f64>,
    /// The window's length so far, and its integrals of x, u, ẋ_nominal and ẋ − ẋ_nominal.
    elapsed: f64,
    sums: [Vec<f64>; 4],
    label: Label,
    /// Intervals whose input was sent before their stretch began.
    pub without_input: u64,
    pub not_finite: u64,
}

impl Labeller {
    pub fn new(system: &System, labelling: Labelling) -> Self {
        let (x, u) = (vec![0.0; system.robot.states.len()], vec![0.0; system.robot.inputs.len()]);
        Self {
            system: system.clone(),
            nominal: system.nominal(),
            delay: nanoseconds(labelling.input_delay),
            window: labelling.window,
            commands: HeldCommands::default(),
            time: None,
            state: x.clone(),
            next: x.clone(),
            middle: x.clone(),
            input: u.clone(),
            rate: x.clone(),
            elapsed: 0.0,
            sums: [x.clone(), u.clone(), x.clone(), x.clone()],
            label: Label {
                x: x.clone(),
                u,
                gradient: x.clone(),
                nominal_rate: x.clone(),
                error: x,
                ..Label::default()
            },
            without_input: 0,
            not_finite: 0,
        }
    }

    /// Returns the label that this event completes, if any.
    pub fn push(&mut self, event: Event) -> Option<&Label> {
        match event {
            Event::State(time, state) => self.advance(time, state)?,
            Event::Labelled { x, u, z } => {
                self.label.x.copy_from_slice(x);
                self.label.u.copy_from_slice(u);
                (self.label.z, self.label.start) = (z, self.label.time);
                self.locate();
            }
            Event::Command(time, input) => {
                self.commands.push(time, input);
                self.commands.forget_before(self.time.unwrap_or(time).saturating_sub(self.delay));
                return None;
            }
            Event::Cut => {
                self.commands.clear();
                (self.time, self.elapsed) = (None, 0.0);
                return None;
            }
        }
        let label = &self.label;
        let finite =
            label.gradient.iter().chain(&label.x).chain([&label.z]).all(|value| value.is_finite());
        self.not_finite += u64::from(!finite);
        finite.then_some(label)
    }

    /// Takes a step to `state`, and fills the label if that ends a window.
    fn advance(&mut self, time: i64, state: &[f64]) -> Option<()> {
        if self.time == Some(time) {
            return None;
        }
        self.next.copy_from_slice(state);
        self.system.robot.align(&mut self.next, &self.state);
        let start = self.time.replace(time).filter(|&start| start < time);
        let labelled = start.and_then(|start| self.step(start, time));
        std::mem::swap(&mut self.state, &mut self.next);
        labelled
    }

    fn step(&mut self, start: i64, end: i64) -> Option<()> {
        let acted = |time: i64| time.saturating_sub(self.delay);
        if self.commands.average(acted(start), acted(end), &mut self.input).is_none() {
            (self.without_input, self.elapsed) = (self.without_input + 1, 0.0);
            return None;
        }
        let dt = seconds(end.saturating_sub(start));
        self.label.time = end;
        if self.elapsed == 0.0 {
            self.label.start = start;
            self.sums.iter_mut().for_each(|sum| sum.fill(0.0));
        }
        decay_error::midpoint(&self.state, &self.next, &mut self.middle);
        let [x, u, rate, error] = &mut self.sums;
        x.iter_mut().zip(&self.middle).for_each(|(sum, x)| *sum += dt * x);
        // The mean needs the angles unwrapped, but a model such as a linear one holds only on the
        // goal's side of the wrap, where the controller evaluates it.
        self.system.canonicalise(&mut self.middle);
        self.nominal.dynamics.rate(&self.middle, &self.input, &mut self.rate);
        for i in 0..x.len() {
            rate[i] += dt * self.rate[i];
            error[i] += self.next[i] - self.state[i] - dt * self.rate[i];
        }
        u.iter_mut().zip(&self.input).for_each(|(sum, u)| *sum += dt * u);
        self.elapsed += dt;
        (self.elapsed + dt / 2.0 >= self.window).then(|| self.close_window())
    }

    fn close_window(&mut self) {
        let (elapsed, Label { x, u, nominal_rate, error, .. }) =
            (std::mem::take(&mut self.elapsed), &mut self.label);
        for (mean, sum) in [x, u, nominal_rate, error].into_iter().zip(&self.sums) {
            mean.iter_mut().zip(sum).for_each(|(mean, sum)| *mean = sum / elapsed);
        }
        self.locate();
        let Label { x, u, z, gradient, error, .. } = &mut self.label;
        *z = if self.window == 0.0 {
            let ends = [&mut self.state[..], &mut self.next[..]];
            decay_error::of_step(&self.system, &mut self.nominal, ends, elapsed, u, x)
        } else {
            decay_error::of_window(&self.system.task.clf, gradient, error)
        };
    }

    fn locate(&mut self) {
        self.system.canonicalise(&mut self.label.x);
        self.label.gradient.copy_from_slice(self.nominal.lie(&self.label.x).gradient);
    }
}

impl Recording {
    /// Hands over each label. Returns the labeller, which knows what it had to drop.
    pub fn labels(
        &self,
        system: &System,
        labelling: Labelling,
        mut each: impl FnMut(&Label),
    ) -> Result<Labeller> {
        let mut labeller = Labeller::new(system, labelling);
        self.replay(|event| labeller.push(event).into_iter().for_each(&mut each))?;
        Ok(labeller)
    }
}
