//! From the state to messages.

use super::{Channel, Place, channels, names};
use crate::data::wire::ARRAY;
use crate::data::wire::cdr::Encoder;
use crate::system::Topics;

/// Makes the messages from which a `StateReader` gets the same state back.
#[derive(Clone)]
pub struct StateWriter {
    channels: Vec<Channel>,
}

impl StateWriter {
    pub fn new(topics: &Topics) -> Self {
        Self { channels: channels(topics) }
    }

    /// Each topic's name and ROS type, in the order that `write` numbers them.
    pub fn topics(&self) -> Vec<(String, &'static str)> {
        names(&self.channels)
    }

    /// Replaces the contents of `out`.
    pub fn write(&self, topic: usize, stamp: i64, state: &[f64], out: &mut Vec<u8>) {
        let channel = &self.channels[topic];
        let raw =
            channel.taps.iter().map(|tap| (tap.place, (state[tap.state] - tap.offset) / tap.scale));
        let mut message = Encoder::new(out);
        if let Some(block) = channel.block {
            message.header(stamp);
            let entries = raw.filter_map(|(place, value)| match place {
                Place::Block(entry) => Some((entry, value)),
                _ => None,
            });
            return block.write(entries, &mut message);
        }
        let mut arrays: [Vec<f64>; 3] = Default::default();
        for (place, value) in raw {
            let (array, index) = match place {
                Place::Joint { joint, part } => (&mut arrays[part as usize], joint),
                Place::Array(index) => (&mut arrays[0], index),
                Place::Block(_) => continue,
            };
            array.resize(array.len().max(index + 1).max(channel.joints.len()), 0.0);
            array[index] = value;
        }
        if channel.type_name == ARRAY {
            return message.multi_array(&arrays[0]);
        }
        message.header(stamp);
        message.length(channel.joints.len());
        channel.joints.iter().for_each(|joint| message.string(joint));
        arrays.iter().for_each(|array| message.sequence(array));
    }
}
