use std::f64::consts::PI;

use super::{System, pendulum_with};

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64) {
    let near = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(near && found.len() == expected.len(), "{found:?} is not {expected:?}");
}

#[test]
fn the_pendulums_lqr_has_its_closed_form() {
    let system = System::example("pendulum").unwrap();
    // The Riccati equation of ẍ = ax − bẋ + u, solved entry by entry.
    let (a, b) = (9.81_f64, 0.1_f64);
    let p12 = a + (a * a + 10.0).sqrt();
    let p22 = -b + (b * b + 2.0 * p12 + 1.0).sqrt();
    let p11 = p12 * p22 + b * p12 - a * p22;
    assert_near(system.task.clf.matrix.as_slice(), &[p11, p12, p12, p22], 1e-10);
    assert_near(&[p11, p12, p22], &[67.17, 20.12, 6.32], 0.005);
    // On the line where the torque has no effect on V, ω = −θ·p₁₂/p₂₂, and V falls as θ².
    assert_near(&[system.task.best_decay_rate().unwrap(); 2], &[2.0 * p12 / p22; 2], 1e-9);
    assert_near(&[2.0 * p12 / p22], &[6.36], 0.005);
}

#[test]
fn the_arms_trim_carries_its_weight() {
    let system = System::example("arm").unwrap();
    let weight = |tip: f64| {
        let elbow = tip * 9.81 * 0.5 * 1_f64.cos();
        [(1.0 + tip) * 9.81 * 0.5 * 0.5_f64.cos() + elbow, elbow]
    };
    assert_near(&system.task.linear.trim, &weight(0.5), 1e-9);
    assert_near(&system.simulation.plant.as_affine().unwrap().linear.trim, &weight(1.0), 1e-9);
}

#[test]
fn the_arm_gains_the_energy_that_its_joints_put_in() {
    let energy = |x: [f64; 4]| {
        let (a, b, wa, wb) = (x[0], x[0] + x[1], x[2], x[2] + x[3]);
        let tip_speed_squared = 0.25 * (wa * wa + wb * wb + 2.0 * wa * wb * x[1].cos());
        let kinetic = 0.5 * 0.25 * wa * wa + 0.25 * tip_speed_squared;
        kinetic + 9.81 * (0.5 * a.sin() + 0.25 * (a.sin() + b.sin()))
    };
    let (x, u, mut rate) = ([0.3, -1.1, 0.7, 2.0], [3.0, -1.0], [0.0; 4]);
    System::example("arm").unwrap().robot.dynamics.evaluator().rate(&x, &u, &mut rate);
    let after = |time: f64| energy(std::array::from_fn(|i| x[i] + time * rate[i]));
    let power = (u[0] - 0.1 * x[2]) * x[2] + (u[1] - 0.1 * x[3]) * x[3];
    assert_near(&[(after(1e-6) - after(-1e-6)) / 2e-6], &[power], 1e-6);
}

#[test]
fn a_matrix_and_an_expression_give_the_same_clf() {
    let (theta, omega, torque) = (0.4_f64, -1.5, 2.0);
    let acceleration = 9.81 * theta.sin() + torque - 0.1 * omega;
    let v = 3.0 * theta * theta + 2.0 * theta * omega + omega * omega;
    let v_dot = (6.0 * theta + 2.0 * omega) * omega + 2.0 * (theta + omega) * acceleration;
    for clf in ["matrix: [[3, 1], [1, 1]]", "expression: 2*theta^2 + (theta + l*omega)^2"] {
        let system = pendulum_with(&format!("clf: {{{clf}}}")).unwrap();
        let mut nominal = system.nominal();
        let lie = nominal.lie(&[theta, omega]);
        assert_near(&[lie.v, lie.v_dot(&[torque])], &[v, v_dot], 1e-12);
        assert_near(system.task.clf.matrix.as_slice(), &[3.0, 1.0, 1.0, 1.0], 1e-12);
    }
}

#[test]
fn the_plant_has_its_own_equations_and_the_models_clf() {
    let system = pendulum_with(
        "clf: {expression: m*theta^2 + (theta + omega)^2}\n\
         simulation: {plant: {m: 3}, dynamics: {omega: torque/m - sign(omega)}}",
    );
    let (mut plant, mut rate) = (system.unwrap().plant().unwrap(), [0.0; 2]);
    plant.dynamics.rate(&[1.0, 2.0], &[6.0], &mut rate);
    assert_eq!((rate, plant.lie(&[1.0, 2.0]).v), ([2.0, 1.0], 10.0));
}

#[test]
fn spare_inputs_share_the_load_within_their_limits() {
    for (constraints, trim) in [("[]", [5.0, 5.0]), ("[2*a <= 4]", [2.0, 8.0])] {
        let system = pendulum_with(&format!(
            "inputs: [a, b2]\nconstraints: {constraints}\nclf: {{lqr: {{q: [1, 1], r: [1, 1]}}}}\n\
             dynamics: {{theta: omega, omega: a + b2 - 10}}"
        ));
        // At a limit, the tie is broken by a small weight, and so only roughly.
        assert_near(&system.as_ref().unwrap().task.linear.trim, &trim, 0.01);
        assert_eq!(system.unwrap().warnings().iter().find(|w| w.starts_with("goal")), None);
    }
}

#[test]
fn an_angle_is_taken_on_the_goals_side() {
    let system = pendulum_with("goal: {theta: pi, omega: 0}").unwrap();
    let mut state = [0.1 - 3.0 * PI, 7.0];
    system.canonicalise(&mut state);
    assert_near(&state, &[PI + 0.1, 7.0], 1e-12);
}

#[test]
fn a_motion_that_no_input_reaches_is_fine_if_it_decays() {
    let with = |rate: &str| pendulum_with(&format!("dynamics: {{theta: {rate}, omega: torque}}"));
    assert_near(&[with("-2*theta").unwrap().task.best_decay_rate().unwrap()], &[4.0], 1e-9);
    for rate in ["0", "theta"] {
        super::assert_refused(with(rate), "no input reaches a motion of `theta`");
    }
}
