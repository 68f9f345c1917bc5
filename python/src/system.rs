//! `gp_clf.System`

use std::path::PathBuf;

use pyo3::prelude::*;

use crate::arm::{Excitation, RigidBodies};
use crate::arrays::Array;
use crate::error::{call, call_detached};

/// A robot: its nominal model, goal, control Lyapunov function, limits and settings.
#[pyclass(frozen, module = "gp_clf")]
pub struct System(pub gp_clf::System);

#[pymethods]
impl System {
    /// Reads a system file.
    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<Self> {
        call_detached(py, || gp_clf::System::load(path)).map(Self)
    }

    /// Reads the text of a system file. Errors start with `origin`. The text `urdf` takes the place of
    /// `robot.urdf`.
    #[staticmethod]
    #[pyo3(signature = (text, origin = "system", *, urdf = None))]
    fn parse(py: Python, text: &str, origin: &str, urdf: Option<&str>) -> PyResult<Self> {
        let parse = || match urdf {
            Some(urdf) => gp_clf::System::parse_with_urdf(text, origin, urdf),
            None => gp_clf::System::parse(text, origin),
        };
        call_detached(py, parse).map(Self)
    }

    /// The control period, in seconds.
    #[getter]
    fn period(&self) -> f64 {
        self.0.period()
    }

    /// The names of the states, in the order that a state has.
    #[getter]
    fn state_names(&self) -> Vec<&str> {
        self.0.state_names()
    }

    /// The names of the inputs, in the order that a command has.
    #[getter]
    fn input_names(&self) -> Vec<&str> {
        self.0.input_names()
    }

    /// What is legal in the file, but will keep the controller from doing its job.
    #[getter]
    fn warnings(&self) -> PyResult<Vec<String>> {
        call(|| Ok(self.0.warnings()))
    }

    /// The rigid-body dynamics of its URDF.
    fn rigid_bodies(&self) -> PyResult<RigidBodies> {
        call(|| self.0.rigid_bodies()).map(RigidBodies::new)
    }

    /// A reference for collecting an arm's data, from the positions in the state `start`.
    fn excitation(&self, start: &Bound<PyAny>) -> PyResult<Excitation> {
        let start = Array::read("start", start)?.into_vector(&self.state_names())?;
        call(|| self.0.excitation(&start)).map(Excitation)
    }

    fn __repr__(&self) -> String {
        let states = self.state_names().join(", ");
        let inputs = self.input_names().join(", ");
        format!("<gp_clf.System states=[{states}] inputs=[{inputs}] period={}>", self.period())
    }
}
