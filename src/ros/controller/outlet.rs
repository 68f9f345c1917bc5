//! The command topic.

use crate::control::Step;
use crate::data::wire::CommandCodec;
use crate::runtime::Clock;

pub(super) struct Outlet {
    publisher: r2r::PublisherUntyped,
    codec: CommandCodec,
    /// The last command. It is empty while there is none to send.
    message: Vec<u8>,
    /// Commands that ROS refused.
    pub unsent: u64,
}

impl Outlet {
    pub fn new(publisher: r2r::PublisherUntyped, codec: CommandCodec) -> Self {
        Self { publisher, message: codec.buffer(), codec, unsent: 0 }
    }

    /// Returns the ROS time of sending.
    pub fn send(&mut self, clock: &Clock, step: &Step) -> i64 {
        let stamp = clock.stamp();
        match step.outcome.is_fault() {
            _ if step.is_silent => self.message.clear(),
            true => self.codec.write_safe(stamp, &step.command, &mut self.message),
            false => self.codec.write(stamp, &step.command, &mut self.message),
        }
        self.publish();
        stamp
    }

    pub fn is_silent(&self) -> bool {
        self.message.is_empty()
    }

    pub fn publish(&mut self) {
        if !self.is_silent() {
            self.unsent += u64::from(self.publisher.publish_raw(&self.message).is_err());
        }
    }
}
