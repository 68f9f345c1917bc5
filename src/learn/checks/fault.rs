//! What can be wrong with the data.

use crate::system::Check;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Implausible {
    #[error(
        "the rate of `{position}` is not `{velocity}`, but {factor:.3} times it: {}",
        if *factor < 0.0 { "one of the two has the wrong sign" } else { "their units differ, or the log's time is wrong" }
    )]
    Scale { position: String, velocity: String, factor: f64 },
    #[error(
        "the rate of `{position}` is not `{velocity}`, which is {factor:.3} times that rate: the two are \
         unrelated, so one is dead, or belongs to another joint"
    )]
    Unrelated { position: String, velocity: String, factor: f64 },
    #[error(
        "the rate of `{position}` is not `{velocity}`, but 0 times it: the position never changes, so its \
         sensor is dead"
    )]
    Frozen { position: String, velocity: String },
    #[error(
        "`{position}` moves at {factor:.1} times its speed limit, as an RMS: it is in degrees or in counts, \
         or the log's time or the URDF's limit is wrong"
    )]
    TooFast { position: String, factor: f64 },
    #[error(
        "the rate of `{position}` is not `{velocity}`, but the data fit if `{first}` and `{second}` change \
         places: their columns are swapped"
    )]
    SwappedStates { position: String, velocity: String, first: String, second: String },
    #[error(
        "the inputs `{first}` and `{second}` each act as the other should: their columns are swapped"
    )]
    SwappedInputs { first: String, second: String },
    #[error(
        "the input `{input}` acts {factor:.3} times as strongly as the equations say: {}",
        match *factor {
            _ if *is_late => "its delay lies past the search",
            _ if *is_stuck => "the dither never beat the stiction, or the motor was off",
            factor if factor < -0.05 => "it acts the wrong way, so its sign is wrong, or it is swapped with another",
            factor if factor < 1.0 => "the motor was off, or its sign, its unit or a mass is wrong",
            _ => "its unit or a mass is wrong",
        }
    )]
    Gain { input: String, factor: f64, is_stuck: bool, is_late: bool },
    #[error(
        "the effect of {inputs} precedes the command by about {:.0} ms: the commands were logged late, or \
         on another clock, so move them that much earlier, and by the robot's own delay too",
        1e3 * lead
    )]
    Early { inputs: String, lead: f64 },
    #[error(
        "no input varied apart from the state, so an error in the drift can't be told from one in the \
         gain: record again with dither, and see that the controller is not in a fault, which adds none"
    )]
    NoDither,
    #[error(
        "the commands {} the arm's weight, so the firmware {}: set `robot.gravity_compensated` to {}",
        if *is_claimed { "carry" } else { "do not carry" },
        if *is_claimed { "adds no gravity" } else { "adds gravity" },
        !is_claimed
    )]
    Gravity { is_claimed: bool },
}

impl Implausible {
    pub fn check(&self) -> Check {
        match self {
            Self::Scale { .. }
            | Self::Unrelated { .. }
            | Self::Frozen { .. }
            | Self::TooFast { .. }
            | Self::SwappedStates { .. } => Check::Kinematics,
            Self::Gain { .. } | Self::SwappedInputs { .. } => Check::Gain,
            Self::Early { .. } => Check::Causality,
            Self::Gravity { .. } => Check::Gravity,
            Self::NoDither => Check::Excitation,
        }
    }
}
