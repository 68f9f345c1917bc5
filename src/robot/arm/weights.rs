//! An arm's physics terms: the ways in which it is expected to differ from its URDF.

use super::{Arm, Inertia, Mechanics};

/// A joint's weights are the changes in the inertial parameters of its body, and then these.
#[derive(Debug, Clone, Copy)]
pub enum Weight {
    Rotor = Inertia::PARAMETERS as isize,
    Dry,
    Viscous,
    Offset,
    /// 1/gain − 1. A command is linear in it, so a fit can reach a gain of the wrong sign.
    Weakness,
}

impl Weight {
    pub const PER_JOINT: usize = Self::Weakness as usize + 1;

    /// Its place among all weights.
    pub fn of(self, joint: usize) -> usize {
        joint * Self::PER_JOINT + self as usize
    }

    /// The places of a body's inertial parameters.
    pub fn inertial(joint: usize) -> std::ops::Range<usize> {
        joint * Self::PER_JOINT..Self::Rotor.of(joint)
    }
}

impl Arm {
    pub fn weights(&self) -> usize {
        self.joints.len() * Weight::PER_JOINT
    }

    /// The arm that differs from this one by `weights`.
    pub fn with_weights(&self, weights: &[f64]) -> Self {
        let mut arm = self.clone();
        for (j, (inertia, drive)) in arm.inertias.iter_mut().zip(&mut arm.drives).enumerate() {
            inertia.add(&weights[Weight::inertial(j)]);
            drive.rotor += weights[Weight::Rotor.of(j)];
            drive.dry += weights[Weight::Dry.of(j)];
            drive.viscous += weights[Weight::Viscous.of(j)];
            drive.offset += weights[Weight::Offset.of(j)];
            drive.gain = (drive.gain.recip() + weights[Weight::Weakness.of(j)]).recip();
        }
        arm
    }

    /// Whether each body could exist and no rotor is negative, so that the mass matrix is positive
    /// definite at every pose.
    pub fn is_consistent(&self) -> bool {
        self.inertias.iter().all(|inertia| inertia.pseudo().cholesky().is_some())
            && self.drives.iter().all(|drive| drive.rotor >= 0.0)
    }
}

impl Mechanics {
    /// To first order, a change δ in the weights changes the efforts that these accelerations take by
    /// Yδ. This writes Y, row by row, and leaves alone the entries that are always zero.
    pub fn regressor(&mut self, accelerations: &[f64], rows: &mut [f64]) {
        let size = self.arm.weights();
        self.kinematics.accelerate(&self.velocities, accelerations);
        self.kinematics.regressor(|joint, body, factors| {
            rows[joint * size..][Weight::inertial(body)].copy_from_slice(&factors);
        });
        self.kinematics.accelerate(&self.velocities, &[0.0; super::MAX_JOINTS]);
        let inertial = self.times(accelerations);
        for (j, (drive, row)) in self.arm.drives.iter().zip(rows.chunks_exact_mut(size)).enumerate()
        {
            row[Weight::Rotor.of(j)] = accelerations[j];
            row[Weight::Dry.of(j)] = self.directions[j];
            row[Weight::Viscous.of(j)] = self.velocities[j];
            row[Weight::Offset.of(j)] = 1.0;
            row[Weight::Weakness.of(j)] = drive.gain * (self.bias[j] + inertial[j]);
        }
    }

    /// To first order, a change δ in the weights changes direction·a by δᵀF·[1, a]. This writes F,
    /// column by column, and leaves alone the entries that are always zero.
    pub fn features(&self, direction: &[f64], features: &mut [f64]) {
        let size = self.arm.weights();
        let against = self.solve(direction).map(|entry| -entry);
        self.kinematics.project(&against, |joint, body, factors| {
            let column = &mut features[joint.map_or(0, |joint| (1 + joint) * size)..];
            column[Weight::inertial(body)].copy_from_slice(&factors);
        });
        for (j, drive) in self.arm.drives.iter().enumerate() {
            features[Weight::Dry.of(j)] = against[j] * self.directions[j];
            features[Weight::Viscous.of(j)] = against[j] * self.velocities[j];
            features[Weight::Offset.of(j)] = against[j];
            features[(1 + j) * size + Weight::Rotor.of(j)] = against[j];
            let efforts = [&self.bias[j]].into_iter().chain(&self.mass[j]);
            for (column, effort) in features.chunks_exact_mut(size).zip(efforts) {
                column[Weight::Weakness.of(j)] = against[j] * drive.gain * effort;
            }
        }
    }
}
