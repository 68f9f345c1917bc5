//! The one stream that every source of data becomes.

use std::collections::BTreeMap;
use std::io;

use super::spool::{Spool, SpoolFailure};
use super::{Followed, Sample};
use crate::error::Result;
use crate::system::System;

/// Events are kept in memory up to this size, and then moved to an anonymous temporary file.
const BLOCK_BYTES: usize = 1 << 20;

/// Times are nanoseconds, and never decrease between two cuts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Event<'a> {
    State(i64, &'a [f64]),
    /// A command holds until the next.
    Command(i64, &'a [f64]),
    /// No label spans a cut, and no command holds across it.
    Cut,
    Labelled {
        x: &'a [f64],
        u: &'a [f64],
        z: f64,
    },
}

pub enum Entry<'a> {
    Event(Event<'a>),
    /// It may stand a little before or after the state of its time.
    Reference(Followed),
}

#[derive(Clone, Copy)]
enum Tag {
    State,
    Command,
    Cut,
    Labelled,
    Reference,
}

/// States and commands in time order. It can be replayed many times, in bounded memory.
#[derive(Debug)]
pub struct Recording {
    states: usize,
    inputs: usize,
    spool: Spool,
    pending: Vec<u8>,
    failure: Option<io::Error>,
    /// Where the last sample ended, if nothing came after it.
    sample_end: Option<(i64, Vec<f64>)>,
    /// Whether loading reads the references too. Training has no use for them.
    pub wants_references: bool,
    /// How many messages or intervals were not used, by reason.
    pub dropped: BTreeMap<String, u64>,
    pub warnings: Vec<String>,
}

impl Recording {
    pub fn new(system: &System) -> Self {
        Self {
            states: system.robot.states.len(),
            inputs: system.robot.inputs.len(),
            spool: Spool::default(),
            pending: Vec::new(),
            failure: None,
            sample_end: None,
            wants_references: false,
            dropped: BTreeMap::new(),
            warnings: Vec::new(),
        }
    }

    pub fn state(&mut self, time: i64, state: &[f64]) {
        self.push(Tag::State, time, &[state], self.states);
    }

    pub fn command(&mut self, time: i64, input: &[f64]) {
        self.push(Tag::Command, time, &[input], self.inputs);
    }

    pub fn cut(&mut self) {
        self.push(Tag::Cut, 0, &[], 0);
    }

    pub fn labelled(&mut self, x: &[f64], u: &[f64], z: f64) {
        self.push(Tag::Labelled, 0, &[x, u, &[z]], self.states + self.inputs + 1);
    }

    /// One that does not fit the robot is left out.
    pub fn reference(&mut self, Followed { time, state, rate }: &Followed) {
        let is_finite = state.iter().chain(rate).all(|value| value.is_finite());
        if is_finite && [state.len(), rate.len()] == [self.states; 2] {
            let sample_end = self.sample_end.take();
            self.push(Tag::Reference, *time, &[state, rate], 2 * self.states);
            self.sample_end = sample_end;
        }
    }

    pub fn event(&mut self, event: Event) {
        match event {
            Event::State(time, state) => self.state(time, state),
            Event::Command(time, input) => self.command(time, input),
            Event::Cut => self.cut(),
            Event::Labelled { x, u, z } => self.labelled(x, u, z),
        }
    }

    /// Adds a sample's raw facts, after a cut unless it continues the sample before.
    pub fn sample(&mut self, sample: &Sample) {
        let continues = self
            .sample_end
            .take()
            .is_some_and(|(time, state)| time == sample.time && state == sample.state);
        if !continues {
            self.cut();
            self.state(sample.time, &sample.state);
        }
        self.command(sample.time, &sample.input);
        self.state(sample.next_time, &sample.next_state);
        self.sample_end = Some((sample.next_time, sample.next_state.clone()));
    }

    pub fn dropped(&mut self, reason: &str, count: u64) {
        if count > 0 {
            *self.dropped.entry(reason.into()).or_default() += count;
        }
    }

    pub fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    fn push(&mut self, tag: Tag, time: i64, parts: &[&[f64]], expected: usize) {
        self.sample_end = None;
        let values = || parts.iter().copied().flatten();
        if values().count() != expected || !values().all(|value| value.is_finite()) {
            self.dropped("a value is missing or not finite", 1);
            return self.cut();
        }
        self.pending.push(tag as u8);
        self.pending.extend(time.to_ne_bytes());
        values().for_each(|value| self.pending.extend(value.to_ne_bytes()));
        if self.pending.len() >= BLOCK_BYTES {
            self.failure = self.failure.take().or_else(|| self.spool.push(&self.pending).err());
            self.pending.clear();
        }
    }

    /// Hands over every event, in order.
    pub fn replay(&self, mut each: impl FnMut(Event)) -> Result<()> {
        self.entries(|entry| {
            if let Entry::Event(event) = entry {
                each(event);
            }
        })
    }

    /// The same, with the references.
    pub fn entries(&self, mut each: impl FnMut(Entry)) -> Result<()> {
        let failed = |error: &io::Error| SpoolFailure::Events(error.to_string());
        if let Some(error) = &self.failure {
            return Err(failed(error).into());
        }
        let mut block = Vec::new();
        for index in 0..self.spool.blocks() {
            self.spool.read(index, &mut block).map_err(|error| failed(&error))?;
            self.decode(&block, &mut each);
        }
        self.decode(&self.pending, &mut each);
        Ok(())
    }

    fn decode(&self, mut bytes: &[u8], each: &mut impl FnMut(Entry)) {
        let (n, m, mut values) = (self.states, self.inputs, Vec::new());
        let kinds = [Tag::State, Tag::Command, Tag::Cut, Tag::Labelled, Tag::Reference];
        while let Some((&[tag, time @ ..], rest)) = bytes.split_first_chunk::<9>() {
            let (time, tag) = (i64::from_ne_bytes(time), usize::from(tag));
            let (payload, rest) = rest.split_at(8 * [n, m, 0, n + m + 1, 2 * n][tag]);
            values.clear();
            values.extend(payload.as_chunks().0.iter().map(|&word| f64::from_ne_bytes(word)));
            each(match kinds[tag] {
                Tag::State => Entry::Event(Event::State(time, &values)),
                Tag::Command => Entry::Event(Event::Command(time, &values)),
                Tag::Cut => Entry::Event(Event::Cut),
                Tag::Labelled => {
                    let (x, u, z) = (&values[..n], &values[n..n + m], values[n + m]);
                    Entry::Event(Event::Labelled { x, u, z })
                }
                Tag::Reference => {
                    Entry::Reference(Followed::new(time, &[&values[..n], &values[n..]], n))
                }
            });
            bytes = rest;
        }
    }
}
