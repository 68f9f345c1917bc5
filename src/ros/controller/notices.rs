//! The warnings that stand until their cause has gone.

use crate::ros::host::Standing;

/// Each is on /diagnostics beside whatever else is wrong.
#[derive(Default)]
pub(super) struct Notices {
    pub standing: Standing,
    /// A refused reference, or a goal that can't be held.
    pub guidance: Option<String>,
    pub rivals: Option<String>,
    /// No warning: how far the model has moved from the checkpoint, if it has adapted.
    pub adaptation: Option<f64>,
}

impl Notices {
    /// Those of the controller's own entry.
    pub fn warnings(&self) -> Vec<&str> {
        let Standing { alarm, outcome, dropped, .. } = &self.standing;
        let alarm = outcome.as_ref().filter(|_| *alarm);
        let all = [alarm, self.rivals.as_ref(), self.guidance.as_ref(), dropped.as_ref()];
        all.into_iter().flatten().map(String::as_str).collect()
    }

    /// Whether the change is worth a message of its own. A refusal's figures may change at each step.
    pub fn differ(&self, other: &Self) -> bool {
        self.guidance.is_some() != other.guidance.is_some()
            || self.standing != other.standing
            || self.rivals != other.rivals
    }
}
