//! Receives the state topics and /clock, and leaves the latest for the control thread.

use super::Handle;
use crate::data::wire::{CLOCK, CommandCodec, read_clock};
use crate::error::Result;
use crate::robot::MAX_INPUTS;
use crate::ros::node::{Node, RawStream, listen, waiting};
use crate::ros::player::recorded;
use crate::runtime::{Arrival, Clock, Intake, Sent, Snapshot};

pub(super) struct Inlet {
    pub intake: Intake,
    streams: Vec<RawStream>,
    times: Option<RawStream>,
    /// In a replay, the commands that acted, and how many values each has.
    commands: Option<(RawStream, CommandCodec, usize)>,
    clock: Clock,
    latest: triple_buffer::Input<Snapshot>,
}

impl Inlet {
    pub fn new(
        node: &mut Node,
        clock: Clock,
        is_replay: bool,
    ) -> Result<(Self, triple_buffer::Output<Snapshot>)> {
        let description = "Drop a state that is late, or out of order, by its stamp";
        let checks_stamps = node.parameters.fixed("check_stamps", true, description)?;
        let mut intake = Intake::new(&node.system, checks_stamps, node.use_sim_time)?;
        let mut listen = |name: &str, kind: &str| match is_replay {
            true => listen(&mut node.topics, &recorded(name), kind),
            false => listen(&mut node.topics, name, kind),
        };
        let streams = intake.topics.iter().map(|(name, kind)| listen(name, kind));
        let streams = streams.collect::<Result<_>>()?;
        let times = node.use_sim_time.then(|| listen("/clock", CLOCK)).transpose()?;
        let (topics, inputs) = (node.system.topics()?, node.system.robot.inputs.len());
        let codec = CommandCodec::new(topics);
        let commands = is_replay.then(|| listen(&topics.command.topic, codec.type_name()));
        let commands = commands.transpose()?.map(|stream| (stream, codec, inputs));
        let (latest, output) = triple_buffer::triple_buffer(intake.snapshot());
        Ok((Self { intake, streams, times, commands, clock, latest }, output))
    }

    /// Handles every waiting message, and wakes `control` when the simulated time has moved.
    pub fn drain(&mut self, control: &Handle) {
        self.intake.look();
        let mut moved = false;
        while let Some(message) = self.times.as_mut().and_then(waiting) {
            let Ok(time) = read_clock(&message) else { continue };
            if Some(time) < self.clock.now() {
                // Before the new time is seen, or a state from the future would count as fresh.
                self.intake.clear();
                self.latest.write(*self.intake.snapshot());
            }
            self.clock.set(time);
            moved = true;
        }
        for topic in 0..self.streams.len() {
            while let Some(message) = waiting(&mut self.streams[topic]) {
                let Some(now) = self.clock.now() else { continue };
                if self.intake.read(topic, &message, Arrival { now, ros_time: self.clock.stamp() })
                {
                    self.latest.write(*self.intake.snapshot());
                }
            }
        }
        while let Some((stream, codec, inputs)) = &mut self.commands
            && let Some(message) = waiting(stream)
        {
            let mut command = [0.0; MAX_INPUTS];
            let time = codec.read(&message, &mut command[..*inputs]).ok().and(self.clock.now());
            self.intake.snapshot().acted = time.map(|time| Sent { time, command });
            self.latest.write(*self.intake.snapshot());
        }
        if moved {
            control.wake();
        }
    }
}
