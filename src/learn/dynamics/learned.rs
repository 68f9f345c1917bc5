//! How either kind of robot's fit becomes a validated model.

use super::condition::condition;
use super::fit::{Fit, Kind};
use super::latency;
use crate::data::Recording;
use crate::error::Result;
use crate::learn::Trained;
use crate::learn::Validation;
use crate::learn::checks::Audit;
use crate::model::dynamics::DynamicsModel;
use crate::model::{Labelling, Model, Provenance, Residual};

/// Above this share of outliers, they are worth a warning.
const MANY_OUTLIERS: f64 = 0.05;

impl<K: Kind> Fit<'_, K> {
    /// Takes in all of the recording, and compares with `running`, if there is one. `describe` gives a
    /// model its findings, but for the latency, and returns its warnings.
    pub fn finish(
        &self,
        recording: &Recording,
        running: Option<&Model>,
        (audit, is_timed): (&Audit, bool),
        describe: impl FnOnce(&mut DynamicsModel) -> Vec<String>,
        progress: &mut dyn FnMut(&str, f64),
    ) -> Result<Trained> {
        let Self { system, timing, .. } = *self;
        let conditioned = condition(self, recording, progress)?;
        let mut learned = K::model(self, conditioned.posterior);
        let warnings = describe(&mut learned);
        learned.structure.findings.extend(is_timed.then(|| latency::finding(self)));

        let labelling = Labelling { input_delay: timing.delay, window: timing.window };
        let provenance = Provenance { samples: conditioned.labels, largest_v: 0.0, labelling };
        let unseen = K::model(self, conditioned.unseen);
        let model_of = |it| Model::new(system, Residual::Dynamics(Box::new(it)), provenance);
        let (unseen, model) = (model_of(unseen)?, model_of(learned)?);
        let models = [&unseen, &model];
        let validation =
            Validation::of(system, recording, conditioned.windows, models, running, &[])?;

        let mut warnings = [recording.warnings.clone(), audit.warnings.clone(), warnings].concat();
        let share = conditioned.outliers as f64 / conditioned.labels as f64;
        if share > MANY_OUTLIERS {
            warnings.push(format!(
                "{:.0} % of the labels lie far from the model, and count for little: the robot may have been \
                 pushed, or has something that no term describes, such as backlash, contact or late messages",
                100.0 * share
            ));
        }
        Ok(Trained {
            fault: audit.fault(model.dynamics()),
            physics: None,
            mishap: None,
            model,
            log_likelihood: Some(-self.cost),
            validation,
            dropped: conditioned.dropped,
            warnings,
        })
    }
}
