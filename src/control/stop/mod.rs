//! The protective stop: what trips it, and the hold that an arm gets whenever it is not controlled.

mod contact;
mod hold;
mod sensors;

pub use contact::Contact;
pub use hold::Hold;
pub use sensors::Sensors;

use super::Outcome;
use crate::system::System;

/// A fault that lasts until the controller is enabled again.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Trip {
    /// The state had this value.
    Envelope {
        state: usize,
        value: f64,
    },
    /// The model misses this effort.
    Contact {
        joint: usize,
        effort: f64,
    },
    /// `None` is the whole state.
    Frozen {
        state: Option<usize>,
    },
    Swing {
        joint: usize,
    },
    /// Of a soft arm.
    Fall,
}

impl Trip {
    pub fn outcome(self) -> Outcome {
        match self {
            Self::Envelope { .. } => Outcome::OutsideEnvelope,
            _ => Outcome::ProtectiveStop,
        }
    }

    pub fn describe(self, system: &System) -> String {
        let (states, inputs) = (&system.robot.states, &system.robot.inputs);
        match self {
            Self::Envelope { state, value } => {
                let state = &states[state];
                let is_inside = state.clearance(value, value) >= 0.0;
                let place = if is_inside { "having passed a stop of" } else { "outside" };
                format!("`{}` was {value:.4}, {place} [{}, {}]", state.name, state.min, state.max)
            }
            Self::Contact { joint, effort } => format!(
                "`{}` met {:.1} {} that the model does not explain: a contact, a swing, or a load past \
                 controller.stop_force",
                inputs[joint].name,
                effort.abs(),
                inputs[joint].unit
            ),
            Self::Frozen { state } => format!(
                "{} stays the same although it should move: the sensor is frozen, or the robot is \
                 braked or has no power",
                state.map_or("the state".into(), |it| format!("`{}`", states[it].name))
            ),
            Self::Swing { joint } => format!(
                "`{}` swung violently: lower clf.bandwidth, or check the delay and the rotors",
                inputs[joint].name
            ),
            Self::Fall => {
                "the tool fell away with its spring at impedance.max_wrench: it carries a load \
                that the model does not know, or has lost one"
                    .into()
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Doubt {
    /// It would trip, if the controller were enabled.
    Hidden(Trip),
    /// An arm's load is about its own weight.
    Gravity,
}

impl Doubt {
    pub fn describe(self, system: &System) -> String {
        let is_added = system.robot.dynamics.arm().is_some_and(|arm| arm.firmware.is_some());
        match self {
            Self::Hidden(trip) => trip.describe(system),
            Self::Gravity if is_added => {
                "the arm needs its weight carried: the firmware seems not to \
                add gravity, although robot.gravity_compensated is true, or the payload is heavy"
                    .into()
            }
            Self::Gravity => {
                "the arm carries its own weight: the firmware seems to add gravity, so \
                set robot.gravity_compensated to true"
                    .into()
            }
        }
    }
}
