//! Interval arithmetic, in ordinary rounding.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::{Add, Mul, Neg, Sub};

use crate::expr::{Binary, Scalar, Unary};

/// A range that holds every value of a function over a box. Both ends are NaN if the function may
/// be undefined or unbounded there, and whatever is computed from such a range is the same.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const UNKNOWN: Self = Self { low: f64::NAN, high: f64::NAN };

    /// The ends may come in either order.
    #[inline]
    pub fn new(a: f64, b: f64) -> Self {
        match (a.is_finite() && b.is_finite(), a <= b) {
            (true, true) => Self { low: a, high: b },
            (true, false) => Self { low: b, high: a },
            (false, _) => Self::UNKNOWN,
        }
    }

    pub fn around_zero(radius: f64) -> Self {
        Self::new(-radius, radius)
    }

    pub fn is_unknown(self) -> bool {
        self.low.is_nan()
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    pub fn width(self) -> f64 {
        self.high - self.low
    }

    pub fn magnitude(self) -> f64 {
        self.low.abs().max(self.high.abs())
    }

    #[inline]
    pub fn hull(self, other: Self) -> Self {
        if self.is_unknown() || other.is_unknown() {
            return Self::UNKNOWN;
        }
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn powi(self, power: i32) -> Self {
        let ends = self.monotone(|x| x.powi(power));
        match self.contains(0.0) {
            true if power < 0 => Self::UNKNOWN,
            true if power > 0 => ends.hull(Self::constant(0.0)),
            _ => ends,
        }
    }

    /// Whether a box meets the half of the x axis on which atan2(y, x) jumps.
    pub fn angle_jumps(y: Self, x: Self) -> bool {
        y.contains(0.0) && x.low <= 0.0
    }

    fn monotone(self, function: impl Fn(f64) -> f64) -> Self {
        Self::new(function(self.low), function(self.high))
    }

    /// The range of a function that is monotone in each argument while the other is held.
    #[inline]
    fn at_corners(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let along = |x| Self::new(function(x, other.low), function(x, other.high));
        along(self.low).hull(along(self.high))
    }

    /// Whether `phase` plus a whole number of periods lies within.
    fn meets(self, phase: f64, period: f64) -> bool {
        phase + ((self.low - phase) / period).ceil() * period <= self.high
    }

    /// The sine or the cosine, whose maximum is at `crest`.
    fn wave(self, function: fn(f64) -> f64, crest: f64) -> Self {
        let ends = self.monotone(function);
        let low = if self.meets(crest + PI, TAU) { -1.0 } else { ends.low };
        Self::new(low, if self.meets(crest, TAU) { 1.0 } else { ends.high })
    }
}

impl Scalar for Interval {
    fn constant(value: f64) -> Self {
        Self::new(value, value)
    }

    fn unary(op: Unary, a: Self) -> Self {
        match op {
            Unary::Sin => a.wave(f64::sin, FRAC_PI_2),
            Unary::Cos => a.wave(f64::cos, 0.0),
            Unary::Tan if a.meets(FRAC_PI_2, PI) => Self::UNKNOWN,
            Unary::Abs if a.contains(0.0) => Self::new(0.0, a.magnitude()),
            Unary::Powi(power) => a.powi(power),
            Unary::Neg
            | Unary::Tan
            | Unary::Asin
            | Unary::Acos
            | Unary::Atan
            | Unary::Tanh
            | Unary::Exp
            | Unary::Ln
            | Unary::Sqrt
            | Unary::Abs
            | Unary::Sign => a.monotone(|x| f64::unary(op, x)),
        }
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        match op {
            Binary::Add => a + b,
            Binary::Sub => a - b,
            Binary::Mul => a * b,
            Binary::Div => a * b.powi(-1),
            Binary::Pow if a.low < 0.0 || a.is_unknown() || b.is_unknown() => Self::UNKNOWN,
            Binary::Atan2 if a.is_unknown() || b.is_unknown() => Self::UNKNOWN,
            Binary::Atan2 if Self::angle_jumps(a, b) => Self::around_zero(PI),
            Binary::Pow | Binary::Min | Binary::Max | Binary::Atan2 => {
                a.at_corners(b, |x, y| f64::binary(op, x, y))
            }
        }
    }
}

impl Add for Interval {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self::new(self.low + other.low, self.high + other.high)
    }
}

impl Sub for Interval {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self::new(self.low - other.high, self.high - other.low)
    }
}

impl Mul for Interval {
    type Output = Self;

    #[inline]
    fn mul(self, other: Self) -> Self {
        self.at_corners(other, |x, y| x * y)
    }
}

impl Neg for Interval {
    type Output = Self;

    fn neg(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }
}
