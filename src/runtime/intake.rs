//! From the state topics' messages to the latest state, and why a part of it is missing.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::Snapshot;
use super::assembler::StateAssembler;
use super::timeliness::{Arrival, Timeliness, Untimely};
use crate::data::nanoseconds;
use crate::data::wire::StateReader;
use crate::error::Result;
use crate::system::System;

pub struct Intake {
    /// Each one's name and type.
    pub topics: Vec<(String, &'static str)>,
    pub reception: Reception,
    reader: StateReader,
    values: Vec<f64>,
    begun: Instant,
    timeliness: Timeliness,
    checks_stamps: bool,
    assembler: StateAssembler,
}

impl Intake {
    pub fn new(system: &System, checks_stamps: bool, is_simulated: bool) -> Result<Self> {
        let (given, states) = (system.topics()?, system.robot.states.len());
        let (reader, timeout) =
            (StateReader::new(given), nanoseconds(system.controller.state_timeout));
        let part = |topic: &String| Part { topic: topic.clone(), ..Part::default() };
        let parts = given.sources.iter().map(|source| part(&source.topic)).collect();
        Ok(Self {
            topics: reader.topics(),
            reception: Reception { parts: Arc::new(Mutex::new(parts)), forgives: Arc::default() },
            reader,
            values: vec![0.0; states],
            begun: Instant::now(),
            timeliness: Timeliness::new(states, timeout, is_simulated),
            checks_stamps,
            assembler: StateAssembler::of(system)?,
        })
    }

    pub fn snapshot(&mut self) -> &mut Snapshot {
        &mut self.assembler.snapshot
    }

    /// Call it in each [`LOOK_PERIOD`](super::LOOK_PERIOD), so that a stop of the process shows.
    pub fn look(&mut self) {
        self.timeliness.look(self.begun.elapsed().as_nanos() as i64);
        if self.reception.forgives.swap(false, Ordering::Relaxed) {
            self.timeliness.forgive();
        }
    }

    /// Forgets everything, after the clock has jumped back.
    pub fn clear(&mut self) {
        self.assembler.clear();
        self.timeliness.clear();
        self.reception.lock().iter_mut().for_each(|part| part.arrived = None);
    }

    /// Takes a message of one of the [`topics`](Self::topics). Returns whether the snapshot has changed.
    pub fn read(&mut self, topic: usize, message: &[u8], arrival: Arrival) -> bool {
        // After the clock was read, so that no stop can fall between the two unseen.
        self.look();
        let now = arrival.now;
        let name = &self.topics[topic].0;
        let reading = self.reader.read(topic, message, &mut self.values);
        let taken = reading.map(|reading| {
            let (stamp, updated) = (reading.stamp, reading.updated);
            let judged = stamp.filter(|_| self.checks_stamps);
            let verdict = self.timeliness.judge(arrival, judged, updated).and_then(|()| {
                let is_new = self.assembler.take(now, stamp, updated, &self.values);
                is_new.then_some(()).ok_or(Untimely::Frozen)
            });
            (verdict, updated)
        });
        let is_new = matches!(taken, Ok((Ok(()), _)));

        let mut parts = self.reception.lock();
        let mut absent = Vec::new();
        for (state, part) in parts.iter_mut().enumerate().filter(|(_, part)| part.topic == *name) {
            part.arrived = self.assembler.arrived(state);
            match &taken {
                Ok((_, updated)) if !updated.contains(&self.assembler.source(state)) => {
                    absent.push(state)
                }
                Ok((Ok(()), _)) => part.problem = None,
                Ok((Err(why), _)) => part.problem = Some((now, why.to_string())),
                Err(error) => part.problem = Some((now, error.to_string())),
            }
        }
        // Another publisher may have these joints, so they are worth words only if they never came.
        for state in absent.into_iter().filter(|&state| self.assembler.arrived(state).is_none()) {
            let why = self.reader.why_absent(topic, message, self.assembler.source(state));
            parts[state].problem = why.map(|why| (now, why.to_string()));
        }
        is_new
    }
}

/// How each state is arriving, to explain a fault. The control thread never sees it. The default
/// is for a host that reads the hardware itself.
#[derive(Clone, Default)]
pub struct Reception {
    parts: Arc<Mutex<Vec<Part>>>,
    forgives: Arc<AtomicBool>,
}

#[derive(Default)]
struct Part {
    topic: String,
    arrived: Option<i64>,
    /// What was wrong with the last message, and when that came.
    problem: Option<(i64, String)>,
}

impl Reception {
    /// Has the clock of a sender whose states are being refused taken as it now is.
    pub fn forgive(&self) {
        self.forgives.store(true, Ordering::Relaxed);
    }

    /// Names the state that has been missing for longest, and says why.
    pub fn explain(&self, system: &System, now: i64) -> String {
        let parts = self.lock();
        let oldest = parts.iter().zip(&system.robot.states).min_by_key(|(part, _)| part.arrived);
        let Some((Part { topic, arrived, problem }, state)) = oldest else {
            return "the hardware's state could not be read".into();
        };
        let (name, timeout) = (&state.name, system.controller.state_timeout);
        let missing = match arrived {
            None => format!("no `{name}` yet from {topic}"),
            Some(_) => format!("no new `{name}` from {topic} within {timeout} s"),
        };
        match problem {
            Some((at, problem)) if now - at <= nanoseconds(timeout.max(2.0)) => {
                format!("{missing}: {problem}")
            }
            _ => missing,
        }
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Part>> {
        self.parts.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
