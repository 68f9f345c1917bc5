//! An arm's labels. Over a motion, each joint's mean command is set against the effort that the
//! measured motion took, which is linear in the weights.

use super::motion::{Motion, Smoother};
use super::sensing::SensorNoise;
use crate::data::Window;
use crate::learn::dynamics::design::STICTION;
use crate::learn::dynamics::noise::Conditions;
use crate::robot::arm::{Arm, Inertia, Kinematics, Weight};

const OWN: [Weight; 5] =
    [Weight::Rotor, Weight::Dry, Weight::Viscous, Weight::Offset, Weight::Weakness];

/// One joint's part of a label.
#[derive(Debug, Clone)]
pub struct Balance {
    pub weights: Vec<usize>,
    /// Their features, and then what the centre leaves of the command.
    pub column: Vec<f64>,
    pub conditions: Conditions,
}

#[derive(Debug, Clone)]
pub struct EffortLabels {
    /// At the centre.
    arm: Arm,
    kinematics: Kinematics,
    smoother: Smoother,
    balances: Vec<Balance>,
    /// Whether the last window gave a label.
    follows: bool,
    pub not_finite: u64,
}

/// The weights that enter a joint's effort: those of each body that it moves, and then its own.
pub fn weights_of(arm: &Arm, joint: usize) -> Vec<usize> {
    let inertial = arm.subtree(joint).flat_map(Weight::inertial);
    inertial.chain(OWN.map(|weight| weight.of(joint))).collect()
}

impl EffortLabels {
    pub fn new(arm: Arm, sensors: &[SensorNoise]) -> Self {
        let balance = |joint| {
            let conditions = Conditions { duration: 0.0, continues: false, extra: 0.0 };
            Balance { weights: weights_of(&arm, joint), column: Vec::new(), conditions }
        };
        let balances = (0..arm.joints.len()).map(balance).collect();
        let (kinematics, smoother) = (Kinematics::new(&arm), Smoother::new(sensors));
        Self { arm, kinematics, smoother, balances, follows: false, not_finite: 0 }
    }

    /// The label of this window and the one before. The bodies' efforts are smooth, so they are taken
    /// at the mean state. Friction is not.
    pub fn of(&mut self, window: &Window) -> Option<&mut [Balance]> {
        let Self { arm, kinematics, smoother, balances, .. } = self;
        let joints = balances.len();
        let motion @ Motion { directions, stuck, .. } = smoother.push(arm, window)?;
        let [positions, velocities, accelerations] =
            [&motion.positions, &motion.velocities, &motion.accelerations].map(|x| &x[..joints]);
        kinematics.place(positions);
        kinematics.differentiate();
        let firmware = arm.firmware_efforts(kinematics);
        kinematics.accelerate(velocities, accelerations);
        let efforts = kinematics.efforts(&arm.inertias);
        balances.iter_mut().for_each(|balance| balance.column.clear());
        kinematics.regressor(|joint, _, factors: [f64; Inertia::PARAMETERS]| {
            balances[joint].column.extend(factors)
        });

        for (j, (balance, drive)) in balances.iter_mut().zip(&arm.drives).enumerate() {
            let effort = efforts[j]
                + drive.rotor * accelerations[j]
                + drive.dry * directions[j]
                + drive.viscous * velocities[j]
                + drive.offset;
            balance.column.extend([accelerations[j], directions[j], velocities[j], 1.0]);
            balance.column.iter_mut().for_each(|feature| *feature /= drive.gain);
            balance.column.extend([effort, motion.commands[j] + firmware[j] - effort / drive.gain]);
            balance.conditions = Conditions {
                duration: motion.duration,
                continues: self.follows && motion.continues,
                extra: STICTION * stuck[j] * (drive.dry / drive.gain).powi(2),
            };
        }
        // The sums of squares must not overflow either.
        self.follows =
            balances.iter().flat_map(|balance| &balance.column).all(|value| value.abs() < 1e100);
        self.not_finite += u64::from(!self.follows);
        self.follows.then_some(balances)
    }
}
