use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::system::System;

const MS: i64 = 1_000_000;
const BANDWIDTH: f64 = 100.0;

fn estimator() -> VelocityEstimator {
    let robot = System::example("pendulum").unwrap().robot;
    VelocityEstimator::new(&robot, |state| state == 0, BANDWIDTH, 0.1)
}

/// Two seconds of readings from 1 ns to `longest` apart. Returns each estimate with its seconds.
fn follow(seed: u64, longest: i64, angle: impl Fn(f64) -> f64) -> Vec<(f64, f64)> {
    let (mut estimator, mut rng) = (estimator(), Pcg64::seed_from_u64(seed));
    let step = |&time: &i64| {
        Some(time + if rng.random_bool(0.1) { 1 } else { rng.random_range(1..longest) })
    };
    let times = std::iter::successors(Some(0), step).take_while(|&time| time < 2000 * MS);
    let estimate = |time: i64| {
        let seconds = time as f64 / 1e9;
        let (state, value) = estimator.push(0, time + (1 << 60), wrap(angle(seconds)))?;
        assert_eq!(state, 1);
        Some((seconds, value))
    };
    let estimates: Vec<_> = times.filter_map(estimate).collect();
    assert!(estimates.len() > 100);
    estimates
}

#[test]
fn a_steady_speed_is_exact_from_the_first_estimate_and_through_each_wrap() {
    for seed in 0..10 {
        let estimates = follow(seed, 20 * MS, |t| 3.0 - 25.0 * t);
        assert!(estimates.iter().all(|(_, value)| (value + 25.0).abs() < 1e-9));
    }
}

#[test]
fn a_sine_has_the_gain_and_phase_of_a_first_order_lag() {
    for (seed, frequency) in [(0, 3.0), (1, 30.0), (2, 100.0)] {
        let ratio: f64 = frequency / BANDWIDTH;
        let size = frequency / ratio.hypot(1.0);
        for (t, value) in follow(seed, MS / 2, |t| (frequency * t).sin()) {
            let expected = size * (frequency * t - ratio.atan()).cos();
            assert!(t < 0.15 || (value - expected).abs() < 3e-4 * size, "{frequency} at {t}");
        }
    }
}

#[test]
fn an_encoder_costs_at_most_two_counts_times_the_bandwidth_however_close_the_readings() {
    let count = std::f64::consts::TAU / 4096.0;
    for seed in 0..10 {
        let estimates = follow(seed, 3 * MS, |t| (0.7 * t / count).round() * count);
        assert!(estimates.iter().all(|(_, value)| (value - 0.7).abs() <= 2.0 * count * BANDWIDTH));
    }
}

#[test]
fn a_gap_a_jump_back_and_a_bad_value_leave_no_trace() {
    for (time, value) in [(200 * MS, 1.0), (5 * MS, 1.0), (20 * MS, f64::NAN), (20 * MS, f64::MAX)]
    {
        let mut estimator = estimator();
        assert_eq!(estimator.push(0, 0, 0.0), None);
        assert_eq!(estimator.push(0, 10 * MS, 0.5).map(|(_, value)| value.round()), Some(50.0));
        assert_eq!(estimator.push(0, time, value), None);
        estimator.push(0, time + 10 * MS, 1.0);
        assert_eq!(estimator.push(0, time + 20 * MS, 1.0), Some((1, 0.0)));
    }
}

#[test]
fn only_the_rate_of_a_given_state_is_estimated() {
    let robot = System::example("arm").unwrap().robot;
    let sources = |given: &[usize]| {
        let estimator = VelocityEstimator::new(&robot, |state| given.contains(&state), 1.0, 1.0);
        [0, 1, 2, 3].map(|state| estimator.source(state))
    };
    assert_eq!(sources(&[0, 1]), [None, None, Some(0), Some(1)]);
    assert_eq!(sources(&[0, 1, 2]), [None, None, None, Some(1)]);
    assert_eq!(sources(&[0, 3]), [None, None, Some(0), None]);
}
