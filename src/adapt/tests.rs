use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::Adapter;
use super::belief::{Belief, Evidence, Row};
use super::bounds::{self, Bound};
use super::freedom::Freedom;
use super::hindsight::Hindsight;
use super::posterior::Checkpoint;
use super::tracker::Tracker;
use crate::control::{Controller, Observation};
use crate::gp::NormalEquations;
use crate::sim::SimulatedRobot;
use crate::system::System;

const SECONDS: f64 = 0.03;
const PROCESS: f64 = 0.01;
const SENSOR: f64 = 1e-4;

fn random(rng: &mut Pcg64, rows: usize, columns: usize) -> DMatrix<f64> {
    DMatrix::from_fn(rows, columns, |_, _| rng.random_range(-1.0..1.0))
}

/// One row, with one sensor.
fn evidence<'a>(freedoms: &'a [Freedom], features: &[f64], value: f64) -> Evidence<'a> {
    let features = [features, &[-1.0 / SECONDS, 1.0 / SECONDS]].concat().into();
    Evidence {
        freedoms,
        rows: vec![Row {
            features,
            value,
            variance: PROCESS,
            readings: 2.0 * SENSOR / (SECONDS * SECONDS),
        }],
        drifts: vec![0.0; freedoms.len()],
        sensors: vec![SENSOR],
        continues: true,
        duration: SECONDS,
    }
}

fn offset() -> Freedom {
    Freedom { jump: 3.0, is_offset: true, ..Freedom::fixed(0, 1.0) }
}

#[test]
fn the_filter_is_generalised_least_squares_under_the_sensors_dense_covariance() {
    let mut rng = Pcg64::seed_from_u64(0);
    let (features, values) = (random(&mut rng, 3, 20), random(&mut rng, 20, 1));
    let freedoms = [0, 1, 2].map(|k| Freedom::fixed(k, 2.0));
    let mut belief = Belief::new(&[2.0; 3], 1);
    for (column, &value) in features.column_iter().zip(&values) {
        belief.absorb(&evidence(&freedoms, column.as_slice(), value));
    }
    let near = SENSOR / (SECONDS * SECONDS);
    let noise = DMatrix::from_fn(20, 20, |i, j| match i.abs_diff(j) {
        0 => PROCESS + 2.0 * near,
        1 => -near,
        _ => 0.0,
    });
    let weighted = &features * noise.try_inverse().unwrap();
    let precision = &weighted * features.transpose() + DMatrix::identity(3, 3) / 4.0;
    let covariance = precision.try_inverse().unwrap();
    assert!((belief.mean.rows(0, 3) - &covariance * weighted * values).amax() < 1e-10);
    assert!((belief.covariance.view((0, 0), (3, 3)) - covariance).amax() < 1e-10);
}

#[test]
fn doubt_that_no_label_answers_does_not_wind_up() {
    let freedoms = [offset(), Freedom { jump: 0.5, ..Freedom::fixed(1, 1.0) }];
    let mut belief = Belief::new(&[0.0; 2], 1);
    for _ in 0..1000 {
        belief.widen(&freedoms);
        belief.absorb(&evidence(&freedoms, &[1.0, 0.0], 2.0));
    }
    assert!((belief.mean[0] - 2.0).abs() < 1e-6 && belief.mean[1] == 0.0, "{belief:?}");
    assert!((belief.covariance[(1, 1)] - 1.0).abs() < 1e-9);
}

#[test]
fn a_load_that_is_taken_away_leaves_no_trace() {
    let freedoms = [offset()];
    let mut tracker = Tracker::new(Belief::new(&[0.0], 1), true);
    let mut hold = |load: f64, labels: usize| {
        for _ in 0..labels {
            let error = load - tracker.belief.mean[0];
            tracker.take(&evidence(&freedoms, &[1.0], load), &[error]);
        }
        (tracker.belief.mean[0], tracker.belief.covariance[(0, 0)])
    };
    for labels in [8, 200] {
        assert_eq!(hold(0.0, 100), (0.0, 0.0));
        let (mean, variance) = hold(5.0, 1);
        assert!(mean == 0.0 && variance > 1.0, "a surprise only widens: {mean}, {variance}");
        assert!((hold(5.0, labels).0 - 5.0).abs() < 0.05);
    }
    assert_eq!(hold(0.0, 20), (0.0, 0.0));
}

#[test]
fn only_a_load_that_swings_fast_passes_for_noise() {
    let freedoms = [offset()];
    // The mean that follows a load perfectly is the last label's value.
    let lacking = |load: &dyn Fn(f64) -> f64| {
        let mut hindsight = Hindsight::new(SECONDS / 2.0);
        (1..100).find_map(|k| {
            let [last, now] = [k - 1, k].map(|k| load(f64::from(k) * SECONDS));
            hindsight.note(&evidence(&freedoms, &[1.0], now), &vec![last, 0.0, 0.0].into());
            hindsight.swings()
        })
    };
    let wave = |hz: f64| move |time: f64| 7.0 + 4.0 * (std::f64::consts::TAU * hz * time).sin();
    for hz in [4.0, 8.0, 12.0] {
        let variance = lacking(&wave(hz)).unwrap()[0];
        assert!((variance / 8.0 - 1.0).abs() < 0.3, "{variance} at {hz} Hz");
    }
    assert_eq!(lacking(&wave(0.5)), None);
    assert_eq!(lacking(&|time| 4.0 * f64::from(time > 1.5)), None);
    assert_eq!(lacking(&|time| 4.0 * f64::from(time % 0.5 < 0.05)), None);
}

#[test]
fn a_recorded_command_past_its_limit_counts_as_saturated() {
    let text = std::fs::read_to_string("config/pendulum.yaml").unwrap();
    let system = System::parse(&format!("version: 2\n{text}"), "pendulum").unwrap();
    for (command, is_saturated) in [(-40.0, true), (29.0, false), (30.0, true), (40.0, true)] {
        let mut adapter = Adapter::new(&system, None).unwrap();
        adapter.send(0, &[command]);
        assert_eq!(adapter.saturated.is_some(), is_saturated, "{command}");
    }
}

#[test]
fn the_published_covariance_is_the_checkpoints_plus_the_changes() {
    let mut rng = Pcg64::seed_from_u64(0);
    let (data, root) = (random(&mut rng, 7, 9), random(&mut rng, 3, 3));
    let normal = NormalEquations { gram: &data * data.transpose(), cross: DVector::repeat(7, 1.0) };
    let trained = normal.posterior(&[0.0; 7], &[1.0; 7]).unwrap();
    let freedoms = [0, 2, 4].map(|k| Freedom::fixed(k, 1.0));
    let mut belief = Belief::new(&[0.0; 3], 0);
    (belief.mean, belief.covariance) = (vec![1.0, 2.0, 3.0].into(), &root * root.transpose());

    let sum = Checkpoint::new(&trained, &freedoms).plus(&belief, &freedoms).unwrap();
    let places = DMatrix::from_fn(7, 3, |i, k| f64::from(i == 2 * k));
    let added = sum.root().tr_mul(&sum.root()) - trained.root().tr_mul(&trained.root());
    assert!((added - &places * belief.covariance * places.transpose()).amax() < 1e-8);
    let moved = DVector::from(sum.mean) - DVector::from(trained.mean);
    assert!((moved - places * belief.mean).amax() < 1e-12);
}

#[test]
fn any_mean_ends_within_every_bound() {
    let mut rng = Pcg64::seed_from_u64(0);
    let freedoms = [0, 1, 2, 3].map(|k| Freedom { least: -(k as f64), ..Freedom::fixed(k, 1.0) });
    for _ in 0..300 {
        let (normals, root) = (random(&mut rng, 4, 3), random(&mut rng, 4, 2));
        let sums =
            normals.column_iter().flat_map(|it| Bound::both(it.iter().copied(), [-1.0, 2.0]));
        let all: Vec<_> = sums.chain(Bound::of_each(&freedoms)).collect();
        let mut belief = Belief::new(&[0.0; 4], 0);
        belief.mean = 20.0 * random(&mut rng, 4, 1).column(0);
        belief.covariance = &root * root.transpose();
        bounds::confine(&mut belief, all.iter());
        assert!(
            normals.tr_mul(&belief.mean).iter().all(|sum| (-1.000_001..2.000_001).contains(sum))
        );
        assert!((0..4).all(|k| (-(k as f64)..=5.0).contains(&belief.mean[k])), "{belief:?}");
    }
}

#[test]
fn an_arm_that_is_shaken_at_random_stays_one_that_could_exist() {
    let system = System::load("config/arm6.yaml").unwrap();
    let nominal = system.robot.dynamics.arm().unwrap();
    let (mut controller, mut adapter) =
        (Controller::new(&system), Adapter::new(&system, None).unwrap());
    let mut robot = SimulatedRobot::new(&system, &system.task.goal_state, 0);
    let (mut rng, mut push, mut updates) = (Pcg64::seed_from_u64(0), [0.0; 6], 0);
    for index in 0..1000 {
        let (time, state) = (f64::from(index) * system.period(), &robot.measure().to_vec()[..]);
        let step = controller.step(time, state);
        if index % 100 == 0 {
            push.fill_with(|| rng.random_range(-2.0..2.0));
        }
        robot.command(&std::array::from_fn::<_, 6, _>(|j| step.command[j] + push[j]));
        robot.advance(system.period());
        if let Some(model) = adapter.observe(time, Observation { age: 0.0, state }, step) {
            controller.swap_model(&mut Some(model)).unwrap();
            assert!(nominal.with_weights(&adapter.model().posterior.mean).is_consistent());
            updates += 1;
        }
    }
    assert!(updates > 50 && controller.model_id().is_none(), "{updates}");
}
