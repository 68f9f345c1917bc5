//! Hands the control thread's records to the supervisor, and publishes what comes of them.

use std::sync::Arc;

use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};
use r2r::gp_clf::msg::{Guidance, Status};
use tokio::sync::watch;

use super::goal::without_free;
use super::motions::Bulletin;
use super::tool::ToolReports;
use crate::control::Certified;
use crate::data::Sample;
use crate::data::wire::{REFERENCE, SAMPLE, write_reference, write_sample};
use crate::error::Result;
use crate::ros::host::Host;
use crate::ros::node::{Node, advertise, stamp};
use crate::runtime::Clock;
use crate::supervisor::{self, Condition, Diagnosis, Health, Level, Record};
use crate::system::System;

/// A record is late once the steps of so many seconds wait behind it.
const LATE: f64 = 0.5;

pub(super) struct Reporter {
    /// Set for the last records, whose cause is not `controller/enable`.
    pub is_stopping: bool,
    pub bulletin: Bulletin,
    health: Health,
    /// Of other publishers of commands.
    pub rivals: watch::Sender<Option<String>>,
    out: Publishers,
    tool: Option<ToolReports>,
}

/// A report that ROS refuses is no reason to stop control, and there is nowhere else to say so.
struct Publishers {
    system: Arc<System>,
    clock: Clock,
    name: String,
    statuses: r2r::Publisher<Status>,
    guidance: r2r::Publisher<Guidance>,
    diagnostics: r2r::Publisher<DiagnosticArray>,
    references: r2r::PublisherUntyped,
    samples: r2r::PublisherUntyped,
    layout: String,
    message: Vec<u8>,
}

impl Reporter {
    pub fn new(node: &mut Node, clock: Clock, health: Health) -> Result<Self> {
        let (topics, qos) = (&mut node.topics, r2r::QosProfile::default);
        let out = Publishers {
            system: node.system.clone(),
            clock,
            name: node.name.clone(),
            guidance: topics.create_publisher("controller/guidance", qos().keep_last(100))?,
            diagnostics: topics.create_publisher("/diagnostics", qos())?,
            statuses: topics.create_publisher("status", qos().keep_last(100))?,
            references: advertise(topics, "references", REFERENCE, 1000)?,
            samples: advertise(topics, "samples", SAMPLE, 1000)?,
            layout: node.system.robot.layout(),
            message: Vec::new(),
        };
        let (bulletin, rivals) = Default::default();
        let tool = ToolReports::new(&node.system, topics)?;
        Ok(Self { is_stopping: false, bulletin, health, rivals, out, tool })
    }

    /// Reports the records that are waiting.
    pub fn drain(&mut self, records: &mut rtrb::Consumer<Record>, host: &Host) {
        for _ in 0..records.slots() {
            let Ok(record) = records.pop() else { break };
            let is_late = records.slots() as f64 > LATE * self.out.system.controller.rate_hz;
            let sample = host.shared.lock().take(&record, is_late);
            sample.inspect(|sample| self.out.sample(sample));
            self.bulletin.progress.send_replace(record.motion);
            let (alarm, adaptation) = self.look(host);
            if let Some(words) = self.health.take(&record) {
                self.out.status(&record, words, alarm, adaptation);
                self.tool.iter_mut().for_each(|tool| tool.publish(&record));
            }
            self.health.report().inspect(|diagnosis| self.out.diagnosis(diagnosis));
        }
        // Also while there is no step.
        self.look(host);
        self.health.report().inspect(|diagnosis| self.out.diagnosis(diagnosis));
    }

    /// Passes on how the model stands. Returns the alarm and the adaptation.
    fn look(&mut self, host: &Host) -> (bool, f64) {
        let remote = host.shared.lock();
        let (standing, adaptation) = (remote.standing.clone(), remote.supervisor.adaptation());
        drop(remote);
        let alarm = standing.alarm;
        host.alarm.send_if_modified(|known| std::mem::replace(known, alarm) != alarm);
        self.health.set_condition(Condition {
            standing,
            adaptation,
            rivals: self.rivals.borrow().clone(),
            complaint: self.bulletin.complaint.borrow().clone(),
            is_stopping: self.is_stopping,
        });
        (alarm, adaptation.unwrap_or(0.0))
    }
}

impl Publishers {
    fn sample(&mut self, sample: &Sample) {
        if let Some(reference) = &sample.reference {
            write_reference(reference, &mut self.message);
            let _ = self.references.publish_raw(&self.message);
        }
        write_sample(&self.layout, sample, &mut self.message);
        let _ = self.samples.publish_raw(&self.message);
    }

    fn status(&self, record: &Record, words: &supervisor::Status, alarm: bool, adaptation: f64) {
        let Record { v, mu, sigma, slack, outcome, timing, .. } = *record;
        let System { robot, barriers, .. } = &*self.system;
        let known = if record.snapshot.oldest.is_some() { robot.states.len() } else { 0 };
        let _ = self.statuses.publish(&Status {
            stamp: stamp(timing.stamp),
            outcome: outcome.name().into(),
            fault: outcome.is_fault(),
            reason: words.reason.clone(),
            state: record.snapshot.state[..known].to_vec(),
            command: record.command[..robot.inputs.len()].to_vec(),
            v,
            mu,
            sigma,
            slack,
            solve_time: timing.solve.as_secs_f64(),
            overruns: timing.overruns,
            law: words.law.name().into(),
            model_id: record.model.map(|id| id.text()).unwrap_or_default(),
            certificate: match record.certificate {
                Certified::None => Status::CERTIFICATE_NONE as u8,
                Certified::Inside => Status::CERTIFICATE_INSIDE as u8,
                Certified::Outside => Status::CERTIFICATE_OUTSIDE as u8,
            },
            alarm,
        });
        let _ = self.guidance.publish(&Guidance {
            stamp: stamp(timing.stamp),
            reference: without_free(&self.system, &record.reference),
            goal: without_free(&self.system, &record.goal),
            warning: words.obstacle.clone().unwrap_or_default(),
            barrier: record.barrier.map(|it| barriers.list[it].name.clone()).unwrap_or_default(),
            margin: record.margin,
            adaptation,
        });
    }

    fn diagnosis(&self, Diagnosis { summary, values, outcome }: &Diagnosis) {
        let entry = |name: String, (level, message): &(Level, String), values| DiagnosticStatus {
            level: *level as u8,
            name,
            message: message.clone(),
            hardware_id: self.system.name.clone(),
            values,
        };
        let values = values.iter().cloned().map(|(key, value)| KeyValue { key, value }).collect();
        let status = vec![
            entry(self.name.clone(), summary, values),
            entry(format!("{}: outcome", self.name), outcome, Vec::new()),
        ];
        let mut array = DiagnosticArray { status, ..Default::default() };
        array.header.stamp = stamp(self.clock.stamp());
        let _ = self.diagnostics.publish(&array);
    }
}
