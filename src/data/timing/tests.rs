use std::collections::VecDeque;

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use super::*;
use crate::control::Law;
use crate::data::nanoseconds;
use crate::sim::Integrator;

/// A dithered closed loop whose commands act `delay` quarter steps late, with noise on the last state.
fn record(system: &System, delay: usize, noise: f64, seed: u64) -> Recording {
    let (mut rng, mut recording) = (Pcg64::seed_from_u64(seed), Recording::new(system));
    let mut controller = Law::Nominal.start(system).unwrap();
    controller.set_dither(5.0, 0.0).unwrap();
    controller.set_seed(seed);
    let (mut plant, mut state) = (
        Integrator::new(&system.simulation.plant, system.simulation.max_step),
        system.simulation.initial_state.clone(),
    );
    let mut pending = VecDeque::from(vec![system.task.linear.trim.clone(); delay]);
    for step in 0..1500 {
        let (time, mut measured) = (f64::from(step) * system.period(), state.clone());
        *measured.last_mut().unwrap() += noise * rng.sample::<f64, _>(StandardNormal);
        let command = &controller.step(time, &measured).command;
        recording.state(nanoseconds(time), &measured);
        recording.command(nanoseconds(time), command);
        for _ in 0..4 {
            pending.push_back(command.clone());
            plant.advance(&mut state, &pending.pop_front().unwrap(), system.period() / 4.0);
        }
    }
    recording
}

#[test]
fn the_delay_is_found_in_a_closed_loop_and_noise_widens_the_window() {
    for (name, noise, tolerance) in
        [("pendulum", 0.0, 0.0004), ("arm", 0.0, 0.0007), ("pendulum", 0.04, 0.005)]
    {
        let system = System::example(name).unwrap();
        for (seed, quarters) in [0, 2, 4, 9].into_iter().enumerate() {
            let found = estimate_labelling(&system, &record(&system, quarters, noise, seed as u64))
                .unwrap();
            let delay = quarters as f64 * 0.0025;
            assert!(
                (found.input_delay - delay).abs() <= tolerance,
                "{name}, noise {noise}: {found:?} for {delay}"
            );
            assert_eq!(found.window > 0.0, noise > 0.0, "{name}, noise {noise}: {found:?}");
        }
    }
}

#[test]
fn labels_match_the_plants_true_error_through_a_delay() {
    let system = System::example("pendulum").unwrap();
    let recording = record(&system, 6, 0.0, 1);
    // The midpoint rule errs with the square of the label's length.
    for (window, tolerance, count) in [(0.0, 0.001, 1497), (0.05, 0.002, 299)] {
        let (mut labels, mut error, mut size) = (0, 0.0, 0.0);
        let each = |label: &crate::data::Label| {
            // Twice the mass halves the effect of the torque and of the damping.
            let truth = label.gradient[1] * -0.5 * (label.u[0] - 0.1 * label.x[1]);
            (labels, error, size) =
                (labels + 1, error + (label.z - truth).powi(2), size + truth * truth);
        };
        recording.labels(&system, Labelling { input_delay: 0.015, window }, each).unwrap();
        assert!(
            labels == count && (error / size).sqrt() < tolerance,
            "{labels} labels, off by {}",
            (error / size).sqrt()
        );
    }
}

#[test]
fn a_step_across_the_wrap_of_an_angle_gets_the_true_error() {
    let system = System::example("pendulum").unwrap();
    let (from, mut to) = ([3.13, 4.0], [3.13, 4.0]);
    Integrator::new(&system.simulation.plant, system.simulation.max_step).advance(
        &mut to,
        &[6.0],
        0.01,
    );
    to[0] -= std::f64::consts::TAU;
    let mut nominal = system.nominal();
    let sample = crate::data::Sample::new(&system, &mut nominal, 0, &from, 10_000_000, &to, &[6.0]);
    let truth = nominal.lie(&sample.x).gradient[1] * -0.5 * (6.0 - 0.1 * sample.x[1]);
    assert!(
        sample.x[0] < -3.0 && (sample.z / truth - 1.0).abs() < 1e-3,
        "{sample:?} against {truth}"
    );
    let mut labeller = crate::data::Labeller::new(&system, Labelling::PLAIN);
    labeller.push(crate::data::Event::State(sample.time, &sample.state));
    labeller.push(crate::data::Event::Command(sample.time, &sample.input));
    let label = labeller.push(crate::data::Event::State(sample.next_time, &sample.next_state));
    assert!((label.unwrap().z - sample.z).abs() < 1e-9);
}

#[test]
fn a_model_that_is_linear_in_an_angle_gets_the_same_labels_on_any_turn() {
    use std::f64::consts::{PI, TAU};
    let text = "{name: linear, states: [{name: a, angle: true}, w], inputs: [u],
        dynamics: {a: w, w: 10*(a - pi) + u}, goal: {a: pi, w: 0}, clf: {matrix: [[3, 1], [1, 1]]}}";
    let system = System::parse(text, "linear").unwrap();
    for (turns, window) in [(0.0, 0.05), (-1.0, 0.05), (3.0, 0.05), (-1.0, 0.0)] {
        // At rest 0.1 past the goal, where the model expects ẇ = 1 and ∂V/∂w is 0.2.
        let (mut recording, mut count) = (Recording::new(&system), 0);
        recording.command(0, &[0.0]);
        (0..=10).for_each(|k| recording.state(k * 10_000_000, &[PI + 0.1 + turns * TAU, 0.0]));
        let each = |label: &crate::data::Label| {
            assert!((label.z + 0.2).abs() + (label.error[1] + 1.0).abs() < 1e-9, "{label:?}");
            count += 1;
        };
        recording.labels(&system, Labelling { input_delay: 0.0, window }, each).unwrap();
        assert!(count >= 2);
    }
}
