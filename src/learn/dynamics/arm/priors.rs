//! How far an arm is expected to be from its URDF, as standard deviations of its weights.

use crate::robot::arm::{Arm, Weight};
use crate::robot::urdf::Rating;

/// Of a body's mass: shares of its own and of the whole arm's, and one more of that for a payload.
const MASS: [f64; 3] = [0.2, 0.007, 0.25];
/// That mass may lie this share of the arm's reach from the joint.
const LEVER: f64 = 0.1;
/// Friction and an offset, as shares of the effort limit. Viscous friction is per rad/s, or per m/s.
const FRICTION: f64 = 0.02;
const OFFSET: f64 = 0.01;
const GAIN: f64 = 0.1;
/// A rotor's inertia, over the root of the effort limit, in SI units.
const ROTOR: f64 = 0.06;

/// A URDF's own damping and friction are often far off, so they only widen a prior around zero.
pub fn deviations(arm: &Arm, ratings: &[Rating]) -> Vec<f64> {
    let total: f64 = arm.inertias.iter().map(|inertia| inertia.mass()).sum();
    let lever = LEVER * arm.reach();
    let mut deviations = vec![0.0; arm.weights()];
    for (j, rating) in ratings.iter().enumerate() {
        let payload = if arm.tips().any(|tip| tip == j) { MASS[2] } else { 0.0 };
        let mass = MASS[0] * arm.inertias[j].mass() + (MASS[1] + payload) * total;
        let powers = [0, 1, 1, 1, 2, 2, 2, 2, 2, 2];
        deviations[Weight::inertial(j)]
            .copy_from_slice(&powers.map(|power| mass * lever.powi(power)));
        deviations[Weight::Rotor.of(j)] = (ROTOR * rating.effort.sqrt()).max(arm.drives[j].rotor);
        deviations[Weight::Dry.of(j)] = (FRICTION * rating.effort).hypot(rating.friction);
        deviations[Weight::Viscous.of(j)] = (FRICTION * rating.effort).hypot(rating.damping);
        deviations[Weight::Offset.of(j)] = OFFSET * rating.effort;
        deviations[Weight::Weakness.of(j)] = GAIN;
    }
    deviations
}
