//! A running controller's steps, or its samples, as the events of a recording.

use super::{Event, Sample, nanoseconds};
use crate::system::System;

#[derive(Debug)]
pub struct Timeline {
    /// Nanoseconds. A state that is given twice must not pass for a new one by rounding, and after a
    /// long gap the robot's own timeout may have replaced the last command.
    rounding: u64,
    longest: i64,
    /// The caller's time, in seconds, at which the events' is zero.
    epoch: Option<f64>,
    /// Of the last state, unless a cut has followed it.
    time: Option<i64>,
}

impl Timeline {
    pub fn new(system: &System) -> Self {
        let rounding = nanoseconds(0.01 * system.period()).unsigned_abs();
        Self { rounding, longest: system.longest_gap(), epoch: None, time: None }
    }

    /// Counts from the first step.
    pub fn nanoseconds(&mut self, now: f64) -> i64 {
        nanoseconds(now - *self.epoch.get_or_insert(now))
    }

    pub fn cut(&mut self) -> Event<'static> {
        self.time = None;
        Event::Cut
    }

    /// A step without a fault at `now`, whose state was `age` seconds old.
    pub fn step<'a>(
        &mut self,
        [now, age]: [f64; 2],
        state: &'a [f64],
        command: &'a [f64],
    ) -> impl Iterator<Item = Event<'a>> + use<'a> {
        let sent = self.nanoseconds(now);
        let time = self.nanoseconds(now - age);
        let time = self.time.filter(|last| last.abs_diff(time) < self.rounding).unwrap_or(time);
        let gap = self.time.replace(time).map_or(0, |last| time.saturating_sub(last));
        let cut = (!(0..=self.longest).contains(&gap)).then_some(Event::Cut);
        cut.into_iter().chain([Event::State(time, state), Event::Command(sent, command)])
    }

    pub fn sample<'a>(&mut self, sample: &'a Sample) -> impl Iterator<Item = Event<'a>> + use<'a> {
        let continues = self.time.replace(sample.next_time) == Some(sample.time);
        let events = [
            Event::Cut,
            Event::State(sample.time, &sample.state),
            Event::Command(sample.time, &sample.input),
            Event::State(sample.next_time, &sample.next_state),
        ];
        events.into_iter().skip(if continues { 2 } else { 0 })
    }
}
