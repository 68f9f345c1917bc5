//! A bounded part of a recording, in memory, on which a model can be fitted many times.

use std::collections::BTreeMap;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::held::HeldCommands;
use super::window::{Stepper, Timing, Window};
use super::{Event, Recording, nanoseconds, seconds};
use crate::error::Result;
use crate::system::System;

/// A recording is taken in pieces of this many seconds, or steps if those are more.
const PIECE: f64 = 1.0;
const PIECE_STEPS: usize = 50;
/// The most steps and seconds of each half: the liveliest pieces, and random ones.
const STEPS: usize = 12_000;
const SECONDS: f64 = 30.0;

/// A time in nanoseconds, and a state or a command.
type Reading = (i64, Vec<f64>);

/// Readings with no cut between them.
#[derive(Debug, Clone, Default)]
struct Piece {
    /// Whether it follows the piece before it without a cut.
    continues: bool,
    states: Vec<Reading>,
    commands: Vec<Reading>,
}

impl Piece {
    fn duration(&self) -> f64 {
        let ends = self.states.first().zip(self.states.last());
        ends.map_or(0.0, |(first, last)| seconds(last.0.saturating_sub(first.0)))
    }

    /// The variance of the commands, in units of their ranges.
    fn liveliness(&self, system: &System) -> f64 {
        let count = self.commands.len().max(1) as f64;
        let variance = |(j, input): (usize, &crate::robot::Input)| {
            let mean = self.commands.iter().map(|c| c.1[j]).sum::<f64>() / count;
            let range = Some(input.max - input.min).filter(|r| r.is_finite()).unwrap_or(1.0);
            self.commands.iter().map(|c| ((c.1[j] - mean) / range).powi(2)).sum::<f64>() / count
        };
        system.robot.inputs.iter().enumerate().map(variance).sum()
    }
}

/// The pieces with the highest keys that fit in the budget.
#[derive(Default)]
struct Highest {
    pieces: BTreeMap<(u64, u64), Piece>,
    most_steps: usize,
    steps: usize,
    seconds: f64,
}

impl Highest {
    /// `key` is not negative, so its bits have its order.
    fn offer(&mut self, key: f64, number: u64, piece: &Piece) {
        self.steps += piece.states.len();
        self.seconds += piece.duration();
        self.pieces.insert((key.to_bits(), number), piece.clone());
        while (self.steps > self.most_steps || self.seconds > SECONDS && self.steps > STEPS / 10)
            && let Some((_, lowest)) = self.pieces.pop_first()
        {
            self.steps -= lowest.states.len();
            self.seconds -= lowest.duration();
        }
    }
}

/// A robot's log is mostly at rest, and a uniform subset would miss its few excursions. So half of
/// this is the pieces in which the commands varied most. A short recording is kept whole.
#[derive(Debug, Clone)]
pub struct Digest {
    stretches: Vec<(Vec<Reading>, HeldCommands)>,
    /// Of the whole recording: its steps, its unbroken stretches, and its mean step in seconds.
    pub steps: u64,
    pub unbroken: u64,
    pub period: f64,
}

impl Digest {
    pub fn of(system: &System, recording: &Recording) -> Result<Self> {
        Self::within(system, recording, STEPS)
    }

    /// With at most `most_steps` in each half.
    pub fn within(system: &System, recording: &Recording, most_steps: usize) -> Result<Self> {
        let half = || Highest { most_steps, ..Highest::default() };
        let (mut lively, mut random) = (half(), half());
        let (mut rng, mut number) = (Pcg64::seed_from_u64(0), 0);
        let (mut steps, mut unbroken, mut duration) = (0, 0, 0.0);
        let mut close = |piece: &Piece| {
            number += 1;
            if piece.states.len() > 1 {
                steps += piece.states.len() as u64 - 1;
                unbroken += u64::from(!piece.continues);
                duration += piece.duration();
                lively.offer(piece.liveliness(system), number, piece);
                random.offer(rng.random(), number, piece);
            }
        };
        let mut piece = Piece::default();
        recording.replay(|event| match event {
            Event::State(time, _) if piece.states.last().is_some_and(|last| last.0 == time) => {}
            Event::State(time, state) => {
                piece.states.push((time, state.into()));
                let count = piece.states.len();
                if count > PIECE_STEPS && piece.duration() >= PIECE || count > most_steps / 4 {
                    close(&piece);
                    piece.states.drain(..count - 1);
                    piece.commands.drain(..piece.commands.len().saturating_sub(1));
                    piece.continues = true;
                }
            }
            Event::Command(time, input) => piece.commands.push((time, input.into())),
            Event::Cut | Event::Labelled { .. } => close(&std::mem::take(&mut piece)),
        })?;
        close(&piece);

        let kept = lively.pieces.into_iter().chain(random.pieces);
        let kept: BTreeMap<_, _> = kept.map(|((_, number), piece)| (number, piece)).collect();
        let mut stretches = Vec::<(Vec<_>, HeldCommands)>::new();
        for (number, piece) in &kept {
            if !(piece.continues && kept.contains_key(&(number - 1))) {
                stretches.push(Default::default());
            }
            if let Some((states, commands)) = stretches.last_mut() {
                states.extend(piece.states[usize::from(!states.is_empty())..].iter().cloned());
                piece.commands.iter().for_each(|(time, input)| commands.push(*time, input));
            }
        }
        Ok(Self { stretches, steps, unbroken, period: duration / steps.max(1) as f64 })
    }

    /// The same, with each command changed by `edit`.
    pub fn with_commands(&self, edit: impl Fn(&mut [f64])) -> Self {
        let mut edited = self.clone();
        edited.stretches.iter_mut().for_each(|stretch| stretch.1.edit(&edit));
        edited
    }

    /// Every reading of the state.
    pub fn states(&self) -> impl Iterator<Item = &[f64]> + Clone {
        self.stretches.iter().flat_map(|stretch| &stretch.0).map(|reading| &reading.1[..])
    }

    /// The seconds of its longest stretch.
    pub fn longest(&self) -> f64 {
        let span = |states: &[Reading]| states[states.len() - 1].0.saturating_sub(states[0].0);
        seconds(self.stretches.iter().map(|stretch| span(&stretch.0)).max().unwrap_or(0))
    }

    /// Hands over each window that begins at least `history` seconds into the commands, so that
    /// every delay up to that is judged on the same steps. The delay may be negative.
    pub fn windows(
        &self,
        system: &System,
        timing: Timing,
        history: f64,
        mut each: impl FnMut(&Window),
    ) {
        let (mut stepper, history) = (Stepper::new(system, timing), nanoseconds(history));
        for (states, commands) in &self.stretches {
            stepper.cut();
            for (time, state) in states {
                if commands.covers(time.saturating_sub(history)) {
                    stepper.advance(*time, state, commands).into_iter().for_each(&mut each);
                }
            }
        }
    }
}
