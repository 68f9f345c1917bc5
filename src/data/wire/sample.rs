//! `gp_clf/msg/Sample`, the stored form of training data.

use super::WireError;
use super::cdr::{Decoder, Encoder};
use crate::data::Sample;

/// `FORMAT_VERSION` in `msg/Sample.msg`.
const FORMAT_VERSION: u8 = 1;
/// Within this, the difference of two times can't overflow.
const MAX_TIME: i64 = 1 << 62;

pub fn write_sample(layout: &str, sample: &Sample, out: &mut Vec<u8>) {
    let mut message = Encoder::new(out);
    message.u8(FORMAT_VERSION);
    message.string(layout);
    message.i64(sample.time);
    message.i64(sample.next_time);
    for values in [&sample.state, &sample.next_state, &sample.input, &sample.x] {
        message.sequence(values);
    }
    message.array(&[sample.z]);
}

/// Reads a sample, which must have this `layout` and the lengths that it implies.
pub fn read_sample(layout: &str, cdr: &[u8]) -> Result<Sample, WireError> {
    let mut message = Decoder::new(cdr)?;
    let version = message.u8()?;
    if version != FORMAT_VERSION {
        return Err(WireError::SampleVersion { found: version, known: FORMAT_VERSION });
    }
    let found = message.string()?;
    if found != layout.as_bytes() {
        let found = String::from_utf8_lossy(&found[..found.len().min(500)]);
        let found = found.escape_debug().to_string();
        return Err(WireError::OtherSystem { found, layout: layout.into() });
    }
    let (time, next_time) = (message.i64()?, message.i64()?);
    if !(-MAX_TIME < time && time < next_time && next_time < MAX_TIME) {
        return Err(WireError::SampleTimes { time, next_time });
    }
    let (states, inputs) = layout.split_once(';').unwrap_or((layout, ""));
    let mut values = |field: &'static str, names: &str| {
        let (values, expected) = (message.sequence()?, names.split(',').count());
        match values.len() {
            length if length == expected => Ok(values.iter().collect()),
            found => Err(WireError::SampleLength { field, found, expected }),
        }
    };
    Ok(Sample {
        time,
        next_time,
        state: values("state", states)?,
        next_state: values("next_state", states)?,
        input: values("input", inputs)?,
        x: values("x", states)?,
        z: message.f64()?,
        reference: None,
    })
}
