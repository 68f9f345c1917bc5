//! The steps that have not been judged yet. To judge one costs about as much as to take it, so a
//! caller who never asks for the alarm does not pay for it.

use std::collections::VecDeque;

use super::outcome::Observed;
use crate::system::System;

/// Whatever the rate, it keeps no more numbers than this.
const MOST: usize = 1 << 22;

/// A row is the time, the state's age, V, λ, the state, the reference, the command and the dither.
/// One whose time is NaN stands for faults.
#[derive(Default)]
pub struct Backlog {
    rows: VecDeque<f64>,
    states: usize,
    width: usize,
    capacity: usize,
}

impl Backlog {
    /// It keeps the last `seconds`.
    pub fn new(system: &System, seconds: f64) -> Self {
        let states = system.robot.states.len();
        let width = 4 + 2 * (states + system.robot.inputs.len());
        let steps = ((seconds / system.period()) as usize).clamp(1, MOST / width);
        Self { rows: VecDeque::new(), states, width, capacity: steps * width }
    }

    pub fn clear(&mut self) {
        self.rows.clear();
    }

    pub fn push(&mut self, [now, age]: [f64; 2], step: &Observed) {
        self.make_room();
        let head = [now, age, step.v, step.decay_rate];
        for part in [&head, step.state, step.reference, step.command, step.dither] {
            self.rows.extend(part);
        }
    }

    pub fn cut(&mut self) {
        self.make_room();
        self.rows.resize(self.rows.len() + self.width, f64::NAN);
    }

    fn make_room(&mut self) {
        if self.rows.len() == self.capacity {
            self.rows.drain(..self.width);
        }
    }

    /// Hands over each step, with its time and its state's age, or `None` for a fault.
    pub fn drain(&mut self, mut each: impl FnMut(Option<([f64; 2], &Observed)>)) {
        for row in self.rows.make_contiguous().chunks_exact(self.width) {
            let (state, rest) = row[4..].split_at(self.states);
            let (reference, rest) = rest.split_at(self.states);
            let (command, dither) = rest.split_at(rest.len() / 2);
            let (v, decay_rate) = (row[2], row[3]);
            let step = Observed { v, state, reference, command, dither, decay_rate };
            each(row[0].is_finite().then_some(([row[0], row[1]], &step)));
        }
        self.clear();
    }
}
