//! A model's uncertainty about V̇ at some starts, as more of them are taken to be measured.

use nalgebra::{DMatrix, DVector};

use super::Start;
use crate::gp::{self, Points};
use crate::model::dynamics::{DynamicsModel, RateLabeller};
use crate::model::{Model, Residual};
use crate::system::System;

pub trait Design {
    /// At each start, without the noise.
    fn variances(&self) -> &[f64];
    fn measure(&mut self, index: usize);
}

pub fn of<'a>(system: &System, model: &'a Model, starts: &[Start]) -> Box<dyn Design + 'a> {
    match &model.residual {
        Residual::Decay(model) => {
            let mut encoder = model.encoding.encoder(1 + system.robot.inputs.len());
            let (mut clf, mut points) = (system.task.clf.evaluator(), Points::new(encoder.shape));
            for Start { state, input } in starts {
                points.push(encoder.point(state, clf.at(state).1, input));
            }
            Box::new(gp::Design::new(&model.posterior, points))
        }
        Residual::Dynamics(model) => Box::new(OfWeights::new(system, model, starts)),
    }
}

impl Design for gp::Design<'_> {
    fn variances(&self) -> &[f64] {
        &self.variances
    }

    fn measure(&mut self, index: usize) {
        gp::Design::measure(self, index);
    }
}

/// A column for each start, whose products with one another are the covariance.
struct OfWeights {
    roots: DMatrix<f64>,
    noise: Vec<f64>,
    variances: Vec<f64>,
}

impl OfWeights {
    fn new(system: &System, model: &DynamicsModel, starts: &[Start]) -> Self {
        let DynamicsModel { structure, posterior } = model;
        let mut labeller = RateLabeller::of(model);
        let mut clf = system.task.clf.evaluator();
        let (mut features, mut noise) =
            (DMatrix::zeros(structure.weights(), starts.len()), vec![0.0; starts.len()]);
        for (index, Start { state, input }) in starts.iter().enumerate() {
            let equations = labeller
                .average([(1.0, &state[..], &[&[1.0], &input[..]].concat()[..])].into_iter());
            let gradient = clf.at(state).1;
            for &i in &system.task.clf.states {
                noise[index] += gradient[i].powi(2) * structure.noise[i].variance(system.period());
                for (&weight, feature) in equations[i].weights.iter().zip(&equations[i].features) {
                    features[(weight, index)] += gradient[i] * feature;
                }
            }
        }
        let roots = posterior.root() * features;
        let variances = roots.column_iter().map(|root| root.norm_squared()).collect();
        Self { roots, noise, variances }
    }
}

impl Design for OfWeights {
    fn variances(&self) -> &[f64] {
        &self.variances
    }

    /// Potter's square-root update.
    fn measure(&mut self, index: usize) {
        let measured: DVector<f64> = self.roots.column(index).into();
        let total = measured.norm_squared() + self.noise[index];
        let shrink = (total + (total * self.noise[index]).sqrt()).recip();
        let products = self.roots.tr_mul(&measured);
        if shrink.is_finite() {
            self.roots.ger(-shrink, &measured, &products, 1.0);
        }
        self.variances = self.roots.column_iter().map(|root| root.norm_squared()).collect();
    }
}
