//! The cones that the solver works on. Most of a large program's cones hold with room to spare, and
//! are only measured. An answer to the listed ones at which the others hold is the whole program's.

use crate::robot::MAX_INPUTS;
use crate::solver::Cone;
use crate::solver::direct::active_set::{Vector, dot, padded, plus};

#[derive(Debug, Clone, Copy, Default)]
struct Entry {
    cone: usize,
    /// The cone holds within this distance of the point. It is negative if the cone is passed there.
    clearance: f64,
}

#[derive(Debug)]
pub struct Shortlist {
    /// One for each cone, with the listed ones first.
    entries: Vec<Entry>,
    listed: usize,
    /// How many cones that hold join those that are passed. It doubles, so that rounds are few.
    spare: usize,
    point: Vector<MAX_INPUTS>,
}

impl Shortlist {
    pub fn new(max_cones: usize) -> Self {
        let entries = vec![Entry::default(); max_cones];
        Self { entries, listed: 0, spare: 0, point: [0.0; MAX_INPUTS] }
    }

    /// Lists the cones that are passed at `input` or nearest to it. Returns whether all are finite.
    pub fn start(&mut self, cones: &[Cone], input: &[f64]) -> bool {
        let entry = |(index, cone)| Entry { cone: index, clearance: clearance(cone, input) };
        self.entries.clear();
        self.entries.extend(cones.iter().enumerate().map(entry));
        (self.listed, self.spare, self.point) = (0, 2 * input.len() + 2, padded(input));
        self.take(self.passed());
        !self.entries.iter().any(|entry| entry.clearance.is_nan())
    }

    /// Lists more cones if one that was left out is passed at `input`, and returns whether one is.
    pub fn widen(&mut self, cones: &[Cone], input: &[f64]) -> bool {
        let last = std::mem::replace(&mut self.point, padded(input));
        let step = plus(&self.point, -1.0, &last);
        let moved = dot(&step, &step).sqrt();
        for entry in &mut self.entries[self.listed..] {
            entry.clearance -= moved;
            if entry.clearance <= 0.0 {
                entry.clearance = clearance(&cones[entry.cone], input);
            }
        }
        let passed = self.passed();
        if passed > 0 {
            self.take(passed);
        }
        passed > 0
    }

    /// The listed cones' indices. Widening adds to their end.
    pub fn cones(&self) -> impl Iterator<Item = usize> {
        self.entries[..self.listed].iter().map(|entry| entry.cone)
    }

    fn passed(&self) -> usize {
        self.entries[self.listed..].iter().filter(|entry| entry.clearance < 0.0).count()
    }

    fn take(&mut self, passed: usize) {
        let rest = &mut self.entries[self.listed..];
        let count = rest.len().min(passed + self.spare);
        if count < rest.len() {
            rest.select_nth_unstable_by(count, |a, b| a.clearance.total_cmp(&b.clearance));
        }
        self.listed += count;
        self.spare *= 2;
    }
}

/// −c(u) over a bound on ‖∇c‖, or NaN if the cone is not finite.
#[inline]
fn clearance(cone: &Cone, input: &[f64]) -> f64 {
    // An affine function's value, and the square of its slope.
    let measure = |offset: f64, slopes: &[f64], input: &[f64]| {
        let pairs = slopes.iter().zip(input);
        pairs.fold((offset, 0.0), |(sum, square), (a, u)| (sum + a * u, square + a * a))
    };
    let m = input.len();
    let (mut value, square) = measure(cone.terms[0], &cone.terms[1..], input);
    let mut steepness = square.sqrt();
    if cone.beta != 0.0 {
        let (mut variance, mut spread) = (0.0, 0.0);
        for (i, row) in cone.factor.chunks_exact(m + 1).enumerate() {
            let (part, square) = measure(row[m], &row[i..m], &input[i..]);
            variance += part * part;
            spread += square;
        }
        value += cone.beta * variance.sqrt();
        steepness += cone.beta * spread.sqrt();
    }
    if (value + steepness).is_finite() { -value / steepness.max(1e-150) } else { f64::NAN }
}
