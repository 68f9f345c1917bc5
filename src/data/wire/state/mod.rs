//! State messages: where each state stands in them.

mod read;
mod write;

pub use read::StateReader;
pub use write::StateWriter;

use super::motion::{Block, IMU_BLOCK, ODOMETRY_BLOCK};
use super::{ARRAY, IMU, JOINT_STATE, ODOMETRY};
use crate::system::topics::{Entry, Field, JointPart, Topics};

/// One state's place in a message.
#[derive(Clone)]
struct Tap {
    state: usize,
    place: Place,
    scale: f64,
    offset: f64,
}

#[derive(Clone, Copy)]
enum Place {
    /// `joint` indexes `Channel::joints`.
    Joint {
        joint: usize,
        part: JointPart,
    },
    Block(Entry),
    Array(usize),
}

/// One topic, and the states that it carries.
#[derive(Clone)]
struct Channel {
    topic: String,
    type_name: &'static str,
    block: Option<&'static Block>,
    joints: Vec<String>,
    taps: Vec<Tap>,
}

/// The distinct topics, in the order of their first state.
fn channels(topics: &Topics) -> Vec<Channel> {
    let mut channels: Vec<Channel> = Vec::new();
    for (state, source) in topics.sources.iter().enumerate() {
        let (type_name, block) = match source.field {
            Field::Joint { .. } => (JOINT_STATE, None),
            Field::Odometry(_) => (ODOMETRY, Some(&ODOMETRY_BLOCK)),
            Field::Imu(_) => (IMU, Some(&IMU_BLOCK)),
            Field::Array(_) => (ARRAY, None),
            Field::Estimated { .. } => continue,
        };
        let known = channels.iter().position(|c| c.topic == source.topic);
        let index = known.unwrap_or_else(|| {
            let (topic, joints, taps) = (source.topic.clone(), Vec::new(), Vec::new());
            channels.push(Channel { topic, type_name, block, joints, taps });
            channels.len() - 1
        });
        let Channel { joints, taps, .. } = &mut channels[index];
        let place = match &source.field {
            Field::Joint { name, part } => Place::Joint {
                joint: joints.iter().position(|joint| joint == name).unwrap_or_else(|| {
                    joints.push(name.clone());
                    joints.len() - 1
                }),
                part: *part,
            },
            Field::Odometry(entry) | Field::Imu(entry) => Place::Block(*entry),
            Field::Array(index) => Place::Array(*index),
            Field::Estimated { .. } => continue,
        };
        taps.push(Tap { state, place, scale: source.scale, offset: source.offset });
    }
    channels
}

fn names(channels: &[Channel]) -> Vec<(String, &'static str)> {
    channels.iter().map(|channel| (channel.topic.clone(), channel.type_name)).collect()
}
