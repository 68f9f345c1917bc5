//! An arm's equation of motion at one state. Nothing here allocates after `new`.

use super::{Arm, Kinematics, MAX_JOINTS, PerJoint};
use crate::robot::Cholesky;

const STILL: PerJoint = [0.0; MAX_JOINTS];

/// gain·(u + firmware) = M·a + bias
#[derive(Debug, Clone)]
pub struct Mechanics {
    pub arm: Arm,
    /// At the state, with no acceleration in any joint.
    pub kinematics: Kinematics,
    /// M, rotors included.
    pub mass: Vec<PerJoint>,
    pub bias: PerJoint,
    firmware: PerJoint,
    pub velocities: PerJoint,
    /// The share of each joint's dry friction that acts.
    pub directions: PerJoint,
    factor: Cholesky,
    field: Vec<f64>,
}

impl Arm {
    /// What the firmware adds to a command, where `kinematics` was placed. It leaves that at rest.
    pub fn firmware_efforts(&self, kinematics: &mut Kinematics) -> PerJoint {
        let Some(inertias) = &self.firmware else { return STILL };
        kinematics.accelerate(&STILL, &STILL);
        kinematics.efforts(inertias)
    }
}

impl Mechanics {
    pub fn new(arm: &Arm) -> Self {
        let joints = arm.joints.len();
        Self {
            arm: arm.clone(),
            kinematics: Kinematics::new(arm),
            mass: vec![STILL; joints],
            bias: STILL,
            firmware: STILL,
            velocities: STILL,
            directions: STILL,
            factor: Cholesky::new(joints),
            field: vec![0.0; 2 * joints * (1 + joints)],
        }
    }

    pub fn joints(&self) -> usize {
        self.mass.len()
    }

    /// Dry friction takes its velocities from the state `sliding`.
    pub fn set(&mut self, state: &[f64], sliding: &[f64]) {
        let Self { arm, kinematics, mass, .. } = self;
        let joints = mass.len();
        let (positions, velocities) = state.split_at(joints);
        self.velocities[..joints].copy_from_slice(velocities);
        kinematics.place(positions);
        kinematics.differentiate();
        kinematics.mass_matrix(&arm.inertias, mass);
        self.firmware = arm.firmware_efforts(kinematics);
        kinematics.accelerate(velocities, &STILL);
        self.bias = kinematics.efforts(&arm.inertias);
        for (j, drive) in arm.drives.iter().enumerate() {
            mass[j][j] += drive.rotor;
            self.directions[j] = drive.direction(sliding[joints + j]);
            self.bias[j] +=
                drive.dry * self.directions[j] + drive.viscous * velocities[j] + drive.offset;
        }
        self.factor.set(|i, j| mass[i][j]);
    }

    /// M·a
    #[inline]
    pub fn times(&self, accelerations: &[f64]) -> PerJoint {
        let mut efforts = STILL;
        for (effort, row) in efforts.iter_mut().zip(&self.mass) {
            *effort = row.iter().zip(&accelerations[..self.joints()]).map(|(m, a)| m * a).sum();
        }
        efforts
    }

    /// M⁻¹·efforts
    #[inline]
    pub fn solve(&self, efforts: &[f64]) -> PerJoint {
        let mut accelerations = STILL;
        accelerations[..self.joints()].copy_from_slice(&efforts[..self.joints()]);
        self.factor.solve(&mut accelerations);
        accelerations
    }

    /// Column `joint` of M⁻¹, which is also its row.
    pub fn mobility(&self, joint: usize) -> PerJoint {
        self.solve(&std::array::from_fn::<_, MAX_JOINTS, _>(|j| f64::from(j == joint)))
    }

    /// The command that gives these accelerations.
    #[inline]
    pub fn command(&self, accelerations: &[f64]) -> PerJoint {
        let mut command = self.times(accelerations);
        for (j, drive) in self.arm.drives.iter().enumerate() {
            command[j] = (command[j] + self.bias[j]) / drive.gain - self.firmware[j];
        }
        command
    }

    /// The accelerations that this command gives.
    #[inline]
    pub fn accelerations(&self, command: &[f64]) -> PerJoint {
        let mut efforts = STILL;
        for (j, drive) in self.arm.drives.iter().enumerate() {
            efforts[j] = drive.gain * (command[j] + self.firmware[j]) - self.bias[j];
        }
        self.solve(&efforts)
    }

    /// Writes ẋ.
    pub fn rate(&self, command: &[f64], rate: &mut [f64]) {
        let joints = self.joints();
        rate[..joints].copy_from_slice(&self.velocities[..joints]);
        rate[joints..].copy_from_slice(&self.accelerations(command)[..joints]);
    }

    /// [f, g₁, …, gₘ], column by column.
    pub fn expand(&mut self) -> &[f64] {
        let joints = self.joints();
        let mut field = std::mem::take(&mut self.field);
        let (drift, gains) = field.split_at_mut(2 * joints);
        self.rate(&STILL, drift);
        for (j, column) in gains.chunks_exact_mut(2 * joints).enumerate() {
            let entries = column[joints..].iter_mut().zip(self.mobility(j));
            entries.for_each(|(entry, mobility)| *entry = self.arm.drives[j].gain * mobility);
        }
        self.field = field;
        &self.field
    }

    /// What the last [`expand`](Self::expand) gave.
    pub fn field(&self) -> &[f64] {
        &self.field
    }
}
