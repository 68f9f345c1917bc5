//! A second-order cone constraint on the input.

use crate::gp::Prediction;
use crate::robot::affine;

/// An upper confidence bound at one state, as a function of the input:
///
/// c(u) = terms·[1, u] + β‖F·[u, 1]‖,   where FᵀF is the posterior covariance C*.
///
/// For the decay constraint, V falls at the requested rate, with the model's confidence, wherever
/// c(u) ≤ 0.
#[derive(Debug, Clone)]
pub struct Cone {
    /// The offset, and then the slope in each input.
    pub terms: Vec<f64>,
    /// F: upper triangular, (m + 1) × (m + 1), row by row. The constant's column comes last, so
    /// that the last row is the part of σ which no input can change.
    pub factor: Vec<f64>,
    /// β
    pub beta: f64,
    /// p: a program pays p·c(u)² where c(u) is positive.
    pub slack_weight: f64,
}

impl Cone {
    /// c(u) = 0, with a weight of one.
    pub fn new(inputs: usize) -> Self {
        Self {
            terms: vec![0.0; inputs + 1],
            factor: vec![0.0; (inputs + 1).pow(2)],
            beta: 0.0,
            slack_weight: 1.0,
        }
    }

    /// Makes it `other`, in the variables scales·u.
    #[inline]
    pub fn set_scaled(&mut self, other: &Self, scales: &[f64]) {
        self.beta = other.beta;
        self.slack_weight = other.slack_weight;
        self.terms.copy_from_slice(&other.terms);
        self.factor.copy_from_slice(&other.factor);
        let rows = self.factor.chunks_exact_mut(self.terms.len());
        for row in rows.chain([&mut self.terms[1..]]) {
            row.iter_mut().zip(scales).for_each(|(entry, scale)| *entry /= scale);
        }
    }

    /// Makes it the certain constraint derivative·[1, u] + `margin`.
    #[inline]
    pub fn set(&mut self, derivative: &[f64], margin: f64) {
        self.terms.copy_from_slice(derivative);
        self.terms[0] += margin;
        self.factor.fill(0.0);
        self.beta = 0.0;
    }

    /// Adds μ + βσ to a certain constraint. A prediction with one output is of the drift alone.
    #[inline]
    pub fn add(&mut self, prediction: &Prediction, beta: f64) {
        self.add_parts(&prediction.mean, prediction, beta);
    }

    /// The same, with another mean in the place of the prediction's.
    #[inline]
    pub fn add_parts(&mut self, mean: &[f64], prediction: &Prediction, beta: f64) {
        self.terms.iter_mut().zip(mean).for_each(|(term, mean)| *term += mean);
        self.beta = beta;
        let (size, p) = (self.terms.len(), prediction.mean.len());
        let (factor, skip) = (&mut self.factor, size - p);
        let at = |row: usize, column: usize| (skip + row) * size + skip + column;
        let output = |index: usize| if index + 1 == p { 0 } else { index + 1 };
        for i in 0..p {
            let rest = |factor: &[f64], a: usize, b: usize| {
                let known: f64 = (0..i).map(|k| factor[at(k, a)] * factor[at(k, b)]).sum();
                prediction.covariance[output(a) * p + output(b)] - known
            };
            // Rounding can take a pivot of a singular C* below zero, or leave it too small for the
            // rest of its row, which would then blow up. Raising it only errs towards caution.
            let prior = prediction.prior[output(i)];
            let mut least = 1e-15 * prior;
            for j in i + 1..p {
                let entry = rest(factor, i, j);
                let balanced = entry.abs() * (prediction.prior[output(j)] / prior).sqrt();
                least = least.max(entry * entry / rest(factor, j, j).max(balanced));
                factor[at(i, j)] = entry;
            }
            let square = rest(factor, i, i);
            let pivot = (if square < least { least } else { square }).sqrt();
            factor[at(i, i)] = pivot;
            for j in i + 1..p {
                factor[at(i, j)] = if pivot == 0.0 { 0.0 } else { factor[at(i, j)] / pivot };
            }
        }
    }

    /// Each row of F, with its product with [u, 1].
    #[inline]
    pub fn rows_at(&self, input: &[f64]) -> impl Iterator<Item = (&[f64], f64)> {
        self.factor.chunks_exact(self.terms.len()).map(move |row| {
            (row, row.iter().zip(input).fold(row[input.len()], |sum, (f, u)| sum + f * u))
        })
    }

    /// σ(u)
    #[inline]
    pub fn deviation(&self, input: &[f64]) -> f64 {
        self.rows_at(input).map(|(_, part)| part.powi(2)).sum::<f64>().sqrt()
    }

    /// c(u)
    #[inline]
    pub fn value(&self, input: &[f64]) -> f64 {
        affine(&self.terms, input) + self.beta * self.deviation(input)
    }

    /// Whether the terms and F are.
    pub fn is_finite(&self) -> bool {
        self.terms.iter().chain(&self.factor).all(|value| value.is_finite())
    }
}
