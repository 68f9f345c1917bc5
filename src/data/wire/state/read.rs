//! From messages to the state.

use super::{Channel, Place, Tap, channels, names};
use crate::data::wire::cdr::Decoder;
use crate::data::wire::{ARRAY, WireError};
use crate::system::Topics;

/// What one message gave.
#[derive(Debug)]
pub struct Reading<'a> {
    /// Nanoseconds; `None` when the message has no header or its stamp is zero.
    pub stamp: Option<i64>,
    /// The indices of the states that were written. A `JointState` may hold only some joints.
    pub updated: &'a [usize],
}

/// Takes states out of messages. It allocates only to word an error.
#[derive(Clone)]
pub struct StateReader {
    channels: Vec<Channel>,
    /// Where each of a channel's joints stands in the message at hand.
    rows: Vec<Option<usize>>,
    updated: Vec<usize>,
    values: Vec<f64>,
}

impl StateReader {
    pub fn new(topics: &Topics) -> Self {
        let states = topics.sources.len();
        Self {
            channels: channels(topics),
            rows: vec![None; states],
            updated: Vec::with_capacity(states),
            values: Vec::with_capacity(states),
        }
    }

    /// Each topic's name and ROS type, in the order that `read` numbers them.
    pub fn topics(&self) -> Vec<(String, &'static str)> {
        names(&self.channels)
    }

    /// Sets the name by which errors call a topic, such as its full one.
    pub fn rename(&mut self, topic: usize, name: String) {
        self.channels[topic].topic = name;
    }

    /// Writes the states that this message holds, or none on an error. A value that is not finite
    /// is passed on, for the caller's fault policy.
    pub fn read(
        &mut self,
        topic: usize,
        cdr: &[u8],
        state: &mut [f64],
    ) -> Result<Reading<'_>, WireError> {
        let Self { channels, rows, updated, values } = self;
        let channel = &channels[topic];
        updated.clear();
        values.clear();
        let mut found = |tap: &Tap, raw: f64| {
            updated.push(tap.state);
            values.push(tap.scale * raw + tap.offset);
        };
        let mut message = Decoder::new(cdr)?;
        let stamp = if channel.type_name == ARRAY { None } else { message.header()? };
        match channel.block {
            Some(layout) => {
                let block = layout.read(&mut message)?;
                for tap in &channel.taps {
                    if let Place::Block(entry) = tap.place {
                        found(tap, layout.value(block, entry));
                    }
                }
            }
            None if channel.type_name == ARRAY => channel.read_array(&mut message, found)?,
            None => channel.read_joints(&mut message, rows, found)?,
        }
        if updated.is_empty() {
            return Err(channel.no_joint(0, cdr));
        }
        updated.iter().zip(&*values).for_each(|(&index, &value)| state[index] = value);
        Ok(Reading { stamp, updated })
    }

    /// Says why a message that `read` accepted left this state out, if the state is that topic's.
    pub fn why_absent(&self, topic: usize, cdr: &[u8], state: usize) -> Option<WireError> {
        let channel = &self.channels[topic];
        match channel.taps.iter().find(|tap| tap.state == state)?.place {
            Place::Joint { joint, .. } => Some(channel.no_joint(joint, cdr)),
            _ => None,
        }
    }
}

impl Channel {
    fn read_array(
        &self,
        message: &mut Decoder,
        mut found: impl FnMut(&Tap, f64),
    ) -> Result<(), WireError> {
        let data = message.multi_array()?;
        for tap in &self.taps {
            let Place::Array(index) = tap.place else { continue };
            let absent =
                || WireError::NoIndex { index, topic: self.topic.clone(), length: data.len() };
            found(tap, data.get(index).ok_or_else(absent)?);
        }
        Ok(())
    }

    fn read_joints(
        &self,
        message: &mut Decoder,
        rows: &mut [Option<usize>],
        mut found: impl FnMut(&Tap, f64),
    ) -> Result<(), WireError> {
        let parts = message.joint_state(&self.joints, rows)?;
        for tap in &self.taps {
            let Place::Joint { joint, part } = tap.place else { continue };
            let Some(row) = rows[joint] else { continue };
            let absent = || WireError::NoJointPart {
                joint: self.joints[joint].clone(),
                topic: self.topic.clone(),
                part: part.name(),
            };
            found(tap, parts[part as usize].get(row).ok_or_else(absent)?);
        }
        Ok(())
    }

    fn no_joint(&self, joint: usize, cdr: &[u8]) -> WireError {
        const SHOWN: usize = 40;
        let listed = || -> Result<String, WireError> {
            let mut message = Decoder::new(cdr)?;
            message.header()?;
            let count = message.count(Decoder::string)?;
            let mut names = Vec::new();
            for _ in 0..count.min(SHOWN) {
                let name = message.string()?;
                let name = String::from_utf8_lossy(&name[..name.len().min(100)]);
                names.push(name.escape_debug().to_string());
            }
            names.extend((count > SHOWN).then(|| "…".to_owned()));
            Ok(if count == 0 { "no joints".to_owned() } else { names.join(", ") })
        };
        let (joint, topic) = (self.joints[joint].clone(), self.topic.clone());
        listed().map_or_else(|error| error, |has| WireError::NoJoint { joint, topic, has })
    }
}
