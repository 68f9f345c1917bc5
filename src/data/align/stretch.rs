//! Joins intervals into stretches, and leaves out those in which the state leaps: a simulator
//! that resets the robot and not the clock, or a sensor's glitch. Rows of garbage are left out too.

use std::collections::VecDeque;

use super::signal::change;
use super::{Account, Event, reason};
use crate::robot::Robot;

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

/// A value is absurd this many times its limits' span beyond them. So is a position's change that would
/// take these seconds at its velocity's limit, and that many times the interval.
const ABSURD: (f64, f64, f64) = (1.0, 0.1, 5.0);

pub fn is_far(value: f64, min: f64, max: f64) -> bool {
    (min - value).max(value - max) > ABSURD.0 * (max - min)
}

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
    robot: &'a Robot,
    /// For each state, whether it is an angle, and the width of its range.
    states: Vec<(bool, f64)>,
    resolutions: Vec<Resolution>,
    /// Consecutive intervals, of which the first `sent` have been dealt with.
    window: VecDeque<Span>,
    absurd: VecDeque<bool>,
    sent: usize,
    /// The command in force, while a stretch is open.
    command: Option<Vec<f64>>,
    account: Account,
    sink: &'a mut dyn FnMut(Event),
}

impl<'a> Stretches<'a> {
    pub fn new(robot: &'a Robot, states: Vec<(bool, f64)>, sink: &'a mut dyn FnMut(Event)) -> Self {
        let account = Account::default();
        let resolutions = vec![Resolution { least: f64::INFINITY, count: 0 }; states.len()];
        Self {
            robot,
            states,
            resolutions,
            window: VecDeque::new(),
            absurd: VecDeque::new(),
            sent: 0,
            command: None,
            account,
            sink,
        }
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
                self.absurd.push_back(self.is_absurd(&interval));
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
        self.absurd.clear();
        self.sent = 0;
        self.cut();
    }

    fn cut(&mut self) {
        if self.command.take().is_some() {
            (self.sink)(Event::Cut);
        }
    }

    fn send_next(&mut self) {
        // Where most rows are absurd, a unit is wrong, and the checks will say so.
        let is_rare = 2 * self.absurd.iter().filter(|&&it| it).count() < self.absurd.len();
        let leaps = self.leaps(self.sent);
        if leaps || (self.absurd[self.sent] && is_rare) {
            self.cut();
            self.account.drop(if leaps { reason::LEAP } else { reason::ABSURD }, 1);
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
            self.absurd.pop_front();
        }
    }

    fn is_absurd(&self, Span { times, states, commands }: &Span) -> bool {
        let Robot { states: variables, inputs, dynamics, .. } = self.robot;
        let seconds = ABSURD.1.max(ABSURD.2 * crate::data::seconds(times[1] - times[0]));
        let of_state = |(i, it): (usize, &crate::robot::State)| {
            let fastest = dynamics.velocity_of(i).map(|v| variables[v].max.max(-variables[v].min));
            let travel = change(states[0][i], states[1][i], it.angle).abs();
            states.iter().any(|state| !it.angle && is_far(state[i], it.min, it.max))
                || fastest.is_some_and(|fastest| travel > fastest * seconds)
        };
        let mut sent = commands.iter().flat_map(|(_, command)| command.iter().zip(inputs));
        variables.iter().enumerate().any(of_state) || sent.any(|(&u, it)| is_far(u, it.min, it.max))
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
