//! Whether V comes down to what a healthy loop keeps.
//!
//! Time is cut into spans, in each of which V should fall to a twentieth. A span whose mean V is
//! above the tolerance is a strike, unless it is a new low since the highest. So a push costs a strike
//! or two however hard it is, and a start costs none however far it is.

use nalgebra::{DMatrix, DVector};

use super::tolerance::Tolerance;
use super::{Observed, Trouble};
use crate::robot::{Input, State};
use crate::system::System;

/// A span, in time constants of V; and the least, in seconds and in steps.
const SPAN: f64 = 3.0;
const LEAST_SECONDS: f64 = 0.5;
const LEAST_STEPS: f64 = 10.0;
const STRIKES: f64 = 4.0;
/// What a span with an input at its limit counts for: the loop may need a swing to get out.
const SATURATED: f64 = 1.0 / 3.0;
/// A new low is below this share of the last.
const LOWER: f64 = 0.99;
/// V grows if a span's is this many times the highest before.
const HIGHER: f64 = 1.2;

pub struct Progress {
    pub trouble: Option<Trouble>,
    tolerance: Tolerance,
    shortest: f64,
    metric: DMatrix<f64>,
    /// The states with a goal, each with its index.
    states: Vec<(usize, State)>,
    inputs: Vec<Input>,
    /// The state and the reference of the step before.
    last: Option<(Vec<f64>, Vec<f64>)>,
    /// In √V, how far a loop without feed-forward would be behind the reference.
    lag: f64,
    span: Span,
    excursion: Option<Excursion>,
}

/// Integrals over time.
#[derive(Default)]
struct Span {
    seconds: f64,
    v: f64,
    /// The V that the dither, the noise and the reference's motion account for.
    excused: f64,
    saturated: f64,
}

/// The spans since V was last tolerable.
struct Excursion {
    highest: f64,
    /// Since the highest.
    lowest: f64,
    strikes: f64,
}

impl Progress {
    pub fn new(system: &System) -> Self {
        let (robot, task) = (&system.robot, &system.task);
        Self {
            trouble: None,
            tolerance: Tolerance::new(system),
            shortest: LEAST_SECONDS.max(LEAST_STEPS * system.period()),
            metric: task.clf.matrix.clone(),
            states: task.linear.states.iter().map(|&i| (i, robot.states[i].clone())).collect(),
            inputs: robot.inputs.clone(),
            last: None,
            lag: 0.0,
            span: Span::default(),
            excursion: None,
        }
    }

    pub fn patience(&self, decay_rate: f64) -> f64 {
        STRIKES * self.span_length(self.tolerance.rate(decay_rate))
    }

    fn span_length(&self, rate: f64) -> f64 {
        (SPAN / rate).max(self.shortest)
    }

    /// `gap` is the time since the step before, of which `elapsed` counts.
    pub fn take(&mut self, step: &Observed, gap: f64, elapsed: f64) {
        let rate = self.tolerance.rate(step.decay_rate);
        let length = self.span_length(rate);
        // After a long fault the robot may be anywhere, as at a start.
        if gap > length {
            (self.last, self.lag, self.span, self.excursion) = Default::default();
        }
        let now = (step.state.to_vec(), step.reference.to_vec());
        let Some((state, reference)) = self.last.replace(now) else { return };
        let moved = self.distance(step.reference, &reference);
        self.lag = self.lag * (-rate * elapsed / 2.0).exp() + moved;
        // White noise moves the state by twice its own V in a step, and the loop may add as much.
        let noise = 2.0 * self.distance(step.state, &state).powi(2);
        let excused = self.lag.powi(2) + noise + self.tolerance.dithered(step.dither, rate);
        let at_limit = |(input, &u): (&Input, &f64)| {
            (u - input.min).min(input.max - u) <= 1e-6 * input.scale().unwrap_or(0.0)
        };
        let is_saturated = self.inputs.iter().zip(step.command).any(at_limit);

        self.span.seconds += elapsed;
        self.span.v += elapsed * step.v;
        self.span.excused += elapsed * excused;
        self.span.saturated += if is_saturated { elapsed } else { 0.0 };
        if self.span.seconds >= length {
            let span = std::mem::take(&mut self.span);
            self.judge(&span, rate);
        }
    }

    /// In √V.
    fn distance(&self, to: &[f64], from: &[f64]) -> f64 {
        let change =
            self.states.iter().map(|(i, state)| state.nearest(to[*i], from[*i]) - from[*i]);
        let change = DVector::from_iterator(self.states.len(), change);
        change.dot(&(&self.metric * &change)).max(0.0).sqrt()
    }

    fn judge(&mut self, span: &Span, rate: f64) {
        let v = span.v / span.seconds;
        let offset = self.tolerance.offset(rate);
        if v <= offset.unwrap_or(0.0) + span.excused / span.seconds {
            (self.excursion, self.trouble) = (None, None);
            return;
        }
        let first = Excursion { highest: 0.0, lowest: 0.0, strikes: 0.0 };
        let excursion = self.excursion.get_or_insert(first);
        let is_lower = v < LOWER * excursion.lowest;
        let has_grown = v > HIGHER * excursion.highest;
        if is_lower || v > excursion.highest {
            (excursion.highest, excursion.lowest) = (excursion.highest.max(v), v);
        }
        if offset.is_none() && !has_grown {
            // Nothing says how far from the goal is too far, so only growth can be told.
            (excursion.strikes, self.trouble) = (0.0, None);
        } else if is_lower {
            excursion.strikes = (excursion.strikes - SATURATED / 2.0).max(0.0);
        } else {
            excursion.strikes += 1.0 - (1.0 - SATURATED) * span.saturated / span.seconds;
            if excursion.strikes >= STRIKES {
                self.trouble = Some(if has_grown { Trouble::Grows } else { Trouble::Stalls });
            }
        }
    }
}
