//! The controller's entry on /diagnostics, and the log of its faults.

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};
use r2r::gp_clf::msg::Status;

use super::notices::Notices;
use super::record::Record;
use crate::control::Outcome;
use crate::error::{Error, Result};
use crate::ros::node::{Log, Node, stamp};
use crate::runtime::Clock;

const PERIOD: Duration = Duration::from_secs(1);
/// A greater share of guarded steps is a warning.
const MOSTLY: f64 = 0.5;

// The levels of diagnostic_msgs/DiagnosticStatus.
const OK: u8 = 0;
const WARN: u8 = 1;
const ERROR: u8 = 2;

pub(super) struct Health {
    publisher: r2r::Publisher<DiagnosticArray>,
    name: String,
    hardware: String,
    clock: Clock,
    log: Log,
    /// Nanoseconds since the start: the step's computation, its lateness, and the state's age.
    latencies: [(&'static str, Histogram<u64>); 3],
    counts: Counts,
    /// The counts at the last periodic report, and its time.
    reported: (Counts, Instant),
    latest: Option<(Outcome, Status)>,
    notices: Notices,
    /// The last fault in the log, until its end is logged too, and when it was written.
    logged: (Option<String>, Instant),
}

#[derive(Clone, Copy, Default)]
struct Counts {
    steps: u64,
    /// Less than `steps` when records were lost to a full queue.
    read: u64,
    faults: u64,
    fallbacks: u64,
    guarded: u64,
    unmet: u64,
    overruns: u64,
    unsent: u64,
}

impl Health {
    pub fn new(node: &mut Node, clock: Clock) -> Result<Self> {
        let histogram = || Histogram::new_with_max(3_600_000_000_000, 2).map_err(Error::failed);
        let qos = r2r::QosProfile::default();
        Ok(Self {
            publisher: node.topics.create_publisher("/diagnostics", qos)?,
            name: node.topics.fully_qualified_name()?,
            hardware: node.system.name.clone(),
            clock,
            log: node.log.clone(),
            latencies: [
                ("step", histogram()?),
                ("lateness", histogram()?),
                ("state age", histogram()?),
            ],
            counts: Counts::default(),
            reported: (Counts::default(), Instant::now()),
            latest: None,
            notices: Notices::default(),
            logged: (None, Instant::now()),
        })
    }

    /// Takes every step.
    pub fn count(&mut self, record: &Record) {
        let (timing, fault, counts) = (record.timing, record.outcome.is_fault(), &mut self.counts);
        counts.read += 1;
        counts.faults += u64::from(fault);
        counts.fallbacks += u64::from(record.outcome == Outcome::Fallback);
        counts.guarded += u64::from(record.outcome == Outcome::Guarded);
        counts.unmet += u64::from(record.outcome == Outcome::BarrierUnmet);
        (counts.steps, counts.overruns) = (record.sequence + 1, timing.overruns);
        counts.unsent = record.unsent;
        let solve = (!fault).then_some(timing.solve.as_nanos() as i64);
        let values = [solve, Some(timing.late), timing.age.filter(|_| !fault)];
        for ((_, histogram), value) in self.latencies.iter_mut().zip(values) {
            value.inspect(|value| histogram.saturating_record(value.unsigned_abs()));
        }
    }

    /// Takes each status. The start, change or end of a fault, an alarm or a warning is published at once.
    pub fn update(&mut self, outcome: Outcome, status: Status, notices: Notices) {
        let fault = |outcome: Outcome| outcome.is_fault().then_some(outcome);
        let changed = self.latest.as_ref().is_none_or(|(last, _)| fault(*last) != fault(outcome));
        let changed = self.note(notices) || changed;
        self.write_log(&status);
        self.latest = Some((outcome, status));
        if changed {
            self.publish();
        }
    }

    /// Returns whether they have changed.
    fn note(&mut self, notices: Notices) -> bool {
        if notices.rivals != self.notices.rivals {
            notices.rivals.iter().for_each(|warning| self.log.warn(warning));
        }
        std::mem::replace(&mut self.notices, notices).differ(&self.notices)
    }

    /// Publishes once a second by the wall clock, so also while ROS time stands still.
    pub fn tick(&mut self, notices: Notices) {
        if self.note(notices) {
            self.publish();
        }
        if self.reported.1.elapsed() >= PERIOD {
            self.publish();
            // A stall also makes the state stale, and that fault must not hide what was missed.
            let hidden = self.latest.as_ref().is_some_and(|(_, status)| status.fault);
            let overruns = if hidden { self.reported.0.overruns } else { self.counts.overruns };
            self.reported = (Counts { overruns, ..self.counts }, Instant::now());
        }
    }

    /// At most one fault a second, so that a flickering sensor does not flood the log.
    fn write_log(&mut self, status: &Status) {
        let (open, at) = &mut self.logged;
        if !status.fault {
            open.take().inspect(|_| self.log.info("control has resumed"));
        } else if open.as_ref() != Some(&status.reason) && at.elapsed() >= PERIOD {
            self.log.warn(format!("sending the safe command: {}", status.reason));
            self.logged = (Some(status.reason.clone()), Instant::now());
        }
    }

    /// No warning hides another.
    fn summary(&self) -> (u8, String) {
        let (level, message) = self.condition();
        let warnings = self.notices.warnings().join(". Also, ");
        match level {
            _ if warnings.is_empty() => (level, message),
            OK => (WARN, warnings),
            _ => (level, format!("{message}. Also, {warnings}")),
        }
    }

    /// An entry of its own, which warns without a model too.
    fn outcome(&self) -> DiagnosticStatus {
        let words = self.notices.standing.outcome.clone();
        DiagnosticStatus {
            level: if words.is_some() { WARN } else { OK },
            name: format!("{}: outcome", self.name),
            message: words.unwrap_or("no sign of growth, a stall or chatter".into()),
            hardware_id: self.hardware.clone(),
            values: Vec::new(),
        }
    }

    /// Of the steps without a fault since the last periodic report.
    fn guarded_share(&self) -> f64 {
        let (now, before) = (self.counts, self.reported.0);
        let sound = (now.read - now.faults) - (before.read - before.faults);
        (now.guarded - before.guarded) as f64 / sound.max(1) as f64
    }

    fn condition(&self) -> (u8, String) {
        let Some((outcome, status)) = &self.latest else {
            return (ERROR, "no step yet; under use_sim_time, none comes before /clock".into());
        };
        let (now, before) = (self.counts, self.reported.0);
        let missed = now.overruns - before.overruns;
        let guarded = self.guarded_share();
        if status.fault {
            let level = if *outcome == Outcome::Disabled { WARN } else { ERROR };
            (level, format!("{}: {}", status.outcome, status.reason))
        } else if now.unsent > before.unsent {
            (ERROR, "ROS refuses to publish the command".into())
        } else if status.certificate == Status::CERTIFICATE_OUTSIDE as u8 {
            (WARN, "the state is outside the certified set".into())
        } else if guarded > MOSTLY {
            let share = 100.0 * guarded;
            (
                WARN,
                format!(
                    "the model is too unsure in {share:.0} % of the steps: retrain with more dither"
                ),
            )
        } else if missed > 0 {
            (WARN, format!("missed {missed} more periods"))
        } else if now.steps == before.steps {
            (WARN, "paused: no step in the last second".into())
        } else if status.certificate == Status::CERTIFICATE_INSIDE as u8 {
            (OK, format!("controlling with {}, inside the certified set", status.law))
        } else {
            (OK, format!("controlling with {}; no certificate applies", status.law))
        }
    }

    fn publish(&self) {
        let pair = |key: &str, value: String| KeyValue { key: key.into(), value };
        let Counts { steps, read, faults, fallbacks, guarded, unmet, overruns, .. } = self.counts;
        let model = self.latest.as_ref().map(|(_, status)| status.model_id.clone());
        let standing = &self.notices.standing;
        let mut values = vec![
            pair("model", model.unwrap_or_default()),
            pair("model on trial", standing.is_on_trial.to_string()),
            pair("automatic retraining paused", standing.is_paused.to_string()),
            pair(
                "adaptation (%)",
                format!("{:.0}", 100.0 * self.notices.adaptation.unwrap_or(0.0)),
            ),
            pair("steps", steps.to_string()),
            pair("steps with a fault", faults.to_string()),
            pair("steps that fell back", fallbacks.to_string()),
            pair("steps guarded", guarded.to_string()),
            pair("guarded lately (%)", format!("{:.0}", 100.0 * self.guarded_share())),
            pair("steps with a barrier unmet", unmet.to_string()),
            pair("steps not reported", (steps - read).to_string()),
            pair("overruns", overruns.to_string()),
        ];
        for (name, histogram) in &self.latencies {
            for (label, quantile) in [("p50", 0.5), ("p99", 0.99), ("max", 1.0)] {
                let micros = histogram.value_at_quantile(quantile) as f64 / 1e3;
                values.push(pair(&format!("{name} {label} (us)"), format!("{micros:.1}")));
            }
        }
        let (level, message) = self.summary();
        let (name, hardware_id) = (self.name.clone(), self.hardware.clone());
        let status =
            vec![DiagnosticStatus { level, name, message, hardware_id, values }, self.outcome()];
        let mut array = DiagnosticArray { status, ..Default::default() };
        array.header.stamp = stamp(self.clock.stamp());
        // There is nowhere else to report that a report failed.
        let _ = self.publisher.publish(&array);
    }
}
