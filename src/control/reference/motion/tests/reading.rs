//! Interpolation against the conditions that define it, and what is refused.

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::super::{Point, Target, Tolerances, Trajectory};
use super::{START, arm, names, turned};

/// The derivative of this order of t to that power.
fn monomial(power: usize, order: usize, time: f64) -> f64 {
    let factor: usize = (0..order).map(|k| power.saturating_sub(k)).product();
    factor as f64 * time.powi(power.saturating_sub(order) as i32)
}

#[test]
fn points_are_joined_by_lines_cubics_and_quintics_and_matched_by_name() {
    let (system, mut rng) = (arm(), Pcg64::seed_from_u64(0));
    let reversed: Vec<_> = names(&system).into_iter().rev().collect();
    for orders in (1..=3).cycle().take(30) {
        let span = rng.random_range(0.8..2.0);
        let ends = [0.0, span].map(|time| {
            let [positions, velocities, accelerations] = [0, 1, 2].map(|order| {
                (0..if order < orders { 6 } else { 0 })
                    .map(|_| rng.random_range(-0.4..0.4))
                    .collect()
            });
            Point { positions, velocities, accelerations, time }
        });
        let points = [&ends[..], &[turned(0.0, 9.0)]].concat();
        let trajectory = Trajectory::new(&system.robot, &reversed, &points).unwrap();
        let time = rng.random_range(0.0..span);
        let target = trajectory.at(time);
        for joint in 0..6 {
            let size = 2 * orders;
            let conditions = DMatrix::from_fn(size, size, |row, power| {
                monomial(power, row / 2, ends[row % 2].time)
            });
            let values = DVector::from_fn(size, |row, _| {
                let end = &ends[row % 2];
                [&end.positions, &end.velocities, &end.accelerations][row / 2][5 - joint]
            });
            let weights = conditions.lu().solve(&values).unwrap();
            let found = [target.state[joint], target.state[6 + joint], target.accelerations[joint]];
            for (order, found) in found.into_iter().enumerate() {
                let exact: f64 = (0..size).map(|k| weights[k] * monomial(k, order, time)).sum();
                assert!((found - exact).abs() < 1e-9, "{orders} orders: {found} and {exact}");
            }
        }
    }
}

#[test]
fn only_a_continuous_joint_takes_the_short_way_to_the_first_point() {
    for (wraps, middle) in [(false, 0.0), (true, -std::f64::consts::PI)] {
        let mut system = arm();
        if wraps {
            let waist = &mut system.robot.states[0];
            (waist.angle, waist.min, waist.max) = (true, f64::NEG_INFINITY, f64::INFINITY);
        }
        let mut present = Target::default();
        present.state[..6].copy_from_slice(&turned(2.9 - START[0], 0.0).positions);
        let points = [turned(-2.9 - START[0], 8.0)];
        let mut trajectory = Trajectory::new(&system.robot, &names(&system), &points).unwrap();
        trajectory.join(&system.robot, 0.0, &present, |_| 1e-9).unwrap();
        assert!((trajectory.at(4.0).state[0] - middle).abs() < 1e-9);
    }
}

#[test]
fn a_malformed_trajectory_is_refused_with_its_cause() {
    type Mistake = fn(&mut Vec<String>, &mut Vec<Point>);
    let mistakes: [(Mistake, &str); 14] = [
        (|names, _| names[1] = "knee".into(), "no joint `knee` (it has: waist, shoulder"),
        (|names, _| names.truncate(5), "`roll` once, and has it 0 times"),
        (|names, _| names.push("bend".into()), "`bend` once, and has it 2 times"),
        (|_, points| points.clear(), "no points"),
        (|_, points| points[1].positions.clear(), "points[1].positions has 0 values"),
        (|_, points| points[0].velocities.push(0.0), "points[0].velocities has 7 values"),
        (|_, points| points[1].accelerations[2] = f64::NAN, "points[1].accelerations holds NaN"),
        (|_, points| points[1].time = 0.0, "points[1].time_from_start is 0 s"),
        (|_, points| points[0].time = -1.0, "points[0].time_from_start is -1 s"),
        (|_, points| points[1].velocities[2] = 0.1, "`elbow` ends with a velocity of 0.1"),
        (|_, points| points[0].positions[1] = 2.1, "points[0], `shoulder_position` would be 2.1"),
        (|_, points| points[1].time = 0.3, "points[1], `waist_velocity` would be"),
        (|_, points| points[0].accelerations[0] = 1e300, "points[1], `waist_"),
        // Both ends are inside the limits, and the curve between them is not.
        (
            |_, points| {
                points.iter_mut().for_each(|point| point.positions[1] = 1.9);
                points[0].velocities[1] = 2.0;
            },
            "points[1], `shoulder_position` would be",
        ),
    ];
    let system = arm();
    for (mistake, cause) in mistakes {
        let (mut names, mut points) = (names(&system), vec![turned(0.0, 0.0), turned(0.8, 1.0)]);
        Trajectory::new(&system.robot, &names, &points).unwrap();
        mistake(&mut names, &mut points);
        let read = Trajectory::new(&system.robot, &names, &points);
        let error = read.and_then(|it| it.require_rest(&system.robot)).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_tolerance_of_zero_keeps_the_default_and_minus_one_erases_it() {
    let (robot, none) = (&arm().robot, f64::INFINITY);
    let given = [("elbow", [0.1, 0.2])];
    let defaults = Tolerances::none(robot).with(robot, &given, &given, 3.0).unwrap();
    let (path, goal) = ([("elbow", [0.0, -1.0])], [("elbow", [0.5, 0.0])]);
    let Tolerances { path, goal, goal_time } =
        defaults.clone().with(robot, &path, &goal, 0.0).unwrap();
    assert_eq!([path[2], path[8], goal[2], goal[8], goal_time], [0.1, none, 0.5, 0.2, 3.0]);
    for bad in [("knee", [0.1, 0.0]), ("elbow", [-0.5, 0.0]), ("elbow", [0.0, f64::NAN])] {
        assert!(defaults.clone().with(robot, &[bad], &[], 0.0).is_err(), "{bad:?}");
    }
}
