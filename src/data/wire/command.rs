//! Command messages.

use super::cdr::{Decoder, Encoder};
use super::{ARRAY, JOINT_STATE, SCALAR, TWIST, TWIST_STAMPED, WireError};
use crate::robot::MAX_INPUTS;
use crate::system::topics::{AXES, CommandKind, CommandTopic, Topics};

/// A recorded constant may differ from the system file's by this share, as after rounding.
const CONSTANT_TOLERANCE: f64 = 0.01;

pub fn is_constant(found: f64, expected: f64) -> bool {
    (found - expected).abs() <= CONSTANT_TOLERANCE * expected.abs()
}

/// Converts between the inputs and the message on the command topic.
#[derive(Clone)]
pub struct CommandCodec {
    command: CommandTopic,
}

impl From<CommandTopic> for CommandCodec {
    fn from(command: CommandTopic) -> Self {
        Self { command }
    }
}

impl CommandCodec {
    pub fn new(topics: &Topics) -> Self {
        topics.command.clone().into()
    }

    /// Has room for a message, so that writing to it never allocates.
    pub fn buffer(&self) -> Vec<u8> {
        let mut buffer = Vec::new();
        self.write(0, &[0.0; MAX_INPUTS][..self.command.scales.len()], &mut buffer);
        buffer.clear();
        buffer
    }

    pub fn type_name(&self) -> &'static str {
        match self.command.kind {
            CommandKind::Efforts => JOINT_STATE,
            CommandKind::Array => ARRAY,
            CommandKind::Scalar => SCALAR,
            CommandKind::Twist { stamped: false, .. } => TWIST,
            CommandKind::Twist { stamped: true, .. } => TWIST_STAMPED,
        }
    }

    /// Replaces the contents of `out`, which allocates only while `out` grows.
    pub fn write(&self, stamp: i64, input: &[f64], out: &mut Vec<u8>) {
        self.encode(stamp, input, true, out);
    }

    /// The same for a safe command. Its constants are zero, or a rover would drive on unsteered.
    pub fn write_safe(&self, stamp: i64, input: &[f64], out: &mut Vec<u8>) {
        self.encode(stamp, input, false, out);
    }

    fn encode(&self, stamp: i64, input: &[f64], with_constants: bool, out: &mut Vec<u8>) {
        let mut scaled = [0.0; MAX_INPUTS];
        for ((field, value), scale) in scaled.iter_mut().zip(input).zip(&self.command.scales) {
            *field = (value / scale).clamp(f64::MIN, f64::MAX);
        }
        let (input, mut message) = (&scaled[..input.len()], Encoder::new(out));
        match &self.command.kind {
            CommandKind::Efforts => {
                message.header(stamp);
                message.length(input.len());
                self.command.joints.iter().for_each(|joint| message.string(joint));
                [&[], &[], input].iter().for_each(|part| message.sequence(part));
            }
            CommandKind::Array => message.multi_array(input),
            CommandKind::Scalar => message.array(input),
            CommandKind::Twist { fields, constants, stamped } => {
                if *stamped {
                    message.header(stamp);
                }
                let mut twist = [0.0; 6];
                if with_constants {
                    constants.iter().for_each(|&(field, value)| twist[field] = value);
                }
                fields.iter().zip(input).for_each(|(&field, &value)| twist[field] = value);
                message.array(&twist);
            }
        }
    }

    /// The equations describe the robot only while it is sent the system file's constants.
    pub fn check_constants(&self, cdr: &[u8]) -> Result<(), WireError> {
        let CommandKind::Twist { constants, stamped, .. } = &self.command.kind else {
            return Ok(());
        };
        let mut message = Decoder::new(cdr)?;
        if *stamped {
            message.header()?;
        }
        let twist = message.array(6)?;
        constants.iter().try_for_each(|&(field, expected)| {
            let found = twist.get(field).unwrap_or(f64::NAN);
            is_constant(found, expected).then_some(()).ok_or(WireError::OtherConstant {
                field: AXES[field],
                found,
                expected,
            })
        })
    }

    /// Fills `input`, or leaves it as it was on an error.
    pub fn read(&self, cdr: &[u8], input: &mut [f64]) -> Result<(), WireError> {
        let values = self.read_some(cdr)?;
        if let Some(absent) = values[..input.len()].iter().position(Option::is_none) {
            return Err(WireError::NoCommand(self.command.joints[absent].clone()));
        }
        input.iter_mut().zip(values.iter().flatten()).for_each(|(input, &value)| *input = value);
        Ok(())
    }

    /// The inputs that the message has. Only a `JointState` may lack some.
    pub fn read_some(&self, cdr: &[u8]) -> Result<[Option<f64>; MAX_INPUTS], WireError> {
        let CommandTopic { topic, kind, scales, joints } = &self.command;
        let mut message = Decoder::new(cdr)?;
        // Where each input stands among the numbers.
        let mut places: [_; MAX_INPUTS] = std::array::from_fn(Some);
        let numbers = match kind {
            CommandKind::Scalar => message.array(1)?,
            CommandKind::Array => {
                let (numbers, inputs) = (message.multi_array()?, scales.len());
                if numbers.len() != inputs {
                    return Err(WireError::CommandLength { found: numbers.len(), inputs });
                }
                numbers
            }
            CommandKind::Twist { fields, stamped, .. } => {
                if *stamped {
                    message.header()?;
                }
                places = std::array::from_fn(|input| fields.get(input).copied());
                message.array(6)?
            }
            CommandKind::Efforts => {
                message.header()?;
                let [_, _, efforts] = message.joint_state(joints, &mut places)?;
                efforts
            }
        };
        let mut values = [None; MAX_INPUTS];
        for (input, (place, scale)) in places.iter().zip(scales).enumerate() {
            let Some(place) = *place else { continue };
            let absent = || WireError::NoJointPart {
                joint: joints[input].clone(),
                topic: topic.clone(),
                part: "effort",
            };
            values[input] = Some(scale * numbers.get(place).ok_or_else(absent)?);
        }
        Ok(values)
    }
}
