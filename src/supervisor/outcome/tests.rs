//! Closed loops in the simulator, healthy and not, under the laws of both formats.

use super::*;
use crate::control::Controller;
use crate::data::nanoseconds;
use crate::sim::SimulatedRobot;
use crate::system::example_text;

const FORMATS: [u32; 2] = [1, 2];

/// A shipped system with some of its text replaced.
fn edited(name: &str, format: u32, edits: &[(&str, &str)]) -> System {
    let edit = |text: String, (old, new): &(&str, &str)| {
        assert!(text.contains(old), "{old}");
        text.replace(old, new)
    };
    let text = match format {
        1 => std::fs::read_to_string(format!("tests/fixtures/v1-commands/{name}.yaml")).unwrap(),
        _ => example_text(name).unwrap().replace("version: 2\n", ""),
    };
    let text = edits.iter().fold(text, edit);
    System::parse(&format!("version: {format}\n{text}"), name).unwrap()
}

/// The pendulum, with `plant` in the place of its heavier one.
fn pendulum(format: u32, plant: &str) -> System {
    edited("pendulum", format, &[("plant: {m: 2}", plant)])
}

struct Run<'a> {
    start: Option<&'a [f64]>,
    seconds: f64,
    dither: f64,
    seed: u64,
    /// Steers, and returns the push on each input.
    act: &'a dyn Fn(f64, &mut Controller) -> f64,
}

const PLAIN: Run = Run { start: None, seconds: 12.0, dither: 0.0, seed: 0, act: &|_, _| 0.0 };

impl Run<'_> {
    /// Each change of the troubles, with its time.
    fn troubles(&self, system: &System, mut controller: Controller) -> Vec<(f64, Vec<Trouble>)> {
        let start = self.start.unwrap_or(&system.simulation.initial_state);
        let mut robot = SimulatedRobot::new(system, start, self.seed);
        let mut monitor = OutcomeMonitor::new(system);
        controller.set_dither(self.dither, 0.0).unwrap();
        controller.set_seed(self.seed);
        let dither = vec![self.dither; system.robot.inputs.len()];
        let mut reference = start.to_vec();
        let mut changes = Vec::new();
        for index in 0..(self.seconds / system.period()) as usize {
            let time = index as f64 * system.period();
            let push = (self.act)(time, &mut controller);
            let state = robot.measure().to_vec();
            let step = controller.step(time, &state).clone();
            assert!(!step.outcome.is_fault());
            controller.reference(&mut reference);
            let before = monitor.troubles();
            monitor.take(
                nanoseconds(time),
                &Observed {
                    v: step.v,
                    state: &state,
                    reference: &reference,
                    command: &step.command,
                    dither: &dither,
                    decay_rate: system.controller.decay_rate,
                },
            );
            if monitor.troubles() != before {
                changes.push((time, monitor.troubles().into_iter().flatten().collect()));
            }
            robot.command(&step.command.iter().map(|u| u + push).collect::<Vec<_>>());
            robot.advance(system.period());
        }
        changes
    }

    fn nominal(&self, system: &System) -> Vec<(f64, Vec<Trouble>)> {
        self.troubles(system, Controller::new(system))
    }
}

#[test]
fn noise_dither_pushes_stiction_and_far_starts_are_no_trouble() {
    let rough = "noise: {theta: 0.01, omega: 0.1}\n  input_delay: 0.01";
    let sticky = "dynamics: {omega: 9.81*sin(theta) + torque - 0.1*omega - tanh(omega/0.01)}";
    let pushes = |time: f64, _: &mut Controller| if time % 3.0 < 0.1 { 100.0 } else { 0.0 };
    for format in FORMATS {
        for seed in 0..3 {
            let run = Run { seed, dither: 5.0 * seed as f64, seconds: 30.0, ..PLAIN };
            assert_eq!(run.nominal(&pendulum(format, rough)), [], "{format} {seed}");
        }
        assert_eq!(PLAIN.nominal(&pendulum(format, sticky)), []);
        assert_eq!(Run { act: &|_, _| 1.2, ..PLAIN }.nominal(&pendulum(format, "plant: {}")), []);
        assert_eq!(Run { act: &pushes, ..PLAIN }.nominal(&pendulum(format, rough)), []);
        // The torque is at its limit for two seconds, while the pendulum goes round several times.
        let spinning = Run { start: Some(&[3.0, 30.0]), ..PLAIN };
        let heavy = pendulum(format, "plant: {m: 2}");
        assert_eq!(spinning.troubles(&heavy, Controller::plant(&heavy).unwrap()), []);
    }
}

#[test]
fn no_shipped_system_is_in_trouble_under_a_law_that_knows_it() {
    for (name, _) in crate::system::EXAMPLES {
        for format in FORMATS {
            let system = edited(name, format, &[]);
            let dither =
                0.1 * system.robot.inputs.iter().filter_map(|u| u.scale()).fold(1e9, f64::min);
            let law = Controller::plant(&system).unwrap();
            assert_eq!(Run { dither, ..PLAIN }.troubles(&system, law), [], "{name} {format}");
        }
    }
}

#[test]
fn a_long_way_at_the_inputs_limit_is_no_trouble() {
    let text = "states: [x]\ninputs: [{name: u, min: -1, max: 1}]\ndynamics: {x: u}\n\
                goal: {x: 0}\nclf: {lqr: {q: [100], r: [1]}}\nname: cart";
    for format in FORMATS {
        let system = System::parse(&format!("version: {format}\n{text}"), "cart").unwrap();
        assert_eq!(Run { start: Some(&[30.0]), seconds: 40.0, ..PLAIN }.nominal(&system), []);
    }
}

#[test]
fn new_goals_and_references_are_no_trouble() {
    let system = pendulum(2, "plant: {}");
    let goals = |time: f64, controller: &mut Controller| {
        controller.set_goal(&[("theta", if time % 3.0 < 1.5 { 1.5 } else { -1.5 })]).unwrap();
        0.0
    };
    let jumps = |time: f64, controller: &mut Controller| {
        controller.set_reference(time, &[(5.0 * time).sin().signum(), 0.0], None).unwrap();
        0.0
    };
    let unfed = |time: f64, controller: &mut Controller| {
        let state = [(4.0 * time).sin(), 4.0 * (4.0 * time).cos()];
        controller.set_reference(time, &state, None).unwrap();
        0.0
    };
    for act in [&goals as &dyn Fn(f64, &mut Controller) -> f64, &jumps, &unfed] {
        assert_eq!(Run { act, ..PLAIN }.nominal(&system), []);
    }
}

#[test]
fn a_sag_is_a_stall_in_any_units_until_its_cause_goes() {
    let load = |size: f64| move |time: f64, _: &mut Controller| if time < 6.0 { size } else { 0.0 };
    // In mN·m, with a V that is a million times larger.
    let milli = [
        ("plant: {m: 2}", "plant: {}"),
        ("min: -30, max: 30", "min: -30000, max: 30000"),
        ("(torque -", "(torque/1000 -"),
        ("q: [10, 1]", "q: [1e7, 1e6]"),
        ("slack_weight: 1000", "slack_weight: 0.001"),
    ];
    for format in FORMATS {
        let changes = Run { act: &load(6.0), ..PLAIN }.nominal(&pendulum(format, "plant: {}"));
        let [(rises, stalls), (ends, none)] = &changes[..] else { panic!("{changes:?}") };
        assert!(*rises < 5.0 && stalls == &[Trouble::Stalls], "{changes:?}");
        assert!((6.0..8.0).contains(ends) && none.is_empty(), "{changes:?}");
        let scaled =
            Run { act: &load(6000.0), ..PLAIN }.nominal(&edited("pendulum", format, &milli));
        assert_eq!(scaled, changes);
    }
}

#[test]
fn a_fall_is_seen_through_dither_and_at_the_inputs_limit() {
    for (format, seed) in FORMATS.into_iter().flat_map(|format| (0..3).map(move |s| (format, s))) {
        for plant in ["plant: {m: 3}", "plant: {m: 8}"] {
            let run = Run { dither: 5.0, seed, seconds: 20.0, ..PLAIN };
            let changes = run.nominal(&pendulum(format, plant));
            let stays = changes.iter().all(|change| !change.1.is_empty());
            assert!(!changes.is_empty() && stays, "{format} {seed} {plant}: {changes:?}");
        }
    }
}

#[test]
fn a_runaway_grows_with_or_without_input_limits() {
    for inputs in ["[{name: u, min: -1, max: 1}]", "[u]"] {
        let text = format!(
            "name: runaway\nstates: [x]\ninputs: {inputs}\ndynamics: {{x: u}}\ngoal: {{x: 0}}\n\
             clf: {{lqr: {{q: [9], r: [1]}}}}\ncontroller: {{decay_rate: 6}}\n\
             simulation: {{dynamics: {{x: 3.5*x + u}}, initial_state: {{x: 0.01}}}}"
        );
        for format in FORMATS {
            let system = System::parse(&format!("version: {format}\n{text}"), "runaway").unwrap();
            let changes = Run { start: Some(&[0.1]), ..PLAIN }.nominal(&system);
            let troubles: Vec<_> = changes.iter().map(|change| &change.1[..]).collect();
            assert_eq!(troubles, [[Trouble::Grows]], "{inputs} {format}");
        }
    }
}

#[test]
fn a_loop_that_is_too_stiff_for_its_delay_chatters() {
    for format in FORMATS {
        let system = pendulum(format, "plant: {m: 0.05}\n  input_delay: 0.02");
        let changes = PLAIN.nominal(&system);
        let stays = changes.iter().all(|change| change.1.contains(&Trouble::Chatters(0)));
        assert!(stays && changes[0].0 < 4.0, "{changes:?}");
    }
}
