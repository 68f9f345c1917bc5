//! The `clf` section.

use serde::Deserialize;

use super::error::SettingError;
use super::yaml::{List, Number, Text};
use crate::error::Result;
use crate::task::ClfChoice;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping with `lqr`, `matrix` or `expression`")]
pub struct ClfSection {
    lqr: Option<Weights>,
    matrix: Option<List<List<Number>>>,
    expression: Option<Text>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping with `q` and `r`")]
struct Weights {
    q: List<Number>,
    r: List<Number>,
}

impl ClfSection {
    /// The choice, and its key.
    pub fn build(self) -> Result<(ClfChoice, &'static str)> {
        match (self.lqr, self.matrix, self.expression) {
            (Some(Weights { q, r }), None, None) => {
                Ok((ClfChoice::Lqr { q: q.values(), r: r.values() }, "clf.lqr"))
            }
            (None, Some(rows), None) => {
                Ok((ClfChoice::Matrix(rows.0.iter().map(List::values).collect()), "clf.matrix"))
            }
            (None, None, Some(text)) => Ok((ClfChoice::Expression(text.0), "clf.expression")),
            _ => Err(SettingError::ClfChoice.into()),
        }
    }
}
