//! CDR bytes to numbers and back. Bags and the live nodes share this code.

mod cdr;
mod command;
mod motion;
mod reference;
mod sample;
mod state;
#[cfg(test)]
mod tests;

pub use command::{CommandCodec, is_constant};
pub use reference::{read_reference, write_reference};
pub use sample::{read_sample, write_sample};
pub use state::{StateReader, StateWriter};

use crate::error::input_errors;
use cdr::Decoder;

pub const JOINT_STATE: &str = "sensor_msgs/msg/JointState";
pub const ODOMETRY: &str = "nav_msgs/msg/Odometry";
pub const IMU: &str = "sensor_msgs/msg/Imu";
pub const ARRAY: &str = "std_msgs/msg/Float64MultiArray";
pub const SCALAR: &str = "std_msgs/msg/Float64";
pub const TWIST: &str = "geometry_msgs/msg/Twist";
pub const TWIST_STAMPED: &str = "geometry_msgs/msg/TwistStamped";
pub const CLOCK: &str = "rosgraph_msgs/msg/Clock";
pub const SAMPLE: &str = "gp_clf/msg/Sample";
pub const REFERENCE: &str = "gp_clf/msg/Reference";
pub const STATUS: &str = "gp_clf/msg/Status";

/// Why a message gave no numbers.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum WireError {
    #[error("the message is cut short")]
    CutShort,
    #[error("the message is not in plain CDR or plain XCDR2")]
    NotCdr,
    /// Not a fault by itself: another publisher on the same topic may have the joint.
    #[error("no joint `{joint}` on {topic} (it has: {has})")]
    NoJoint { joint: String, topic: String, has: String },
    #[error("joint `{joint}` on {topic} has no {part}")]
    NoJointPart { joint: String, topic: String, part: &'static str },
    #[error("no index {index} on {topic} (its length is {length})")]
    NoIndex { index: usize, topic: String, length: usize },
    #[error("the command has {found} values, and the system's inputs need {inputs}")]
    CommandLength { found: usize, inputs: usize },
    #[error("the command has no joint `{0}`")]
    NoCommand(String),
    #[error("the command's {field} is {found}, and the system file's constant is {expected}")]
    OtherConstant { field: &'static str, found: f64, expected: f64 },
    #[error("the samples have format version {found}, and this gp-clf reads version {known}")]
    SampleVersion { found: u8, known: u8 },
    #[error(
        "the samples are of another system: their states and inputs are `{found}`, not `{layout}`"
    )]
    OtherSystem { found: String, layout: String },
    #[error("a sample runs from {time} to {next_time} ns")]
    SampleTimes { time: i64, next_time: i64 },
    #[error("a sample's `{field}` has {found} values, not {expected}")]
    SampleLength { field: &'static str, found: usize, expected: usize },
}

input_errors!(WireError);

/// The time in a `rosgraph_msgs/Clock`.
pub fn read_clock(cdr: &[u8]) -> Result<i64, WireError> {
    Decoder::new(cdr)?.time()
}

/// Whether a `gp_clf/Status` reports a fault.
pub fn read_fault(cdr: &[u8]) -> Result<bool, WireError> {
    let mut message = Decoder::new(cdr)?;
    let (_stamp, _outcome) = (message.time()?, message.string()?);
    Ok(message.u8()? != 0)
}
