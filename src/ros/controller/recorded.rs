//! In a replay, the commands that acted: the bag's, and not the controller's own.

use std::sync::mpsc;

use crate::data::nanoseconds;
use crate::data::wire::CommandCodec;
use crate::error::Result;
use crate::robot::MAX_INPUTS;
use crate::ros::node::{Node, RawStream, listen, waiting};
use crate::ros::player::recorded;
use crate::runtime::{Clock, Sampler, Sent};

/// The end on the receiving thread.
pub(super) struct CommandInlet {
    stream: RawStream,
    codec: CommandCodec,
    inputs: usize,
    clock: Clock,
    sender: mpsc::SyncSender<Sent>,
}

/// The reporter's end.
pub(super) struct RecordedCommands {
    receiver: mpsc::Receiver<Sent>,
    timeout: i64,
    /// One that is later than the last step.
    next: Option<Sent>,
    last: Option<Sent>,
}

pub(super) fn subscribe(node: &mut Node, clock: Clock) -> Result<(CommandInlet, RecordedCommands)> {
    let (topics, inputs) = (node.system.topics()?, node.system.robot.inputs.len());
    let codec = CommandCodec::new(topics);
    let stream = listen(&mut node.topics, &recorded(&topics.command.topic), codec.type_name())?;
    let (sender, receiver) = mpsc::sync_channel(4096);
    let timeout = nanoseconds(node.system.controller.state_timeout);
    let commands = RecordedCommands { receiver, timeout, next: None, last: None };
    Ok((CommandInlet { stream, codec, inputs, clock, sender }, commands))
}

impl CommandInlet {
    pub fn drain(&mut self) {
        while let Some(message) = waiting(&mut self.stream) {
            let Some(time) = self.clock.now() else { continue };
            let mut command = [0.0; MAX_INPUTS];
            // No sample is made of an input that is not finite.
            if self.codec.read(&message, &mut command[..self.inputs]).is_err() {
                command.fill(f64::NAN);
            }
            let _ = self.sender.try_send(Sent { time, command });
        }
    }
}

impl RecordedCommands {
    /// Gives `sampler` the commands up to `time`, and returns the one that then holds, if any does.
    pub fn until(&mut self, time: i64, sampler: &mut Sampler) -> Option<Sent> {
        while let Some(sent) = self.next.take().or_else(|| self.receiver.try_recv().ok()) {
            // One that is further ahead is from before a jump back.
            if (1..=self.timeout).contains(&(sent.time - time)) {
                self.next = Some(sent);
                break;
            }
            sampler.hold(sent);
            self.last = Some(sent);
        }
        let holds = self.last.filter(|last| (0..=self.timeout).contains(&(time - last.time)));
        holds.map(|last| Sent { time, ..last })
    }
}
