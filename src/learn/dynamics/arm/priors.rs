//! How far an arm is expected to be from its URDF, as standard deviations of its weights.

use crate::learn::dynamics::priors::{Prior, Scaling};
use crate::robot::arm::{Arm, Kind, Weight};
use crate::robot::urdf::Rating;

/// Of a body's mass: shares of its own and of the whole arm's, and one more of that for a payload.
const MASS: [f64; 3] = [0.2, 0.007, 0.25];
/// That mass may lie this share of the arm's reach from the joint.
const LEVER: f64 = 0.1;
/// Friction and an offset, as shares of the size of the joint's efforts. Viscous friction is per rad/s, or per m/s.
const FRICTION: f64 = 0.02;
const OFFSET: f64 = 0.01;
/// A motor's gain: if it may be anything, and if it is as makers' tolerances have it.
const GAIN: f64 = 0.1;
const TORQUE_CONSTANT: f64 = 0.04;
/// A rotor's inertia, over the root of that size, in SI units.
const ROTOR: f64 = 0.06;
/// Where there are data to pin friction down, its prior is this many times as wide, as real arms need.
const TRAINED: f64 = 5.0;

/// Of the textbook's weights. A URDF's own damping and friction are often far off, so they only widen a prior around zero.
pub fn deviations(arm: &Arm, ratings: &[Rating]) -> Vec<f64> {
    let total: f64 = arm.inertias.iter().map(|inertia| inertia.mass()).sum();
    let lever = LEVER * arm.reach();
    let mut deviations = vec![0.0; arm.textbook_weights()];
    for (j, rating) in ratings.iter().enumerate() {
        let payload = if arm.tips().any(|tip| tip == j) { MASS[2] } else { 0.0 };
        let mass = MASS[0] * arm.inertias[j].mass() + (MASS[1] + payload) * total;
        let powers = [0, 1, 1, 1, 2, 2, 2, 2, 2, 2];
        deviations[Weight::inertial(j)]
            .copy_from_slice(&powers.map(|power| mass * lever.powi(power)));
        deviations[Weight::Rotor.of(j)] = (ROTOR * rating.scale.sqrt()).max(arm.drives[j].rotor);
        deviations[Weight::Dry.of(j)] = (FRICTION * rating.scale).hypot(rating.friction);
        deviations[Weight::Viscous.of(j)] = (FRICTION * rating.scale).hypot(rating.damping);
        deviations[Weight::Offset.of(j)] = OFFSET * rating.scale;
        deviations[Weight::Weakness.of(j)] = GAIN;
    }
    deviations
}

/// Of every weight, for training. A motor's gain and the masses can hardly be told apart, so a gain
/// stays near one, unless a check `frees_gains`.
pub fn priors(arm: &Arm, ratings: &[Rating], frees_gains: bool) -> Vec<Prior> {
    let sizes = deviations(arm, ratings);
    let mut all: Vec<_> = sizes.iter().map(|&it| Prior::new(it, Scaling::Widened(None))).collect();
    for j in 0..ratings.len() {
        let [dry, viscous, weakness] =
            [Weight::Dry, Weight::Viscous, Weight::Weakness].map(|it| it.of(j));
        all[dry] = Prior::new(TRAINED * sizes[dry], Scaling::Widened(None));
        all[viscous] = Prior::new(TRAINED * sizes[viscous], Scaling::Fixed);
        if !frees_gains {
            all[weakness] = Prior::new(TORQUE_CONSTANT, Scaling::Fixed);
        }
    }
    let efforts: Vec<_> = ratings.iter().map(|rating| rating.scale).collect();
    for (kind, places) in arm.places() {
        let sizes = kind.priors(&efforts, &sizes[Weight::inertial(ratings.len() - 1)]);
        // One joint's cable says nothing of the others'.
        let group = if let Kind::Angle(_) = kind { kind.sizes()[0] } else { sizes.len() };
        let scaling = |k: usize| Scaling::Scaled(places.start + k / group * group);
        all.extend(sizes.into_iter().enumerate().map(|(k, size)| Prior::new(size, scaling(k))));
    }
    all
}
