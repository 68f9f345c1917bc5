//! The one line that sums the controller up, and the counts behind it.

use super::{Counts, Health};
use crate::control::{Certified, Outcome};

/// A greater share of guarded steps is a warning.
const MOSTLY: f64 = 0.5;

/// In the order of diagnostic_msgs/DiagnosticStatus.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Level {
    Ok,
    Warning,
    Error,
}

pub struct Diagnosis {
    pub summary: (Level, String),
    pub values: Vec<(String, String)>,
    /// Of the closed loop alone. It warns without a model too.
    pub outcome: (Level, String),
}

impl Health {
    pub(super) fn diagnosis(&self) -> Diagnosis {
        let outcome = match self.condition.standing.outcome.clone() {
            Some(words) => (Level::Warning, words),
            None => (Level::Ok, "no sign of growth, a stall or chatter".into()),
        };
        Diagnosis { summary: self.summary(), values: self.values(), outcome }
    }

    /// No warning hides another.
    fn summary(&self) -> (Level, String) {
        let ((level, message), standing) = (self.gravest(), &self.condition.standing);
        let alarm = standing.outcome.clone().filter(|_| standing.alarm);
        let all = [&alarm, &self.condition.rivals, &self.warning, &standing.dropped];
        let warnings = all.into_iter().flatten().cloned().collect::<Vec<_>>().join(". Also, ");
        match level {
            _ if warnings.is_empty() => (level, message),
            Level::Ok => (Level::Warning, warnings),
            _ => (level, format!("{message}. Also, {warnings}")),
        }
    }

    /// Of the steps without a fault since the last periodic report.
    fn guarded_share(&self) -> f64 {
        let (now, before) = (self.counts, self.reported.0);
        let sound = (now.read - now.faults) - (before.read - before.faults);
        (now.guarded - before.guarded) as f64 / sound.max(1) as f64
    }

    fn gravest(&self) -> (Level, String) {
        let Some((record, status)) = &self.latest else {
            let words = "no step yet; under use_sim_time, none comes before /clock";
            return (Level::Error, words.into());
        };
        let (now, before, law) = (self.counts, self.reported.0, status.law.name());
        let (missed, guarded) = (now.overruns - before.overruns, self.guarded_share());
        let warning = |words: &str| (Level::Warning, words.into());
        if record.outcome.is_fault() {
            let is_meant = record.outcome == Outcome::Disabled;
            let level = if is_meant { Level::Warning } else { Level::Error };
            (level, format!("{}: {}", record.outcome.name(), status.reason))
        } else if now.unsent > before.unsent {
            (Level::Error, "ROS refuses to publish the command".into())
        } else if record.certificate == Certified::Outside {
            warning("the state is outside the certified set")
        } else if guarded > MOSTLY {
            warning(&format!(
                "the model is too unsure in {:.0} % of the steps: retrain with more dither",
                100.0 * guarded
            ))
        } else if missed > 0 {
            warning(&format!("missed {missed} more periods"))
        } else if now.steps == before.steps {
            warning("paused: no step in the last second")
        } else if record.certificate == Certified::Inside {
            (Level::Ok, format!("controlling with {law}, inside the certified set"))
        } else {
            (Level::Ok, format!("controlling with {law}; no certificate applies"))
        }
    }

    fn values(&self) -> Vec<(String, String)> {
        let Counts { steps, read, faults, fallbacks, guarded, unmet, overruns, .. } = self.counts;
        let model = self.latest.as_ref().and_then(|latest| latest.0.model);
        let (standing, percent) = (&self.condition.standing, |it| format!("{:.0}", 100.0 * it));
        let counts = [
            ("model", model.map(|id| id.text()).unwrap_or_default()),
            ("model on trial", standing.is_on_trial.to_string()),
            ("automatic retraining paused", standing.is_paused.to_string()),
            ("adaptation (%)", percent(self.condition.adaptation.unwrap_or(0.0))),
            ("steps", steps.to_string()),
            ("steps with a fault", faults.to_string()),
            ("steps that fell back", fallbacks.to_string()),
            ("steps guarded", guarded.to_string()),
            ("guarded lately (%)", percent(self.guarded_share())),
            ("steps with a barrier unmet", unmet.to_string()),
            ("steps not reported", (steps - read).to_string()),
            ("overruns", overruns.to_string()),
        ];
        let mut values: Vec<_> = counts.map(|(key, value)| (key.into(), value)).into();
        if let Some(pair) = self.latest.as_ref().and_then(|latest| latest.0.nearest) {
            values.push(("nearest pair".into(), pair.names().join(", ")));
            values.push(("nearest distance (m)".into(), format!("{:.4}", pair.distance)));
        }
        for (name, histogram) in &self.latencies {
            for (label, quantile) in [("p50", 0.5), ("p99", 0.99), ("max", 1.0)] {
                let micros = histogram.value_at_quantile(quantile) as f64 / 1e3;
                values.push((format!("{name} {label} (us)"), format!("{micros:.1}")));
            }
        }
        values
    }
}
