//! An arm's labels. Over a motion, each joint's mean command is set against the effort that the
//! measured motion took, which is linear in the weights.

use super::motion::{Motion, Smoother};
use super::sensing::SensorNoise;
use crate::data::Window;
use crate::learn::dynamics::design::{Balance, Labeller, STICTION};
use crate::learn::dynamics::noise::Conditions;
use crate::robot::arm::{Arm, Inertia, Kinematics, Weight};

const OWN: [Weight; 5] =
    [Weight::Rotor, Weight::Dry, Weight::Viscous, Weight::Offset, Weight::Weakness];

#[derive(Debug, Clone)]
pub struct EffortLabels {
    /// At the centre.
    arm: Arm,
    kinematics: Kinematics,
    smoother: Smoother,
}

impl EffortLabels {
    pub fn new(arm: Arm, sensors: &[SensorNoise]) -> Self {
        Self { kinematics: Kinematics::new(&arm), smoother: Smoother::new(sensors), arm }
    }
}

impl Labeller for EffortLabels {
    /// Those of each body that a joint moves, and then its own.
    fn weights(&self) -> Vec<Vec<usize>> {
        let of_joint = |joint| {
            let inertial = self.arm.subtree(joint).flat_map(Weight::inertial);
            inertial.chain(OWN.map(|weight| weight.of(joint))).collect()
        };
        (0..self.arm.joints.len()).map(of_joint).collect()
    }

    /// The label of this window and the one before. The bodies' efforts are smooth, so they are taken
    /// at the mean state. Friction is not.
    fn fill(&mut self, window: &Window, balances: &mut [Balance]) -> Option<bool> {
        let Self { arm, kinematics, smoother } = self;
        let joints = balances.len();
        let motion @ Motion { directions, stuck, .. } = smoother.push(arm, window)?;
        let [positions, velocities, accelerations] =
            [&motion.positions, &motion.velocities, &motion.accelerations].map(|x| &x[..joints]);
        kinematics.place(positions);
        kinematics.differentiate();
        let firmware = arm.firmware_efforts(kinematics);
        kinematics.accelerate(velocities, accelerations);
        let efforts = kinematics.efforts(&arm.inertias);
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
                continues: motion.continues,
                extra: STICTION * stuck[j] * (drive.dry / drive.gain).powi(2),
            };
        }
        Some(balances.iter().flat_map(|balance| &balance.column).all(|value| value.abs() < 1e100))
    }
}
