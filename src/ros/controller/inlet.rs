//! Receives the state topics and /clock, and leaves the latest for the control thread.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::Thread;

use crate::data::nanoseconds;
use crate::data::wire::{CLOCK, StateReader, read_clock};
use crate::error::Result;
use crate::ros::node::{Node, RawStream, listen, waiting};
use crate::runtime::{Clock, Snapshot, StateAssembler};
use crate::system::System;

pub(super) struct Inlet {
    reader: StateReader,
    streams: Vec<RawStream>,
    times: Option<RawStream>,
    clock: Clock,
    values: Vec<f64>,
    assembler: StateAssembler,
    latest: triple_buffer::Input<Snapshot>,
    pub reception: Reception,
}

impl Inlet {
    pub fn new(node: &mut Node, clock: Clock) -> Result<(Self, triple_buffer::Output<Snapshot>)> {
        let system = node.system.clone();
        let reader = StateReader::new(system.topics()?);
        let topics = reader.topics();
        let streams = topics.iter().map(|(name, kind)| listen(&mut node.topics, name, kind));
        let streams = streams.collect::<Result<_>>()?;
        let times = node.use_sim_time.then(|| listen(&mut node.topics, "/clock", CLOCK));

        let states = system.robot.states.len();
        let given = system.topics()?;
        let assembler = StateAssembler::new(states, nanoseconds(system.controller.state_timeout))
            .estimating(system.estimator(|state| given.gives(state)));
        let (latest, output) = triple_buffer::triple_buffer(&assembler.snapshot);
        let part = |topic: &String| Part { topic: topic.clone(), ..Part::default() };
        let parts = given.sources.iter().map(|source| part(&source.topic)).collect();
        let inlet = Self {
            reader,
            streams,
            times: times.transpose()?,
            clock,
            values: vec![0.0; states],
            assembler,
            latest,
            reception: Reception { parts: Arc::new(Mutex::new(parts)), topics: topics.into() },
        };
        Ok((inlet, output))
    }

    /// Handles every waiting message, and wakes `control` when the simulated time has moved.
    pub fn drain(&mut self, control: &Thread) {
        let mut moved = false;
        while let Some(message) = self.times.as_mut().and_then(waiting) {
            let Ok(time) = read_clock(&message) else { continue };
            if Some(time) < self.clock.now() {
                // Before the new time is seen, or a state from the future would count as fresh.
                self.assembler.clear();
                self.latest.write(self.assembler.snapshot);
                self.reception.lock().iter_mut().for_each(|part| part.arrived = None);
            }
            self.clock.set(time);
            moved = true;
        }
        for topic in 0..self.streams.len() {
            while let Some(message) = waiting(&mut self.streams[topic]) {
                if let Some(now) = self.clock.now() {
                    self.read(topic, &message, now);
                }
            }
        }
        if moved {
            control.unpark();
        }
    }

    fn read(&mut self, topic: usize, message: &[u8], now: i64) {
        let name = &self.reception.topics[topic].0;
        let reading = self.reader.read(topic, message, &mut self.values);
        let taken = reading.map(|reading| {
            (
                self.assembler.take(now, reading.stamp, reading.updated, &self.values),
                reading.updated,
            )
        });
        if let Ok((true, _)) = taken {
            self.latest.write(self.assembler.snapshot);
        }

        let mut parts = self.reception.lock();
        let mut absent = Vec::new();
        for (state, part) in parts.iter_mut().enumerate().filter(|(_, part)| part.topic == *name) {
            part.arrived = self.assembler.arrived(state);
            match &taken {
                Ok((_, updated)) if !updated.contains(&self.assembler.source(state)) => {
                    absent.push(state)
                }
                Ok((true, _)) => part.problem = None,
                Ok((false, _)) => part.problem = Some((now, "the stamp is frozen".into())),
                Err(error) => part.problem = Some((now, error.to_string())),
            }
        }
        // Another publisher may have these joints, so they are worth words only if they never came.
        for state in absent.into_iter().filter(|&state| self.assembler.arrived(state).is_none()) {
            let why = self.reader.why_absent(topic, message, self.assembler.source(state));
            parts[state].problem = why.map(|why| (now, why.to_string()));
        }
    }
}

/// How each state is arriving, to explain a fault. The control thread never sees it.
#[derive(Clone)]
pub(super) struct Reception {
    parts: Arc<Mutex<Vec<Part>>>,
    topics: Arc<[(String, &'static str)]>,
}

#[derive(Default)]
struct Part {
    topic: String,
    arrived: Option<i64>,
    /// What was wrong with the last message, and when that came.
    problem: Option<(i64, String)>,
}

impl Reception {
    /// Names the state that has been missing for longest, and says why.
    pub fn explain(&self, system: &System, now: i64) -> String {
        let parts = self.lock();
        let oldest = parts.iter().zip(&system.robot.states).min_by_key(|(part, _)| part.arrived);
        let Some((Part { topic, arrived, problem }, state)) = oldest else { return String::new() };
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
