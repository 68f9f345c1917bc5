//! Motions on the simulated six-joint arm. Every call of the loop is checked to allocate nothing.

mod reading;

#[path = "../../../../../tests/counting/mod.rs"]
mod counting;

use super::{Ending, Hindrance, Point, Tolerances, Trajectory, joints};
use crate::control::{Controller, Outcome};
use crate::sim::SimulatedRobot;
use crate::system::System;

/// Far from the system file's goal.
const START: [f64; 6] = [0.5, -0.3, 0.9, 0.2, -0.4, 0.0];

fn arm() -> System {
    let mut system = System::load("config/arm6.yaml").unwrap();
    // Some tests push the arm hard.
    system.controller.stop_force = None;
    system.simulation.max_step = system.period();
    system
}

fn names(system: &System) -> Vec<String> {
    joints(&system.robot).iter().map(|joint| joint.name.clone()).collect()
}

/// At rest, with the waist turned by `turn` from the start.
fn turned(turn: f64, time: f64) -> Point {
    let mut positions = START.to_vec();
    positions[0] += turn;
    Point { positions, velocities: vec![0.0; 6], accelerations: vec![0.0; 6], time }
}

fn without_allocation<T>(work: impl FnOnce() -> T) -> T {
    let before = counting::CALLS.get();
    let result = work();
    assert_eq!(counting::CALLS.get(), before, "the loop allocated");
    result
}

struct Rig {
    system: System,
    controller: Controller,
    robot: SimulatedRobot,
    time: f64,
    /// Added to the waist's effort.
    push: f64,
}

impl Rig {
    /// Holding at the start, with a payload that it does not know.
    fn new() -> Self {
        let system = arm();
        let mut controller = Controller::new(&system);
        controller.set_holding(true).unwrap();
        let robot = SimulatedRobot::new(&system, &[START, [0.0; 6]].concat(), 0);
        let mut rig = Self { system, controller, robot, time: 100.0, push: 0.0 };
        rig.run(1.2);
        rig
    }

    /// Returns each step's reference.
    fn run(&mut self, seconds: f64) -> Vec<[f64; 12]> {
        let period = self.system.period();
        let step = |_| {
            self.time += period;
            let (mut command, mut reference) = ([0.0; 6], [0.0; 12]);
            let state = self.robot.measure();
            let controller = &mut self.controller;
            without_allocation(|| {
                command.copy_from_slice(&controller.step(self.time, state).command)
            });
            command[0] += self.push;
            self.robot.command(&command);
            self.robot.advance(period);
            self.controller.reference(&mut reference);
            reference
        };
        (0..(seconds / period).round() as usize).map(step).collect()
    }

    fn trajectory(&self, points: &[Point]) -> Trajectory {
        Trajectory::new(&self.system.robot, &names(&self.system), points).unwrap()
    }

    fn start(&mut self, trajectory: Option<Trajectory>) -> Result<u64, Hindrance> {
        let mut trajectory = trajectory.map(Box::new);
        without_allocation(|| self.controller.start_motion(&mut trajectory))
    }

    fn turn(&mut self, turn: f64, time: f64) -> u64 {
        self.start(Some(self.trajectory(&[turned(turn, time)]))).unwrap()
    }

    /// With tolerances on the waist's position.
    fn turn_within(&mut self, turn: f64, time: f64, [path, goal, goal_time]: [f64; 3]) -> u64 {
        let (robot, mut trajectory) = (&self.system.robot, self.trajectory(&[turned(turn, time)]));
        let (path, goal) = ([("waist", [path, 0.0])], [("waist", [goal, 0.0])]);
        trajectory.tolerances =
            Tolerances::none(robot).with(robot, &path, &goal, goal_time).unwrap();
        self.start(Some(trajectory)).unwrap()
    }

    fn ending(&self, motion: u64) -> Option<Ending> {
        self.controller.progress().ending_of(motion)
    }

    /// The goal, and the waist as nearly as its unknown friction lets it.
    fn is_at(&self, turn: f64) -> bool {
        let goal = self.controller.goal()[0] - START[0];
        (goal - turn).abs() < 1e-3 && (self.waist() - turn).abs() < 0.02
    }

    fn waist(&self) -> f64 {
        self.robot.state()[0] - START[0]
    }
}

/// The waist's largest acceleration.
fn harshness(references: &[[f64; 12]]) -> f64 {
    references.windows(2).map(|pair| (pair[1][6] - pair[0][6]).abs() / 0.002).fold(0.0, f64::max)
}

#[test]
fn a_trajectory_is_followed_and_its_end_is_held() {
    let mut rig = Rig::new();
    let motion = rig.turn(0.8, 1.0);
    rig.run(0.5);
    // The middle of a quintic.
    let progress = *rig.controller.progress();
    assert!((progress.time - 0.5).abs() < 1e-9 && rig.ending(motion).is_none());
    assert!((progress.desired.state[0] - 0.9).abs() < 1e-3, "{progress:?}");
    assert!((progress.desired.state[6] - 0.8 * 1.875).abs() < 1e-2, "{progress:?}");
    assert_eq!(progress.error[0], progress.desired.state[0] - progress.actual[0]);
    assert!((rig.waist() - 0.4).abs() < 0.02);
    rig.run(1.0);
    assert_eq!(rig.ending(motion), Some(Ending::Reached));
    assert!((rig.controller.goal()[0] - 1.3).abs() < 1e-9 && rig.is_at(0.8));
}

#[test]
fn a_newer_trajectory_takes_over_without_a_jolt() {
    let mut rig = Rig::new();
    let first = rig.turn(0.8, 1.0);
    let mut references = rig.run(0.4);
    let second = rig.turn(-0.2, 1.5);
    references.extend(rig.run(1.6));
    assert_eq!(
        [first, second].map(|m| rig.ending(m)),
        [Ending::Preempted, Ending::Reached].map(Some)
    );
    assert!(harshness(&references) < 10.0 && rig.is_at(-0.2));

    // A late cancel or a late reader concerns only its own motion.
    let third = rig.turn(0.0, 0.5);
    rig.controller.cancel_motion(second);
    rig.run(0.6);
    assert_eq!([second, third].map(|m| rig.ending(m)), [Some(Ending::Reached); 2]);

    let fourth = rig.turn(1.0, 1.0);
    rig.run(0.2);
    rig.controller.set_goal(&[("waist_position", START[0])]).unwrap();
    rig.run(1.0);
    assert!(rig.ending(fourth) == Some(Ending::Preempted) && rig.is_at(0.0));
}

#[test]
fn a_canceled_trajectory_stops_smoothly_on_its_path() {
    let mut rig = Rig::new();
    let mut end = turned(1.5, 2.0);
    end.positions[2] += 0.75;
    let motion = rig.start(Some(rig.trajectory(&[end]))).unwrap();
    let mut references = rig.run(1.0);
    rig.controller.cancel_motion(motion);
    references.extend(rig.run(1.0));
    assert_eq!(rig.ending(motion), Some(Ending::Canceled));
    // It goes on for what would have been 0.2 s, to 60 % of the quintic's time.
    assert!((rig.waist() - 1.5 * 0.68256).abs() < 0.005, "{}", rig.waist());
    assert!(harshness(&references) < 6.0, "{}", harshness(&references));
    assert!(references.iter().all(|r| (r[0] - START[0] - 2.0 * (r[2] - START[2])).abs() < 5e-3));
}

#[test]
fn after_a_fault_the_arm_holds_where_it_is() {
    let mut rig = Rig::new();
    let motion = rig.turn(1.5, 2.0);
    rig.run(0.8);
    rig.controller.set_enabled(false);
    rig.run(0.01);
    assert_eq!(rig.ending(motion), Some(Ending::Fault(Outcome::Disabled)));
    assert_eq!(rig.start(None), Err(Hindrance::Fault(Outcome::Disabled)));
    let there = rig.waist();
    rig.controller.set_enabled(true);
    rig.run(1.0);
    // Braking from 1.3 rad/s at a bandwidth of 20 takes 0.065 rad.
    assert!((0.0..0.1).contains(&(rig.waist() - there)), "{there} to {}", rig.waist());
}

#[test]
fn an_arm_that_a_speed_limit_holds_back_still_ends_at_the_trajectorys_end() {
    let mut rig = Rig::new();
    rig.turn(1.0, 0.63);
    rig.run(0.315);
    assert!(rig.controller.last_step().2.is_held_back);
    rig.run(1.0);
    assert!((rig.controller.goal()[0] - 1.5).abs() < 1e-9, "{:?}", rig.controller.goal());
    assert!(rig.is_at(1.0));
}

#[test]
fn a_violated_tolerance_aborts_and_an_erased_one_does_not() {
    for (tolerances, code) in
        [([0.02, 0.0, 0.0], -4), ([0.0, 1e-3, 0.05], -5), ([-1.0, 1e-3, -1.0], 0)]
    {
        let mut rig = Rig::new();
        let motion = rig.turn_within(0.4, 0.6, tolerances);
        rig.run(0.4);
        rig.push = -40.0;
        rig.run(3.0);
        assert_eq!(rig.ending(motion).map(Ending::code), Some(code), "{tolerances:?}");
        assert_eq!((rig.controller.goal()[0] - 0.9).abs() < 1e-9, code == 0);
    }
}

#[test]
fn a_stamp_sets_the_start_and_a_refusal_changes_nothing() {
    let mut rig = Rig::new();
    let stamped = |rig: &mut Rig, lead: f64, points: &[Point]| {
        let mut trajectory = rig.trajectory(points);
        trajectory.start = Some(rig.time + lead);
        rig.start(Some(trajectory))
    };
    let points = [turned(0.0, 0.0), turned(0.8, 1.0)];
    let motion = stamped(&mut rig, 0.5, &points).unwrap();
    assert!(matches!(stamped(&mut rig, -1.1, &points), Err(Hindrance::Old(_))));
    assert!(matches!(stamped(&mut rig, -0.5, &points), Err(Hindrance::Gap { joint: 0, .. })));
    assert!(matches!(stamped(&mut rig, 0.0, &[turned(0.5, 0.0)]), Err(Hindrance::Gap { .. })));
    assert!(matches!(stamped(&mut rig, 0.0, &[turned(1.0, 0.2)]), Err(Hindrance::Approach(_))));
    assert_eq!(rig.start(None), Err(Hindrance::Moving));
    rig.run(0.5);
    assert!(rig.is_at(0.0));
    rig.run(1.1);
    assert!(rig.ending(motion) == Some(Ending::Reached) && rig.is_at(0.8));
    // A plan starts from the measured pose, a little beside the reference.
    stamped(&mut rig, 0.001, &[turned(0.81, 0.0), turned(0.0, 1.0)]).unwrap();
}

#[test]
fn the_excitation_moves_every_joint_and_comes_back() {
    let mut rig = Rig::new();
    assert!(rig.controller.dither_amplitudes() == [0.0; 16]);
    let (held, motion) = (rig.controller.goal().to_vec(), rig.start(None).unwrap());
    assert_eq!(rig.controller.dither_amplitudes()[..6], rig.system.arm.as_ref().unwrap().dither);
    // It first waits 0.1 s for its plan.
    let references = rig.run(20.2);
    assert!(
        rig.ending(motion) == Some(Ending::Reached)
            && rig.controller.dither_amplitudes() == [0.0; 16]
    );
    for (j, held) in held[..6].iter().enumerate() {
        let furthest = references.iter().map(|r| (r[j] - held).abs()).fold(0.0, f64::max);
        assert!((0.2..0.5).contains(&furthest), "joint {j}: {furthest}");
        assert!((rig.controller.goal()[j] - held).abs() < 1e-6);
    }
}
