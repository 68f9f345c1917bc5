//! `gp_clf.Step`

use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::arrays::to_numpy;

/// The result of a control step. A figure that a fault left unknown is NaN.
#[pyclass(frozen, module = "gp_clf")]
pub struct Step {
    /// The inputs, in the system file's order. They are always finite and within the limits.
    #[pyo3(get)]
    pub command: Py<PyAny>,
    /// How the step ended, such as `"solved"` or `"stale_state"`.
    #[pyo3(get)]
    pub outcome: &'static str,
    /// Whether the command is the safe command.
    #[pyo3(get)]
    pub is_fault: bool,
    /// The cause of a fault in words, or `None`.
    #[pyo3(get)]
    pub reason: Option<String>,
    /// Whether to send nothing, as for an arm until its first usable state.
    #[pyo3(get)]
    pub is_silent: bool,
    /// The CLF at the state.
    #[pyo3(get)]
    pub v: f64,
    /// The posterior mean of Δ at the command, or zero with no model.
    #[pyo3(get)]
    pub mu: f64,
    /// The posterior standard deviation of Δ at the command, without the noise.
    #[pyo3(get)]
    pub sigma: f64,
    /// By how much the program's input, before any dither, misses the decay constraint.
    #[pyo3(get)]
    pub slack: f64,
    /// The barrier with the least margin, or while any act, the one of those.
    #[pyo3(get)]
    pub barrier: Option<Py<PyString>>,
    /// How far inside that barrier the state is, in the barrier's units. NaN if there is none.
    #[pyo3(get)]
    pub margin: f64,
    /// Whether a barrier changed the command.
    #[pyo3(get)]
    pub is_held_back: bool,
    pub nearest: Option<gp_clf::Pair>,
    /// They become arrays only when they are read.
    pub wrenches: [[f64; 6]; 2],
}

#[pymethods]
impl Step {
    /// An arm's link that is nearest to another or to an obstacle, and the name of that. While any
    /// pairs hold the arm back, it is the nearest of those.
    #[getter]
    fn nearest(&self) -> Option<(&str, &str)> {
        self.nearest.as_ref().map(|pair| pair.names().into())
    }

    /// The metres between that pair's spheres. NaN if there is none.
    #[getter]
    fn distance(&self) -> f64 {
        self.nearest.map_or(f64::NAN, |pair| pair.distance)
    }

    /// What acts on an arm's tool, along the root link's axes: the force in N, then the torque in N·m.
    #[getter]
    fn wrench<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_numpy(py, &self.wrenches[0])
    }

    /// The standard deviation of each.
    #[getter]
    fn wrench_deviation<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_numpy(py, &self.wrenches[1])
    }

    fn __repr__(&self) -> String {
        format!("<gp_clf.Step command={} outcome={} v={}>", self.command, self.outcome, self.v)
    }
}
