//! What either kind of robot's fit leaves, and how that becomes a validated model.

use super::condition::Conditioned;
use crate::data::{Recording, Timing};
use crate::error::Result;
use crate::learn::Trained;
use crate::learn::Validation;
use crate::learn::checks::Audit;
use crate::model::dynamics::{DynamicsModel, Structure};
use crate::model::{Labelling, Model, Provenance, Residual};
use crate::system::System;

/// Above this share of outliers, they are worth a warning.
const MANY_OUTLIERS: f64 = 0.05;

pub struct Learned {
    pub structure: Structure,
    pub conditioned: Conditioned,
    pub timing: Timing,
    /// −ln marginal likelihood.
    pub cost: f64,
    /// Of the data.
    pub states: Vec<Vec<f64>>,
    pub warnings: Vec<String>,
}

impl Learned {
    /// Compares with `running`, if there is one.
    pub fn validate(
        self,
        system: &System,
        recording: &Recording,
        running: Option<&Model>,
        audit: &Audit,
    ) -> Result<Trained> {
        let Self { structure, conditioned, timing, .. } = self;
        let labelling = Labelling { input_delay: timing.delay, window: timing.window };
        let provenance = Provenance { samples: conditioned.labels, largest_v: 0.0, labelling };
        let model_of = |posterior| {
            let learned = DynamicsModel { structure: structure.clone(), posterior };
            Model::new(system, Residual::Dynamics(Box::new(learned)), provenance)
        };
        let unseen = model_of(conditioned.unseen)?;
        let model = model_of(conditioned.posterior)?;
        let around: Vec<_> = self.states.iter().map(Vec::as_slice).collect();
        let validation = Validation::of(
            system,
            recording,
            conditioned.windows,
            [&unseen, &model],
            running,
            &around,
        )?;

        let mut warnings =
            [recording.warnings.clone(), audit.warnings.clone(), self.warnings].concat();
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
