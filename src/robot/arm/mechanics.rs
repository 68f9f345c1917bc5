//! An arm's equation of motion at one state. Nothing here allocates after `new`.

use super::symmetric::{combine, invert};
use super::{Arm, Feature, Kinematics, MAX_JOINTS, PerJoint, Sliding};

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
    /// What friction was last taken at.
    pub sliding: Sliding,
    /// The parts of `bias` that are the bodies' and friction's.
    pub loads: PerJoint,
    pub friction: PerJoint,
    /// Those of the arm's kinds.
    pub(super) features: Vec<Feature>,
    /// A controller's further inertia on each joint, from the next [`set`](Self::set) on.
    pub added: PerJoint,
    /// Counts the states that it was set to.
    pub states: u64,
    breakaway: Sliding,
    /// M⁻¹
    inverse: Vec<PerJoint>,
    field: Vec<f64>,
}

impl Arm {
    /// What the firmware adds to a command, where `kinematics` was placed. It leaves that at rest.
    pub fn firmware_efforts(&self, kinematics: &mut Kinematics) -> PerJoint {
        let Some(inertias) = &self.firmware else { return STILL };
        kinematics.accelerate(&STILL, &STILL);
        kinematics.efforts(inertias)
    }

    /// Each joint's friction under the bodies' `loads`. `each` hears the features of the kinds.
    #[inline]
    pub fn friction(
        &self,
        sliding: &Sliding,
        loads: &PerJoint,
        mut each: impl FnMut(Feature),
    ) -> PerJoint {
        let mut friction = STILL;
        for ((sum, drive), slip) in friction.iter_mut().zip(&self.drives).zip(&sliding.slips) {
            *sum = drive.dry * slip.textbook() + drive.viscous * slip.speed;
        }
        for (kind, places) in self.places() {
            kind.friction(sliding, &loads[..self.joints.len()], |joint, weight, value| {
                friction[joint] += self.value(places.start + weight) * value;
                each(Feature { joint, weight: places.start + weight, value });
            });
        }
        friction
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
            sliding: Sliding::new(arm),
            loads: STILL,
            friction: STILL,
            features: Vec::with_capacity(joints * (arm.weights() - arm.textbook_weights())),
            added: STILL,
            states: 0,
            breakaway: Sliding::breakaway(arm),
            inverse: vec![STILL; joints],
            field: vec![0.0; 2 * joints * (1 + joints)],
        }
    }

    pub fn joints(&self) -> usize {
        self.mass.len()
    }

    /// Friction is that of a steady motion at the velocities of the state `sliding`.
    pub fn set(&mut self, state: &[f64], sliding: &[f64]) {
        self.sliding.advance(&sliding[self.mass.len()..], None);
        self.place(state);
    }

    /// With the friction of `sliding`.
    pub fn set_sliding(&mut self, state: &[f64], sliding: &Sliding) {
        self.sliding.slips.copy_from_slice(&sliding.slips);
        self.place(state);
    }

    fn place(&mut self, state: &[f64]) {
        let Self { arm, kinematics, mass, features, .. } = self;
        let joints = mass.len();
        let (positions, velocities) = state.split_at(joints);
        self.states += 1;
        self.velocities[..joints].copy_from_slice(velocities);
        kinematics.place(positions);
        kinematics.differentiate();
        kinematics.mass_matrix(&arm.inertias, mass);
        self.firmware = arm.firmware_efforts(kinematics);
        features.clear();
        let mut bias = STILL;
        for (kind, places) in arm.places() {
            kind.pose((arm, kinematics), positions, |joint, weight, value| {
                bias[joint] += arm.value(places.start + weight) * value;
                features.push(Feature { joint, weight: places.start + weight, value });
            });
        }
        kinematics.accelerate(velocities, &STILL);
        self.loads = kinematics.efforts(&arm.inertias);
        self.friction = arm.friction(&self.sliding, &self.loads, |it| features.push(it));
        for (j, drive) in arm.drives.iter().enumerate() {
            mass[j][j] += drive.rotor + self.added[j];
            bias[j] += self.loads[j] + self.friction[j] + drive.offset;
        }
        for (weight, ratio) in arm.shared_rotors() {
            let (rotor, [a, b]) = (arm.value(weight), [joints - 2, joints - 1]);
            for (i, j, share) in [(a, a, 1.0), (a, b, ratio), (b, a, ratio), (b, b, 1.0)] {
                mass[i][j] += share * rotor;
            }
        }
        self.bias = bias;
        self.inverse.copy_from_slice(mass);
        invert(&mut self.inverse);
    }

    /// Each joint's friction under these loads, if it slid otherwise.
    #[inline]
    pub fn friction_at(&self, sliding: &Sliding) -> PerJoint {
        self.arm.friction(sliding, &self.loads, |_| ())
    }

    /// The part of each joint's friction that turns near rest.
    #[inline]
    pub fn dry(&self) -> PerJoint {
        self.friction_at(&self.breakaway)
    }

    /// M·a
    #[inline]
    pub fn times(&self, accelerations: &[f64]) -> PerJoint {
        combine(&self.mass, accelerations)
    }

    /// M⁻¹·efforts
    #[inline]
    pub fn solve(&self, efforts: &[f64]) -> PerJoint {
        combine(&self.inverse, efforts)
    }

    /// Column `joint` of M⁻¹, which is also its row.
    #[inline]
    pub fn mobility(&self, joint: usize) -> &PerJoint {
        &self.inverse[joint]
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

    /// Those that it would give the bodies and rotors of `other`, an arm of the same shape.
    pub fn accelerations_of(&self, other: &Arm, command: &[f64]) -> PerJoint {
        let mass = &mut [STILL; MAX_JOINTS][..self.joints()];
        self.kinematics.mass_matrix(&other.inertias, mass);
        let mut efforts = self.kinematics.efforts(&other.inertias);
        for (j, drive) in other.drives.iter().enumerate() {
            mass[j][j] += drive.rotor;
            efforts[j] = command[j] + self.firmware[j] - efforts[j];
        }
        invert(mass);
        combine(mass, &efforts)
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
