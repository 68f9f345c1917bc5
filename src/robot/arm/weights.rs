//! An arm's physics terms: the ways in which it is expected to differ from its URDF.

use std::ops::Range;

use super::{Arm, Feature, Inertia, Kind, MAX_JOINTS, Mechanics};

/// A joint's weights are the changes in the inertial parameters of its body, and then these.
/// Those of the arm's kinds follow the last joint's.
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
    pub fn inertial(joint: usize) -> Range<usize> {
        joint * Self::PER_JOINT..Self::Rotor.of(joint)
    }
}

impl Arm {
    pub fn weights(&self) -> usize {
        self.places().last().map_or(self.textbook_weights(), |(_, places)| places.end)
    }

    /// Those that every arm has.
    pub fn textbook_weights(&self) -> usize {
        self.joints.len() * Weight::PER_JOINT
    }

    /// Each kind, with the places of its weights.
    #[inline]
    pub fn places(&self) -> impl Iterator<Item = (&Kind, Range<usize>)> {
        self.kinds.iter().scan(self.textbook_weights(), |next, kind| {
            let ([each, shared], first) = (kind.sizes(), *next);
            *next += each * self.joints.len() + shared;
            Some((kind, first..*next))
        })
    }

    /// The weights that act on `joint` alone, and not through its acceleration.
    pub fn own_weights(&self, joint: usize) -> Vec<usize> {
        let further = self.places().flat_map(|(kind, places)| {
            let [each, _] = kind.sizes();
            places.skip(joint * each).take(each)
        });
        let textbook = [Weight::Dry, Weight::Viscous, Weight::Offset].map(|it| it.of(joint));
        textbook.into_iter().chain(further).collect()
    }

    /// Each rotor that turns with the last two joints: its weight, and its ratio to the last.
    #[inline]
    pub fn shared_rotors(&self) -> impl Iterator<Item = (usize, f64)> {
        self.places().filter_map(|(kind, places)| {
            kind.rotor().map(|(weight, ratio)| (places.start + weight, ratio))
        })
    }

    /// The value of a kind's weight.
    #[inline]
    pub fn value(&self, weight: usize) -> f64 {
        self.values.get(weight).copied().unwrap_or(0.0)
    }

    /// The arm that differs from this one by `weights`.
    pub fn with_weights(&self, weights: &[f64]) -> Self {
        let mut arm = Self { values: weights.into(), ..self.clone() };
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
            && self.shared_rotors().all(|(weight, _)| self.value(weight) >= 0.0)
    }
}

impl Mechanics {
    /// The features that depend on the state alone: all but those of the bodies, the rotors and the gains.
    #[inline]
    pub fn of_state(&self, mut each: impl FnMut(Feature)) {
        for (joint, slip) in self.sliding.slips[..self.joints()].iter().enumerate() {
            let values = [slip.textbook(), slip.speed, 1.0];
            for (weight, value) in [Weight::Dry, Weight::Viscous, Weight::Offset].iter().zip(values)
            {
                each(Feature { joint, weight: weight.of(joint), value });
            }
        }
        self.features.iter().copied().for_each(each);
    }

    /// To first order, a change δ in the weights changes the efforts that these accelerations take by
    /// Yδ. `each` hears a joint, a weight, and the entries of Y from there on.
    pub fn regressor(&mut self, accelerations: &[f64], mut each: impl FnMut(usize, usize, &[f64])) {
        self.of_state(|it| each(it.joint, it.weight, &[it.value]));
        self.of_motion(accelerations, each);
    }

    /// The part of the [`regressor`](Self::regressor) that is not [`of_state`](Self::of_state).
    pub fn of_motion(&mut self, accelerations: &[f64], mut each: impl FnMut(usize, usize, &[f64])) {
        self.kinematics.accelerate(&self.velocities, accelerations);
        self.kinematics.regressor(|joint, body, it| each(joint, Weight::inertial(body).start, &it));
        self.kinematics.accelerate(&self.velocities, &[0.0; MAX_JOINTS]);
        let (inertial, last) = (self.times(accelerations), self.joints() - 1);
        for (j, drive) in self.arm.drives.iter().enumerate() {
            each(j, Weight::Rotor.of(j), &[accelerations[j]]);
            each(j, Weight::Weakness.of(j), &[drive.gain * (self.bias[j] + inertial[j])]);
        }
        for (weight, ratio) in self.arm.shared_rotors() {
            let turning = accelerations[last - 1] + ratio * accelerations[last];
            each(last - 1, weight, &[turning]);
            each(last, weight, &[ratio * turning]);
        }
    }

    /// That part of directionᵀY, which is F·[1, a]. `each` hears a column of F in the place of a joint.
    #[inline]
    pub fn along(&self, direction: &[f64], mut each: impl FnMut(usize, usize, &[f64])) {
        self.kinematics.project(direction, |joint, body, factors| {
            each(joint.map_or(0, |joint| 1 + joint), Weight::inertial(body).start, &factors);
        });
        let last = self.joints() - 1;
        for (j, drive) in self.arm.drives.iter().enumerate() {
            each(1 + j, Weight::Rotor.of(j), &[direction[j]]);
            let efforts = [&self.bias[j]].into_iter().chain(&self.mass[j][..=last]);
            for (column, effort) in efforts.enumerate() {
                each(column, Weight::Weakness.of(j), &[direction[j] * drive.gain * effort]);
            }
        }
        for (weight, ratio) in self.arm.shared_rotors() {
            let turning = direction[last - 1] + ratio * direction[last];
            each(last, weight, &[turning]);
            each(last + 1, weight, &[ratio * turning]);
        }
    }
}
