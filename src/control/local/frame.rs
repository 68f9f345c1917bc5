//! The mean model in the variables z whose distance is a program's cost: an arm's accelerations, so
//! that a light wrist and a heavy shoulder count alike, or else those of [`Metric`].

use super::metric::Metric;
use crate::robot::arm::{Mechanics, combine};
use crate::robot::{HalfSpace, InputLimits, MAX_INPUTS, Robot, driven};
use crate::solver::{Cone, InputBox, Program};
use crate::task::{Task, along};

/// A value of z or of u, and zeros after it.
pub type Point = [f64; MAX_INPUTS];

#[derive(Debug)]
pub struct Frame {
    /// ẋ = field·[1, z], column by column, with the observer's load.
    pub field: Vec<f64>,
    /// u = origin + Σ zⱼ·columnⱼ
    pub origin: Point,
    columns: Vec<Point>,
    pub metric: Metric,
}

impl Frame {
    pub fn new(robot: &Robot, task: &Task) -> Self {
        let (n, m) = (robot.states.len(), robot.inputs.len());
        let mut field = vec![0.0; n * (1 + m)];
        if robot.dynamics.arm().is_some() {
            (0..m).for_each(|j| field[(1 + j) * n + m + j] = 1.0);
        }
        let columns = vec![[0.0; MAX_INPUTS]; m];
        Self { field, origin: [0.0; MAX_INPUTS], columns, metric: Metric::new(task) }
    }

    /// u = (M·z + h + load)/gain, less what the firmware adds.
    pub(super) fn set_arm(&mut self, mechanics: &Mechanics, load: &[f64]) {
        let joints = mechanics.joints();
        self.field[..joints].copy_from_slice(&mechanics.velocities[..joints]);
        self.origin = mechanics.command(&[0.0; MAX_INPUTS]);
        for (j, drive) in mechanics.arm.drives.iter().enumerate() {
            let per_effort = drive.gain.recip();
            self.origin[j] += per_effort * load[joints + j];
            let entries = self.columns.iter_mut().zip(&mechanics.mass[j]);
            entries.for_each(|(column, mass)| column[j] = per_effort * mass);
        }
    }

    /// `field` is [f, g₁, …, gₘ].
    pub(super) fn set_equations(&mut self, field: &[f64], load: &[f64], trim: &[f64]) {
        let (drift, scaled) = self.field.split_at_mut(load.len());
        let gains = &field[load.len()..];
        self.origin[..trim.len()].copy_from_slice(trim);
        driven(field, trim, drift);
        drift.iter_mut().zip(load).for_each(|(rate, load)| *rate -= load);
        self.metric.set(gains, &mut self.columns);
        for (scaled, column) in scaled.chunks_exact_mut(load.len()).zip(&self.columns) {
            scaled.fill(0.0);
            for (gains, share) in gains.chunks_exact(load.len()).zip(column) {
                scaled.iter_mut().zip(gains).for_each(|(sum, gain)| *sum += share * gain);
            }
        }
    }

    pub(super) fn variables(&self, arm: Option<&Mechanics>, input: &[f64]) -> Point {
        let change = |j: usize| input[j] - self.origin[j];
        let Some(mechanics) = arm else { return self.metric.scaled(change) };
        let effort = |j: usize| mechanics.arm.drives.get(j).map_or(0.0, |it| it.gain * change(j));
        mechanics.solve(&std::array::from_fn::<_, MAX_INPUTS, _>(effort))
    }

    /// Of u, for this change of z.
    #[inline]
    pub fn change(&self, z: &[f64]) -> Point {
        combine(&self.columns, z)
    }

    pub fn input(&self, z: &[f64]) -> Point {
        let change = self.change(z);
        std::array::from_fn(|i| self.origin[i] + change[i])
    }

    /// Writes the slopes of direction·ẋ in z, and returns its value at z = 0.
    #[inline]
    pub fn project(&self, direction: &[(usize, f64)], slopes: &mut [f64]) -> f64 {
        let (drift, gains) = self.field.split_at(self.field.len() / (1 + self.columns.len()));
        let columns = gains.chunks_exact(drift.len());
        slopes.iter_mut().zip(columns).for_each(|(slope, gains)| *slope = along(direction, gains));
        along(direction, drift)
    }

    /// For equations, turns the factor of `cone` from one in u to one in z.
    pub(super) fn substitute(&self, cone: &mut Cone) {
        let m = self.columns.len();
        for row in cone.factor.chunks_exact_mut(1 + m) {
            let dot = |row: &[f64], point: &Point| -> f64 {
                row[..m].iter().zip(point).map(|(a, b)| a * b).sum()
            };
            row[m] += dot(row, &self.origin);
            // The columns are upper triangular, so each needs only the entries up to its own.
            (0..m).rev().for_each(|j| row[j] = dot(row, &self.columns[j]));
        }
    }
}

/// The input limits as half-spaces in z, each with a normal of unit length.
#[derive(Debug)]
pub struct Rows {
    rows: Vec<HalfSpace>,
    /// Those after so many limit nothing.
    used: usize,
}

impl Rows {
    pub fn new(limits: &InputLimits) -> Self {
        let row = HalfSpace { normal: vec![0.0; limits.min.len()], bound: 0.0 };
        Self { rows: vec![row; 2 * limits.min.len() + limits.rows.len()], used: 0 }
    }

    pub fn set(&mut self, frame: &Frame, limits: &InputLimits, bounds: &InputBox) {
        let Frame { origin, columns, .. } = frame;
        self.used = 0;
        for (i, (min, max)) in bounds.min.iter().zip(&bounds.max).enumerate() {
            self.add(columns.iter().map(|column| column[i]), max - origin[i]);
            self.add(columns.iter().map(|column| -column[i]), origin[i] - min);
        }
        for row in &limits.rows {
            self.add(columns.iter().map(|column| row.along(column)), row.room(origin));
        }
    }

    #[inline]
    fn add(&mut self, normal: impl Iterator<Item = f64>, room: f64) {
        let row = &mut self.rows[self.used];
        row.normal.iter_mut().zip(normal).for_each(|(entry, value)| *entry = value);
        let scale = row.normal.iter().map(|a| a * a).sum::<f64>().sqrt().recip();
        row.normal.iter_mut().for_each(|entry| *entry *= scale);
        row.bound = scale * room;
        self.used += usize::from(room != f64::INFINITY);
    }

    /// Minimise ‖z − `centre`‖² within them, and with `cones`.
    pub fn program<'a>(&'a self, cones: &'a [Cone], centre: &'a [f64]) -> Program<'a> {
        const NONE: [Point; 2] = [[f64::NEG_INFINITY; MAX_INPUTS], [f64::INFINITY; MAX_INPUTS]];
        let (min, max) = (&NONE[0][..centre.len()], &NONE[1][..centre.len()]);
        Program { cones, centre, min, max, rows: &self.rows[..self.used] }
    }
}
