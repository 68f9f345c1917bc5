//! `gp_clf/msg/Reference`, as it is recorded beside the samples.

use super::WireError;
use super::cdr::{Decoder, Encoder};
use crate::data::Followed;

pub fn write_reference(reference: &Followed, out: &mut Vec<u8>) {
    let mut message = Encoder::new(out);
    message.time(reference.time);
    message.sequence(&reference.state);
    message.sequence(&reference.rate);
}

pub fn read_reference(cdr: &[u8]) -> Result<Followed, WireError> {
    let mut message = Decoder::new(cdr)?;
    let time = message.time()?;
    let mut values = || Ok(message.sequence()?.iter().collect());
    Ok(Followed { time, state: values()?, rate: values()? })
}
