//! Each bound that a proof rests on encloses sampled values.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::super::decay::{Decay, with_slope};
use super::super::enclosure::Enclosure;
use super::super::interval::Interval;
use super::super::jet::{Jet, interpolation_error};
use super::super::space::Space;
use crate::expr::{Binary, Graph, Id, Scalar, Tape, Unary};
use crate::solver::Cone;
use crate::study::explore;
use crate::system::{System, example_text};

fn random_expression(graph: &mut Graph, rng: &mut Pcg64, depth: usize) -> Id {
    use {Binary::*, Unary::*};
    let unary = [Neg, Sin, Cos, Tan, Asin, Acos, Atan, Tanh, Exp, Ln, Sqrt, Abs, Sign];
    match (depth, rng.random_range(0..6)) {
        (0, 0) => graph.constant(rng.random_range(-3.0..3.0)),
        (0, draw) => graph.variable(draw % 2),
        (_, 0..3) => {
            let power = Powi(rng.random_range(-3..5));
            let op = if rng.random_bool(0.2) { power } else { *unary.choose(rng).unwrap() };
            let a = random_expression(graph, rng, depth - 1);
            graph.unary(op, a)
        }
        _ => {
            let [a, b] = [(); 2].map(|()| random_expression(graph, rng, depth - 1));
            graph.binary(*[Add, Sub, Mul, Div, Pow, Min, Max, Atan2].choose(rng).unwrap(), a, b)
        }
    }
}

/// `function` at random shares of a square's sides, and its bilinear interpolation there.
fn sample(rng: &mut Pcg64, mut function: impl FnMut([f64; 2]) -> f64) -> Vec<(f64, f64)> {
    let [a, b, c, d] = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]].map(&mut function);
    let draw = |_| {
        let [s, t]: [f64; 2] = rng.random();
        (function([s, t]), (1.0 - t) * (a + s * (b - a)) + t * (c + s * (d - c)))
    };
    (0..20).map(draw).collect()
}

#[test]
fn jets_enclose_random_expressions_and_their_interpolation_error() {
    let (mut rng, mut sharp) = (Pcg64::seed_from_u64(0), 0);
    for case in 0..30_000 {
        let mut graph = Graph::default();
        let root = random_expression(&mut graph, &mut rng, 1 + case % 3);
        let tape = Tape::compile(&graph, 2, &[root]);
        let low = [(); 2].map(|()| rng.random_range(-4.0..4.0f64).powi(3) / 10.0);
        let widths = [(); 2].map(|()| 10f64.powf(rng.random_range(-2.0..0.8)));
        let jets = [0, 1].map(|edge| {
            let variables = [0, 1].map(|j| {
                let range = Interval::new(low[j], low[j] + widths[j]);
                Jet::variable(range, if j == edge { widths[j] } else { 0.0 })
            });
            tape.run(&mut tape.registers(), &variables)[0]
        });
        let (range, error) = (jets[0].value, interpolation_error(jets.into_iter()));
        if range.is_unknown() {
            assert_eq!(error, f64::INFINITY);
            continue;
        }
        let rounding = 1e-9 * (1.0 + range.magnitude());
        let at =
            |[s, t]: [f64; 2]| tape.evaluate(&[low[0] + s * widths[0], low[1] + t * widths[1]]);
        let samples = sample(&mut rng, |shares| at(shares)[0]);
        for (value, interpolated) in &samples {
            assert!((range + Interval::around_zero(rounding)).contains(*value), "{tape:?} {low:?}");
            assert!((value - interpolated).abs() <= error + rounding, "{tape:?} {low:?}");
        }
        sharp += usize::from(samples.iter().any(|(a, b)| (a - b).abs() > error / 2.0 + rounding));
    }
    assert!(sharp > 5000, "only {sharp} bounds were within a factor of two");
}

#[test]
fn the_enclosure_bounds_the_posterior_inside_a_box() {
    // Short lengthscales make the kernel's share of the error the larger one.
    let given = "hyperparameters: {lengthscales: [[0.2, 0.5], [0.3, 1]], variances: [90, 4], noise_std: 0.1}";
    for kernel in ["clf_gradient", "squared_exponential", "matern52"] {
        for settings in ["", given, &format!("max_points: 100, {given}")] {
            let learning = format!("learning: {{kernel: {kernel}, {settings}}}");
            let text = [example_text("pendulum").unwrap(), &learning].concat();
            let system = System::parse(&text, kernel).unwrap();
            let model = explore(&system, 0, Some(80), &mut |_, _| ()).unwrap().model;
            let space = Space::new(
                &system,
                &[&system.robot.dynamics],
                &model.features(&system.task.clf.states),
            );
            let (mut decay, mut rng) = (Decay::learned(&system, &model), Pcg64::seed_from_u64(0));
            let (mut enclosure, mut sharpest) = (Enclosure::new(&space, &decay), 0f64);
            for _ in 0..1500 {
                let low = [(); 2].map(|()| rng.random_range(-1.5..1.5f64).powi(3));
                let widths = [(); 2].map(|()| 10f64.powf(rng.random_range(-2.0..0.5)));
                let state = |[s, t]: [f64; 2]| {
                    space.state(&[low[0] + s * widths[0], low[1] + t * widths[1]])
                };
                enclosure.set(&space, &low, &widths);
                let (errors, u) = (enclosure.errors(), rng.random_range(-3.0..3.0f64).powi(3));
                let error = errors[0] + errors[1] * u.abs();
                let corners = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]
                    .map(|shares| Interval::constant(decay.at(&state(shares))));
                let [least, most] =
                    enclosure.v(corners.into_iter().reduce(Interval::hull).unwrap());
                let bound = |shares| {
                    let v = decay.at(&state(shares));
                    assert!(least - 1e-12 <= v && v <= most + 1e-12);
                    decay.constraint.value(&[u])
                };
                for (value, interpolated) in sample(&mut rng, bound) {
                    sharpest = sharpest.max((value - interpolated) / error);
                }
            }
            assert!((0.05..=1.0).contains(&sharpest), "{learning}: {sharpest}");
        }
    }
}

#[test]
fn the_best_input_is_as_good_as_any_on_a_grid_and_is_allowed() {
    let limits = "constraints: ['left + right <= 20', 'left - 2*right >= -12']";
    let text = [example_text("quadrotor").unwrap(), limits].concat();
    let (system, mut rng) = (System::parse(&text, "limited").unwrap(), Pcg64::seed_from_u64(0));
    let grid = (0..151 * 151).map(|k| [f64::from(k / 151) / 10.0, f64::from(k % 151) / 10.0]);
    let grid: Vec<_> = grid.filter(|input| system.robot.limits.contains(input)).collect();
    let mut inputs = Decay::exact(&system, &system.robot.dynamics).inputs;
    for case in 0..200 {
        let mut draws = |count| (0..count).map(|_| rng.random_range(-1.0..1.0)).collect();
        let bound = Cone {
            slack_weight: 1.0,
            terms: draws(3),
            factor: draws(9),
            beta: f64::from(case % 3),
        };
        let mut function = |input: &[f64], slope: &mut [f64]| {
            assert!(system.robot.limits.contains(input));
            with_slope(&bound, input, slope)
        };
        let on_grid = grid.iter().map(|input| bound.value(input)).fold(f64::INFINITY, f64::min);
        let found = inputs.minimum(&mut function);
        assert!(found <= on_grid + 0.004 * on_grid.abs() && found > on_grid - 0.5, "case {case}");
        assert_eq!(inputs.goes_negative(function), found < 0.0, "case {case}");
    }
}
