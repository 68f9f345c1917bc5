use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::control::Controller;
use crate::system::System;

/// ẋ = u, so that x is the integral of the input that acted.
fn integrator(rest: &str) -> System {
    let text = format!(
        "{{name: i, states: [x], inputs: [u], dynamics: {{x: u}}, goal: {{x: 0}},
          clf: {{matrix: [[1]]}}, {rest}}}"
    );
    System::parse(&text, "integrator").unwrap()
}

fn rate_under(robot: &mut SimulatedRobot, command: f64) -> f64 {
    robot.command(&[command]);
    robot.advance(1.0);
    let before = robot.state()[0];
    robot.advance(1.0);
    robot.state()[0] - before
}

#[test]
fn any_delay_and_lag_give_the_sum_of_their_step_responses() {
    let mut rng = Pcg64::seed_from_u64(1);
    for delay in [0.0, 1e-4, 0.0037, 0.01, 0.02, 0.0349] {
        for lag in [0.0, 1e-320, 1e-9, 1e-4, 0.005, 0.3] {
            let system = integrator(&format!(
                "controller: {{safe_command: [0.5]}},
                 simulation: {{input_delay: {delay}, input_lag: {lag:e}}}"
            ));
            let ramp = |t: f64| if t > 0.0 { t - lag * (1.0 - (-t / lag).exp()) } else { 0.0 };
            let mut robot = SimulatedRobot::new(&system, &[0.0], 0);
            let mut commands = vec![0.5];
            for step in 1..=30 {
                commands.push(rng.random_range(-1.0..1.0));
                robot.command(&commands[step..]);
                robot.advance(0.01);
                let time = 0.01 * step as f64;
                let jumps = commands.windows(2).enumerate();
                let responses =
                    jumps.map(|(k, u)| (u[1] - u[0]) * ramp(time - 0.01 * k as f64 - delay));
                let error = robot.state()[0] - 0.5 * time - responses.sum::<f64>();
                // Simpson's rule, on steps of τ/4, misses 1.4e-6 of a transient's area.
                assert!(error.abs() < 1e-14 + 3e-6 * lag.min(0.01), "{delay}, {lag}: {error}");
            }
        }
    }
}

#[test]
fn noise_is_white_and_gaussian_and_is_rounded_last() {
    let draw = |keys: &str, seed| -> Vec<f64> {
        let mut robot = SimulatedRobot::new(&integrator(keys), &[0.3], seed);
        (0..40_000).map(|_| robot.measure()[0]).collect()
    };
    let noisy = "simulation: {noise: {x: 0.1}}";
    let scores: Vec<_> = draw(noisy, 0).iter().map(|x| (x - 0.3) / 0.1).collect();
    let moment = |power| scores.iter().map(|z| z.powi(power)).sum::<f64>() / 40_000.0;
    let correlation = scores.windows(2).map(|z| z[0] * z[1]).sum::<f64>() / 40_000.0;
    // Four standard errors each.
    assert!(moment(1).abs() < 0.02 && correlation.abs() < 0.02);
    assert!((moment(2) - 1.0).abs() < 0.03 && (moment(4) - 3.0).abs() < 0.2);
    assert!(draw(noisy, 0) == draw(noisy, 0) && draw(noisy, 0) != draw(noisy, 1));

    let rounded = draw("simulation: {noise: {x: 0.1}, resolution: {x: 0.25}}", 0);
    for (rounded, exact) in rounded.iter().zip(draw(noisy, 0)) {
        assert!(rounded % 0.25 == 0.0 && (rounded - exact).abs() <= 0.125);
    }
}

#[test]
fn the_controller_and_the_samples_see_the_measurement_and_the_cost_the_truth() {
    // The sensor reads zero, so the controller does nothing and the error stays.
    let system = integrator("simulation: {resolution: {x: 1}}");
    let run = rollout(&system, &mut Controller::new(&system), &[0.4], 2.0, 0);
    assert!((run.cost() - 0.32).abs() < 1e-12 && run.states[200] == [0.4]);
    assert!(run.samples(&system).iter().all(|s| s.state == [0.0] && s.next_state == [0.0]));
}

#[test]
fn a_plant_may_saturate_and_have_a_dead_zone() {
    let system = integrator("simulation: {dynamics: {x: 'sign(u)*min(max(abs(u) - 1, 0), 2)'}}");
    let mut robot = SimulatedRobot::new(&system, &[0.0], 0);
    for (command, rate) in [(0.9, 0.0), (1.5, 0.5), (-2.0, -1.0), (9.0, 2.0)] {
        assert!((rate_under(&mut robot, command) - rate).abs() < 1e-12);
    }
}

#[test]
fn a_hidden_state_gives_backlash_its_memory() {
    let system = integrator(
        "simulation: {states: {valve: 2*x}, definitions: {gap: u - valve},
            dynamics: {x: valve, valve: '100*(gap - max(min(gap, 0.2), -0.2))'}}",
    );
    let mut robot = SimulatedRobot::new(&system, &[0.05], 0);
    // The play operator: the valve stays until the command is 0.2 away.
    for (command, valve) in [(0.0, 0.1), (1.0, 0.8), (0.7, 0.8), (0.0, 0.2), (0.7, 0.5)] {
        assert!((rate_under(&mut robot, command) - valve).abs() < 1e-9);
    }
    assert_eq!(robot.measure().len(), 1);
}
