//! Turns the steps of the control thread into training samples.

use std::sync::Arc;

use super::assembler::Measurement;
use crate::data::{HeldCommands, Sample, nanoseconds};
use crate::robot::MAX_INPUTS;
use crate::system::System;
use crate::task::LieEvaluator;

/// A command, which holds from `time` until the next.
#[derive(Clone, Copy)]
pub struct Sent {
    /// On the controller's clock.
    pub time: i64,
    pub command: [f64; MAX_INPUTS],
}

pub struct Sampler {
    system: Arc<System>,
    nominal: LieEvaluator,
    /// Where the next sample starts.
    start: Option<Measurement>,
    /// The commands since the last fault, as far back as they may be needed.
    commands: HeldCommands,
}

impl Sampler {
    pub fn new(system: Arc<System>) -> Self {
        Self { nominal: system.nominal(), system, start: None, commands: HeldCommands::default() }
    }

    /// Makes sure that no sample spans this moment.
    pub fn cut(&mut self) {
        self.start = None;
        self.commands.clear();
    }

    /// Takes a command that was sent between two steps.
    pub fn hold(&mut self, sent: Sent) {
        // One that is read just after a step may bear the time from just before it.
        let time = self.commands.last_time().map_or(sent.time, |last| last.max(sent.time));
        self.commands.push(time, &sent.command[..self.system.robot.inputs.len()]);
    }

    /// Takes a step without a fault, and returns the sample that it ends, if any.
    pub fn step(&mut self, measurement: Option<&Measurement>, sent: Sent) -> Option<Sample> {
        // After so long a stall, the robot's own timeout may have replaced the last command.
        let longest =
            nanoseconds(self.system.controller.state_timeout.max(2.0 * self.system.period()));
        if self
            .commands
            .last_time()
            .is_some_and(|last| !(0..=longest).contains(&(sent.time - last)))
        {
            self.cut();
        }

        let mut sample = None;
        if let Some(end) = measurement
            && self.start.is_none_or(|start| (start.stretch, start.time) != (end.stretch, end.time))
        {
            let start = self.start.replace(*end).filter(|start| {
                start.stretch == end.stretch && (1..=longest).contains(&(end.time - start.time))
            });
            sample = start.and_then(|start| self.sample(&start, end));
        }

        self.commands.push(sent.time, &sent.command[..self.system.robot.inputs.len()]);
        let needed = self.start.map_or(sent.time, |start| start.arrived);
        let needed = needed.max(sent.time.saturating_sub(longest.saturating_mul(2)));
        self.commands.forget_before(needed);
        sample
    }

    fn sample(&mut self, start: &Measurement, end: &Measurement) -> Option<Sample> {
        if end.arrived <= start.arrived {
            return None;
        }
        // A state is older than the step that sees it, so the command before that step counts too.
        // There is no mean when part of the time lies before the first command, that is, in a fault.
        let mut input = vec![0.0; self.system.robot.inputs.len()];
        self.commands.average(start.arrived, end.arrived, &mut input)?;
        let states = ..self.system.robot.states.len();
        let (state, next) = (&start.state[states], &end.state[states]);
        let nominal = &mut self.nominal;
        let sample = Sample::new(&self.system, nominal, start.time, state, end.time, next, &input);
        sample.z.is_finite().then_some(sample)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::robot::MAX_STATES;

    const MS: i64 = 1_000_000;

    fn sampler() -> Sampler {
        Sampler::new(Arc::new(System::example("pendulum").unwrap()))
    }

    /// A step at `now` ms that sends `u`, and sees a state that arrived at `arrived` ms.
    fn step(sampler: &mut Sampler, now: i64, arrived: i64, stretch: u64, u: f64) -> Option<Sample> {
        // The stamps are on a clock of their own, at half the speed.
        let (time, arrived) = (arrived * MS / 2, arrived * MS);
        let measurement = Measurement { state: [0.1; MAX_STATES], time, arrived, stretch };
        sampler.step(Some(&measurement), Sent { time: now * MS, command: [u; MAX_INPUTS] })
    }

    #[test]
    fn the_input_is_the_mean_of_what_was_sent_between_the_two_states() {
        let mut sampler = sampler();
        assert_eq!(step(&mut sampler, 10, 8, 0, 1.0), None);
        // From 8 to 10 ms the command is not known.
        assert_eq!(step(&mut sampler, 20, 18, 0, 2.0), None);
        assert_eq!(step(&mut sampler, 30, 18, 0, 4.0), None);
        let sample = step(&mut sampler, 40, 38, 0, 100.0).unwrap();
        assert_eq!((sample.time, sample.next_time), (9 * MS, 19 * MS));
        assert!((sample.input[0] - (2.0 * 1.0 + 10.0 * 2.0 + 8.0 * 4.0) / 20.0).abs() < 1e-12);
    }

    #[test]
    fn no_sample_spans_a_fault_a_stall_or_a_new_stretch() {
        for (cut, now, stretch) in [(true, 40, 0), (false, 140, 0), (false, 40, 1)] {
            let mut sampler = sampler();
            step(&mut sampler, 20, 20, 0, 1.0);
            assert!(step(&mut sampler, 30, 30, 0, 1.0).is_some());
            if cut {
                sampler.cut();
            }
            assert_eq!(step(&mut sampler, now, now, stretch, 1.0), None);
            assert!(step(&mut sampler, now + 10, now + 10, stretch, 1.0).is_some());
        }
    }
}
