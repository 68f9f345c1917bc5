//! The arm that the built-in simulator runs: the URDF's, with a payload and other drives.

use nalgebra::{Isometry3, Matrix3};

use super::robot::identifier;
use crate::error::{Result, require};
use crate::robot::arm::{Arm, Inertia};

const PAYLOAD: [&str; 4] = ["payload", "payload_x", "payload_y", "payload_z"];
const DRIVE: [&str; 4] = ["gain", "dry_friction", "viscous_friction", "rotor_inertia"];

/// What `simulation.plant` may change, with the nominal values.
pub fn plant_parameters(arm: &Arm) -> Vec<(String, f64)> {
    let mut parameters: Vec<_> = PAYLOAD.map(|name| (name.into(), 0.0)).into();
    for (joint, drive) in arm.joints.iter().zip(&arm.drives) {
        let names = DRIVE.map(|name| format!("{}_{name}", identifier(&joint.name)));
        parameters.extend(names.into_iter().zip([
            drive.gain,
            drive.dry,
            drive.viscous,
            drive.rotor,
        ]));
    }
    parameters
}

/// `parameters` are in the order of [`plant_parameters`]. The payload is a point on the last tip.
pub fn plant_of(nominal: &Arm, parameters: &[(String, f64)]) -> Result<Arm> {
    for (name, value) in parameters {
        let is_signed = PAYLOAD[1..].contains(&name.as_str()) || name.ends_with(DRIVE[0]);
        require!(
            is_signed || *value >= 0.0,
            "{name}: must be zero or a positive number, not {value}"
        );
    }
    let values: Vec<_> = parameters.iter().map(|parameter| parameter.1).collect();
    let (payload, drives) = values.split_at(PAYLOAD.len());
    let mut arm = nominal.clone();
    let place = Isometry3::translation(payload[1], payload[2], payload[3]);
    let tip = nominal.tips().last().unwrap_or(0);
    arm.inertias[tip].add(&Inertia::at(&place, payload[0], &Matrix3::zeros()).0);
    for (drive, values) in arm.drives.iter_mut().zip(drives.as_chunks().0) {
        [drive.gain, drive.dry, drive.viscous, drive.rotor] = *values;
    }
    Ok(arm)
}
