//! Checks against the paper's equations, written out densely.

use nalgebra::{DMatrix, DVector};
use pulp::Arch;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

use super::likelihood::Factorisation;
use super::*;

fn draws(rng: &mut Pcg64, count: usize, low: f64, high: f64) -> Vec<f64> {
    (0..count).map(|_| rng.random_range(low..high)).collect()
}

fn random_hyperparameters(rng: &mut Pcg64, profile: Profile, shape: Shape) -> Hyperparameters {
    let mut rows = |width| (0..shape.outputs).map(|_| draws(rng, width, 0.5, 2.0)).collect();
    let periodic = (0..shape.features).map(|f| f == 0).collect();
    let kernel = Kernel {
        profile,
        periodic,
        lengthscales: rows(shape.features),
        weights: rows(shape.directions),
    };
    Hyperparameters { kernel, noise: Noise { constant: 0.01, proportional: 0.02 } }
}

fn truth(point: Point) -> f64 {
    point.directions[0] * (point.features[0].sin() + 0.5 * point.y[point.y.len() - 1])
}

fn random_data(rng: &mut Pcg64, shape: Shape, count: usize, noise: f64) -> Dataset {
    let mut data = Dataset::new(shape);
    for _ in 0..count {
        let mut row = draws(rng, shape.width(), -2.0, 2.0);
        row[shape.features + shape.directions] = 1.0;
        let point = shape.point(&row);
        data.push(point, truth(point) + noise * rng.sample::<f64, _>(StandardNormal));
    }
    data
}

fn base_kernel(kernel: &Kernel, i: usize, a: Point, b: Point) -> f64 {
    let distance = |f: usize| {
        let difference = a.features[f] - b.features[f];
        (if kernel.periodic[f] { 2.0 * (difference / 2.0).sin() } else { difference })
            / kernel.lengthscales[i][f]
    };
    let r = (0..a.features.len()).map(|f| distance(f).powi(2)).sum::<f64>().sqrt();
    let linear: f64 = (0..a.directions.len())
        .map(|d| a.directions[d] * kernel.weights[i][d] * b.directions[d])
        .sum();
    linear
        * match kernel.profile {
            Profile::SquaredExponential => (-r * r / 2.0).exp(),
            Profile::Matern52 => {
                (1.0 + 5f64.sqrt() * r + 5.0 * r * r / 3.0) * (-5f64.sqrt() * r).exp()
            }
        }
}

fn gram(hyperparameters: &Hyperparameters, points: &Points) -> DMatrix<f64> {
    DMatrix::from_fn(points.count(), points.count(), |j, k| {
        let (a, b) = (points.at(j), points.at(k));
        let signal: f64 = (0..a.y.len())
            .map(|i| a.y[i] * base_kernel(&hyperparameters.kernel, i, a, b) * b.y[i])
            .sum();
        signal + f64::from(j == k) * hyperparameters.noise.variance(a.directions)
    })
}

fn cases() -> impl Iterator<Item = (Pcg64, Hyperparameters, Dataset)> {
    (0..16).map(|seed| {
        let mut rng = Pcg64::seed_from_u64(seed as u64);
        let shape =
            Shape { features: 1 + seed % 3, directions: 1 + seed % 2, outputs: 1 + seed % 7 };
        let profile = [Profile::SquaredExponential, Profile::Matern52][seed / 8];
        let hyperparameters = random_hyperparameters(&mut rng, profile, shape);
        let data = random_data(&mut rng, shape, 1 + 5 * seed, 0.1);
        (rng, hyperparameters, data)
    })
}

#[test]
fn exact_and_full_rank_sparse_posteriors_match_the_dense_equations() {
    for (mut rng, hyperparameters, data) in cases() {
        let (shape, kernel) = (data.points.shape, &hyperparameters.kernel);
        let exact = Posterior::exact(&hyperparameters, &data).unwrap();
        let basis = Fitc::choose(&hyperparameters, &data.points, |_| 0.0, 1000);
        let mut evidence = basis.evidence();
        data.points.iter().zip(&data.z).for_each(|(point, &z)| basis.add(&mut evidence, point, z));
        let sparse = basis.posterior(&[&evidence]).unwrap();
        assert!((sparse.information_gain - exact.information_gain).abs() < 1e-6);

        let inverse = gram(&hyperparameters, &data.points).try_inverse().unwrap();
        for (arch, posterior, tolerance) in [
            (Arch::new(), &exact, 1e-10),
            #[cfg(target_arch = "x86_64")]
            (pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3), &exact, 1e-10),
            (Arch::Scalar, &exact, 1e-10),
            (Arch::new(), &sparse, 1e-5),
        ] {
            let mut predictor = Predictor::with_arch(arch, posterior);
            for query in random_data(&mut rng, shape, 5, 0.0).points.iter() {
                let k = DMatrix::from_fn(shape.outputs, data.z.len(), |i, j| {
                    base_kernel(kernel, i, query, data.points.at(j)) * data.points.at(j).y[i]
                });
                let prior =
                    DVector::from_fn(shape.outputs, |i, _| base_kernel(kernel, i, query, query));
                let mean = &k * &inverse * DVector::from_row_slice(&data.z);
                let covariance = DMatrix::from_diagonal(&prior) - &k * &inverse * k.transpose();
                let got = predictor.predict(query.features, query.directions);
                for (got, expected) in
                    got.mean.iter().chain(&got.covariance).zip(mean.iter().chain(&covariance))
                {
                    assert!(
                        (got - expected).abs() < tolerance,
                        "{shape:?}: {got} against {expected}"
                    );
                }
            }
        }
    }
}

#[test]
fn likelihood_matches_its_formula_and_its_gradient_matches_differences() {
    for (_, hyperparameters, data) in cases() {
        let cost = |hyperparameters: &Hyperparameters| {
            let (k, z) = (gram(hyperparameters, &data.points), DVector::from_row_slice(&data.z));
            let misfit = z.dot(&k.clone().lu().solve(&z).unwrap());
            (misfit + (k * std::f64::consts::TAU).determinant().ln()) / 2.0
        };
        let factorised = Factorisation::new(&hyperparameters, &data).unwrap();
        assert!((factorised.cost - cost(&hyperparameters)).abs() < 1e-8);
        for (index, slope) in
            factorised.expand(&hyperparameters, &data).gradient.into_iter().enumerate()
        {
            let moved = |step: f64| {
                let mut moved = hyperparameters.clone();
                *moved.values_mut().nth(index).unwrap() *= step.exp();
                cost(&moved)
            };
            assert!(
                (slope - (moved(1e-5) - moved(-1e-5)) / 2e-5).abs() < 1e-5,
                "hyperparameter {index}"
            );
        }
    }
}

const SHAPE: Shape = Shape { features: 2, directions: 2, outputs: 2 };

fn fitted(data: &Dataset) -> Hyperparameters {
    fit(Profile::SquaredExponential, &[true, false], false, data, &mut |_| ()).unwrap().0
}

#[test]
fn fitting_finds_the_noise_and_the_feature_that_does_not_matter() {
    for seed in 0..3 {
        let found = fitted(&random_data(&mut Pcg64::seed_from_u64(seed), SHAPE, 400, 0.1));
        // 400 samples give a standard deviation to about 3.5 %.
        assert!((found.noise.constant.sqrt() / 0.1 - 1.0).abs() < 0.12, "{found:?}");
        assert!(
            found.kernel.lengthscales[0][1] > 5.0 * found.kernel.lengthscales[0][0],
            "{found:?}"
        );
    }
}

#[test]
fn a_sparse_model_of_many_noisy_samples_beats_an_exact_one_of_its_size_and_stays_honest() {
    let mut rng = Pcg64::seed_from_u64(7);
    let data = random_data(&mut rng, SHAPE, 100_000, 0.5);
    let hyperparameters = fitted(&data.thinned(600));
    let basis = Fitc::choose(&hyperparameters, &data.thinned(2000).points, |_| 1e-5, 500);
    let mut evidence = basis.evidence();
    data.points.iter().zip(&data.z).for_each(|(point, &z)| basis.add(&mut evidence, point, z));
    let sparse = basis.posterior(&[&evidence]).unwrap();
    let subset = Posterior::exact(&hyperparameters, &data.thinned(basis.points.count())).unwrap();

    let test = random_data(&mut rng, SHAPE, 4000, 0.5);
    let score = |posterior: &Posterior| {
        let (mut predictor, mut squared, mut covered) = (Predictor::new(posterior), 0.0, 0.0);
        for (point, z) in test.points.iter().zip(&test.z) {
            let (mean, variance) = predictor.predict(point.features, point.directions).at(point.y);
            assert!(variance > 0.0);
            squared += (mean - truth(point)).powi(2);
            covered +=
                f64::from((z - mean).powi(2) <= 4.0 * (variance + hyperparameters.noise.constant));
        }
        ((squared / 4000.0).sqrt(), covered / 4000.0)
    };
    let ((error, coverage), (subset_error, _)) = (score(&sparse), score(&subset));
    println!("RMSE {error:.4} against {subset_error:.4}, with {coverage} covered");
    assert!(error < subset_error / 10.0, "{error} against {subset_error}");
    assert!((0.93..0.98).contains(&coverage), "{coverage}");

    let far = Predictor::new(&sparse).predict(&[0.0, 1e4], &[1.0, 1.0]).clone();
    assert!(far.mean[0].abs() < 1e-12 && (far.covariance[0] / far.prior[0] - 1.0).abs() < 1e-12);
}
