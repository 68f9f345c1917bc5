//! Goals and references, in closed loop on the built-in plant.

use std::f64::consts::TAU;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::control::Law;
use crate::control::{Controller, Outcome};
use crate::model::tests::pendulum_model;
use crate::sim::{Rollout, steered_rollout};
use crate::system::{System, example_text};

/// An example as format 2, with the defaults of that format, and some of its text replaced.
fn example(name: &str, changes: &[(&str, &str)]) -> System {
    let is_tuned = |line: &&str| {
        ["version", "decay_rate", "slack_weight", "trim: none"].iter().any(|key| line.contains(key))
    };
    let lines: Vec<_> =
        example_text(name).unwrap().lines().filter(|line| !is_tuned(line)).collect();
    let text = changes.iter().fold(format!("version: 2\n{}", lines.join("\n")), |text, change| {
        assert!(text.contains(change.0), "{}", change.0);
        text.replacen(change.0, change.1, 1)
    });
    System::parse(&text, name).unwrap()
}

/// The law that knows the plant, from the goal on.
fn run(system: &System, seconds: f64, mut steer: impl FnMut(f64, &mut Controller)) -> Rollout {
    let mut controller = Law::Plant.start(system).unwrap();
    let start = controller.goal().to_vec();
    steered_rollout(system, &mut controller, &start, seconds, 0, &mut steer)
}

fn sine(time: f64, controller: &mut Controller) {
    let (sin, cos) = (3.0 * time).sin_cos();
    let theta = 0.5 * (1.0 - cos);
    controller.set_reference(time, &[theta, 1.5 * sin], Some(&[1.5 * sin, 4.5 * cos])).unwrap();
}

fn largest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, |most, value| most.max(value.abs()))
}

#[test]
fn every_example_reaches_a_far_goal_smoothly_and_within_its_limits() {
    let slow = ("omega, unit: rad/s", "omega, unit: rad/s, min: -0.6, max: 0.6");
    let gentle = ("max: 30", "max: 30, max_rate: 20");
    let rail = ("p, unit: m", "p, unit: m, min: -1, max: 4.02");
    for (name, changes, goal) in [
        ("pendulum", &[][..], &[("theta", 2.5)][..]),
        ("pendulum", &[slow], &[("theta", -2.5)]),
        ("pendulum", &[gentle], &[("theta", 1.5)]),
        ("cartpole", &[rail], &[("p", 4.0)]),
        ("arm", &[], &[("q1", -1.0), ("q2", 2.0)]),
        ("quadrotor", &[], &[("y", 10.0), ("h", -5.0)]),
        ("bicycle", &[], &[("py", 3.0)]),
    ] {
        let system = example(name, changes);
        let run = run(&system, 60.0, |time, controller| {
            if time == 1.0 {
                controller.set_goal(goal).unwrap();
            }
        });
        assert!(run.steps.iter().all(|step| !step.outcome.is_fault()), "{name}, {changes:?}");
        for &(state, value) in goal {
            let i = system.state_names().iter().position(|&other| other == state).unwrap();
            assert!((run.states.last().unwrap()[i] - value).abs() < 1e-3, "{name}, {changes:?}");
            let lag = largest(run.states.iter().zip(&run.references).map(|(x, r)| x[i] - r[i]));
            assert!(lag < 0.03 * value.abs(), "{name} is {lag} off its reference");
        }
        for (j, input) in system.robot.inputs.iter().enumerate() {
            let commands: Vec<_> = run.steps[50..].iter().map(|step| step.command[j]).collect();
            let jump = largest(commands.windows(2).map(|pair| pair[1] - pair[0]));
            assert!(commands.iter().all(|&u| input.min < u && u < input.max), "{name} saturates");
            assert!(jump < 0.04 * (input.max - input.min), "{name} jumps by {jump}");
        }
    }
}

#[test]
fn with_the_true_model_a_sine_is_followed_and_looking_ahead_cancels_a_delay() {
    let error = |system: &System| run(system, 6.0, sine).rms_errors(&system.robot.states)[0];
    let exact = error(&example("pendulum", &[]));
    assert!(exact < 2e-4, "{exact}");

    // The nominal model is right here, and the file tells it of the delay or does not.
    let late = ("plant: {m: 2}", "input_delay: 0.03");
    let told = ("simulation:", "learning: {input_delay: 0.03}\nsimulation:");
    let [blind, told] = [&[late][..], &[late, told]].map(|changes| {
        let system = example("pendulum", changes);
        let run =
            steered_rollout(&system, &mut Controller::new(&system), &[0.0; 2], 6.0, 0, &mut sine);
        largest(run.states.iter().zip(&run.references).skip(300).map(|(x, r)| x[0] - r[0]))
    });
    assert!(told < blind / 10.0, "{told} against {blind}");
}

#[test]
fn when_a_stream_stops_the_robot_comes_to_rest_nearby() {
    let system = example("pendulum", &[]);
    for end in [0.3, 0.5, 1.4] {
        let run = run(&system, 8.0, |time, controller| {
            if time < end {
                sine(time, controller);
            }
        });
        let (at_end, last) = (&run.states[(100.0 * end) as usize], run.states.last().unwrap());
        // It goes on for the timeout, and brakes within the closed loop's time constant.
        let ahead = (last[0] - at_end[0]) / at_end[1];
        assert!(last[1].abs() < 1e-6 && (0.1..0.7).contains(&ahead), "{at_end:?}, then {last:?}");
    }
}

#[test]
fn a_bad_goal_or_reference_is_refused_with_its_reason_and_changes_nothing() {
    let changes = [("angle: true", "angle: true, min: -2, max: 2"), ("min: -30", "min: -5")];
    let system = example("pendulum", &changes);
    let [mut plain, mut pestered] = [(); 2].map(|()| Controller::new(&system));
    for index in 0..30 {
        let time = f64::from(index) / 100.0;
        if index == 5 {
            [&mut plain, &mut pestered]
                .into_iter()
                .for_each(|c| c.set_goal(&[("theta", 0.3)]).unwrap());
        } else if index > 20 {
            [&mut plain, &mut pestered].into_iter().for_each(|c| sine(time, c));
        }
        for (result, words) in [
            (pestered.set_goal(&[("theta", f64::NAN)]), "the goal of `theta` is NaN"),
            (pestered.set_goal(&[("theta", 2.5)]), "outside its envelope [-2, 2]"),
            (pestered.set_goal(&[("theta", 1.0)]), "it takes -8.2548 of `torque`"),
            (pestered.set_goal(&[("omega", 1.0)]), "`theta` still changes by 1.0000"),
            (pestered.set_goal(&[("phi", 1.0)]), "`phi` is not a state"),
            (pestered.set_reference(time, &[0.1], None), "has 1 values"),
            (pestered.set_reference(time, &[0.1, 0.0], Some(&[0.0; 3])), "rate has 3 values"),
            (pestered.set_reference(time, &[0.1, f64::INFINITY], None), "`omega` is inf"),
            (pestered.set_reference(time, &[2.1, 0.0], None), "outside its envelope"),
            (pestered.set_reference(f64::NAN, &[0.1, 0.0], None), "time is not finite"),
        ] {
            let error = result.unwrap_err().to_string();
            assert!(error.contains(words), "{error}");
        }
        assert_eq!(plain.step(time, &[0.1, 0.0]).command, pestered.step(time, &[0.1, 0.0]).command);
    }
}

#[test]
fn what_holds_one_fixed_goal_says_so() {
    let error = |controller: &mut Controller| {
        controller.set_goal(&[("theta", 0.1)]).unwrap_err().to_string()
    };
    assert!(
        error(&mut Controller::new(&System::example("pendulum").unwrap())).contains("version: 2")
    );
    let mut controller = Controller::new(&example("pendulum", &[]));
    controller.set_goal(&[("theta", 0.2)]).unwrap();
    controller.set_model(pendulum_model()).unwrap();
    assert!(error(&mut controller).contains("target: dynamics"));
    assert_eq!(controller.goal(), [0.0, 0.0]);
    let mut bicycle = Controller::new(&example("bicycle", &[]));
    assert!(bicycle.set_goal(&[("px", 1.0)]).unwrap_err().to_string().contains("is free"));
}

#[test]
fn an_auto_goal_has_its_closed_form() {
    // Against a wind w, the thrust must point along (w, g).
    let system = example(
        "quadrotor",
        &[
            ("phi: 0,", "phi: auto,"),
            ("sin(phi)/m", "sin(phi)/m + w"),
            ("g: 9.81", "g: 9.81, w: 1"),
            ("m: 1.3", "w: 3, m: 1.3"),
        ],
    );
    assert!((system.task.goal_state[2] - 1f64.atan2(9.81)).abs() < 1e-9);
    assert_eq!(system.warnings(), [""; 0]);
    let run = run(&system, 20.0, |time, controller| {
        if time == 1.0 {
            controller.set_goal(&[("y", 2.0)]).unwrap();
            assert!(
                controller.set_goal(&[("phi", 0.0)]).unwrap_err().to_string().contains("`auto`")
            );
        }
    });
    let (last, thrust) = (run.states.last().unwrap(), 1.3 * 3f64.hypot(9.81));
    assert!((last[0] - 2.0).abs() < 1e-6 && (last[2] - 3f64.atan2(9.81)).abs() < 1e-6, "{last:?}");
    assert!((run.steps.last().unwrap().command[0] - thrust / 2.0).abs() < 1e-5);
}

#[test]
fn a_given_trim_keeps_a_rover_at_its_speed() {
    for version in [1, 2] {
        let text = format!(
            "{{version: {version}, name: rover, states: [y, {{name: th, angle: true}}],
            inputs: [{{name: v, min: -1, max: 1}}, {{name: w, min: -2, max: 2}}],
            dynamics: {{y: v*sin(th), th: w}}, goal: {{y: 0, th: 0}},
            clf: {{lqr: {{q: [100, 10], r: [1, 1]}}}}, controller: {{trim: [0.5, 0]}}}}"
        );
        let system = System::parse(&text, "rover").unwrap();
        let run = steered_rollout(
            &system,
            &mut Controller::new(&system),
            &[0.2, 0.0],
            20.0,
            0,
            &mut |_, _| (),
        );
        let speed = run.steps.last().unwrap().command[0];
        assert!(
            run.final_v < 1e-3 * run.values[0] && (speed - 0.5).abs() < 1e-3,
            "{version}: {speed}"
        );
    }
}

#[test]
fn no_goal_reference_or_time_gives_a_command_that_is_not_finite_or_not_allowed() {
    let odd = [f64::NAN, f64::INFINITY, -f64::MAX, 1e99, 1e30, -1e8, 1e-160, 0.0];
    let mut rng = Pcg64::seed_from_u64(0);
    for name in ["pendulum", "cartpole", "quadrotor"] {
        let system = example(name, &[]);
        let n = system.robot.states.len();
        for mut controller in [Controller::new(&system), Controller::pid(&system, None).unwrap()] {
            for index in 0..5000 {
                let action = rng.random_range(0..20);
                let mut number = || match rng.random_bool(0.03) {
                    true => *odd.choose(&mut rng).unwrap(),
                    false => rng.random_range(-4.0..4.0),
                };
                let [state, target, rate] =
                    [(); 3].map(|()| (0..n).map(|_| number()).collect::<Vec<_>>());
                let time = if action == 0 { number() } else { f64::from(index) / 100.0 };
                let _ = match action {
                    1 => controller.set_goal(&[(system.state_names()[0], number())]),
                    2 => controller.set_reference(time, &target, Some(&rate)),
                    _ => Ok(()),
                };
                let step = controller.step(time, &state);
                assert!(
                    system.robot.limits.contains(&step.command),
                    "{name}, step {index}: {step:?}"
                );
            }
            // Whatever it was told, it can be told to go home.
            let home: Vec<_> = system.state_names().into_iter().map(|name| (name, 0.0)).collect();
            controller.set_goal(&home).unwrap();
            controller.reset();
            assert_eq!(controller.step(0.0, &vec![0.0; n]).v, 0.0);
        }
    }
}

#[test]
fn a_joint_with_stops_never_takes_the_short_way_through_one() {
    let stops = ("angle: true", "angle: true, min: -2.9, max: 2.9");
    let moved = run(
        &example("pendulum", &[stops, ("{theta: 0,", "{theta: -2,")]),
        15.0,
        |time, controller| {
            if time == 0.0 {
                controller.set_goal(&[("theta", 2.0)]).unwrap();
            }
        },
    );
    assert!((moved.states.last().unwrap()[0] - 2.0).abs() < 1e-3);
    assert!(moved.steps.iter().all(|step| !step.outcome.is_fault()));

    // A fixed goal likewise, also from a sensor that reads 0 to 2π.
    let text = example_text("pendulum")
        .unwrap()
        .replace(stops.0, stops.1)
        .replace("{theta: 0,", "{theta: 2,");
    let system = System::parse(&text, "pendulum").unwrap();
    let [signed, positive] =
        [-2.0, TAU - 2.0].map(|theta| Controller::new(&system).step(0.0, &[theta, 0.0]).command[0]);
    assert!(signed > 0.0 && (signed - positive).abs() < 1e-9, "{signed} and {positive}");
}

#[test]
fn stops_a_whole_turn_apart_trip_when_they_are_passed() {
    let system = example("pendulum", &[("angle: true", "angle: true, min: -pi, max: pi")]);
    for (path, trips) in [([3.1, 3.2], true), ([3.1, 3.2 - TAU], true), ([0.1, TAU - 0.1], false)] {
        let mut controller = Controller::new(&system);
        let outcomes = path.map(|theta| controller.step(0.0, &[theta, 0.0]).outcome);
        assert_eq!(
            outcomes.map(|outcome| outcome == Outcome::OutsideEnvelope),
            [false, trips],
            "{path:?}"
        );
    }
}

#[test]
fn a_stop_that_is_passed_during_a_fault_trips_too() {
    let system = example("pendulum", &[("angle: true", "angle: true, min: -pi, max: pi")]);
    let mut controller = Controller::new(&system);
    let outcomes = [2.8, f64::NAN, 3.46].map(|theta| controller.step(0.0, &[theta, 0.0]).outcome);
    assert_eq!(outcomes, [Outcome::Solved, Outcome::InvalidState, Outcome::OutsideEnvelope]);
}

#[test]
fn a_sensor_that_wraps_gives_the_commands_of_one_that_counts_turns() {
    for stop in ["3.1416", "4", "2*pi"] {
        let bounds = format!("angle: true, min: -{stop}, max: {stop}");
        let system = example("pendulum", &[("angle: true", &bounds)]);
        let [mut counting, mut wrapping] = [(); 2].map(|()| Controller::new(&system));
        let mut last = Outcome::Solved;
        for theta in (0..70).map(|step| 0.25 - 0.1 * f64::from(step)) {
            let step = counting.step(0.0, &[theta, 0.0]);
            let other = wrapping.step(0.0, &[theta.rem_euclid(TAU), 0.0]);
            assert_eq!(step.outcome, other.outcome, "{stop}, {theta}");
            assert!((step.command[0] - other.command[0]).abs() < 1e-6, "{stop}, {theta}");
            assert!(theta < -3.1 || !step.outcome.is_fault(), "{stop}, {theta}");
            last = step.outcome;
        }
        assert_eq!(last, Outcome::OutsideEnvelope);
    }
}

#[test]
fn with_no_state_the_safe_command_is_that_of_where_the_robot_was_sent() {
    for safe in ["trim", "[-9.81*sin(theta) - omega]"] {
        let system = example(
            "pendulum",
            &[("controller:", &format!("controller:\n  safe_command: {safe}"))],
        );
        let mut controller = Controller::new(&system);
        controller.set_reference(0.0, &[1.0, 0.0], None).unwrap();
        controller.step(0.0, &[1.0, 0.0]);
        controller.set_goal(&[("theta", -1.0)]).unwrap();
        let command = controller.observe(0.01, None).command[0];
        assert!((command + 9.81 * 1f64.sin()).abs() < 1e-9, "{safe}: {command}");
    }
}

#[test]
fn each_input_gets_its_own_dither() {
    let system = example("arm", &[]);
    let (mut controller, trim) = (Controller::new(&system), &system.task.linear.trim);
    controller.set_dither_per_input(&[3.0, 0.1], &[0.0]).unwrap();
    let commands: Vec<_> =
        (0..2000).map(|_| controller.step(0.0, &system.task.goal_state).command.clone()).collect();
    for (j, amplitude) in [3.0, 0.1].into_iter().enumerate() {
        let share = largest(commands.iter().map(|command| command[j] - trim[j])) / amplitude;
        assert!((0.95..=1.0).contains(&share), "{share}");
    }
}

#[test]
fn spare_inputs_take_over_at_a_limit() {
    let text = "{version: 2, name: room, states: [T], dynamics: {T: heat - cool - 0.2*(T - 20)},
        inputs: [{name: heat, min: 0, max: 10}, {name: cool, min: 0, max: 10}],
        goal: {T: 25}, clf: {lqr: {q: [1], r: [1, 1]}}}";
    let system = System::parse(text, "room").unwrap();
    for (goal, expected) in [(40.0, [4.0, 0.0]), (10.0, [0.0, 2.0])] {
        let run = run(&system, 60.0, |_, controller| controller.set_goal(&[("T", goal)]).unwrap());
        let command = &run.steps.last().unwrap().command;
        assert!((run.states.last().unwrap()[0] - goal).abs() < 1e-4, "{:?}", run.states.last());
        assert!((command[0] - command[1] - expected[0] + expected[1]).abs() < 1e-3, "{command:?}");
    }
    let error = Controller::new(&system).set_goal(&[("T", 80.0)]).unwrap_err().to_string();
    assert!(error.contains("can't be held: it takes"), "{error}");
}

#[test]
fn a_goal_beyond_a_point_that_cannot_be_held_is_refused() {
    let system = example("pendulum", &[("min: -30, max: 30", "min: -5, max: 5")]);
    let error = Controller::new(&system).set_goal(&[("theta", 3.1)]).unwrap_err().to_string();
    assert!(error.contains("on the way to the goal can't be held"), "{error}");
}

#[test]
fn a_stream_that_stops_near_the_envelope_is_braked_harder() {
    let system = example(
        "pendulum",
        &[
            ("angle: true", "angle: true, min: -3, max: 2"),
            ("min: -30, max: 30", "min: -300, max: 300"),
        ],
    );
    let run = run(&system, 8.0, |time, controller| {
        if time < 0.75 {
            controller
                .set_reference(time, &[2.0 * time * time, 4.0 * time], Some(&[4.0 * time, 4.0]))
                .unwrap();
        }
    });
    assert!(run.steps.iter().all(|step| !step.outcome.is_fault()));
    assert!(run.states.last().unwrap()[1].abs() < 1e-5);
}

#[test]
fn a_stream_that_can_not_be_braked_in_time_leaves_a_goal_inside_the_envelope() {
    let system = example("pendulum", &[("angle: true", "angle: true, min: -1.2, max: 1.2")]);
    for speed in [-500.0, -15.0, 5.0, 15.0, 50.0] {
        let mut controller = Controller::new(&system);
        controller.set_reference(0.0, &[0.0, speed], None).unwrap();
        (0..30).for_each(|k| _ = controller.step(0.01 * f64::from(k), &[0.0, 0.0]));
        assert!(controller.goal()[0].abs() <= 1.2, "{speed}: {:?}", controller.goal());
    }
}

#[test]
fn a_stream_that_ended_during_a_fault_leaves_the_robot_where_it_is() {
    let mut controller = Controller::new(&example("pendulum", &[]));
    controller.set_reference(0.0, &[2.0, 0.0], None).unwrap();
    assert!(controller.step(0.0, &[f64::NAN, 0.0]).outcome.is_fault());
    let torque = controller.step(2.0, &[0.3, 0.0]).command[0];
    assert!((torque + 9.81 * 0.3f64.sin()).abs() < 1e-6, "{torque}");
    assert!((controller.goal()[0] - 0.3).abs() < 1e-9);
}

#[test]
fn a_saturated_input_does_not_shake_a_joint_that_it_does_not_move() {
    let text = "{version: 2, name: gimbal, states: [a, v, b, w],
        inputs: [{name: p, min: -2, max: 2}, {name: t, min: -6, max: 6}],
        dynamics: {a: v, v: p/0.15, b: w, w: t/0.25}, goal: {a: 0, v: 0, b: 0, w: 0},
        clf: {lqr: {q: [50, 1, 50, 1], r: [1, 1]}}, controller: {rate_hz: 50},
        simulation: {input_delay: 0.02}}";
    let system = System::parse(text, "gimbal").unwrap();
    let mut controller = Law::Plant.start(&system).unwrap();
    let run =
        steered_rollout(&system, &mut controller, &[2.0, 0.0, 0.01, 0.0], 3.0, 0, &mut |_, _| ());
    assert!(largest(run.steps.iter().map(|step| step.command[0])) > 1.999);
    assert!(largest(run.steps.iter().map(|step| step.command[1])) < 0.2);
}
