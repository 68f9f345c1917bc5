//! Ranges of a function and of its first two derivatives along one edge of a box.

use super::interval::Interval;
use crate::expr::{Binary, Scalar, Unary};

/// Derivatives are per length of the edge. One that may not exist somewhere in the box is unknown.
#[derive(Debug, Clone, Copy)]
pub struct Jet {
    pub value: Interval,
    pub slope: Interval,
    pub curvature: Interval,
}

const ZERO: Interval = Interval { low: 0.0, high: 0.0 };

/// How far a function can be from the multilinear interpolation between a box's corners, given
/// its jet along each edge. Infinite if the function may be undefined in the box.
///
/// Each edge adds |f″|/8, or a quarter of the range of f′ across a kink. Across a jump, only the
/// range of f itself is a bound.
pub fn interpolation_error(jets: impl Iterator<Item = Jet>) -> f64 {
    let (mut sum, mut range) = (0.0, f64::NAN);
    for jet in jets {
        sum += (jet.curvature.magnitude() / 8.0).min(jet.slope.width() / 4.0);
        range = jet.value.width();
    }
    // `min` passes over a NaN.
    if range.is_nan() { f64::INFINITY } else { range.min(sum) }
}

impl Jet {
    /// A variable that changes by `step` along the edge.
    pub fn variable(value: Interval, step: f64) -> Self {
        Self { value, slope: Interval::constant(step), curvature: ZERO }
    }

    fn is_flat(self) -> bool {
        self.slope == ZERO && self.curvature == ZERO
    }

    /// f(self), from the ranges of f, f′ and f″.
    fn chain(self, value: Interval, [first, second]: [Interval; 2]) -> Self {
        let curvature = second * self.slope.powi(2) + first * self.curvature;
        Self { value, slope: first * self.slope, curvature }
    }
}

/// f′ and f″ over `x`, where `y` is the range of f.
fn derivatives(op: Unary, x: Interval, y: Interval) -> [Interval; 2] {
    let number = Interval::constant;
    match op {
        Unary::Neg => [number(-1.0), ZERO],
        Unary::Sin => [Interval::unary(Unary::Cos, x), -y],
        Unary::Cos => [-Interval::unary(Unary::Sin, x), -y],
        Unary::Tan | Unary::Tanh => {
            let sign = number(if op == Unary::Tan { 1.0 } else { -1.0 });
            let first = number(1.0) + sign * y.powi(2);
            [first, number(2.0) * sign * y * first]
        }
        Unary::Asin | Unary::Acos => {
            let root = Interval::unary(Unary::Sqrt, number(1.0) - x.powi(2));
            let first = if op == Unary::Asin { root.powi(-1) } else { -root.powi(-1) };
            [first, x * first.powi(3)]
        }
        Unary::Atan => {
            let first = (number(1.0) + x.powi(2)).powi(-1);
            [first, number(-2.0) * x * first.powi(2)]
        }
        Unary::Exp => [y, y],
        Unary::Ln => [x.powi(-1), -x.powi(-2)],
        Unary::Sqrt => [number(0.5) * y.powi(-1), number(-0.25) * y.powi(-3)],
        Unary::Abs if x.contains(0.0) => [Interval::around_zero(1.0), Interval::UNKNOWN],
        Unary::Abs => [Interval::unary(Unary::Sign, x), ZERO],
        Unary::Sign if x.contains(0.0) => [Interval::UNKNOWN; 2],
        Unary::Sign => [ZERO; 2],
        Unary::Powi(n) => {
            let (first, second) = (f64::from(n), f64::from(n) * f64::from(n - 1));
            [number(first) * x.powi(n - 1), number(second) * x.powi(n - 2)]
        }
    }
}

impl Scalar for Jet {
    fn constant(value: f64) -> Self {
        Self::variable(Interval::constant(value), 0.0)
    }

    fn unary(op: Unary, a: Self) -> Self {
        let value = Interval::unary(op, a.value);
        if a.is_flat() {
            return Self::variable(value, 0.0);
        }
        a.chain(value, derivatives(op, a.value, value))
    }

    fn binary(op: Binary, a: Self, b: Self) -> Self {
        let value = Interval::binary(op, a.value, b.value);
        let (slope, curvature) = match op {
            _ if a.is_flat() && b.is_flat() => (ZERO, ZERO),
            Binary::Add => (a.slope + b.slope, a.curvature + b.curvature),
            Binary::Sub => (a.slope - b.slope, a.curvature - b.curvature),
            Binary::Mul if a.is_flat() => (a.value * b.slope, a.value * b.curvature),
            Binary::Mul if b.is_flat() => (b.value * a.slope, b.value * a.curvature),
            Binary::Mul => {
                let mixed = a.slope * b.slope;
                let curvature = a.curvature * b.value + a.value * b.curvature + mixed + mixed;
                (a.slope * b.value + a.value * b.slope, curvature)
            }
            Binary::Div => return Self::binary(Binary::Mul, a, Self::unary(Unary::Powi(-1), b)),
            Binary::Pow if b.is_flat() => {
                let (once, twice) = (b.value - Interval::constant(1.0), Interval::constant(2.0));
                let power = |exponent| Interval::binary(Binary::Pow, a.value, exponent);
                let second = b.value * once * power(b.value - twice);
                return a.chain(value, [b.value * power(once), second]);
            }
            Binary::Pow => {
                let exponent = Self::binary(Binary::Mul, b, Self::unary(Unary::Ln, a));
                return exponent.chain(value, [value; 2]);
            }
            Binary::Atan2 if Interval::angle_jumps(a.value, b.value) => {
                (Interval::UNKNOWN, Interval::UNKNOWN)
            }
            Binary::Atan2 => {
                let inverse = (a.value.powi(2) + b.value.powi(2)).powi(-1);
                let slope = (b.value * a.slope - a.value * b.slope) * inverse;
                let outward = slope * (a.value * a.slope + b.value * b.slope);
                let turn = b.value * a.curvature - a.value * b.curvature;
                (slope, (turn - outward - outward) * inverse)
            }
            Binary::Min | Binary::Max if a.value.high < b.value.low => {
                return if op == Binary::Min { a } else { b };
            }
            Binary::Min | Binary::Max if b.value.high < a.value.low => {
                return if op == Binary::Min { b } else { a };
            }
            Binary::Min | Binary::Max => (a.slope.hull(b.slope), Interval::UNKNOWN),
        };
        Self { value, slope, curvature }
    }
}
