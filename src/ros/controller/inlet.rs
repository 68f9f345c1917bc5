//! Receives the state topics and /clock, and leaves the latest for the control thread.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::Thread;
use std::time::Instant;

use crate::data::nanoseconds;
use crate::data::wire::{CLOCK, StateReader, read_clock};
use crate::error::Result;
use crate::ros::node::{Node, RawStream, listen, waiting};
use crate::ros::player::recorded;
use crate::runtime::{Arrival, Clock, Snapshot, StateAssembler, Timeliness, Untimely};
use crate::system::System;

pub(super) struct Inlet {
    reader: StateReader,
    streams: Vec<RawStream>,
    times: Option<RawStream>,
    clock: Clock,
    values: Vec<f64>,
    begun: Instant,
    timeliness: Timeliness,
    checks_stamps: bool,
    assembler: StateAssembler,
    latest: triple_buffer::Input<Snapshot>,
    pub reception: Reception,
}

impl Inlet {
    pub fn new(
        node: &mut Node,
        clock: Clock,
        is_replay: bool,
    ) -> Result<(Self, triple_buffer::Output<Snapshot>)> {
        let system = node.system.clone();
        let reader = StateReader::new(system.topics()?);
        let topics = reader.topics();
        let mut listen = |name: &str, kind: &str| match is_replay {
            true => listen(&mut node.topics, &recorded(name), kind),
            false => listen(&mut node.topics, name, kind),
        };
        let streams = topics.iter().map(|(name, kind)| listen(name, kind));
        let streams = streams.collect::<Result<_>>()?;
        let times = node.use_sim_time.then(|| listen("/clock", CLOCK));

        let description = "Drop a state that is late, or out of order, by its stamp";
        let checks_stamps = node.parameters.fixed("check_stamps", true, description)?;
        let states = system.robot.states.len();
        let given = system.topics()?;
        let timeout = nanoseconds(system.controller.state_timeout);
        let assembler = StateAssembler::new(states, timeout)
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
            begun: Instant::now(),
            timeliness: Timeliness::new(states, timeout, node.use_sim_time),
            checks_stamps,
            assembler,
            latest,
            reception: Reception {
                parts: Arc::new(Mutex::new(parts)),
                topics: topics.into(),
                forgives: Arc::default(),
            },
        };
        Ok((inlet, output))
    }

    /// Handles every waiting message, and wakes `control` when the simulated time has moved.
    pub fn drain(&mut self, control: &Thread) {
        self.look();
        if self.reception.forgives.swap(false, Ordering::Relaxed) {
            self.timeliness.forgive();
        }
        let mut moved = false;
        while let Some(message) = self.times.as_mut().and_then(waiting) {
            let Ok(time) = read_clock(&message) else { continue };
            if Some(time) < self.clock.now() {
                // Before the new time is seen, or a state from the future would count as fresh.
                self.assembler.clear();
                self.timeliness.clear();
                self.latest.write(self.assembler.snapshot);
                self.reception.lock().iter_mut().for_each(|part| part.arrived = None);
            }
            self.clock.set(time);
            moved = true;
        }
        for topic in 0..self.streams.len() {
            while let Some(message) = waiting(&mut self.streams[topic]) {
                if let Some(now) = self.clock.now() {
                    let arrival = Arrival { now, ros_time: self.clock.stamp() };
                    // After the clock is read, so that no stop can fall between the two unseen.
                    self.look();
                    self.read(topic, &message, arrival);
                }
            }
        }
        if moved {
            control.unpark();
        }
    }

    fn look(&mut self) {
        self.timeliness.look(self.begun.elapsed().as_nanos() as i64);
    }

    fn read(&mut self, topic: usize, message: &[u8], arrival: Arrival) {
        let now = arrival.now;
        let name = &self.reception.topics[topic].0;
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
        if let Ok((Ok(()), _)) = taken {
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
    }
}

/// How each state is arriving, to explain a fault. The control thread never sees it.
#[derive(Clone)]
pub(super) struct Reception {
    parts: Arc<Mutex<Vec<Part>>>,
    topics: Arc<[(String, &'static str)]>,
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
