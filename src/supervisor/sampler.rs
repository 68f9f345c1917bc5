//! Turns the steps of the control thread into training samples.

use super::Record;
use crate::data::{Followed, HeldCommands, Sample};
use crate::robot::MAX_STATES;
use crate::runtime::{Measurement, Sent};
use crate::system::System;
use crate::task::LieEvaluator;

/// A step's reference and its rate.
type Reference = Option<[[f64; MAX_STATES]; 2]>;

pub struct Sampler {
    system: System,
    nominal: LieEvaluator,
    /// Where the next sample starts.
    start: Option<(Measurement, Reference)>,
    /// The commands since the last fault, as far back as they may be needed.
    commands: HeldCommands,
}

impl Sampler {
    pub fn new(system: &System) -> Self {
        let commands = HeldCommands::default();
        Self { nominal: system.nominal(), system: system.clone(), start: None, commands }
    }

    /// Makes sure that no sample spans this moment.
    pub fn cut(&mut self) {
        self.start = None;
        self.commands.clear();
    }

    /// Takes a step without a fault, and returns the sample that it ends, if any.
    pub fn step(&mut self, record: &Record, is_replay: bool) -> Option<Sample> {
        let mut sent = Sent { time: record.timing.sent, command: record.command };
        if is_replay {
            let longest = self.system.longest_gap();
            let holds = |acted: &Sent| (sent.time - acted.time).abs() <= longest;
            let Some(acted) = record.snapshot.acted.filter(holds) else {
                self.cut();
                return None;
            };
            // One that is read just after a step may bear the time from just before it.
            let since = self.commands.last_time().unwrap_or(i64::MIN).max(acted.time);
            self.commands.push(since.min(sent.time), &acted.command[..self.inputs()]);
            sent.command = acted.command;
        }
        self.take(record.snapshot.measurement.as_ref(), record.followed, sent)
    }

    fn inputs(&self) -> usize {
        self.system.robot.inputs.len()
    }

    fn take(&mut self, end: Option<&Measurement>, aim: Reference, sent: Sent) -> Option<Sample> {
        let longest = self.system.longest_gap();
        let gap = self.commands.last_time().map_or(0, |last| sent.time - last);
        if !(0..=longest).contains(&gap) {
            self.cut();
        }

        let mut sample = None;
        if let Some(end) = end
            && self.start.is_none_or(|(it, _)| (it.stretch, it.time) != (end.stretch, end.time))
            && let Some((start, aim)) = self.start.replace((*end, aim))
            && start.stretch == end.stretch
            && (1..=longest).contains(&(end.time - start.time))
        {
            let states = self.system.robot.states.len();
            let reference = aim.map(|aim| Followed::new(start.time, &aim, states));
            sample = self.sample(&start, end).map(|sample| Sample { reference, ..sample });
        }

        self.commands.push(sent.time, &sent.command[..self.inputs()]);
        let needed = self.start.map_or(sent.time, |(start, _)| start.arrived);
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
        let mut input = vec![0.0; self.inputs()];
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
    use crate::robot::MAX_INPUTS;

    const MS: i64 = 1_000_000;

    fn sampler() -> Sampler {
        Sampler::new(&System::example("pendulum").unwrap())
    }

    /// A step at `now` ms that sends `u`, and sees a state that arrived at `arrived` ms.
    fn step(sampler: &mut Sampler, now: i64, arrived: i64, stretch: u64, u: f64) -> Option<Sample> {
        // The stamps are on a clock of their own, at half the speed.
        let (time, arrived) = (arrived * MS / 2, arrived * MS);
        let measurement = Measurement { state: [0.1; MAX_STATES], time, arrived, stretch };
        sampler.take(Some(&measurement), None, Sent { time: now * MS, command: [u; MAX_INPUTS] })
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
