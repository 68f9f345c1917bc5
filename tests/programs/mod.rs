//! Seeded random programs with many cones.

pub mod tally;

use gp_clf::solver::Solution;
use gp_clf::solver::{Cone, HalfSpace, ManyCones, Program, SolverChoice};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

/// The slack weight of a barrier.
const STIFF: f64 = 1e8;
/// Those of a forecast's strongest cone, and of its others.
const SOFT: [f64; 2] = [1e5, 300.0];

#[derive(Clone)]
pub struct Case {
    pub cones: Vec<Cone>,
    pub centre: Vec<f64>,
    pub min: Vec<f64>,
    pub max: Vec<f64>,
    pub rows: Vec<HalfSpace>,
    /// Within the limits.
    pub start: Vec<f64>,
}

struct Dice(Pcg64);

impl Dice {
    fn new(seed: u64) -> Self {
        Self(Pcg64::seed_from_u64(seed))
    }

    fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    fn decades(&mut self, low: f64, high: f64) -> f64 {
        10f64.powf(self.0.random_range(low..high))
    }

    fn vector(&mut self, m: usize, scale: f64) -> Vec<f64> {
        (0..m).map(|_| scale * self.normal()).collect()
    }

    fn near(&mut self, point: &[f64], scale: f64) -> Vec<f64> {
        point.iter().map(|u| u + scale * self.normal()).collect()
    }

    /// Along an axis, along or against an earlier cone's (exactly or nearly), or anywhere.
    fn slope(&mut self, m: usize, earlier: &[Cone]) -> Vec<f64> {
        let sign = self.normal().signum();
        match self.0.random_range(0..4) {
            0 => {
                let axis = self.0.random_range(0..m);
                (0..m).map(|i| if i == axis { sign } else { 0.0 }).collect()
            }
            1 if !earlier.is_empty() => {
                let other = &earlier[self.0.random_range(0..earlier.len())].terms[1..];
                let tilt = if self.chance(0.5) { 0.0 } else { self.decades(-9.0, -1.0) };
                unit(self.near(other, tilt)).iter().map(|entry| sign * entry).collect()
            }
            _ => unit(self.vector(m, 1.0)),
        }
    }

    /// Gives a cone a σ whose slope is about `spread`. A sharp one has a tip, and any rank.
    fn blur(&mut self, cone: &mut Cone, spread: f64, scale: f64, is_sharp: bool) {
        let m = cone.terms.len() - 1;
        let rank = if is_sharp { self.0.random_range(1..=m) } else { m };
        cone.beta = 2.0;
        let entry = spread / (cone.beta * (m as f64).sqrt());
        for (i, row) in cone.factor.chunks_exact_mut(m + 1).take(rank).enumerate() {
            row[i..m].iter_mut().for_each(|f| *f = entry * self.normal() / 2.0);
            row[m] = entry * scale * self.normal() / 2.0;
        }
        if !is_sharp {
            cone.factor[m * (m + 2)] = spread * scale * self.decades(-2.0, 0.0);
        }
    }
}

/// Of a cone with no tip.
fn gradient(cone: &Cone, input: &[f64]) -> Vec<f64> {
    let mut gradient = cone.terms[1..].to_vec();
    for (row, part) in cone.rows_at(input).filter(|(_, part)| *part != 0.0) {
        let share = cone.beta * part / cone.deviation(input);
        gradient.iter_mut().zip(row).for_each(|(slope, entry)| *slope += share * entry);
    }
    gradient
}

fn unit(vector: Vec<f64>) -> Vec<f64> {
    let length = vector.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
    vector.iter().map(|entry| entry / length).collect()
}

impl Case {
    /// 1 to 16 inputs and 0 to 64 cones, over six decades of scale. In a third the cones need not
    /// have a common point. In a fifth σ may be steeper than the mean, and have a tip. In a
    /// quarter the weights are mixed.
    pub fn random(seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let m = dice.0.random_range(1..=16);
        let most = if dice.chance(0.5) { 8 } else { 64 };
        let count = dice.0.random_range(0..=most);
        let scale = dice.decades(-3.0, 3.0);
        let conflict = if dice.chance(1.0 / 3.0) { dice.decades(-3.0, 0.5) } else { 0.0 };
        let is_wild = dice.chance(0.2);
        let mut case = Self::with_limits(&mut dice, m, scale);
        case.add_barriers(&mut dice, count, scale, conflict, is_wild);
        if dice.chance(0.25) {
            let weights = [STIFF, SOFT[0], SOFT[1]];
            case.cones.iter_mut().for_each(|c| c.slack_weight = weights[dice.0.random_range(0..3)]);
        }
        let distance = scale * dice.decades(-1.0, 2.5);
        case.centre = dice.near(&case.start, distance);
        if let Some(decay) = case.cones.first_mut().filter(|_| dice.chance(0.3)) {
            let gain = dice.decades(-2.0, 2.0);
            decay.terms[0] += scale * dice.normal().abs();
            decay.terms.iter_mut().chain(&mut decay.factor).for_each(|entry| *entry *= gain);
            decay.slack_weight = dice.decades(0.0, 4.0);
        }
        if dice.chance(0.25) {
            case.rows.truncate(dice.0.random_range(0..=2 * m));
            for (i, middle) in case.start.iter().enumerate() {
                let mut room = || {
                    if dice.chance(0.2) { f64::INFINITY } else { scale * dice.decades(-1.0, 1.0) }
                };
                case.min[i] = middle - room();
                case.max[i] = middle + room();
            }
        }
        case
    }

    /// As an arm's barriers give: σ is smooth and less steep than the mean. With no `conflict` they
    /// can all hold, and with some about half are broken.
    pub fn typical(seed: u64, m: usize, count: usize, conflict: f64) -> Self {
        let mut dice = Dice::new(seed);
        let mut case = Self::with_limits(&mut dice, m, 1.0);
        case.add_barriers(&mut dice, count, 1.0, conflict, false);
        case.centre = dice.near(&case.start, 1.5);
        case
    }

    /// As barriers with forecasts give: each has a cone, and nine soft linear ones that are nearly
    /// parallel and ever flatter, down to no slope at all. All but about `near` barriers are far off.
    pub fn crowded(seed: u64, m: usize, barriers: usize, near: usize) -> Self {
        let mut dice = Dice::new(!seed);
        let mut case = Self::typical(seed, m, barriers, if seed % 4 == 3 { 0.1 } else { 0.0 });
        for k in 0..barriers {
            if k >= near {
                case.cones[k].terms[0] -= dice.decades(0.0, 2.0);
            }
            let (tilt, value) = (dice.decades(-9.0, -1.0), case.cones[k].value(&case.start));
            for horizon in 0..9 {
                let mut cone = Cone { slack_weight: SOFT[horizon.min(1)], ..Cone::new(m) };
                let gain = (1.0 - horizon as f64 / 8.0).powi(3);
                let slope = dice.near(&case.cones[k].terms[1..], tilt);
                cone.terms[1..].iter_mut().zip(slope).for_each(|(term, a)| *term = gain * a);
                cone.terms[0] = value + 0.1 * dice.normal() - cone.value(&case.start);
                case.cones.push(cone);
            }
        }
        case
    }

    /// A program that is built from its answer's KKT conditions, and that answer. Some barriers and
    /// rows get a multiplier, and the centre is put where it balances them. In an infeasible one, a
    /// row holds the answer well outside the first barrier. The start is often past the limits.
    pub fn planted(seed: u64, m: usize, count: usize, is_infeasible: bool) -> (Self, Vec<f64>) {
        let mut dice = Dice::new(seed);
        let mut case = Self::with_limits(&mut dice, m, 1.0);
        case.add_barriers(&mut dice, count, 1.0, 0.0, false);
        let answer = case.start.clone();
        let mut push = |force: f64, direction: &[f64]| {
            case.centre.iter_mut().zip(direction).for_each(|(c, d)| *c += 0.5 * force * d);
        };
        for pair in case.rows.chunks_exact_mut(2) {
            if dice.chance(0.2) {
                push(dice.decades(-1.0, 1.0), &pair[0].normal);
                // Some pairs leave no room between them.
                let touching = if dice.chance(0.2) { 2 } else { 1 };
                pair[..touching].iter_mut().for_each(|row| row.bound = row.along(&answer));
            }
        }
        for (k, cone) in case.cones.iter_mut().enumerate() {
            let gradient = gradient(cone, &answer);
            let mut value = -dice.decades(-3.0, 0.0);
            if k == 0 && is_infeasible {
                value = dice.decades(-4.0, -1.0);
                let normal = unit(gradient.iter().map(|slope| -slope).collect());
                let mut row = HalfSpace { normal, bound: 0.0 };
                row.bound = row.along(&answer);
                case.rows.push(row);
            } else if k == 0 || dice.chance((m as f64 / count as f64).min(0.5)) {
                if dice.chance(0.2) {
                    cone.slack_weight = dice.decades(2.0, 4.0);
                }
                let multiplier = dice.decades(-1.0, 1.0);
                value = multiplier / (2.0 * cone.slack_weight);
                push(multiplier, &gradient);
            }
            cone.terms[0] += value - cone.value(&answer);
        }
        case.start = dice.near(&answer, 1.0);
        (case, answer)
    }

    /// 2m dense rows in opposed pairs, as a box of torques is in accelerations.
    fn with_limits(dice: &mut Dice, m: usize, scale: f64) -> Self {
        let start = dice.vector(m, scale);
        let mut rows = Vec::new();
        for _ in 0..m {
            let normal = unit(dice.vector(m, 1.0));
            for sign in [1.0, -1.0] {
                let normal = normal.iter().map(|entry| sign * entry).collect();
                let mut row = HalfSpace { normal, bound: 0.0 };
                row.bound = row.along(&start) + scale * dice.decades(-0.3, 1.0);
                rows.push(row);
            }
        }
        let min = vec![f64::NEG_INFINITY; m];
        let max = vec![f64::INFINITY; m];
        Self { cones: Vec::new(), centre: start.clone(), min, max, rows, start }
    }

    /// They hold at a point near the start, but for `conflict`.
    fn add_barriers(
        &mut self,
        dice: &mut Dice,
        count: usize,
        scale: f64,
        conflict: f64,
        is_wild: bool,
    ) {
        let m = self.start.len();
        let haven = dice.near(&self.start, 0.15 * scale);
        let certain = [0.0, 0.3, 0.3, 1.0][dice.0.random_range(0..4)];
        for _ in 0..count {
            let mut cone = Cone { slack_weight: STIFF, ..Cone::new(m) };
            cone.terms[1..].copy_from_slice(&dice.slope(m, &self.cones));
            if !dice.chance(certain) {
                let spread = dice.decades(-2.0, if is_wild { 0.7 } else { -0.3 });
                let is_sharp = is_wild && dice.chance(0.5);
                dice.blur(&mut cone, spread, scale, is_sharp);
            }
            let room = if conflict > 0.0 { conflict * dice.normal() } else { dice.normal().abs() };
            cone.terms[0] = -cone.value(&haven) - scale * room;
            self.cones.push(cone);
        }
    }

    pub fn program(&self) -> Program<'_> {
        let Self { cones, centre, min, max, rows, .. } = self;
        Program { cones, centre, min, max, rows }
    }

    pub fn solver(&self) -> ManyCones {
        ManyCones::new(self.start.len(), self.cones.len(), self.rows.len())
    }

    pub fn solve(&self, choice: SolverChoice) -> (Solution, Vec<f64>) {
        let mut input = self.start.clone();
        (self.solver().solve(&self.program(), choice, &mut input), input)
    }

    /// The next control step's program: the centre and the cones move by 1 % of the scale, the
    /// cones come in another order, and it starts from this one's answer.
    pub fn next(&self, seed: u64) -> Self {
        let mut dice = Dice::new(!seed);
        let change = 0.01 * length(&self.start) / (self.start.len() as f64).sqrt();
        let mut next = Self { start: self.solve(SolverChoice::Auto).1, ..self.clone() };
        next.centre = dice.near(&self.centre, change);
        next.cones.iter_mut().for_each(|cone| cone.terms[0] += change * dice.normal());
        next.cones.reverse();
        next
    }

    /// How far `input` is past a row, relative to the inputs' size. It is infinite outside the box.
    pub fn trespass(&self, input: &[f64]) -> f64 {
        let is_boxed = (0..input.len()).all(|i| (self.min[i]..=self.max[i]).contains(&input[i]));
        let past = self.rows.iter().fold(0.0, |past: f64, row| past.max(-row.room(input)));
        let size = length(input).max(length(&self.start)).max(length(&self.centre));
        if is_boxed { past / size } else { f64::INFINITY }
    }
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

fn length(vector: &[f64]) -> f64 {
    vector.iter().map(|entry| entry * entry).sum::<f64>().sqrt()
}
