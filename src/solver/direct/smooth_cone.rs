//! The constraint in fixed-size arrays, with its derivatives.

use super::active_set::{Vector, dot, padded, plus};
use crate::solver::Cone;

/// c(u) = offset + slope·u + √(‖Mu + n‖² + floor² + ε²), where ε rounds the tip of the cone.
pub struct SmoothCone<const N: usize> {
    offset: f64,
    slope: Vector<N>,
    rows: [Vector<N>; N],
    shift: Vector<N>,
    floor: f64,
    /// Whether M has an entry.
    curved: bool,
    /// A bound on ‖∇c‖².
    pub steepness: f64,
}

/// The constraint at one input.
pub struct Local<const N: usize> {
    /// c, with the rounded tip.
    pub value: f64,
    /// How much that rounding adds to c at most.
    pub lift: f64,
    /// The floating-point error of c.
    pub error: f64,
    pub gradient: Vector<N>,
    /// Mu + n
    residual: Vector<N>,
    /// floor² + ε²
    base: f64,
    root: f64,
}

impl<const N: usize> SmoothCone<N> {
    #[inline(always)]
    pub fn new(constraint: &Cone) -> Self {
        let (m, beta) = (constraint.terms.len() - 1, constraint.beta);
        let entry = |i: usize, j: usize| beta * constraint.factor[i * (m + 1) + j];
        let rows: [Vector<N>; N] = std::array::from_fn(|i| {
            std::array::from_fn(|j| if i < m && j < m { entry(i, j) } else { 0.0 })
        });
        let slope = padded(&constraint.terms[1..]);
        Self {
            offset: constraint.terms[0],
            slope,
            steepness: 2.0 * rows.iter().chain([&slope]).map(|row| dot(row, row)).sum::<f64>(),
            shift: std::array::from_fn(|i| if i < m { entry(i, m) } else { 0.0 }),
            floor: entry(m, m),
            curved: rows.as_flattened().iter().any(|&entry| entry != 0.0),
            rows,
        }
    }

    #[inline(always)]
    fn transposed(&self, vector: &Vector<N>) -> Vector<N> {
        (0..N).fold([0.0; N], |sum, i| plus(&sum, vector[i], &self.rows[i]))
    }

    #[inline(always)]
    pub fn at(&self, input: &Vector<N>, epsilon: f64) -> Local<N> {
        let epsilon = if self.curved { epsilon } else { 0.0 };
        let residual = std::array::from_fn(|i| self.shift[i] + dot(&self.rows[i], input));
        let base = self.floor * self.floor + epsilon * epsilon + f64::MIN_POSITIVE;
        let root = (dot(&residual, &residual) + base).sqrt();
        let (inverse, size) = (root.recip(), input.map(f64::abs));
        let terms = (0..N)
            .map(|i| self.shift[i].abs() + dot(&self.rows[i].map(f64::abs), &size))
            .sum::<f64>();
        Local {
            value: self.offset + dot(&self.slope, input) + root,
            lift: epsilon * epsilon * inverse,
            error: f64::EPSILON
                * (self.offset.abs() + dot(&self.slope.map(f64::abs), &size) + terms + root),
            gradient: plus(&self.slope, inverse, &self.transposed(&residual)),
            residual,
            base,
            root,
        }
    }

    /// Vectors a with Σ aaᵀ = λ∇²c. That Hessian is Mᵀ(I − wwᵀ)M/root with w = residual/root, and
    /// I − wwᵀ is the square of I − wwᵀ/(1 + √(1 − wᵀw)).
    #[inline(always)]
    pub fn bends(&self, local: &Local<N>, multiplier: f64) -> Option<[Vector<N>; N]> {
        (self.curved && multiplier > 0.0).then(|| {
            let along = self.transposed(&local.residual);
            let share = (local.root * (local.root + local.base.sqrt())).recip();
            let scale = (multiplier / local.root).sqrt();
            std::array::from_fn(|i| {
                plus(&self.rows[i], -share * local.residual[i], &along).map(|a| scale * a)
            })
        })
    }

    /// The α in [0, reach] that minimises ‖effort + αd‖² + λc(u + αd).
    pub fn search(
        &self,
        local: &Local<N>,
        effort: &Vector<N>,
        multiplier: f64,
        d: &Vector<N>,
        reach: f64,
    ) -> f64 {
        let turn: Vector<N> = std::array::from_fn(|i| dot(&self.rows[i], d));
        let (length, speed) = (2.0 * dot(d, d), dot(&turn, &turn));
        let linear = 2.0 * dot(effort, d) + multiplier * dot(&self.slope, d);
        let derivatives = |step: f64| {
            let residual = plus(&local.residual, step, &turn);
            let root = (dot(&residual, &residual) + local.base).sqrt();
            let rise = dot(&residual, &turn) / root;
            (
                linear + length * step + multiplier * rise,
                length + multiplier * (speed - rise * rise).max(0.0) / root,
            )
        };
        let start = derivatives(0.0).0;
        if start >= 0.0 {
            return 0.0;
        }
        // The derivative is convex before the point nearest to the cone's tip and concave after it,
        // so Newton's method from that point cannot overshoot.
        let end = reach.min(-start / length);
        let mut step = if speed > 0.0 {
            (-dot(&local.residual, &turn) / speed).max(0.0).min(end)
        } else {
            0.0
        };
        for _ in 0..60 {
            let (slope, curvature) = derivatives(step);
            let next = (step - slope / curvature).max(0.0).min(end);
            let settled = (next - step).abs() <= 1e-14 * next;
            step = next;
            if settled {
                break;
            }
        }
        step
    }
}
