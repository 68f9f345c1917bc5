//! Reads expressions as mathematics does: `-v^2` is −(v²), and `2^3^2` is 512.
//!
//! ```text
//! sum     = product {("+" | "-") product}
//! product = signed {("*" | "/") signed}
//! signed  = ("+" | "-") signed | atom [("^" | "**") signed]
//! atom    = number | name | name "(" sum ["," sum] ")" | "(" sum ")"
//! ```

use std::collections::BTreeMap;

use super::{Binary, Graph, Id, Unary};
use crate::error::{ensure, input_errors};

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ParseError {
    #[error("is over the limit of {MAX_LENGTH} characters")]
    TooLong,
    #[error("nests deeper than the limit of {MAX_NESTING}")]
    TooDeep,
    #[error("`{text}`: expected {what} at {place}")]
    Expected { text: String, what: String, place: String },
    #[error("unknown name `{name}` (known here: {})", known.join(", "))]
    UnknownName { name: String, known: Vec<String> },
    #[error("unknown function `{0}` (known: {known})", known = functions().collect::<Vec<_>>().join(", "))]
    UnknownFunction(String),
    #[error("`{0}` is not a number")]
    NotANumber(String),
    #[error("`{0}` divides by zero or is not a finite number")]
    Undefined(String),
}

input_errors!(ParseError);

type Result<T> = std::result::Result<T, ParseError>;

/// The longest expression, in bytes.
pub const MAX_LENGTH: usize = 16_384;
const MAX_NESTING: usize = 100;

const UNARY: [(&str, Unary); 12] = [
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tan", Unary::Tan),
    ("asin", Unary::Asin),
    ("acos", Unary::Acos),
    ("atan", Unary::Atan),
    ("tanh", Unary::Tanh),
    ("exp", Unary::Exp),
    ("ln", Unary::Ln),
    ("sqrt", Unary::Sqrt),
    ("abs", Unary::Abs),
    ("sign", Unary::Sign),
];
const BINARY: [(&str, Binary); 3] =
    [("atan2", Binary::Atan2), ("min", Binary::Min), ("max", Binary::Max)];

/// The names that an expression may use.
pub type Scope = BTreeMap<String, Id>;

fn functions() -> impl Iterator<Item = &'static str> {
    UNARY.iter().map(|f| f.0).chain(BINARY.iter().map(|f| f.0))
}

/// Whether expressions already give `name` a meaning. Format 1 lets a file use `atan2` as a name.
pub fn is_reserved(name: &str) -> bool {
    name == "pi" || name != "atan2" && functions().any(|function| function == name)
}

pub fn parse(graph: &mut Graph, scope: &Scope, text: &str) -> Result<Id> {
    ensure!(text.len() <= MAX_LENGTH, ParseError::TooLong);
    let mut parser = Parser { graph, scope, text, rest: text, nesting: 0 };
    let id = parser.sum()?;
    if !parser.rest.trim().is_empty() {
        return Err(parser.expected("an operator"));
    }
    ensure!(!graph.is_undefined(id), ParseError::Undefined(text.into()));
    Ok(id)
}

/// The value of an expression without names, such as `pi/2`.
pub fn constant(text: &str) -> Result<f64> {
    let mut graph = Graph::default();
    let id = parse(&mut graph, &Scope::new(), text)?;
    graph.value(id).ok_or_else(|| ParseError::NotANumber(text.into()))
}

struct Parser<'a> {
    graph: &'a mut Graph,
    scope: &'a Scope,
    text: &'a str,
    rest: &'a str,
    nesting: usize,
}

impl<'a> Parser<'a> {
    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, token: &str) -> Result<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    fn expected(&self, what: &str) -> ParseError {
        let found: String = self.rest.trim().chars().take(20).collect();
        let place = if found.is_empty() { "its end".into() } else { format!("`{found}`") };
        ParseError::Expected { text: self.text.into(), what: what.into(), place }
    }

    fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        let (head, rest) =
            self.rest.split_at(self.rest.find(|c| !keep(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        head
    }

    fn chain(&mut self, ops: [(&str, Binary); 2], next: fn(&mut Self) -> Result<Id>) -> Result<Id> {
        let mut left = next(self)?;
        while let Some((_, op)) = ops.into_iter().find(|(token, _)| self.eat(token)) {
            let right = next(self)?;
            left = self.graph.binary(op, left, right);
        }
        Ok(left)
    }

    fn sum(&mut self) -> Result<Id> {
        self.chain([("+", Binary::Add), ("-", Binary::Sub)], Self::product)
    }

    fn product(&mut self) -> Result<Id> {
        self.chain([("*", Binary::Mul), ("/", Binary::Div)], Self::signed)
    }

    fn signed(&mut self) -> Result<Id> {
        self.nesting += 1;
        ensure!(self.nesting <= MAX_NESTING, ParseError::TooDeep);
        let id = if self.eat("-") {
            let operand = self.signed()?;
            self.graph.unary(Unary::Neg, operand)
        } else if self.eat("+") {
            self.signed()?
        } else {
            let base = self.atom()?;
            if self.eat("^") || self.eat("**") {
                let exponent = self.signed()?;
                self.graph.binary(Binary::Pow, base, exponent)
            } else {
                base
            }
        };
        self.nesting -= 1;
        Ok(id)
    }

    fn atom(&mut self) -> Result<Id> {
        if self.eat("(") {
            let inner = self.sum()?;
            return self.expect(")").map(|()| inner);
        }
        if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        match self.take_while(|c| c.is_alphanumeric() || c == '_') {
            "" => Err(self.expected("a number, a name or `(`")),
            name if self.eat("(") => self.call(name),
            "pi" => Ok(self.graph.constant(std::f64::consts::PI)),
            name => self.scope.get(name).copied().ok_or_else(|| {
                let known = self.scope.keys().cloned().chain(["pi".into()]).collect();
                ParseError::UnknownName { name: name.into(), known }
            }),
        }
    }

    fn number(&mut self) -> Result<Id> {
        let start = self.rest;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = self.rest.strip_prefix(['e', 'E']) {
            let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits.starts_with(|c: char| c.is_ascii_digit()) {
                self.rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
            }
        }
        let literal = &start[..start.len() - self.rest.len()];
        let value = literal.parse().map_err(|_| ParseError::NotANumber(literal.into()))?;
        Ok(self.graph.constant(value))
    }

    fn call(&mut self, name: &str) -> Result<Id> {
        let id = if let Some(&(_, op)) = UNARY.iter().find(|f| f.0 == name) {
            let argument = self.sum()?;
            self.graph.unary(op, argument)
        } else if let Some(&(_, op)) = BINARY.iter().find(|f| f.0 == name) {
            let first = self.sum()?;
            self.expect(",")?;
            let second = self.sum()?;
            self.graph.binary(op, first, second)
        } else {
            // A scope may hold a whole call, such as `z(tool)`.
            let call = format!("{name}({})", self.take_while(|c| c != ')').trim());
            *self.scope.get(&call).ok_or_else(|| ParseError::UnknownFunction(name.into()))?
        };
        self.expect(")").map(|()| id)
    }
}
