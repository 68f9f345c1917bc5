//! The kinds of term that an arm may have beyond the textbook's. Each is a GP in a few features, and
//! adds to the effort that a motion takes. The evidence scales each kind, or leaves it out.

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use super::sliding::{OWN_WIDTH, WIDTHS};
use super::{Arm, Kinematics, MAX_JOINTS, PerJoint, Sliding};
use crate::robot::wrap;

/// The bumps over a joint's range.
const BUMPS: usize = 6;
/// The firmware's tool has a mass and three first moments, and its gravity two tilts.
const TOOL: usize = 4;
const TILTS: [[f64; 3]; 2] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0]];

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// tanh(v/w) for five more widths: Stribeck's dip, or soft friction. It saturates beyond the data.
    Speed,
    /// Dry friction that grows with the bodies' load on the joint.
    Load,
    /// Dahl's friction, which turns with the travel and not with the speed.
    Presliding,
    /// A squared exponential kernel in each joint's position, and a spring: cables.
    Angle(Vec<Span>),
    /// The dry and viscous friction and the rotor of a motor that turns with the last two joints:
    /// with their sum, or if `opposed` with their difference.
    Coupled { opposed: bool },
    /// A tool whose weight the firmware adds too, and an error in the direction of its gravity.
    Firmware,
}

/// The positions that a joint visited.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub middle: f64,
    pub width: f64,
    /// Whether the joint turns without end.
    pub wraps: bool,
}

/// In the effort of `joint`, the factor of one weight.
#[derive(Debug, Clone, Copy)]
pub struct Feature {
    pub joint: usize,
    pub weight: usize,
    pub value: f64,
}

impl Kind {
    /// Those that an arm which visited `spans` could have.
    pub fn offered(arm: &Arm, spans: Vec<Span>) -> Vec<Self> {
        let mut kinds = vec![Self::Speed, Self::Load, Self::Presliding, Self::Angle(spans)];
        if let [.., first, second] = &arm.joints[..]
            && second.parent == Some(arm.joints.len() - 2)
            && !(first.slides || second.slides)
        {
            kinds.extend([false, true].map(|opposed| Self::Coupled { opposed }));
        }
        kinds.extend(arm.firmware.as_ref().map(|_| Self::Firmware));
        kinds
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Speed => "friction by speed",
            Self::Load => "friction by load",
            Self::Presliding => "presliding",
            Self::Angle(_) => "efforts by angle",
            Self::Coupled { .. } => "a coupled wrist",
            Self::Firmware => "the firmware's own load",
        }
    }

    /// How many weights it has for each joint, joint after joint, and how many that joints share.
    pub fn sizes(&self) -> [usize; 2] {
        match self {
            Self::Speed => [WIDTHS - 1, 0],
            Self::Load | Self::Presliding => [1, 0],
            Self::Angle(_) => [BUMPS + 1, 0],
            Self::Coupled { .. } => [0, 3],
            Self::Firmware => [0, TOOL + TILTS.len()],
        }
    }

    /// The standard deviations of its first priors, from the size of each joint's efforts and the
    /// deviations of a payload's inertial parameters.
    pub fn priors(&self, efforts: &[f64], payload: &[f64]) -> Vec<f64> {
        let each = |size: &dyn Fn(f64) -> f64| {
            efforts.iter().flat_map(|&effort| vec![size(effort); self.sizes()[0]]).collect()
        };
        match self {
            Self::Speed => each(&|effort| 0.03 * effort),
            Self::Load => each(&|_| 0.1),
            Self::Presliding => each(&|effort| 0.05 * effort),
            Self::Angle(_) => each(&|effort| 0.01 * effort),
            Self::Coupled { .. } => vec![0.1 * efforts[efforts.len() - 1]; 3],
            Self::Firmware => [&payload[..TOOL], &[1.0; TILTS.len()]].concat(),
        }
    }

    pub fn is_valid(&self, arm: &Arm) -> bool {
        match self {
            Self::Speed | Self::Load | Self::Presliding => true,
            Self::Angle(spans) => {
                spans.len() == arm.joints.len() && spans.iter().all(|span| span.width > 0.0)
            }
            Self::Coupled { .. } => arm.joints.len() > 1,
            Self::Firmware => arm.firmware.is_some(),
        }
    }

    /// If it has a rotor: that one's weight, and how far it turns with the last joint, beside one
    /// turn with the joint before.
    pub fn rotor(&self) -> Option<(usize, f64)> {
        let Self::Coupled { opposed } = self else { return None };
        Some((2, if *opposed { -1.0 } else { 1.0 }))
    }

    /// Hands over the joint, the weight and the value of each feature that is friction. `loads` are
    /// the efforts of the bodies.
    #[inline]
    pub fn friction(
        &self,
        sliding: &Sliding,
        loads: &[f64],
        mut each: impl FnMut(usize, usize, f64),
    ) {
        let joints = sliding.slips.iter().zip(loads).enumerate();
        match self {
            Self::Speed => joints.for_each(|(j, (slip, _))| {
                for k in 0..WIDTHS - 1 {
                    each(j, j * (WIDTHS - 1) + k, slip.signs[k + usize::from(k >= OWN_WIDTH)]);
                }
            }),
            Self::Load => joints.for_each(|(j, (slip, load))| each(j, j, load.abs() * slip.sign())),
            Self::Presliding => joints.for_each(|(j, (slip, _))| each(j, j, slip.bristle)),
            Self::Coupled { opposed } => {
                let (last, motor) = (loads.len() - 1, &sliding.slips[loads.len()..]);
                let motor = &motor[usize::from(*opposed)];
                for (j, ratio) in [(last - 1, 1.0), (last, if *opposed { -1.0 } else { 1.0 })] {
                    each(j, 0, ratio * motor.sign());
                    each(j, 1, ratio * motor.speed);
                }
            }
            Self::Angle(_) | Self::Firmware => {}
        }
    }

    /// The same for the features of the pose, at which `kinematics` was placed and differentiated.
    /// That one's motion may change.
    #[inline]
    pub fn pose(
        &self,
        (arm, kinematics): (&Arm, &mut Kinematics),
        positions: &[f64],
        mut each: impl FnMut(usize, usize, f64),
    ) {
        match self {
            Self::Angle(spans) => {
                for (j, (span, &position)) in spans.iter().zip(positions).enumerate() {
                    let features = span.features(position).into_iter().enumerate();
                    features.for_each(|(k, value)| each(j, j * (BUMPS + 1) + k, value));
                }
            }
            Self::Firmware => {
                const STILL: PerJoint = [0.0; MAX_JOINTS];
                let (Some(inertias), tool) = (&arm.firmware, arm.joints.len() - 1) else {
                    return;
                };
                let mut added = |j: usize, k: usize, x: f64| each(j, k, -arm.drives[j].gain * x);
                for (k, tilt) in TILTS.into_iter().enumerate() {
                    kinematics.accelerate_under(tilt.into(), &STILL, &STILL);
                    let efforts = kinematics.efforts(inertias);
                    (0..positions.len()).for_each(|j| added(j, TOOL + k, efforts[j]));
                }
                kinematics.accelerate(&STILL, &STILL);
                kinematics.regressor_of(tool, |j, all| (0..TOOL).for_each(|k| added(j, k, all[k])));
            }
            _ => {}
        }
    }
}

impl Span {
    /// Of some positions, without the furthest hundredth on each side.
    pub fn of(mut positions: Vec<f64>, wraps: bool) -> Self {
        /// A joint that stood still has no span of its own.
        const LEAST: f64 = 0.05;
        positions.sort_by(f64::total_cmp);
        let spare = positions.len() / 100;
        let (low, high) = (positions[spare], positions[positions.len() - 1 - spare]);
        let width = (high - low).clamp(LEAST, if wraps { TAU } else { f64::MAX });
        Self { middle: low.midpoint(high), width, wraps }
    }

    /// The spring, and the bumps, each of which is as wide as they are apart.
    #[inline]
    fn features(&self, position: f64) -> [f64; BUMPS + 1] {
        let offset = if self.wraps { wrap(position - self.middle) } else { position - self.middle };
        let x = ((offset / self.width + 0.5) * (BUMPS - 1) as f64).clamp(-20.0, 20.0);
        let (mut bump, mut ratio) = ((-x * x / 2.0).exp(), (x - 0.5).exp());
        let mut features = [0.0; BUMPS + 1];
        for feature in &mut features[1..] {
            (*feature, bump, ratio) = (bump, bump * ratio, ratio / std::f64::consts::E);
        }
        // An endless joint's effort must not jump where its angle wraps.
        features[0] = if self.wraps { offset * (1.0 - (offset / PI).powi(2)) } else { offset };
        features
    }
}
