//! Command messages.

use super::cdr::{Decoder, Encoder};
use super::{ARRAY, SCALAR, TWIST, TWIST_STAMPED, WireError};
use crate::system::topics::{AXES, CommandKind, Topics};

/// A recorded constant may differ from the system file's by this share, as after rounding.
const CONSTANT_TOLERANCE: f64 = 0.01;

/// Converts between the inputs and the message on the command topic.
#[derive(Clone)]
pub struct CommandCodec {
    kind: CommandKind,
    inputs: usize,
}

impl CommandCodec {
    pub fn new(topics: &Topics, inputs: usize) -> Self {
        Self { kind: topics.command.kind.clone(), inputs }
    }

    pub fn type_name(&self) -> &'static str {
        match self.kind {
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
        let mut message = Encoder::new(out);
        match &self.kind {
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
        let CommandKind::Twist { constants, stamped, .. } = &self.kind else { return Ok(()) };
        let mut message = Decoder::new(cdr)?;
        if *stamped {
            message.header()?;
        }
        let twist = message.array(6)?;
        constants.iter().try_for_each(|&(field, expected)| {
            let found = twist.get(field).unwrap_or(f64::NAN);
            let is_same = (found - expected).abs() <= CONSTANT_TOLERANCE * expected.abs();
            is_same.then_some(()).ok_or(WireError::OtherConstant {
                field: AXES[field],
                found,
                expected,
            })
        })
    }

    /// Fills `input`, or leaves it as it was on an error.
    pub fn read(&self, cdr: &[u8], input: &mut [f64]) -> Result<(), WireError> {
        let mut message = Decoder::new(cdr)?;
        let values = match &self.kind {
            CommandKind::Array => message.multi_array()?,
            CommandKind::Scalar => message.array(1)?,
            CommandKind::Twist { fields, stamped, .. } => {
                if *stamped {
                    message.header()?;
                }
                let twist = message.array(6)?;
                for (value, &field) in input.iter_mut().zip(fields) {
                    *value = twist.get(field).unwrap_or(f64::NAN);
                }
                return Ok(());
            }
        };
        if values.len() != self.inputs {
            return Err(WireError::CommandLength { found: values.len(), inputs: self.inputs });
        }
        input.iter_mut().zip(values.iter()).for_each(|(input, value)| *input = value);
        Ok(())
    }
}
