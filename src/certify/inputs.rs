//! Minimises a convex function over the allowed inputs, by the ellipsoid method with deep cuts.
//!
//! The functions here have kinks and may be unbounded below, and mostly only their sign matters.
//! This method needs neither smoothness nor curvature, and stops as soon as the sign is clear.

use crate::robot::HalfSpace;
use crate::system::System;

/// An input without a limit is taken to have one this far from the trim.
const UNLIMITED: f64 = 1e6;
/// A minimum is found to this share of its size.
const TOLERANCE: f64 = 0.003;

pub struct InputSearch {
    rows: Vec<HalfSpace>,
    start: Vec<f64>,
    radii: Vec<f64>,
    /// The ellipsoid is `centre` + `shape`·(the unit ball). `shape` is m × m, row by row.
    centre: Vec<f64>,
    shape: Vec<f64>,
    normal: Vec<f64>,
    turned: Vec<f64>,
}

impl InputSearch {
    pub fn new(system: &System) -> Self {
        let (mut limits, start) = (system.robot.limits.clone(), system.task.linear.trim.clone());
        let (m, mut radii) = (start.len(), Vec::new());
        for ((min, max), start) in limits.min.iter_mut().zip(&mut limits.max).zip(&start) {
            *min = if min.is_finite() { *min } else { start - UNLIMITED };
            *max = if max.is_finite() { *max } else { start + UNLIMITED };
            radii.push((m as f64).sqrt() * (*max - start).max(start - *min));
        }
        Self {
            rows: limits.half_spaces(),
            centre: start.clone(),
            start,
            radii,
            shape: vec![0.0; m * m],
            normal: vec![0.0; m],
            turned: vec![0.0; m],
        }
    }

    /// The least value found, which is a value at an allowed input. `function` returns its value
    /// and writes a subgradient. One that is not finite counts as infinite.
    pub fn minimum(&mut self, function: impl FnMut(&[f64], &mut [f64]) -> f64) -> f64 {
        self.run(false, function)
    }

    /// Whether an allowed input was found at which `function` is negative.
    pub fn goes_negative(&mut self, function: impl FnMut(&[f64], &mut [f64]) -> f64) -> bool {
        self.run(true, function) < 0.0
    }

    fn run(&mut self, sign_only: bool, mut function: impl FnMut(&[f64], &mut [f64]) -> f64) -> f64 {
        let m = self.start.len();
        self.centre.copy_from_slice(&self.start);
        self.shape.fill(0.0);
        self.radii.iter().enumerate().for_each(|(i, &radius)| self.shape[i * m + i] = radius);
        let mut best = f64::INFINITY;
        for _ in 0..80 * m * m {
            let depth = match self.rows.iter().find(|row| row.room(&self.centre) < 0.0) {
                Some(row) => {
                    self.normal.copy_from_slice(&row.normal);
                    -row.room(&self.centre)
                }
                None => {
                    let value = function(&self.centre, &mut self.normal);
                    if !value.is_finite() {
                        break;
                    }
                    best = best.min(value);
                    if sign_only && best < 0.0 {
                        break;
                    }
                    value - if sign_only { 0.0 } else { best - TOLERANCE * best.abs() }
                }
            };
            if !self.cut(depth) {
                break;
            }
        }
        best
    }

    /// Keeps the part with normal·(u − centre) ≤ −`depth`. Returns whether there is any.
    fn cut(&mut self, depth: f64) -> bool {
        let (m, size) = (self.start.len(), self.start.len() as f64);
        for (j, turned) in self.turned.iter_mut().enumerate() {
            *turned = self.normal.iter().enumerate().map(|(i, g)| g * self.shape[i * m + j]).sum();
        }
        let reach = self.turned.iter().map(|t| t * t).sum::<f64>().sqrt();
        let share = depth / reach;
        if share >= 1.0 || share.is_nan() {
            return false;
        }
        self.turned.iter_mut().for_each(|turned| *turned /= reach);
        let along = size * (1.0 - share) / (size + 1.0);
        let across =
            if m == 1 { 0.0 } else { size * ((1.0 - share * share) / (size * size - 1.0)).sqrt() };
        for (row, centre) in self.shape.chunks_exact_mut(m).zip(&mut self.centre) {
            let step: f64 = row.iter().zip(&self.turned).map(|(a, b)| a * b).sum();
            *centre -= (1.0 - along) * step;
            for (entry, turned) in row.iter_mut().zip(&self.turned) {
                *entry = across * *entry + (along - across) * step * turned;
            }
        }
        true
    }
}
