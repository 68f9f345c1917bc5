//! Certified sets against the true plants, which are written out again here.

use std::f64::consts::{PI, TAU};

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;
use serde_json::Value;

use super::pendulum;
use crate::support::{Scratch, number, released};

/// A plant with V = xᵀPx and one input.
struct Truth {
    matrix: DMatrix<f64>,
    /// Maps the unit sphere to V = 1.
    sphere: DMatrix<f64>,
    rate: fn(&[f64], f64) -> Vec<f64>,
    limit: f64,
}

fn heavy_pendulum(x: &[f64], torque: f64) -> Vec<f64> {
    vec![x[1], 9.81 * x[0].sin() + (torque - 0.1 * x[1]) / 2.0]
}

impl Truth {
    fn new(scratch: &Scratch, rate: fn(&[f64], f64) -> Vec<f64>, limit: f64) -> Self {
        let rows = scratch.json("check system.yaml")["clf"]["matrix"].clone();
        let n = rows.as_array().unwrap().len();
        let matrix = DMatrix::from_fn(n, n, |i, j| number(&rows[i][j]));
        let sphere = matrix.clone().cholesky().unwrap().l().transpose().try_inverse().unwrap();
        Self { matrix, sphere, rate, limit }
    }

    fn v_dot(&self, x: &DVector<f64>, input: f64) -> f64 {
        2.0 * (&self.matrix * x).dot(&DVector::from_vec((self.rate)(x.as_slice(), input)))
    }

    /// V̇ is affine in the input, so its least value is at a limit.
    fn can_fall(&self, x: &DVector<f64>) -> bool {
        self.v_dot(x, self.limit).min(self.v_dot(x, -self.limit)) < 0.0
    }

    /// Half are even in V, and half in ln V.
    fn states(&self, band: &Value, count: usize, seed: u64) -> Vec<DVector<f64>> {
        let (low, high) = (number(&band["inner_level"]), number(&band["level"]));
        let mut rng = Pcg64::seed_from_u64(seed);
        let draw = |index: usize| {
            let share: f64 = rng.random();
            let v = [low + share * (high - low), low * (high / low).powf(share)][index % 2];
            let way = DVector::from_fn(self.matrix.nrows(), |_, _| rng.sample(StandardNormal));
            &self.sphere * way.normalize() * v.sqrt()
        };
        (0..count).map(draw).collect()
    }

    fn assert_sound(&self, band: &Value, seed: u64) {
        for x in self.states(band, 100_000, seed) {
            assert!(self.can_fall(&x), "{x} fails in {band}");
        }
    }

    fn on_ellipse(&self, v: f64, turn: f64) -> DVector<f64> {
        &self.sphere * DVector::from_vec(vec![(TAU * turn).cos(), (TAU * turn).sin()]) * v.sqrt()
    }

    /// The pendulum's largest level, to 0.01: the first whose ellipse has a state that fails or wraps.
    fn level(&self) -> f64 {
        let holds = |v: f64| {
            let mut ellipse = (0..20_000).map(|k| self.on_ellipse(v, f64::from(k) / 40_000.0));
            ellipse.all(|x| x[0].abs() < PI && self.can_fall(&x))
        };
        [1.0, 0.1, 0.01].iter().fold(0.0, |start, step| {
            (1..).map(|k| start + f64::from(k) * step).find(|&v| !holds(v)).unwrap() - step
        })
    }
}

fn pendulum_is_certified(kernel: &str, limit: f64, seeds: u64) {
    let scratch = Scratch::with_system(&pendulum(kernel, limit));
    let truth = Truth::new(&scratch, heavy_pendulum, limit);
    let largest = truth.level();
    for seed in 0..seeds {
        let explored = scratch.json(&format!("explore system.yaml --out {seed} --seed {seed}"));
        // With the plant's own check left out, the level rests on the model alone.
        let found =
            scratch.json(&format!("certify system.yaml --model {seed}/model --ignore-plant"));
        let (level, inner) = (number(&found["level"]), number(&found["inner_level"]));
        let case = format!("{kernel}, |u| ≤ {limit}, seed {seed}: {found} against {largest}");
        assert!(number(&explored["samples"]) <= 425.0 && found["proved"] == true, "{case}");
        assert!(
            0.9 * largest <= level && level <= largest + 0.01 && inner < 0.01 * level,
            "{case}"
        );
        assert_eq!(explored["level"], found["level"], "{case}");
        assert!((number(&explored["plant_level"]) - largest).abs() < 0.005 * largest, "{case}");
        truth.assert_sound(&found, seed);

        let hardest = DVector::from_fn(2, |i, _| number(&found["limit"]["state"][i]));
        let hardest = &hardest * (level / hardest.dot(&(&truth.matrix * &hardest))).sqrt();
        let around =
            (0..5).map(|k| truth.on_ellipse(level, f64::from(k) / 5.0 + seed as f64 / 50.0));
        for x in around.chain([hardest]) {
            let from = format!("--from {},{} --duration 6", x[0], x[1]);
            let run = scratch.json(&format!("simulate system.yaml --model {seed}/model {from}"));
            assert!(number(&run["final_v"]) < 1e-3 * level, "{from}: {run}; {case}");
        }
    }

    // The command itself lowers the true V in the band that is reported for it.
    let band = &scratch.json("certify system.yaml --model 0/model")["controller"];
    assert!(number(&band["level"]) > 0.9 * largest && number(&band["inner_level"]) < 0.1, "{band}");
    let states = truth.states(band, 20_000, 0);
    let rows: String = states.iter().map(|x| format!("{},{}\n", x[0], x[1])).collect();
    scratch.write("states.csv", format!("theta,omega\n{rows}"));
    let steps = scratch.json("step system.yaml --model 0/model --states states.csv");
    for (index, x) in states.iter().enumerate() {
        let command = number(&steps["steps"][index]["input"][0]);
        assert!(truth.v_dot(x, command) < 0.0, "{kernel}: {command} at {x}, in {band}");
    }
}

#[test]
fn the_pendulum_is_certified_with_the_clf_gradient_kernel() {
    [10.0, 15.0, 30.0].into_iter().for_each(|u| pendulum_is_certified("clf_gradient", u, 10));
}

#[test]
fn the_pendulum_is_certified_with_the_squared_exponential_kernel() {
    [10.0, 15.0, 30.0]
        .into_iter()
        .for_each(|u| pendulum_is_certified("squared_exponential", u, 10));
}

#[test]
fn the_pendulum_is_certified_with_the_matern_kernel() {
    pendulum_is_certified("matern52", 10.0, 3);
}

#[test]
fn three_states_are_proved() {
    // The torque now follows the command with a lag, which is longer than the model says.
    let text = "name: lagging
states: [{name: theta, angle: true}, omega, torque]
inputs: [{name: command, min: -15, max: 15}]
parameters: {m: 1, lag: 0.05}
dynamics: {theta: omega, omega: 9.81*sin(theta) + torque/m, torque: (command - torque)/lag}
goal: {theta: 0, omega: 0, torque: 0}
clf: {lqr: {q: [10, 1, 1], r: [1]}}
simulation: {plant: {m: 1.1, lag: 0.07}}
";
    let rate = |x: &[f64], u: f64| vec![x[1], 9.81 * x[0].sin() + x[2] / 1.1, (u - x[2]) / 0.07];
    for kernel in ["clf_gradient", "squared_exponential"] {
        let scratch = Scratch::with_system(&format!("{text}learning: {{kernel: {kernel}}}"));
        let found = scratch.json("explore system.yaml --out run");
        let level = number(&found["level"]);
        assert!(
            found["proved"] == true && found["level"] == found["before_plant"]["level"],
            "{found}"
        );
        assert!(level > 0.9 * number(&found["plant_level"]), "{found}");
        assert!(number(&found["inner_level"]) < 0.01 * level, "{found}");
        Truth::new(&scratch, rate, 15.0).assert_sound(&found, 0);
    }
}

#[test]
fn the_cart_pole_is_sampled_and_still_sound() {
    let rate = |x: &[f64], force: f64| {
        let (sin, cos) = x[1].sin_cos();
        let push = 0.7 * force + 0.2 * sin * (0.5 * x[3] * x[3] - 9.81 * cos);
        let acceleration = push / (1.5 + 0.2 * sin * sin);
        vec![x[2], x[3], acceleration, (9.81 * sin - acceleration * cos) / 0.5]
    };
    let scratch = Scratch::with_system(&released("cartpole"));
    scratch.text("explore system.yaml --out run");
    let found = scratch.json("certify system.yaml --model run/model --ignore-plant");
    assert!(found["proved"] == false && found["unproved_because"].is_string(), "{found}");
    let truth = Truth::new(&scratch, rate, 30.0);
    truth.assert_sound(&found, 0);
    // A little beyond the limiting state, the plant itself fails, so the level is not timid.
    let limit = DVector::from_fn(4, |i, _| number(&found["limit"]["state"][i]));
    let mut rng = Pcg64::seed_from_u64(0);
    let mut near = (0..100_000).map(|_| limit.map(|x| x * rng.random_range(1.0..1.02)));
    assert!(near.any(|x| !truth.can_fall(&x)), "{found}");
}

#[test]
fn the_larger_examples_explore_until_their_controller_matches_the_plant_s() {
    // The plants' levels: where the bicycle's heading wraps, and for the others the least V at
    // which every corner of the limits gives V̇ ≥ 0, by SciPy's SLSQP from 40 starts.
    for (name, largest) in [("bicycle", 5.762), ("arm", 8.523), ("quadrotor", 0.8341)] {
        let scratch = Scratch::with_system(&released(name));
        let found = scratch.json("explore system.yaml --out run");
        assert!(number(&found["samples"]) <= 961.0, "{name}: {found}");
        let [level, allowed] = [&found["level"], &found["plant_level"]].map(number);
        assert!(0.7 * largest < level && level < largest, "{name}: {found}");
        assert!((allowed / largest - 1.0).abs() < 0.005, "{name}: {found}");
        let [plant, learned] = ["--controller plant", "--model run/model"]
            .map(|which| scratch.json(&format!("simulate system.yaml {which}")));
        let [cost, chatter] = ["cost", "chatter"].map(|k| number(&learned[k]) / number(&plant[k]));
        assert!(cost <= 1.05 && chatter <= 1.5, "{name}: {learned} against {plant}");
    }
}
