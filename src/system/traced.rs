//! Dynamics written in Rust. Running them once on [`Expr`] records each operation as one of the
//! system file's definitions, so they get the same exact derivatives and checks as text does.

use std::cell::RefCell;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::System;
use super::file::SystemFile;
use super::yaml::{self, Table, Text};
use crate::error::{Result, Within, require};
use crate::expr::{Binary, Scalar, Unary};

/// A number in the dynamics that [`System::with_dynamics`] takes: a function of the states and the
/// inputs. It has `+`, `-`, `*` and `/`, which also take an `f64` on either side.
#[derive(Debug, Clone, Copy)]
pub struct Expr<'a>(Value<'a>);

#[derive(Debug, Clone, Copy)]
enum Value<'a> {
    Constant(f64),
    Defined(&'a Trace, usize),
}

/// The text of each operation so far.
type Trace = RefCell<Vec<String>>;

fn define(trace: &Trace, text: String) -> Expr<'_> {
    let mut lines = trace.borrow_mut();
    lines.push(text);
    Expr(Value::Defined(trace, lines.len() - 1))
}

fn name(index: usize) -> String {
    format!("_rust{index}")
}

impl System {
    /// Reads the text of a system file that has no `dynamics`, and takes them from a function of
    /// the states and the inputs, in the file's order. They must be affine in the inputs.
    ///
    /// ```
    /// let text = "
    /// name: cart
    /// states: [position, speed]
    /// inputs: [{name: force, min: -5, max: 5}]
    /// goal: {position: 0, speed: 0}
    /// clf: {lqr: {q: [1, 1], r: [1]}}";
    /// let system = gp_clf::System::with_dynamics(text, |[_, speed], [force]| {
    ///     [speed, (force - 0.3 * speed.tanh()) / 2.0]
    /// })?;
    /// # Ok::<(), gp_clf::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`System::load`], and if the function's sizes are not the file's.
    pub fn with_dynamics<const STATES: usize, const INPUTS: usize>(
        text: &str,
        dynamics: impl for<'a> FnOnce([Expr<'a>; STATES], [Expr<'a>; INPUTS]) -> [Expr<'a>; STATES],
    ) -> Result<Self> {
        let build = || {
            let mut file: SystemFile = yaml::read(text)?;
            let (states, inputs) = file.names()?;
            require!(file.dynamics.0.is_empty(), "dynamics: are given both as text and in Rust");
            require!(
                (states.len(), inputs.len()) == (STATES, INPUTS),
                "the text has {} states and {} inputs, and the function {STATES} and {INPUTS}",
                states.len(),
                inputs.len()
            );
            let trace = Trace::default();
            let rates = dynamics(
                std::array::from_fn(|i| define(&trace, states[i].clone())),
                std::array::from_fn(|i| define(&trace, inputs[i].clone())),
            );
            file.dynamics = Table(states.into_iter().zip(rates.map(|r| Text(r.text()))).collect());
            let lines = trace.into_inner().into_iter().enumerate();
            file.definitions.0.extend(lines.map(|(index, line)| (name(index), Text(line))));
            file.build(text)
        };
        build().within("system")
    }
}

macro_rules! functions {
    ($($function:ident $op:ident),*) => {$(
        #[doc = concat!("`", stringify!($function), "`, as in a system file.")]
        #[must_use]
        pub fn $function(self) -> Self {
            self.unary(Unary::$op, stringify!($function))
        }
    )*};
}

impl Expr<'_> {
    functions!(sin Sin, cos Cos, tan Tan, asin Asin, acos Acos, atan Atan, tanh Tanh);
    functions!(exp Exp, ln Ln, sqrt Sqrt, abs Abs, sign Sign);

    /// This number to a power. Only a whole power is defined for a negative number.
    #[must_use]
    pub fn pow(self, exponent: impl Into<Self>) -> Self {
        self.binary(Binary::Pow, exponent.into(), |a, b| format!("{a}^{b}"))
    }

    /// The angle of the point (`x`, `self`), as `f64::atan2` gives it.
    #[must_use]
    pub fn atan2(self, x: impl Into<Self>) -> Self {
        self.binary(Binary::Atan2, x.into(), |y, x| format!("atan2({y},{x})"))
    }

    fn text(self) -> String {
        match self.0 {
            Value::Constant(value) => format!("({value:e})"),
            Value::Defined(_, index) => name(index),
        }
    }

    fn unary(self, op: Unary, function: &str) -> Self {
        match self.0 {
            Value::Constant(value) => f64::unary(op, value).into(),
            Value::Defined(trace, _) => define(trace, format!("{function}({})", self.text())),
        }
    }

    fn binary(self, op: Binary, other: Self, write: fn(String, String) -> String) -> Self {
        match (self.0, other.0) {
            (Value::Constant(a), Value::Constant(b)) => f64::binary(op, a, b).into(),
            (Value::Defined(trace, _), _) | (_, Value::Defined(trace, _)) => {
                define(trace, write(self.text(), other.text()))
            }
        }
    }
}

impl From<f64> for Expr<'_> {
    fn from(value: f64) -> Self {
        Self(Value::Constant(value))
    }
}

impl Neg for Expr<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.unary(Unary::Neg, "-")
    }
}

macro_rules! operators {
    ($($op:ident $method:ident $symbol:literal),*) => {$(
        impl<'a, T: Into<Expr<'a>>> $op<T> for Expr<'a> {
            type Output = Self;

            fn $method(self, other: T) -> Self {
                self.binary(Binary::$op, other.into(), |a, b| format!("{a}{}{b}", $symbol))
            }
        }

        impl<'a> $op<Expr<'a>> for f64 {
            type Output = Expr<'a>;

            fn $method(self, other: Expr<'a>) -> Expr<'a> {
                Expr::from(self).$method(other)
            }
        }
    )*};
}

operators!(Add add '+', Sub sub '-', Mul mul '*', Div div '/');

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str =
        "{name: test, states: [a, b], inputs: [u], goal: {a: 0}, clf: {matrix: [[1]]}}";

    #[test]
    fn traced_dynamics_give_what_the_same_rust_gives_on_numbers() {
        let system = System::with_dynamics(TEXT, |[a, b], [u]| {
            [
                -a.pow(3.0) + (2.0 - b.cos()) * u / 1e-7 - -1.5 * b.exp().atan2(a),
                Expr::from(4.0).sqrt(),
            ]
        });
        let (a, b, u, mut rate) = (-0.7f64, 0.3f64, 2e-7, [0.0; 2]);
        system.unwrap().robot.dynamics.evaluator().rate(&[a, b], &[u], &mut rate);
        let expected = -a.powi(3) + (2.0 - b.cos()) * u / 1e-7 - -1.5 * b.exp().atan2(a);
        assert!((rate[0] - expected).abs() < 1e-12 && rate[1] == 2.0, "{rate:?}");
    }

    #[test]
    fn wrong_dynamics_are_refused() {
        for (result, words) in [
            (System::with_dynamics(TEXT, |[a, _], [u]| [u * u, a]), "not affine in the input `u`"),
            (System::with_dynamics(TEXT, |[_], [u]| [u]), "the function 1 and 1"),
            (System::with_dynamics(TEXT, |[a, _], [u]| [u * f64::NAN, a]), "NaN"),
        ] {
            let error = result.unwrap_err().to_string();
            assert!(error.contains(words), "{error}");
        }
    }
}
