//! The polytope of allowed inputs.

use nalgebra::{DMatrix, DVector};

use super::{Input, RobotError, Symbols};
use crate::convex::ConeProgram;
use crate::error::{Result, Within, ensure};
use crate::expr::Binary;

pub const MAX_CONSTRAINTS: usize = 64;

/// normal·u ≤ bound, with a normal of unit length.
#[derive(Debug, Clone, PartialEq)]
pub struct HalfSpace {
    /// It points outwards.
    pub normal: Vec<f64>,
    /// The boundary's distance from zero, negative if zero is outside.
    pub bound: f64,
}

impl HalfSpace {
    /// normal·vector
    #[inline]
    pub fn along(&self, vector: &[f64]) -> f64 {
        self.normal.iter().zip(vector).map(|(a, u)| a * u).sum()
    }

    /// The same half-space, in the variables scales·u.
    pub fn scaled(&self, scales: &[f64]) -> Self {
        let normal: Vec<_> = self.normal.iter().zip(scales).map(|(a, scale)| a / scale).collect();
        let length = normal.iter().map(|a| a * a).sum::<f64>().sqrt();
        Self { normal: normal.iter().map(|a| a / length).collect(), bound: self.bound / length }
    }

    /// The distance to the boundary; negative outside.
    #[inline]
    pub fn room(&self, input: &[f64]) -> f64 {
        self.bound - self.along(input)
    }
}

/// min ≤ u ≤ max, within some further half-spaces. A missing limit is infinite.
#[derive(Debug, Clone, PartialEq)]
pub struct InputLimits {
    pub min: Vec<f64>,
    pub max: Vec<f64>,
    pub rows: Vec<HalfSpace>,
    /// A point within the box and strictly inside each half-space.
    pub interior: Vec<f64>,
}

impl InputLimits {
    pub fn new(inputs: &[Input], constraints: &[String], symbols: &mut Symbols) -> Result<Self> {
        if constraints.len() > MAX_CONSTRAINTS {
            return Err(RobotError::TooManyConstraints(MAX_CONSTRAINTS)).within("constraints");
        }
        let row = |(index, text): (usize, &String)| {
            half_space(text, symbols).within(format!("constraints[{index}]"))
        };
        let rows = constraints.iter().enumerate().map(row).collect::<Result<_>>()?;
        let (min, max) = inputs.iter().map(|input| (input.min, input.max)).unzip();
        Self::from_parts(min, max, rows).within("constraints")
    }

    pub fn from_parts(
        min: Vec<f64>,
        max: Vec<f64>,
        rows: Vec<HalfSpace>,
    ) -> Result<Self, RobotError> {
        let interior = min.iter().zip(&max).map(|(&min, &max)| 0f64.clamp(min, max)).collect();
        let mut limits = Self { min, max, rows, interior };
        if !limits.rows.is_empty() {
            limits.interior = limits.deep_point().unwrap_or(limits.interior);
            let inside =
                limits.rows.iter().all(|row| row.room(&limits.interior) > 1e-7 * row.bound.abs());
            ensure!(inside, RobotError::NoRoom);
        }
        Ok(limits)
    }

    pub fn contains(&self, input: &[f64]) -> bool {
        let in_box =
            |(i, u): (usize, &f64)| u.is_finite() && (self.min[i]..=self.max[i]).contains(u);
        input.iter().enumerate().all(in_box) && self.rows.iter().all(|row| row.room(input) >= 0.0)
    }

    /// Moves any input into the limits: it is clamped, then drawn towards the interior.
    pub fn confine(&self, input: &mut [f64]) {
        self.clamp(input);
        // Rounding can leave the input just outside, and then it goes a little further in.
        for margin in [1e-12, 1e-10, 1e-8, 1e-4] {
            retract(input, &self.interior, &self.rows, 0.0, margin);
            self.clamp(input);
            if self.contains(input) {
                return;
            }
        }
        input.copy_from_slice(&self.interior);
    }

    fn clamp(&self, input: &mut [f64]) {
        for ((u, &min), &max) in input.iter_mut().zip(&self.min).zip(&self.max) {
            *u = u.clamp(min, max);
        }
    }

    /// Every limit as a half-space, the finite sides of the box included.
    pub fn half_spaces(&self) -> Vec<HalfSpace> {
        let mut rows = self.rows.clone();
        for (i, (&min, &max)) in self.min.iter().zip(&self.max).enumerate() {
            for (sign, bound) in [(-1.0, -min), (1.0, max)] {
                let normal = (0..self.min.len()).map(|j| if i == j { sign } else { 0.0 }).collect();
                rows.extend(bound.is_finite().then_some(HalfSpace { normal, bound }));
            }
        }
        rows
    }

    /// The allowed u that minimises ‖Au − b‖, and among equals the one nearest to `anchor`.
    pub fn least_squares(&self, a: &DMatrix<f64>, b: &DVector<f64>, anchor: &[f64]) -> Vec<f64> {
        let (anchor, scale) = (DVector::from_row_slice(anchor), a.amax().max(f64::MIN_POSITIVE));
        let (a, b) = (a / scale, b / scale);
        let finite = a.iter().chain(&b).all(|x| x.is_finite());
        let svd = finite.then(|| a.clone().try_svd(true, true, 1e-15, 10_000)).flatten();
        let step = svd.and_then(|svd| svd.solve(&(&b - &a * &anchor), 1e-9).ok());
        let mut input: Vec<_> = step.map_or(anchor.clone(), |step| &anchor + step).data.into();
        if finite && !self.contains(&input) {
            const TIE_BREAK: f64 = 1e-8;
            let hessian =
                a.transpose() * &a + DMatrix::identity(input.len(), input.len()) * TIE_BREAK;
            let linear = -(a.transpose() * b + anchor * TIE_BREAK);
            input = quadratic_program(&hessian, linear.as_slice(), &self.half_spaces())
                .unwrap_or(input);
        }
        self.confine(&mut input);
        input
    }

    /// A point of modest size that keeps its distance from every limit.
    fn deep_point(&self) -> Option<Vec<f64>> {
        let (m, mut rows) = (self.min.len(), self.half_spaces());
        let scale = self.rows.iter().map(|row| row.bound.abs()).fold(1.0, f64::max);
        rows.iter_mut().for_each(|row| row.normal.push(1.0));
        // The last variable is the distance: minimise ½(ε‖u‖² + distance²) − scale·distance.
        let weights = DVector::from_fn(m + 1, |i, _| if i < m { 1e-6 } else { 1.0 });
        let linear = [vec![0.0; m], vec![-scale]].concat();
        let mut point = quadratic_program(&DMatrix::from_diagonal(&weights), &linear, &rows)?;
        point.truncate(m);
        self.clamp(&mut point);
        Some(point)
    }
}

/// Draws `input` back along the segment to `anchor`, which the half-spaces allow, until it passes
/// none of those that it passed by more than `tolerance`, and then a share `margin` further.
#[inline]
pub fn retract(input: &mut [f64], anchor: &[f64], rows: &[HalfSpace], tolerance: f64, margin: f64) {
    let shares = rows.iter().filter(|row| row.room(input) < -tolerance).map(|row| {
        let inside = row.room(anchor);
        inside.max(0.0) / (inside - row.room(input)) * (1.0 - margin)
    });
    if let Some(share) = shares.reduce(f64::min) {
        input.iter_mut().zip(anchor).for_each(|(u, anchor)| *u = anchor + share * (*u - anchor));
    }
}

/// Minimises ½xᵀPx + q·x within `rows`.
fn quadratic_program(p: &DMatrix<f64>, q: &[f64], rows: &[HalfSpace]) -> Option<Vec<f64>> {
    let mut program = ConeProgram::default();
    rows.iter().for_each(|row| program.inequality(row.normal.clone(), row.bound));
    program.minimise(p, q, 1e-12, 1e-8, 200)
}

fn half_space(text: &str, symbols: &mut Symbols) -> Result<HalfSpace, RobotError> {
    let sides = text.split_once("<=").or(text.split_once(">=").map(|(more, less)| (less, more)));
    let (less, more) = sides.ok_or_else(|| RobotError::NoInequality(text.into()))?;
    let (less, more) = (symbols.parse_affine(less.trim())?, symbols.parse_affine(more.trim())?);
    let excess = symbols.graph.binary(Binary::Sub, less, more);
    let columns = symbols.split(&[excess]);
    let values: Option<Vec<f64>> =
        columns.iter().map(|column| symbols.graph.value(column[0])).collect();
    let values = values.ok_or_else(|| RobotError::DependsOnState(text.into()))?;
    let length = values[1..].iter().map(|a| a * a).sum::<f64>().sqrt();
    let bound = -values[0] / length;
    ensure!(length.is_finite() && bound.is_finite(), RobotError::LimitsNothing(text.into()));
    Ok(HalfSpace { normal: values[1..].iter().map(|a| a / length).collect(), bound })
}
