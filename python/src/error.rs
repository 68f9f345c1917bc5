//! Errors become the exceptions of `gp_clf._errors`.

use std::panic::{AssertUnwindSafe, catch_unwind};

use pyo3::prelude::*;

pyo3::import_exception!(gp_clf._errors, InputError);
pyo3::import_exception!(gp_clf._errors, FailedError);

/// A mistake in the arguments of a call.
#[derive(Debug, thiserror::Error)]
pub enum ArgumentError {
    #[error("{name}: must be an array of real numbers: {cause}")]
    NotAnArray { name: String, cause: String },
    #[error("{name}: must hold real numbers, and has the dtype `{dtype}`")]
    NotReal { name: String, dtype: String },
    #[error("{name}: has the shape {found}, and needs {needed}: {meaning}")]
    Shape { name: String, found: String, needed: String, meaning: String },
    #[error("{name}: must be a list of {runs} runs, as `t` is")]
    Runs { name: &'static str, runs: usize },
    #[error("t: must be finite, and is {0}")]
    Time(f64),
    #[error("reference_rate: needs a `reference`")]
    RateAlone,
    #[error("an obstacle needs exactly one of `sphere`, `box` and `cylinder`")]
    Solid,
    #[error("goal: must map the names of states to numbers, and has {0}")]
    Goal(String),
    #[error("seed: must be a whole number from 0 to 2⁶⁴ − 1, and is {0}")]
    Seed(String),
    #[error(
        "paths: must be a path or a list of paths, and has a `{0}`; arrays go in t=, x= and u="
    )]
    NotAPath(String),
    #[error("`{0}` is missing: `t`, `x` and `u` go together")]
    PartOfLog(&'static str),
    #[error("no data: give `paths`, or `t`, `x` and `u`")]
    NoData,
}

impl From<ArgumentError> for PyErr {
    fn from(error: ArgumentError) -> Self {
        InputError::new_err(error.to_string())
    }
}

/// Calls the library. pyo3 would raise a panic as a `BaseException`, which passes a program's
/// `except Exception` and so its way of stopping the robot.
pub fn call<T>(job: impl FnOnce() -> gp_clf::Result<T>) -> PyResult<T> {
    match catch_unwind(AssertUnwindSafe(job)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(gp_clf::Error::Input(message))) => Err(InputError::new_err(message)),
        Ok(Err(error)) => Err(FailedError::new_err(error.to_string())),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let cause = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
            Err(FailedError::new_err(format!("a bug in gp-clf: {cause}")))
        }
    }
}

/// As [`call`], while other Python threads run.
pub fn call_detached<T: Send>(
    py: Python,
    job: impl FnOnce() -> gp_clf::Result<T> + Send,
) -> PyResult<T> {
    py.detach(|| call(job))
}
