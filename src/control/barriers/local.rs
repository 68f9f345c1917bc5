//! The mean model at one state, in the variables z whose distance is the program's cost: an arm's
//! accelerations, or else those of [`Metric`]. Nothing here allocates after `new`.

use std::cell::LazyCell;

use super::metric::Metric;
use crate::control::Cone;
use crate::control::choice::InputBox;
use crate::model::dynamics::FieldPredictor;
use crate::robot::arm::{Kinematics, Mechanics, PerJoint};
use crate::robot::{
    Evaluator, HalfSpace, InputLimits, MAX_INPUTS, MAX_STATES, Robot, State, driven,
};
use crate::task::{Task, along};

/// A value of z or of u, and zeros after it.
pub type Point = [f64; MAX_INPUTS];

/// An input that can't even hold the robot is taken to have this share of its range left, so that
/// the robot may still creep.
const LEAST_ROOM: f64 = 0.05;

/// An arm brakes near where its speed would take it in these seconds, and may be weaker there.
const BRAKING_POSE: f64 = 0.35;
/// The share of its efforts' rates that an arm counts on. A brake that builds up slowly acts over a
/// long way, along which the forces between the joints change too.
const ARMS_RATE: f64 = 0.5;

/// That of a friction which is anywhere within ±1.
const STICTION_VARIANCE: f64 = 1.0 / 3.0;
/// A share of a joint's dry friction.
const NEGLIGIBLE: f64 = 0.01;

#[derive(Debug)]
pub struct Local {
    /// ẋ = field·[1, z], column by column, with dry friction at the reference's velocities.
    pub field: Vec<f64>,
    /// What ẋ gains with it at the measured ones.
    pub slip: Vec<f64>,
    /// For each of an arm's joints that is slow enough to stick or to turn round, the most that its
    /// friction may then add to the accelerations.
    stiction: Vec<(usize, Point)>,
    /// For an arm, the part of each state's `slip` that is its own joint's friction.
    own_slip: [f64; MAX_STATES],
    pub metric: Metric,
    /// u = origin + Σ zⱼ·columnⱼ
    origin: Point,
    columns: Vec<Point>,
    /// For an arm, the command that would hold it where it will brake.
    holding: Option<(Kinematics, Point)>,
    /// The input limits, in z.
    rows: Vec<HalfSpace>,
}

impl Local {
    pub fn new(robot: &Robot, task: &Task) -> Self {
        let (n, m) = (robot.states.len(), robot.inputs.len());
        let mut field = vec![0.0; n * (1 + m)];
        if robot.dynamics.arm().is_some() {
            (0..m).for_each(|j| field[(1 + j) * n + m + j] = 1.0);
        }
        let row = HalfSpace { normal: vec![0.0; m], bound: 0.0 };
        Self {
            field,
            slip: vec![0.0; n],
            stiction: Vec::with_capacity(m),
            own_slip: [0.0; MAX_STATES],
            origin: [0.0; MAX_INPUTS],
            metric: Metric::new(task),
            columns: vec![[0.0; MAX_INPUTS]; m],
            holding: robot.dynamics.arm().map(|arm| (Kinematics::new(arm), [0.0; MAX_INPUTS])),
            rows: vec![row; 2 * m + robot.limits.rows.len()],
        }
    }

    /// For commands that are those of `mechanics` plus `offset`. Returns z at each of `inputs`.
    pub fn set_arm(
        &mut self,
        mechanics: &Mechanics,
        offset: &PerJoint,
        state: &[f64],
        inputs: [&[f64]; 2],
    ) -> [Point; 2] {
        let (joints, drives) = (mechanics.joints(), &mechanics.arm.drives);
        self.field[..joints].copy_from_slice(&state[joints..]);
        self.origin = mechanics.command(&[0.0; MAX_INPUTS]);
        let mut slip = [0.0; MAX_INPUTS];
        self.stiction.clear();
        for (j, drive) in drives.iter().enumerate() {
            self.origin[j] += offset[j];
            slip[j] = drive.dry * (mechanics.directions[j] - drive.direction(state[joints + j]));
            let slips = slip[j].abs() > NEGLIGIBLE * drive.dry;
            let stuck = drive.stuck(state[joints + j]);
            let mobility = LazyCell::new(|| mechanics.mobility(j));
            self.own_slip[joints + j] = if slips { mobility[j] * slip[j] } else { 0.0 };
            if stuck > NEGLIGIBLE {
                let column = mobility.map(|entry| entry * drive.dry * stuck);
                self.stiction.push((joints + j, column));
            }
            let per_effort = drive.gain.recip();
            let entries = self.columns.iter_mut().zip(&mechanics.mass[j]);
            entries.for_each(|(column, mass)| column[j] = per_effort * mass);
        }
        self.slip[joints..].copy_from_slice(&mechanics.solve(&slip)[..joints]);
        inputs.map(|input| {
            let effort = |j: usize| Some(drives.get(j)?.gain * (input[j] - self.origin[j]));
            mechanics.solve(&std::array::from_fn::<_, MAX_INPUTS, _>(|j| effort(j).unwrap_or(0.0)))
        })
    }

    /// Finds what the arm's weight will take of its efforts, where it would brake from `state`.
    pub fn foresee(
        &mut self,
        mechanics: &Mechanics,
        offset: &PerJoint,
        state: &[f64],
        variables: &[State],
    ) {
        let (Some((kinematics, holding)), arm) = (&mut self.holding, &mechanics.arm) else {
            return;
        };
        let (positions, velocities) = state.split_at(arm.joints.len());
        let (mut pose, still) = ([0.0; MAX_INPUTS], [0.0; MAX_INPUTS]);
        for (j, (q, v)) in positions.iter().zip(velocities).enumerate() {
            pose[j] = (q + BRAKING_POSE * v).max(variables[j].min).min(variables[j].max);
        }
        kinematics.place(&pose[..positions.len()]);
        let firmware = arm.firmware_efforts(kinematics);
        kinematics.accelerate(&still, &still);
        let weight = kinematics.efforts(&arm.inertias);
        for (j, drive) in arm.drives.iter().enumerate() {
            holding[j] = (weight[j] + drive.offset) / drive.gain - firmware[j] + offset[j];
        }
    }

    /// As `set_arm` for equations, by `learned` or else by `nominal`.
    pub fn set_equations(
        &mut self,
        (learned, nominal): (Option<&mut FieldPredictor>, &mut Evaluator),
        [state, reference]: [&[f64]; 2],
        trim: &[f64],
        inputs: [&[f64]; 2],
    ) -> [Point; 2] {
        let n = state.len();
        self.origin[..trim.len()].copy_from_slice(trim);
        self.slip.fill(0.0);
        let field = match learned {
            Some(predictor) => {
                self.slip.copy_from_slice(&predictor.mean(state, state)[..n]);
                let field = predictor.mean(state, reference);
                self.slip.iter_mut().zip(field).for_each(|(slip, drift)| *slip -= drift);
                field
            }
            None => nominal.field(state),
        };
        driven(field, trim, &mut self.field[..n]);
        self.metric.set(&field[n..], &mut self.columns);
        for (scaled, column) in self.field[n..].chunks_exact_mut(n).zip(&self.columns) {
            scaled.fill(0.0);
            for (gains, share) in field[n..].chunks_exact(n).zip(column) {
                scaled.iter_mut().zip(gains).for_each(|(sum, gain)| *sum += share * gain);
            }
        }
        inputs.map(|input| self.metric.scaled(|j| input[j] - trim[j]))
    }

    fn change(&self, z: &[f64]) -> Point {
        let mut change = [0.0; MAX_INPUTS];
        for (column, &z) in self.columns.iter().zip(z).filter(|entry| *entry.1 != 0.0) {
            change.iter_mut().zip(column).for_each(|(sum, entry)| *sum += z * entry);
        }
        change
    }

    pub fn input(&self, z: &[f64]) -> Point {
        let change = self.change(z);
        std::array::from_fn(|i| self.origin[i] + change[i])
    }

    /// Writes the slopes of direction·ẋ in z, and returns its value at z = 0.
    #[inline]
    pub fn project(&self, direction: &[(usize, f64)], slopes: &mut [f64]) -> f64 {
        let (drift, gains) = self.field.split_at(self.slip.len());
        let columns = gains.chunks_exact(drift.len());
        slopes.iter_mut().zip(columns).for_each(|(slope, gains)| *slope = along(direction, gains));
        along(direction, drift)
    }

    /// With z going from zero along `slopes`, the most that the input limits allow of slopes·z, and
    /// the rate limits of its rate.
    pub fn authority(&self, slopes: &[f64], robot: &Robot) -> [f64; 2] {
        let change = self.change(slopes);
        // Reciprocals, so that a limit which is not in the way counts as zero.
        let (mut tightest, mut slowest) = (0.0f64, 0.0f64);
        let (later, share) =
            self.holding.as_ref().map_or((&self.origin, 1.0), |holding| (&holding.1, ARMS_RATE));
        for (((input, change), now), later) in
            robot.inputs.iter().zip(change).zip(self.origin).zip(later)
        {
            let room = if change > 0.0 {
                input.max - now.max(*later)
            } else {
                now.min(*later) - input.min
            };
            let least = LEAST_ROOM * input.scale().unwrap_or(0.0);
            tightest = tightest.max(change.abs() / room.max(least));
            // An arm needs some of the rate only to get to the efforts that hold it in that pose.
            let taken = (change.signum() * (later - now) / BRAKING_POSE).max(0.0);
            let left = (input.max_rate - taken).max(LEAST_ROOM * input.max_rate);
            slowest = slowest.max(change.abs() / (share * left));
        }
        for row in &robot.limits.rows {
            let room = row.room(&self.origin).max(LEAST_ROOM * row.room(&robot.limits.interior));
            tightest = tightest.max(row.along(&change) / room);
        }
        let square: f64 = slopes.iter().map(|slope| slope * slope).sum();
        [square / tightest, square / slowest]
    }

    /// Sets `rows`. Those of sides with no limit come last.
    pub fn limit(&mut self, limits: &InputLimits, bounds: &InputBox) {
        let Self { origin, columns, rows, .. } = self;
        let mut rows = rows.iter_mut();
        let mut add = |normal: &dyn Fn(&Point) -> f64, room: f64| {
            let Some(row) = rows.next() else { return };
            row.normal
                .iter_mut()
                .zip(&*columns)
                .for_each(|(entry, column)| *entry = normal(column));
            let length = row.normal.iter().map(|a| a * a).sum::<f64>().sqrt();
            row.normal.iter_mut().for_each(|entry| *entry /= length);
            row.bound = room / length;
        };
        for (i, (min, max)) in bounds.min.iter().zip(&bounds.max).enumerate() {
            add(&|column| column[i], max - origin[i]);
            add(&|column| -column[i], origin[i] - min);
        }
        limits.rows.iter().for_each(|row| add(&|column| row.along(column), row.room(origin)));
        self.rows.sort_unstable_by_key(|row| row.bound == f64::INFINITY);
    }

    /// The rows that limit anything.
    pub fn finite_rows(&self) -> &[HalfSpace] {
        &self.rows[..self.rows.partition_point(|row| row.bound != f64::INFINITY)]
    }

    /// What friction against the reference's may take from the rate of a barrier on velocities. A
    /// joint's own can only stop it, which does no harm if `margin` would last until then.
    pub fn slip_of_speed(&self, direction: &[(usize, f64)], margin: f64) -> f64 {
        let speed = |velocity: usize| self.field[velocity - self.columns.len()];
        match *direction {
            [(only, slope)] if self.own_slip[only] != 0.0 && margin > slope * speed(only) => {
                slope * (self.slip[only] - self.own_slip[only])
            }
            _ => along(direction, &self.slip),
        }
    }

    /// The variance that stiction gives direction·ẋ. A joint's own friction only ever slows it, and
    /// so can't take that joint past a barrier.
    pub fn stiction(&self, direction: &[(usize, f64)]) -> f64 {
        let is_own = |velocity: usize| matches!(direction, [(only, _)] if *only == velocity);
        let others = self.stiction.iter().filter(|entry| !is_own(entry.0));
        let joints = self.columns.len();
        let effect = |column: &Point| -> f64 {
            direction.iter().map(|&(state, slope)| slope * column[state - joints]).sum()
        };
        others.map(|entry| effect(&entry.1).powi(2)).sum::<f64>() * STICTION_VARIANCE
    }

    /// Writes the posterior's variance of the rate of each of `states`, at z.
    pub fn variances(
        &self,
        predictor: &mut FieldPredictor,
        states: &[usize],
        z: &[f64],
        variances: &mut [f64],
    ) {
        if let Some(arm) = predictor.arm() {
            return arm.variances(z, &mut variances[z.len()..]);
        }
        let mut y = [1.0; 1 + MAX_INPUTS];
        y[1..].copy_from_slice(&self.input(z));
        for &state in states {
            let unit: [f64; MAX_STATES] = std::array::from_fn(|i| f64::from(i == state));
            variances[state] = predictor.spread(&unit[..variances.len()]).at(&y[..=z.len()]).1;
        }
    }

    /// Gives `cone` the posterior's deviation of direction·ẋ, in z.
    pub fn add_doubt(
        &self,
        predictor: &mut FieldPredictor,
        direction: &[(usize, f64)],
        beta: f64,
        cone: &mut Cone,
    ) {
        let (dense, m) = (&mut [0.0; MAX_STATES][..self.slip.len()], self.columns.len());
        direction.iter().for_each(|&(state, value)| dense[state] = value);
        if let Some(arm) = predictor.arm() {
            return cone.add_parts(&[], arm.spread_in_accelerations(&dense[m..]), beta);
        }
        cone.add_parts(&[], predictor.spread(dense), beta);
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
