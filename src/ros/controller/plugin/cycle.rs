//! What runs in the manager's loop. It takes no lock, writes no log and allocates nothing.

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::wiring::Wiring;
use crate::data::{nanoseconds, seconds};
use crate::error::Result;
use crate::robot::MAX_INPUTS;
use crate::ros::controller::stepper::Stepper;
use crate::runtime::{Clock, StateAssembler};
use crate::supervisor::Timing;

pub(super) struct Cycle {
    stepper: Stepper,
    wiring: Wiring,
    assembler: StateAssembler,
    clock: Clock,
    period: i64,
    timeout: i64,
    /// Since the activation: the time of the last cycle, and that of the last usable state or else
    /// of the first cycle.
    times: Option<[i64; 2]>,
    /// Until the first state has come: the inputs that another controller has left, if it has.
    handover: Option<Option<[f64; MAX_INPUTS]>>,
    /// The inputs that this one has left. They say nothing of the load once the arm has been moved.
    left: Option<[f64; MAX_INPUTS]>,
    overruns: u64,
    has_panicked: bool,
}

impl Cycle {
    pub fn new(stepper: Stepper, wiring: Wiring, clock: Clock) -> Result<Self> {
        let system = stepper.controller.system();
        Ok(Self {
            assembler: StateAssembler::of(system)?,
            period: nanoseconds(system.period()),
            timeout: nanoseconds(system.controller.state_timeout),
            stepper,
            wiring,
            clock,
            times: None,
            handover: None,
            left: None,
            overruns: 0,
            has_panicked: false,
        })
    }

    /// Takes an order while there is no cycle to do so.
    pub fn idle(&mut self) {
        if let Some(order) = self.stepper.take_order() {
            self.stepper.reply(order);
        }
    }

    /// `commands` are what the hardware has now.
    pub fn activate(&mut self, commands: &[f64]) -> bool {
        self.guarded(|cycle| {
            cycle.assembler.clear();
            cycle.stepper.drop_references();
            cycle.stepper.controller.lose_track();
            cycle.times = None;
            cycle.handover =
                Some(cycle.wiring.inputs(commands).filter(|&it| Some(it) != cycle.left));
            true
        })
    }

    /// Returns false once another controller should take over.
    pub fn update(&mut self, time: i64, readings: Option<&[f64]>, commands: &mut [f64]) -> bool {
        let is_well = self.guarded(|cycle| cycle.step(time, readings, commands));
        if self.has_panicked {
            self.let_go(commands);
        }
        is_well
    }

    /// Writes the commands that stay behind, and ends any motion.
    pub fn let_go(&mut self, commands: &mut [f64]) {
        commands.fill(f64::NAN);
        let let_go = AssertUnwindSafe(|| {
            self.wiring.write(self.stepper.controller.let_go(), None, commands);
            self.left = self.wiring.inputs(commands).or(self.left);
            self.record(self.times.map_or(0, |[last, _]| last), Timing::default());
        });
        self.has_panicked |= catch_unwind(let_go).is_err();
    }

    /// After a panic the engine may be in any state, so `work` is not run again.
    fn guarded(&mut self, work: impl FnOnce(&mut Self) -> bool) -> bool {
        // Only a panic ends the reporter while the plugin is there.
        let is_sound = !self.has_panicked && !self.stepper.is_abandoned();
        let result = is_sound.then(|| catch_unwind(AssertUnwindSafe(|| work(self))).ok()).flatten();
        self.has_panicked = result.is_none();
        result.unwrap_or(false)
    }

    fn step(&mut self, time: i64, readings: Option<&[f64]>, commands: &mut [f64]) -> bool {
        self.clock.set(time);
        let now = self.clock.now().unwrap_or(time);
        if self.times.take_if(|&mut [last, _]| now < last).is_some() {
            self.assembler.clear();
        }
        let [last, seen] = self.times.unwrap_or([now; 2]);
        let late = (now - last - self.period).max(0);
        self.overruns += (late / self.period).unsigned_abs();

        if let Some(readings) = readings {
            self.assembler.take(now, None, &self.wiring.given, &self.wiring.states(readings));
        }
        let (stepper, snapshot) = (&mut self.stepper, &self.assembler.snapshot);
        if let Some(measurement) = &snapshot.measurement
            && let Some(acting) = self.handover.take()
        {
            let robot = &stepper.controller.system().robot;
            let state = &measurement.state[..robot.states.len()];
            let acting = acting.as_ref().map(|acting| &acting[..robot.inputs.len()]);
            stepper.controller.take_over(seconds(now), state, acting);
        }
        stepper.take_references();
        let order = stepper.take_order();
        let (step, timing) = stepper.step(now, snapshot);
        self.wiring.write(step, readings, commands);

        let usable = snapshot.measurement.as_ref().filter(|_| !step.is_silent);
        let seen = usable.map_or(seen, |measurement| measurement.arrived);
        self.times = Some([now, seen]);
        self.record(now, Timing { late, ..timing });
        // After the step, since an arm that is enabled takes no motion before one.
        order.into_iter().for_each(|order| self.stepper.reply(order));
        now - seen <= self.timeout
    }

    /// The manager writes the command in the cycle in which it has read the state.
    fn record(&mut self, sent: i64, timing: Timing) {
        let timing = Timing { sent, stamp: self.clock.stamp(), overruns: self.overruns, ..timing };
        self.stepper.record(&self.assembler.snapshot, timing);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Controller, System};

    #[test]
    fn after_a_panic_here_or_in_the_reporter_the_weight_stays_and_the_error_lasts() {
        for is_here in [true, false] {
            let system = System::load("config/arm6.yaml").unwrap();
            let (wiring, _) = Wiring::new(&system, "effort", &[]).unwrap();
            let references = rtrb::RingBuffer::new(1).1;
            let (stepper, _orders, records) = Stepper::new(Controller::new(&system), references);
            let mut cycle = Cycle::new(stepper, wiring, Clock::new(true)).unwrap();
            let (mut state, mut weight, mut commands) = ([0.0; 12], [0.0; 6], [0.0; 6]);
            state[2] = 1.0;
            assert!(cycle.activate(&weight) && cycle.update(0, Some(&state), &mut weight));
            state[8] = 0.1;
            assert!(cycle.update(2_000_000, Some(&state), &mut commands));
            assert!(weight[2] < -1.0 && commands[2] < weight[2] - 0.1);

            match is_here {
                true => assert!(!cycle.guarded(|_| panic!("as a test"))),
                false => drop(records),
            }
            for time in [4_000_000, 6_000_000] {
                assert!(!cycle.update(time, Some(&state), &mut commands));
                assert!(commands.iter().zip(weight).all(|(a, b)| (a - b).abs() < 1e-9));
            }
            assert!(!cycle.activate(&commands));
        }
    }
}
