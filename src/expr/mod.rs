//! Expressions: parsed into a graph, differentiated exactly, and compiled to a tape.

mod derivative;
mod graph;
mod ops;
mod parse;
mod stored;
mod tape;
#[cfg(test)]
mod tests;

pub use graph::{Graph, Id, Node};
pub use ops::{Binary, Scalar, Unary};
pub use parse::{MAX_LENGTH, ParseError, Scope, constant, is_reserved, parse};
pub use stored::Operation;
pub use tape::{Registers, Tape};
