//! Turns the control thread's records into `status`, `samples` and words.

use std::sync::Arc;

use r2r::gp_clf::msg::Status;

use super::guide::Guide;
use super::health::Health;
use super::inlet::Reception;
use super::motions::Bulletin;
use super::notices::Notices;
use super::record::Record;
use super::recorded::RecordedCommands;
use super::rivals::Rivals;
use crate::control::{Certified, Outcome};
use crate::data::Sample;
use crate::data::wire::{SAMPLE, write_sample};
use crate::error::Result;
use crate::ros::host::{Host, Standing};
use crate::ros::node::{Node, advertise, stamp};
use crate::runtime::{Clock, Sampler};
use crate::study::Law;
use crate::system::System;

/// A faster controller reports only every so many steps, and each change.
const STATUS_RATE_HZ: f64 = 100.0;

pub(super) struct Reporter {
    /// Set for the last records, whose cause is not `controller/enable`.
    pub stopping: bool,
    /// Set in a replay.
    pub recorded: Option<RecordedCommands>,
    system: Arc<System>,
    law: Law,
    reception: Reception,
    rivals: Rivals,
    sampler: Sampler,
    guide: Guide,
    /// The guide's last warning.
    guidance: Option<String>,
    health: Health,
    statuses: r2r::Publisher<Status>,
    samples: r2r::PublisherUntyped,
    layout: String,
    message: Vec<u8>,
    last: Option<Record>,
    /// The state that left the envelope, and the value with which it did.
    escape: Option<(usize, f64)>,
}

impl Reporter {
    pub fn new(
        node: &mut Node,
        law: Law,
        clock: Clock,
        reception: Reception,
        rivals: Rivals,
    ) -> Result<Self> {
        let qos = r2r::QosProfile::default().keep_last(100);
        Ok(Self {
            stopping: false,
            recorded: None,
            system: node.system.clone(),
            law,
            reception,
            rivals,
            sampler: Sampler::new(node.system.clone()),
            guide: Guide::new(node)?,
            guidance: None,
            health: Health::new(node, clock)?,
            statuses: node.topics.create_publisher("status", qos)?,
            samples: advertise(&mut node.topics, "samples", SAMPLE, 1000)?,
            layout: node.system.robot.layout(),
            message: Vec::new(),
            last: None,
            escape: None,
        })
    }

    pub fn bulletin(&self) -> Bulletin {
        self.guide.bulletin.clone()
    }

    /// Reports the records that are waiting. A report that ROS refuses is no reason to stop control.
    pub fn drain(&mut self, records: &mut rtrb::Consumer<Record>, host: &Host) {
        for _ in 0..records.slots() {
            let Ok(record) = records.pop() else { break };
            let sample = self.sample(&record);
            if let Some(sample) = &sample {
                write_sample(&self.layout, sample, &mut self.message);
                let _ = self.samples.publish_raw(&self.message);
            }
            if !record.outcome.is_fault() {
                // In a replay the loop is another controller's, and its outcome says nothing of this one.
                let step = self.recorded.is_none().then(|| record.observed());
                host.offer(step, sample, record.is_standing && self.recorded.is_none());
            }
            let known = self.escape.filter(|(index, _)| Some(*index) == record.tripped);
            self.escape = known.or(record.tripped.map(|i| (i, record.snapshot.state[i])));
            self.health.count(&record);
            self.guide.note(&record);

            // The guard and the barriers come in smoothly, and may then come and go with each step.
            let kind = |record: &Record| {
                let flickers = matches!(record.outcome, Outcome::Guarded | Outcome::BarrierUnsure);
                let outcome = if flickers { Outcome::Solved } else { record.outcome };
                (outcome, record.model, record.certificate)
            };
            let changed = self.last.as_ref().is_none_or(|last| kind(last) != kind(&record));
            let every = (self.system.controller.rate_hz / STATUS_RATE_HZ).ceil() as u64;
            if changed || self.stopping || record.sequence.is_multiple_of(every) {
                let standing = host.standing();
                self.guide.adaptation = host.adaptation();
                let status = self.status(&record, standing.alarm);
                let _ = self.statuses.publish(&status);
                self.guidance = self.guide.publish(&record);
                self.health.update(record.outcome, status, self.notices(standing));
            }
            self.last = Some(record);
        }
        // Also while there is no step.
        self.health.tick(self.notices(host.standing()));
    }

    fn notices(&self, standing: Standing) -> Notices {
        let (guidance, adaptation) = (self.guidance.clone(), self.guide.adaptation);
        Notices { standing, guidance, rivals: self.rivals.warning(), adaptation }
    }

    fn sample(&mut self, record: &Record) -> Option<Sample> {
        let follows =
            |last: &Record| last.sequence + 1 == record.sequence && last.unsent == record.unsent;
        let acted = match &mut self.recorded {
            Some(recorded) => recorded.until(record.sent.time, &mut self.sampler),
            None => Some(record.sent),
        };
        let is_sound = !record.outcome.is_fault() && self.last.as_ref().is_none_or(follows);
        let Some(acted) = acted.filter(|_| is_sound) else {
            self.sampler.cut();
            return None;
        };
        self.sampler.step(record.snapshot.measurement.as_ref(), acted)
    }

    fn status(&self, record: &Record, alarm: bool) -> Status {
        let Record { v, mu, sigma, slack, outcome, .. } = *record;
        let has_model = record.model.is_some() || self.guide.adaptation.is_some();
        let law = if self.law.learns() && !has_model { Law::Nominal } else { self.law };
        let known =
            if record.snapshot.oldest.is_some() { self.system.robot.states.len() } else { 0 };
        Status {
            stamp: stamp(record.stamp),
            outcome: outcome.name().into(),
            fault: outcome.is_fault(),
            reason: self.reason(record),
            state: record.snapshot.state[..known].to_vec(),
            command: record.sent.command[..self.system.robot.inputs.len()].to_vec(),
            v,
            mu,
            sigma,
            slack,
            solve_time: record.timing.solve.as_secs_f64(),
            overruns: record.timing.overruns,
            law: law.name().into(),
            model_id: record.model.map(|id| id.text()).unwrap_or_default(),
            certificate: match record.certificate {
                Certified::None => Status::CERTIFICATE_NONE as u8,
                Certified::Inside => Status::CERTIFICATE_INSIDE as u8,
                Certified::Outside => Status::CERTIFICATE_OUTSIDE as u8,
            },
            alarm,
        }
    }

    fn reason(&self, record: &Record) -> String {
        let states = &self.system.robot.states;
        match record.outcome {
            Outcome::Solved
            | Outcome::Fallback
            | Outcome::Guarded
            | Outcome::BarrierUnsure
            | Outcome::BarrierUnmet => String::new(),
            Outcome::SolverFailed => "the program has no finite solution at this state".into(),
            Outcome::NoState | Outcome::StaleState => {
                self.reception.explain(&self.system, record.sent.time)
            }
            Outcome::InvalidState => {
                let values = states.iter().zip(record.snapshot.state);
                let bad = values.filter(|(_, value)| !value.is_finite());
                let bad: Vec<_> =
                    bad.map(|(state, v)| format!("`{}` is {v}", state.name)).collect();
                bad.join(", ")
            }
            Outcome::Disabled if self.stopping => "the node is stopping".into(),
            Outcome::Disabled => "call controller/enable to switch control on".into(),
            Outcome::OutsideEnvelope => {
                let Some((index, value)) = self.escape else {
                    return String::new();
                };
                let state = &states[index];
                let is_inside = state.clearance(value, value) >= 0.0;
                let place = if is_inside { "having passed a stop of" } else { "outside" };
                format!(
                    "`{}` was {value:.4}, {place} [{}, {}]; call controller/enable to resume",
                    state.name, state.min, state.max
                )
            }
        }
    }
}
