//! Turns states and commands that arrived each at their own times into stretches on one clock.

mod clock;
mod signal;
mod stretch;
#[cfg(test)]
mod tests;
mod track;

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use clock::Moment;
use signal::{Held, Interpolated, Knot};
use stretch::{Span, Stretches};
use track::{Point, Track};

use super::Event;
use super::spool::SpoolFailure;
use crate::robot::{Robot, VelocityEstimator};

/// Why an interval was dropped.
pub mod reason {
    pub const GAP: &str = "a gap in the states";
    pub const CLOCK: &str = "a reset or a clock jump";
    pub const LEAP: &str = "a leap in the state (a reset or a glitch)";
    pub const ABSURD: &str = "a value far beyond its limits";
    pub const INCOMPLETE: &str = "part of the state is missing";
    pub const NOT_FINITE: &str = "a state is not finite";
    pub const NO_COMMAND: &str = "no command is known";
    pub const FAULT: &str = "the controller reported a fault";
    pub const UNTIMELY: &str = "a repeated or misplaced time";
}

/// Counts of intervals between consecutive states.
#[derive(Debug, Default)]
pub struct Account {
    pub used: u64,
    pub dropped: BTreeMap<&'static str, u64>,
    pub warnings: Vec<String>,
}

impl Account {
    pub fn drop(&mut self, reason: &'static str, count: u64) {
        if count > 0 {
            *self.dropped.entry(reason).or_default() += count;
        }
    }
}

/// What a reading is of.
#[derive(Clone, Copy)]
pub enum Quantity {
    State(usize),
    Input(usize),
    /// The controller's: zero, or NaN during a fault.
    Health,
    /// The simulator's time, as the stamp.
    Clock,
}

/// The readings of one bag or file.
pub struct Log<'a> {
    robot: &'a Robot,
    tracks: Vec<Track>,
    epoch: i64,
    disorder: i64,
    estimator: VelocityEstimator,
    /// For each state, whether its last reading was garbage.
    was_far: Vec<bool>,
}

impl<'a> Log<'a> {
    /// A time that goes back by up to `disorder` nanoseconds is jitter, and by more a restart.
    pub fn new(robot: &'a Robot, disorder: i64) -> Self {
        let tracks = (0..robot.states.len() + robot.inputs.len() + 2).map(|_| Track::new());
        Self {
            robot,
            tracks: tracks.collect(),
            epoch: 0,
            disorder,
            estimator: VelocityEstimator::default(),
            was_far: vec![false; robot.states.len()],
        }
    }

    /// Each reading of a position then brings one of its velocity, as it does in the controller.
    pub fn estimating(self, estimator: VelocityEstimator) -> Self {
        Self { estimator, ..self }
    }

    fn index(&self, quantity: Quantity) -> usize {
        match quantity {
            Quantity::State(state) => state,
            Quantity::Input(input) => self.robot.states.len() + input,
            Quantity::Health => self.tracks.len() - 2,
            Quantity::Clock => self.tracks.len() - 1,
        }
    }

    fn track(&self, quantity: Quantity) -> &Track {
        &self.tracks[self.index(quantity)]
    }

    pub fn count(&self, quantity: Quantity) -> u64 {
        self.track(quantity).count
    }

    pub fn varies(&self, quantity: Quantity) -> bool {
        let (least, most) = self.track(quantity).extent;
        least < most
    }

    pub fn is_estimated(&self, quantity: Quantity) -> bool {
        matches!(quantity, Quantity::State(state) if self.estimator.source(state).is_some())
    }

    /// The median time between readings, in nanoseconds.
    pub fn period(&self, quantity: Quantity) -> Option<i64> {
        self.track(quantity).steps().quantile(0.5)
    }

    /// Each quantity's readings come in the order in which they were received.
    pub fn push(
        &mut self,
        of: Quantity,
        received: i64,
        stamp: Option<i64>,
        value: f64,
    ) -> Result<(), SpoolFailure> {
        self.store(self.index(of), received, stamp, value)?;
        let Quantity::State(state) = of else { return Ok(()) };
        let (time, variable) = (stamp.unwrap_or(received), &self.robot.states[state]);
        let is_far = !variable.angle && stretch::is_far(value, variable.min, variable.max);
        if std::mem::replace(&mut self.was_far[state], is_far) != is_far {
            // Garbage would linger in the estimate, which this starts anew.
            self.estimator.push(state, i64::MIN, f64::NAN);
        }
        let estimate = self.estimator.push(state, time, value);
        estimate.map_or(Ok(()), |(velocity, value)| self.store(velocity, received, stamp, value))
    }

    fn store(
        &mut self,
        index: usize,
        received: i64,
        stamp: Option<i64>,
        value: f64,
    ) -> Result<(), SpoolFailure> {
        let mut point = Point::new(self.epoch, received, stamp, value);
        if let Some(last) = self.tracks[index].last.filter(|last| last.epoch == self.epoch) {
            if last.received - point.received > self.disorder {
                self.epoch += 1;
                point.epoch = self.epoch;
            } else {
                point.received = point.received.max(last.received);
            }
        }
        self.tracks[index].push(point).map_err(SpoolFailure::Readings)
    }

    /// Gives a state at each reading of the slowest one, where the others can be interpolated best.
    pub fn align(&self, sink: &mut dyn FnMut(Event)) -> Result<Account, SpoolFailure> {
        let states = &self.tracks[..self.robot.states.len()];
        let angles = || self.robot.states.iter().map(|state| state.angle);
        let densest =
            |stamped| states.iter().filter(|t| t.is_stamped() == stamped).max_by_key(|t| t.count);
        let simulator = Some(self.track(Quantity::Clock)).filter(|track| track.is_stamped());
        let (Some(reference), Some(pace)) = (
            densest(true).or(simulator).or(densest(false)),
            states.iter().min_by_key(|track| track.count),
        ) else {
            return Ok(Account::default());
        };

        let mut signals: Vec<_> = states
            .iter()
            .zip(angles())
            .map(|(t, angle)| Interpolated::new(t, reference, angle))
            .collect();
        let mut commands = Commands {
            inputs: (0..self.robot.inputs.len())
                .map(|input| Held::command(self.track(Quantity::Input(input)), reference))
                .collect(),
            health: Held::health(self.track(Quantity::Health), reference),
        };
        let ranges = states.iter().zip(&self.robot.states).map(|(track, state)| {
            let widest = if state.angle { TAU } else { state.max - state.min };
            (state.angle, widest.min(track.extent.1 - track.extent.0))
        });
        let mut stretches = Stretches::new(self.robot, ranges.collect(), sink);
        let mut last: Option<(Moment, Option<Vec<f64>>)> = None;
        let mut placed = 0;
        for knot in signal::knots(pace, reference) {
            let state: Option<Vec<f64>> = signals.iter_mut().map(|s| s.at(knot.at)).collect();
            if let Some((start, first)) = last.replace((knot.at, state.clone())) {
                stretches.push(interval(start, knot, [first, state], &mut commands));
            }
            placed += 1;
        }

        let mut account = stretches.finish();
        account.drop(reason::UNTIMELY, pace.count - placed);
        for (track, state) in states.iter().zip(&self.robot.states) {
            if track.is_stamped() && !signal::shares_clock(track, reference) {
                account.warnings.push(format!(
                    "the stamps of `{}` are on another clock than the other states', so the bag's time stands in for them",
                    state.name
                ));
            }
        }
        self.tracks.iter().try_for_each(Track::check).map_err(SpoolFailure::Readings)?;
        Ok(account)
    }
}

type Usable<T> = Result<T, &'static str>;

fn interval(
    start: Moment,
    end: Knot,
    states: [Option<Vec<f64>>; 2],
    commands: &mut Commands,
) -> Usable<Span> {
    if start.run.jumps != end.at.run.jumps {
        return Err(reason::CLOCK);
    }
    if start.run != end.at.run || end.after_gap {
        return Err(reason::GAP);
    }
    let [Some(first), Some(second)] = states else { return Err(reason::INCOMPLETE) };
    if !first.iter().chain(&second).all(|value| value.is_finite()) {
        return Err(reason::NOT_FINITE);
    }
    let commands = commands.during(start, end.at)?;
    Ok(Span { times: [start.time, end.at.time], states: [first, second], commands })
}

struct Commands<'a> {
    inputs: Vec<Held<'a>>,
    health: Held<'a>,
}

impl<'a> Commands<'a> {
    /// The command at `start`, and each one after it and before `end`.
    fn during(&mut self, start: Moment, end: Moment) -> Usable<Vec<(i64, Vec<f64>)>> {
        let mut commands = Vec::new();
        let mut next = Some(start);
        while let Some(at) = next.filter(|&at| at < end) {
            self.all().for_each(|held| held.advance(at));
            if self.health.value.is_nan() {
                return Err(reason::FAULT);
            }
            if !self.inputs.iter().all(|input| input.value.is_finite()) {
                return Err(reason::NO_COMMAND);
            }
            commands.push((at.time, self.inputs.iter().map(|input| input.value).collect()));
            next = self.all().filter_map(Held::next_change).min();
        }
        Ok(commands)
    }

    fn all(&mut self) -> impl Iterator<Item = &mut Held<'a>> {
        self.inputs.iter_mut().chain([&mut self.health])
    }
}
