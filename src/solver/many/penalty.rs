//! One cone's share of the cost, with its derivatives and its dual variables.

use super::inverse::{Matrix, combine, products};
use crate::solver::Cone;
use crate::solver::direct::active_set::{Vector, dot, padded, plus};

/// p·max(0, c(u))², where c(u) = offset + slope·u + √(‖Mu + n‖² + floor²).
#[derive(Debug, Clone)]
pub struct Penalty<const N: usize> {
    offset: f64,
    slope: Vector<N>,
    /// Whether M has an entry. If not, the root is part of the offset.
    is_curved: bool,
    rows: Matrix<N>,
    shift: Vector<N>,
    floor: f64,
    /// MᵀM, once it has been needed.
    gram: Option<Matrix<N>>,
    /// 2p
    pub stiffness: f64,
    /// A bound on ‖∇c‖.
    pub steepness: f64,
    /// The floating-point error of c.
    pub error: f64,

    /// c and its gradient where the cone was last linearised, with its tip rounded.
    pub value: f64,
    pub gradient: Vector<N>,
    /// (Mu + n)/root there.
    direction: Vector<N>,
    pub root: f64,

    /// λ
    pub multiplier: f64,
    /// w, in the unit ball. It tends to `direction`, but unlike that it is smooth at the tip.
    dual: Vector<N>,
    /// The most that the merit function pays for a unit of c.
    pub price: f64,

    /// Whether the quadratic program counts the square on both sides of zero.
    pub is_held: bool,
    /// The linearised c at the quadratic program's point, and its rate along that program's step.
    pub level: f64,
    pub speed: f64,
}

/// A cone's parts of the duality gap, at one input.
pub struct Share<const N: usize> {
    /// c, with no rounding of the tip.
    pub value: f64,
    /// Of the plane under c that the dual variables give.
    pub gradient: Vector<N>,
    pub slackness: f64,
}

impl<const N: usize> Penalty<N> {
    pub const EMPTY: Self = Self {
        offset: 0.0,
        slope: [0.0; N],
        is_curved: false,
        rows: [[0.0; N]; N],
        shift: [0.0; N],
        floor: 0.0,
        gram: None,
        stiffness: 0.0,
        steepness: 0.0,
        error: 0.0,
        value: 0.0,
        gradient: [0.0; N],
        direction: [0.0; N],
        root: 0.0,
        multiplier: 0.0,
        dual: [0.0; N],
        price: 0.0,
        is_held: false,
        level: 0.0,
        speed: 0.0,
    };

    /// Makes it `cone`, for inputs about as long as `size`. A linear cone leaves M as it was.
    pub fn load(&mut self, cone: &Cone, size: f64) {
        let m = cone.terms.len() - 1;
        let mut spread = 0.0;
        let mut constant = 0.0;
        if cone.beta != 0.0 {
            for (i, row) in cone.factor.chunks_exact(m + 1).take(m).enumerate() {
                self.rows[i] = padded(&row[..m]).map(|entry| cone.beta * entry);
                self.shift[i] = cone.beta * row[m];
                spread += dot(&self.rows[i], &self.rows[i]);
            }
            self.floor = (cone.beta * cone.factor[m * (m + 2)]).abs();
            constant = (dot(&self.shift, &self.shift) + self.floor * self.floor).sqrt();
        }
        self.is_curved = spread > 0.0;
        self.offset = cone.terms[0] + if self.is_curved { 0.0 } else { constant };
        self.slope = padded(&cone.terms[1..]);
        self.gradient = self.slope;
        self.gram = None;
        self.stiffness = 2.0 * cone.slack_weight;
        self.steepness = dot(&self.slope, &self.slope).sqrt() + spread.sqrt();
        self.error = 4.0 * f64::EPSILON * (cone.terms[0].abs() + constant + self.steepness * size);
        self.multiplier = 0.0;
        self.price = 0.0;
    }

    /// Mu + n, and the root with its tip rounded by `epsilon`.
    #[inline(always)]
    fn residual(&self, input: &Vector<N>, epsilon: f64) -> (Vector<N>, f64) {
        let residual = plus(&self.shift, 1.0, &products(&self.rows, input));
        let base = self.floor * self.floor + epsilon * epsilon;
        (residual, (dot(&residual, &residual) + base).sqrt())
    }

    /// c(u), with its tip rounded by `epsilon`.
    #[inline]
    pub fn at(&self, input: &Vector<N>, epsilon: f64) -> f64 {
        let root = if self.is_curved { self.residual(input, epsilon).1 } else { 0.0 };
        self.offset + dot(&self.slope, input) + root
    }

    /// How much to round the tip by, so that it adds at most `allowance` to the cost.
    #[inline]
    pub fn epsilon(&self, allowance: f64) -> f64 {
        let affordable = if self.price > 0.0 { allowance / self.price } else { 0.0 };
        affordable.clamp(self.error, 1e6 * self.error).max(1e-150)
    }

    #[inline]
    pub fn linearise(&mut self, input: &Vector<N>, epsilon: f64) {
        self.value = self.offset + dot(&self.slope, input);
        if self.is_curved {
            let (residual, root) = self.residual(input, epsilon);
            let reciprocal = root.recip();
            self.root = root;
            self.value += root;
            self.direction = residual.map(|entry| entry * reciprocal);
            self.gradient = plus(&self.slope, 1.0, &combine(&self.rows, &self.direction));
            if self.price == 0.0 {
                self.dual = self.direction;
            }
        }
    }

    /// Adds λ∇²c in the primal-dual form of Chan, Golub and Mulet: λMᵀ(I − sym(w·directionᵀ))M/root.
    /// The plain Hessian has no curvature towards the tip, so its steps jump across it.
    #[inline]
    pub fn add_curvature(&mut self, hessian: &mut Matrix<N>) {
        if !self.is_curved || self.multiplier == 0.0 {
            return;
        }
        let rows = &self.rows;
        let gram = self.gram.get_or_insert_with(|| {
            std::array::from_fn(|i| {
                (0..=i).fold([0.0; N], |sum, k| plus(&sum, rows[k][i], &rows[k]))
            })
        });
        let primal = plus(&self.gradient, -1.0, &self.slope);
        let dual = combine(rows, &self.dual);
        let scale = self.multiplier / self.root;
        for i in 0..N {
            let row = plus(&plus(&gram[i], -0.5 * primal[i], &dual), -0.5 * dual[i], &primal);
            hessian[i] = plus(&hessian[i], scale, &row);
        }
    }

    /// Takes λ and w from the quadratic program, whose answer is `step`.
    #[inline]
    pub fn update_duals(&mut self, step: &Vector<N>) {
        self.multiplier = if self.is_held { self.stiffness * self.level.max(0.0) } else { 0.0 };
        // Powell's rule: the price is at least λ, which makes the step one of descent.
        self.price = self.multiplier.max(self.multiplier.midpoint(self.price));
        if self.is_curved && self.price > 0.0 {
            let reciprocal = self.root.recip();
            let turn = products(&self.rows, step).map(|entry| entry * reciprocal);
            let dual = plus(&turn, 1.0 - 0.5 * dot(&self.dual, &turn), &self.direction);
            let dual = plus(&dual, -0.5 * dot(&self.direction, &turn), &self.dual);
            let shrink = dot(&dual, &dual).max(1.0).sqrt().recip();
            self.dual = dual.map(|entry| entry * shrink);
        }
    }

    /// The penalty of c = `value`, continued as a straight line once its slope reaches the price.
    /// With the whole of a stiff penalty, no step along a curved boundary would count as progress.
    #[inline]
    pub fn merit(&self, value: f64) -> f64 {
        let force = (self.stiffness * value).max(0.0).min(self.price);
        force * (value - 0.5 * force / self.stiffness)
    }

    /// For any λ ≥ 0 and ‖w‖ ≤ 1, the penalty is at least λ·plane(u) − λ²/4p everywhere. The
    /// slackness is by how much it is above that at `input`, less what rounding explains.
    #[inline]
    pub fn share(&self, input: &Vector<N>) -> Share<N> {
        let mut value = self.offset + dot(&self.slope, input);
        let mut gradient = self.slope;
        let mut above_plane = 0.0;
        if self.is_curved {
            let (residual, root) = self.residual(input, 0.0);
            value += root;
            if self.multiplier > 0.0 {
                let spare = (1.0 - dot(&self.dual, &self.dual)).max(0.0).sqrt();
                above_plane = root - dot(&self.dual, &residual) - spare * self.floor;
                gradient = plus(&gradient, 1.0, &combine(&self.rows, &self.dual));
            }
        }
        let miss = (value.max(0.0) - self.multiplier / self.stiffness).abs();
        let slackness = 0.5 * self.stiffness * (miss - self.error).max(0.0).powi(2)
            + self.multiplier * (above_plane + (-value).max(0.0) - self.error).max(0.0);
        Share { value, gradient, slackness }
    }
}
