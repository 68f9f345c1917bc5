//! How the controller fares, in words and counts, from the records of its steps.

mod diagnosis;

pub use diagnosis::{Diagnosis, Level};

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::{Record, Standing};
use crate::control::{Law, Outcome, Refusal};
use crate::error::{Error, Result};
use crate::runtime::{Log, Reception};
use crate::system::System;

/// Of the periodic report, and the least between two faults in the log.
const PERIOD: Duration = Duration::from_secs(1);
/// A passing warning stands for so long, and a refused reference is logged at most so often.
const NOTICE: Duration = Duration::from_secs(2);
/// A faster controller reports only every so many steps, and each change.
const STATUS_RATE_HZ: f64 = 100.0;

/// What the host knows besides the records.
#[derive(Clone, Default)]
pub struct Condition {
    pub standing: Standing,
    /// How far the model has moved from the checkpoint, if it has adapted.
    pub adaptation: Option<f64>,
    /// Of other publishers of commands.
    pub rivals: Option<String>,
    /// The last thing that went wrong with a motion.
    pub complaint: Option<(String, Instant)>,
    /// Whether the host itself has switched control off, for good.
    pub is_stopping: bool,
}

/// The words of one step.
pub struct Status {
    pub law: Law,
    /// Of a fault, or empty.
    pub reason: String,
    /// Why the running model can't hold the goal.
    pub obstacle: Option<String>,
    /// Why an arm runs below its bandwidth, or what else seems wrong.
    doubt: Option<String>,
}

pub struct Health {
    system: System,
    law: Law,
    log: Log,
    reception: Reception,
    /// Nanoseconds since the start: the step's computation, its lateness, and the state's age.
    latencies: [(&'static str, Histogram<u64>); 3],
    counts: Counts,
    /// The counts at the last periodic report, and its time.
    reported: (Counts, Instant),
    /// The last step that had a status.
    latest: Option<(Record, Status)>,
    condition: Condition,
    /// Whether the next report is due at once.
    has_changed: bool,
    /// The last refused reference, the last barrier that the robot was past, and the last reason why
    /// one might not hold.
    rejection: Option<(Refusal, Instant)>,
    passed: Option<(usize, Instant)>,
    caveat: Option<(&'static str, Instant)>,
    /// The first of those, a complaint or an obstacle, as of the last status.
    warning: Option<String>,
    /// When a refusal was last logged.
    refused: Option<Instant>,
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

fn recent<T: Clone>(notice: &Option<(T, Instant)>) -> Option<T> {
    notice.as_ref().filter(|(_, at)| at.elapsed() < NOTICE).map(|(what, _)| what.clone())
}

impl Health {
    pub fn new(system: &System, law: Law, reception: Reception, log: Log) -> Result<Self> {
        let histogram = || Histogram::new_with_max(3_600_000_000_000, 2).map_err(Error::failed);
        Ok(Self {
            system: system.clone(),
            law,
            log,
            reception,
            latencies: [
                ("step", histogram()?),
                ("lateness", histogram()?),
                ("state age", histogram()?),
            ],
            counts: Counts::default(),
            reported: (Counts::default(), Instant::now()),
            latest: None,
            condition: Condition::default(),
            has_changed: false,
            rejection: None,
            passed: None,
            caveat: None,
            warning: None,
            refused: None,
            logged: (None, Instant::now()),
        })
    }

    pub fn set_condition(&mut self, condition: Condition) {
        let has_rivals = condition.rivals != self.condition.rivals;
        condition.rivals.iter().filter(|_| has_rivals).for_each(|words| self.log.warn(words));
        self.has_changed |= has_rivals || condition.standing != self.condition.standing;
        self.condition = condition;
    }

    /// Takes every step. Returns its words, if it is one to report.
    pub fn take(&mut self, record: &Record) -> Option<&Status> {
        self.count(record);
        self.note(record);
        // The guard and the barriers come in smoothly, and may then come and go with each step.
        let kind = |record: &Record| {
            let flickers = matches!(record.outcome, Outcome::Guarded | Outcome::BarrierUnsure);
            let outcome = if flickers { Outcome::Solved } else { record.outcome };
            (outcome, record.model, record.certificate)
        };
        let last = self.latest.as_ref().map(|latest| &latest.0);
        let every = (self.system.controller.rate_hz / STATUS_RATE_HZ).ceil() as u64;
        let is_due = self.condition.is_stopping || record.sequence.is_multiple_of(every);
        if !is_due && last.is_some_and(|last| kind(last) == kind(record)) {
            return None;
        }
        let fault = |record: &Record| Some(record.outcome).filter(|it| it.is_fault());
        self.has_changed |= last.is_none_or(|last| fault(last) != fault(record));
        let status = self.status(record);
        self.write_log(record, &status);
        // A refusal's figures may change at each step, and are then worth no message of their own.
        let warning = self.passing(&status);
        self.has_changed |= warning.is_some() != self.warning.is_some();
        self.warning = warning;
        Some(&self.latest.insert((*record, status)).1)
    }

    fn count(&mut self, record: &Record) {
        let (timing, fault, counts) = (record.timing, record.outcome.is_fault(), &mut self.counts);
        counts.read += 1;
        counts.faults += u64::from(fault);
        counts.fallbacks += u64::from(record.outcome == Outcome::Fallback);
        counts.guarded += u64::from(record.outcome == Outcome::Guarded);
        counts.unmet += u64::from(record.outcome == Outcome::BarrierUnmet);
        (counts.steps, counts.overruns) = (record.sequence + 1, timing.overruns);
        counts.unsent = timing.unsent;
        let solve = (!fault).then_some(timing.solve.as_nanos() as i64);
        let values = [solve, Some(timing.late), timing.age.filter(|_| !fault)];
        for ((_, histogram), value) in self.latencies.iter_mut().zip(values) {
            value.inspect(|value| histogram.saturating_record(value.unsigned_abs()));
        }
    }

    fn note(&mut self, record: &Record) {
        let now = Instant::now();
        let passed = record.barrier.filter(|_| record.margin < 0.0);
        self.passed = passed.map(|index| (index, now)).or(self.passed);
        self.caveat = record.outcome.caveat().map(|words| (words, now)).or(self.caveat);
        self.rejection = record.rejection.map(|why| (why, now)).or(self.rejection);
        if let Some(why) = record.rejection
            && self.refused.is_none_or(|at| at.elapsed() >= NOTICE)
        {
            self.log.warn(self.refusing(why));
            self.refused = Some(now);
        }
    }

    fn refusing(&self, why: Refusal) -> String {
        format!("refusing a reference: {}", why.describe(&self.system.robot))
    }

    fn passing(&self, status: &Status) -> Option<String> {
        let past = |index: usize| {
            format!("the robot is past the barrier `{}`", self.system.barriers.list[index].name)
        };
        (recent(&self.rejection).map(|why| self.refusing(why)))
            .or(recent(&self.condition.complaint))
            .or(recent(&self.passed).map(past))
            .or(status.obstacle.clone())
            .or(status.doubt.clone())
            .or(recent(&self.caveat).map(Into::into))
    }

    fn status(&self, record: &Record) -> Status {
        let has_model = record.model.is_some() || self.condition.adaptation.is_some();
        let why =
            |why: Refusal| format!("by the running model {}", why.describe(&self.system.robot));
        Status {
            law: if self.law.learns() && !has_model { Law::Nominal } else { self.law },
            reason: self.reason(record),
            obstacle: record.obstacle.map(why),
            doubt: (record.doubt.map(|doubt| doubt.describe(&self.system)))
                .or(record.lowered.map(|why| why.describe(&self.system))),
        }
    }

    fn reason(&self, record: &Record) -> String {
        let states = &self.system.robot.states;
        match (record.outcome, record.tripped) {
            (Outcome::SolverFailed, _) => "the program has no finite solution at this state".into(),
            (Outcome::NoState | Outcome::StaleState, _) => {
                self.reception.explain(&self.system, record.timing.sent)
            }
            (Outcome::InvalidState, _) => {
                let bad = states.iter().zip(record.snapshot.state).filter(|it| !it.1.is_finite());
                let bad: Vec<_> = bad.map(|(it, v)| format!("`{}` is {v}", it.name)).collect();
                bad.join(", ")
            }
            (Outcome::Disabled, _) if self.condition.is_stopping => {
                "the controller is stopping, or is inactive".into()
            }
            (Outcome::Disabled, _) => "call controller/enable to switch control on".into(),
            (_, Some(trip)) => {
                format!("{}; call controller/enable to resume", trip.describe(&self.system))
            }
            _ => String::new(),
        }
    }

    /// At most one fault a second, so that a flickering sensor does not flood the log.
    fn write_log(&mut self, record: &Record, Status { reason, obstacle, doubt, .. }: &Status) {
        let had_doubt = self.latest.as_ref().is_some_and(|latest| latest.1.doubt.is_some());
        doubt.iter().filter(|_| !had_doubt).for_each(|words| self.log.warn(words));
        let before = self.latest.as_ref().and_then(|latest| latest.1.obstacle.as_ref());
        // While the model adapts, its figures change with each update.
        let is_news = before.is_none() || self.condition.adaptation.is_none();
        let news = obstacle.iter().filter(|words| is_news && Some(*words) != before);
        news.for_each(|words| self.log.warn(words));
        let (open, at) = &mut self.logged;
        if !record.outcome.is_fault() {
            open.take().inspect(|_| self.log.info("control has resumed"));
        } else if open.as_ref() != Some(reason) && at.elapsed() >= PERIOD {
            let words = format!("sending the safe command: {reason}");
            // A driver or a simulator may well take longer to start.
            let is_early = self.counts.faults == self.counts.read
                && matches!(record.outcome, Outcome::NoState | Outcome::StaleState);
            if is_early || self.condition.is_stopping {
                self.log.info(words)
            } else {
                self.log.warn(words)
            }
            self.logged = (Some(reason.clone()), Instant::now());
        }
    }

    /// The diagnosis, if one is due: when a fault, an alarm or a warning has begun or ended, and once a
    /// second by the wall clock, so also while the controller's time stands still.
    pub fn report(&mut self) -> Option<Diagnosis> {
        let is_periodic = self.reported.1.elapsed() >= PERIOD;
        let diagnosis =
            (std::mem::take(&mut self.has_changed) || is_periodic).then(|| self.diagnosis());
        if is_periodic {
            // A stall also makes the state stale, and that fault must not hide what was missed.
            let hidden = self.latest.as_ref().is_some_and(|latest| latest.0.outcome.is_fault());
            let overruns = if hidden { self.reported.0.overruns } else { self.counts.overruns };
            self.reported = (Counts { overruns, ..self.counts }, Instant::now());
        }
        diagnosis
    }
}
