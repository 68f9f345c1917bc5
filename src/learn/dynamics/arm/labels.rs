//! An arm's labels. Over a motion, each joint's mean command is set against the effort that the
//! measured motion took, which is linear in the weights.

use super::motion::Smoother;
use super::sensing::SensorNoise;
use crate::data::Window;
use crate::learn::dynamics::design::{Balance, Labeller, STICTION};
use crate::learn::dynamics::noise::Conditions;
use crate::robot::arm::{Arm, Mechanics};

#[derive(Debug, Clone)]
pub struct EffortLabels {
    /// At the centre.
    mechanics: Mechanics,
    smoother: Smoother,
    /// For each joint: the weights that enter its effort, and a feature for every weight.
    weights: Vec<Vec<usize>>,
    features: Vec<Vec<f64>>,
}

impl EffortLabels {
    pub fn new(arm: &Arm, sensors: &[SensorNoise]) -> Self {
        let (mut mechanics, rest) = (Mechanics::new(arm), vec![0.0; 2 * sensors.len()]);
        let mut weights = vec![Vec::new(); sensors.len()];
        mechanics.set(&rest, &rest);
        mechanics
            .regressor(&rest, |joint, first, all| weights[joint].extend(first..first + all.len()));
        let features = vec![vec![0.0; arm.weights()]; sensors.len()];
        Self { mechanics, smoother: Smoother::new(arm, sensors), weights, features }
    }
}

impl Labeller for EffortLabels {
    fn weights(&self) -> Vec<Vec<usize>> {
        self.weights.clone()
    }

    /// The label of this window and the one before. The bodies' efforts are smooth, so they are taken
    /// at the mean state. Friction is not.
    fn fill(&mut self, window: &Window, balances: &mut [Balance]) -> Option<bool> {
        let Self { mechanics, smoother, weights, features } = self;
        let motion = smoother.push(window)?;
        mechanics.set_sliding(&motion.state, &motion.sliding);
        mechanics.regressor(&motion.accelerations, |joint, first, values| {
            features[joint][first..][..values.len()].copy_from_slice(values)
        });
        let (needed, dry) = (mechanics.command(&motion.accelerations), mechanics.dry());
        for (j, (balance, drive)) in balances.iter_mut().zip(&mechanics.arm.drives).enumerate() {
            let weakness = drive.gain.recip();
            balance.column.extend(weights[j].iter().map(|&k| weakness * features[j][k]));
            balance.column.push(motion.commands[j] - needed[j]);
            balance.conditions = Conditions {
                duration: motion.duration,
                continues: motion.continues,
                extra: STICTION * motion.stuck[j] * (weakness * dry[j]).powi(2),
            };
        }
        Some(balances.iter().flat_map(|balance| &balance.column).all(|value| value.abs() < 1e100))
    }
}
