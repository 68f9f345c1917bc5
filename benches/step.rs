//! The compiled contenders of `benches/step.py`, which prepares the folder that this is given.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SupportedConeT};
use gp_clf::{Controller, Model, System};
use nalgebra::{DMatrix, DVector};
use pulp::{Arch, Simd, WithSimd};
use serde::Deserialize;
use serde_json::json;

const BETA: f64 = 2.0;
const SLACK_WEIGHT: f64 = 1000.0;
/// The contenders take turns, so that a slow spell of the machine falls on all of them.
const ROUNDS: usize = 15;

#[derive(Deserialize)]
struct Case {
    features: Vec<Vec<f64>>,
    directions: Vec<Vec<f64>>,
    y: Vec<Vec<f64>>,
    alpha: Vec<f64>,
    lower: Vec<Vec<f64>>,
    lengthscales: Vec<Vec<f64>>,
    weights: Vec<Vec<f64>>,
    periodic: Vec<bool>,
    limit: f64,
    steps: Vec<Query>,
}

#[derive(Deserialize)]
struct Query {
    x: Vec<f64>,
    features: Vec<f64>,
    gradient: Vec<f64>,
    terms: Vec<f64>,
    /// NumPy's command.
    u: Vec<f64>,
}

fn base_kernel(case: &Case, i: usize, query: &Query, features: &[f64], gradient: &[f64]) -> f64 {
    let distance = |f: usize| {
        let difference = query.features[f] - features[f];
        let chord = if case.periodic[f] { 2.0 * (difference / 2.0).sin() } else { difference };
        (chord / case.lengthscales[i][f]).powi(2)
    };
    let linear = |a: usize| query.gradient[a] * case.weights[i][a] * gradient[a];
    let squared: f64 = (0..features.len()).map(distance).sum();
    (0..gradient.len()).map(linear).sum::<f64>() * (-squared / 2.0).exp()
}

/// The step as one would first write it: a triangular solve, and a new Clarabel solver.
fn plain_step(case: &Case, lower: &DMatrix<f64>, query: &Query) -> Vec<f64> {
    let (p, m) = (query.terms.len(), query.terms.len() - 1);
    let cross = DMatrix::from_fn(case.alpha.len(), p, |j, i| {
        base_kernel(case, i, query, &case.features[j], &case.directions[j]) * case.y[j][i]
    });
    let terms =
        cross.tr_mul(&DVector::from_row_slice(&case.alpha)) + DVector::from_row_slice(&query.terms);
    let whitened = lower.solve_lower_triangular(&cross).unwrap();
    let prior =
        DVector::from_fn(p, |i, _| base_kernel(case, i, query, &query.features, &query.gradient));
    let eigen = (DMatrix::from_diagonal(&prior) - whitened.tr_mul(&whitened)).symmetric_eigen();
    let scales = eigen.eigenvalues.map(|value| BETA * value.max(0.0).sqrt());
    let root = DMatrix::from_diagonal(&scales) * eigen.eigenvectors.transpose();

    let (mut rows, mut bounds) = (vec![vec![0.0; p]; 2 * m], vec![case.limit; 2 * m]);
    (0..2 * m).for_each(|row| rows[row][row % m] = if row < m { 1.0 } else { -1.0 });
    rows.push(terms.iter().skip(1).copied().chain([-1.0]).collect());
    bounds.push(-terms[0]);
    for row in root.row_iter() {
        rows.push(row.iter().skip(1).map(|value| -value).chain([0.0]).collect());
        bounds.push(row[0]);
    }
    let mut cost = CscMatrix::identity(p);
    cost.nzval[m] = SLACK_WEIGHT;
    let cones = [SupportedConeT::NonnegativeConeT(2 * m), SupportedConeT::SecondOrderConeT(p + 1)];
    let (matrix, linear) = (CscMatrix::from(&rows), vec![0.0; p]);
    let settings = DefaultSettings { verbose: false, ..Default::default() };
    let mut solver =
        DefaultSolver::new(&cost, &linear, &matrix, &bounds, &cones, settings).unwrap();
    solver.solve();
    solver.solution.x[..m].to_vec()
}

/// Sums aligned numbers with the widest vectors, in enough chains that only memory holds it back.
struct Read<'a>(&'a [f64]);

impl WithSimd for Read<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let mut sums = [simd.splat_f64s(0.0); 8];
        for vectors in S::as_simd_f64s(self.0).0.as_chunks::<8>().0 {
            for (sum, &vector) in sums.iter_mut().zip(vectors) {
                *sum = simd.add_f64s(*sum, vector);
            }
        }
        sums.into_iter().map(|sum| simd.reduce_sum_f64s(sum)).sum()
    }
}

fn controller(folder: &Path, kind: &str) -> Controller {
    let mut controller = Controller::new(&System::load(folder.join(kind)).unwrap());
    controller.set_model(&Model::load(folder.join(format!("{kind}.model"))).unwrap()).unwrap();
    controller
}

fn main() {
    let folder = PathBuf::from(std::env::args().nth(1).expect("run benches/step.py"));
    let case: Case =
        serde_json::from_slice(&std::fs::read(folder.join("case.json")).unwrap()).unwrap();
    let n = case.alpha.len();
    let lower = DMatrix::from_fn(n, n, |i, j| case.lower[i][j]);
    let (mut default, mut exact) = (controller(&folder, "default"), controller(&folder, "exact"));
    for query in &case.steps {
        for command in [&plain_step(&case, &lower, query), &exact.step(0.0, &query.x).command] {
            // The baselines leave out the learned trim, which is a few thousandths here.
            let close = command.iter().zip(&query.u).all(|(a, b)| (a - b).abs() < 0.02);
            assert!(close, "{command:?} is not NumPy's {:?} at {:?}", query.u, query.x);
        }
    }
    let (storage, arch) = (vec![1.0; n * (n + 1) / 2 + 8], Arch::new());
    let factor = &storage[storage.as_ptr().align_offset(64)..][..n * (n + 1) / 2];

    type Contender<'a> = (&'a str, &'a mut dyn FnMut(&Query) -> f64);
    let mut contenders: [Contender; 4] = [
        ("default", &mut |query| default.step(0.0, &query.x).command[0]),
        ("exact", &mut |query| exact.step(0.0, &query.x).command[0]),
        ("nalgebra", &mut |query| plain_step(&case, &lower, query)[0]),
        ("read", &mut |_| arch.dispatch(Read(black_box(factor)))),
    ];
    let mut times = [const { Vec::new() }; 4];
    for _ in 0..ROUNDS {
        for ((_, step), times) in contenders.iter_mut().zip(&mut times) {
            for query in &case.steps {
                let start = Instant::now();
                black_box(step(black_box(query)));
                times.push(1e6 * start.elapsed().as_secs_f64());
            }
        }
    }
    let mut results = json!({});
    for ((name, _), times) in contenders.iter().zip(&mut times) {
        times.sort_by(f64::total_cmp);
        results[name] =
            json!({"p50": times[times.len() / 2], "p99": times[times.len() * 99 / 100]});
    }
    println!("{results}");
}
