//! Joins intervals into stretches, and leaves out those in which the state leaps: a simulator
//! that resets the robot and not the clock, or a sensor's glitch.

use std::collections::VecDeque;

use super::signal::change;
use super::{Account, Event, reason};

/// Intervals on each side with which one is compared.
const NEIGHBOURS: usize = 4;
/// A leap is this many times faster than all of them but one, since a glitch leaps twice...
const LEAP_RATIO: f64 = 10.0;
/// ...and covers this part of the state's whole range, which a lone encoder tick does not.
const LEAP_PART: f64 = 0.05;

/// A state's least change is its resolution once it has come so often. A velocity that is differenced
/// from a coarse encoder moves by nothing less, and that can be a large part of its range.
const TICKS: usize = 5;
/// A change below this part of the range is rounding.
const ROUNDING: f64 = 1e-4;

#[derive(Clone, Copy)]
struct Resolution {
    least: f64,
    count: usize,
}

impl Resolution {
    fn see(&mut self, size: f64) {
        if size < 0.9 * self.least {
            *self = Self { least: size, count: 0 };
        }
        self.count += usize::from(size < 1.1 * self.least);
    }

    fn explains(&self, size: f64) -> bool {
        self.count >= TICKS && size < 1.1 * self.least
    }
}

/// Two consecutive states, and the commands from the first one's time on.
pub struct Span {
    pub times: [i64; 2],
    pub states: [Vec<f64>; 2],
    pub commands: Vec<(i64, Vec<f64>)>,
}

pub struct Stretches<'a> {
    /// For each state, whether it is an angle, and the width of its range.
    states: Vec<(bool, f64)>,
    resolutions: Vec<Resolution>,
    /// Consecutive intervals, of which the first `sent` have been dealt with.
    window: VecDeque<Span>,
    sent: usize,
    /// The command in force, while a stretch is open.
    command: Option<Vec<f64>>,
    account: Account,
    sink: &'a mut dyn FnMut(Event),
}

impl<'a> Stretches<'a> {
    pub fn new(states: Vec<(bool, f64)>, sink: &'a mut dyn FnMut(Event)) -> Self {
        let account = Account::default();
        let resolutions = vec![Resolution { least: f64::INFINITY, count: 0 }; states.len()];
        Self { states, resolutions, window: VecDeque::new(), sent: 0, command: None, account, sink }
    }

    /// Takes the interval that follows the last, or the reason why it can't be used.
    pub fn push(&mut self, interval: Result<Span, &'static str>) {
        match interval {
            Ok(interval) => {
                for (i, &(angle, range)) in self.states.iter().enumerate() {
                    let size = change(interval.states[0][i], interval.states[1][i], angle).abs();
                    if size > ROUNDING * range {
                        self.resolutions[i].see(size);
                    }
                }
                self.window.push_back(interval);
                if self.window.len() - self.sent > NEIGHBOURS {
                    self.send_next();
                }
            }
            Err(reason) => {
                self.flush();
                self.account.drop(reason, 1);
            }
        }
    }

    pub fn finish(mut self) -> Account {
        self.flush();
        self.account
    }

    fn flush(&mut self) {
        while self.sent < self.window.len() {
            self.send_next();
        }
        self.window.clear();
        self.sent = 0;
        self.cut();
    }

    fn cut(&mut self) {
        if self.command.take().is_some() {
            (self.sink)(Event::Cut);
        }
    }

    fn send_next(&mut self) {
        if self.leaps(self.sent) {
            self.cut();
            self.account.drop(reason::LEAP, 1);
        } else {
            let Span { times, states, commands } = &self.window[self.sent];
            for (time, command) in commands {
                if self.command.as_ref() != Some(command) {
                    (self.sink)(Event::Command(*time, command));
                    if self.command.replace(command.clone()).is_none() {
                        (self.sink)(Event::State(times[0], &states[0]));
                    }
                }
            }
            (self.sink)(Event::State(times[1], &states[1]));
            self.account.used += 1;
        }
        if self.sent < NEIGHBOURS {
            self.sent += 1;
        } else {
            self.window.pop_front();
        }
    }

    fn leaps(&self, index: usize) -> bool {
        self.window.len() > NEIGHBOURS
            && self.states.iter().enumerate().any(|(state, &(angle, range))| {
                let size = |i: &Span| change(i.states[0][state], i.states[1][state], angle).abs();
                let speed = |i: &Span| size(i) / (i.times[1] - i.times[0]) as f64;
                let interval = &self.window[index];
                let alike = |other: &&Span| speed(other) * LEAP_RATIO >= speed(interval);
                // The interval itself is one of those that are alike.
                size(interval) > LEAP_PART * range
                    && !self.resolutions[state].explains(size(interval))
                    && self.window.iter().filter(alike).count() <= 2
            })
    }
}
