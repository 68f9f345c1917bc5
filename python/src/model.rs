//! `gp_clf.Model` and `gp_clf.Finding`

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Array, to_shaped};
use crate::error::call_detached;

/// What was learned about one system.
#[pyclass(frozen, module = "gp_clf")]
pub struct Model {
    pub model: gp_clf::Model,
    /// Apart from the model, so that a pickle keeps those that a model file does not.
    warnings: Vec<String>,
}

/// The arguments of [`Model::_restore`].
type Pickled = (Vec<u8>, Vec<String>);

impl From<gp_clf::Model> for Model {
    fn from(model: gp_clf::Model) -> Self {
        Self { warnings: model.warnings().to_vec(), model }
    }
}

#[pymethods]
impl Model {
    /// Reads a model file.
    #[staticmethod]
    fn load(py: Python, path: PathBuf) -> PyResult<Self> {
        call_detached(py, || gp_clf::Model::load(path)).map(Self::from)
    }

    /// Writes a model file. A crash or a full disk leaves any earlier file at `path` as it was.
    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        call_detached(py, || self.model.save(path))
    }

    /// A short hash of the posterior.
    #[getter]
    fn id(&self) -> &str {
        self.model.id()
    }

    /// Whether validation found it fit to run. `None` if its file does not say.
    #[getter]
    fn accepted(&self) -> Option<bool> {
        self.model.accepted()
    }

    /// What training had to say of the data, and then why the model is not accepted, if it is not.
    /// A file keeps only the latter.
    #[getter]
    fn warnings(&self) -> Vec<String> {
        self.warnings.clone()
    }

    /// The seconds from a command to the middle of its effect: the delay and the lag together.
    #[getter]
    fn latency(&self) -> f64 {
        self.model.latency()
    }

    /// Each parameter, gain, friction and delay that a model of the dynamics has learned, by name.
    #[getter]
    fn learned<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let all = PyDict::new(py);
        for finding in self.model.learned() {
            all.set_item(&finding.name, Finding(finding.clone()))?;
        }
        Ok(all)
    }

    /// The mean and the standard deviation of ẋ, each in the shape of `x`, which is one state or has
    /// one in each row. `u` is the input that acts, after any delay. The deviation leaves out the
    /// sensors' noise.
    fn predict<'py>(
        &self,
        x: &Bound<'py, PyAny>,
        u: &Bound<'py, PyAny>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let py = x.py();
        let (state_names, input_names) = self.model.names();
        let (x, u) = (Array::read("x", x)?, Array::read("u", u)?);
        let shape = x.shape().to_vec();
        let (states, inputs) = match shape[..] {
            [rows, _] => (x.into_table(rows, &state_names)?, u.into_table(rows, &input_names)?),
            _ => (x.into_vector(&state_names)?, u.into_vector(&input_names)?),
        };
        let (mean, deviation) = call_detached(py, || self.model.predict(&states, &inputs))?;
        Ok((to_shaped(py, &mean, &shape)?, to_shaped(py, &deviation, &shape)?))
    }

    /// The commands that an arm needs for the positions `q`, the velocities `v` and the accelerations
    /// `a`, and their standard deviations. Each is one row of joints, or has a row for each question.
    /// With times `t`, the rows are one run, and friction has its past.
    #[pyo3(signature = (q, v, a, t = None))]
    fn inverse_dynamics<'py>(
        &self,
        q: &Bound<'py, PyAny>,
        v: &Bound<'py, PyAny>,
        a: &Bound<'py, PyAny>,
        t: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let (py, names, shape) =
            (q.py(), self.model.names().1, Array::read("q", q)?.shape().to_vec());
        let read = |name, value| -> PyResult<_> {
            Ok(match (Array::read(name, value)?, &shape[..]) {
                (array, &[rows, _]) => array.into_table(rows, &names)?,
                (array, _) => array.into_vector(&names)?,
            })
        };
        let motion = [read("q", q)?, read("v", v)?, read("a", a)?];
        let times = t.map(|t| PyResult::Ok(Array::read("t", t)?.into_times()?)).transpose()?;
        let motion = motion.each_ref().map(Vec::as_slice);
        let (mean, deviation) =
            call_detached(py, || self.model.inverse_dynamics(motion, times.as_deref()))?;
        Ok((to_shaped(py, &mean, &shape)?, to_shaped(py, &deviation, &shape)?))
    }

    /// Stored pickles call this by name.
    #[staticmethod]
    fn _restore(py: Python, file: &[u8], warnings: Vec<String>) -> PyResult<Self> {
        Ok(Self { model: call_detached(py, || gp_clf::Model::from_bytes(file))?, warnings })
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, Pickled)> {
        let file = call_detached(py, || Ok(self.model.to_bytes()))?;
        Ok((py.get_type::<Self>().getattr("_restore")?, (file, self.warnings.clone())))
    }

    fn __repr__(&self) -> String {
        let accepted = self.accepted().map_or("None", |yes| if yes { "True" } else { "False" });
        format!("<gp_clf.Model id={} accepted={accepted}>", self.id())
    }
}

/// One thing that was learned, in the words of the system file.
#[pyclass(frozen, module = "gp_clf")]
pub struct Finding(gp_clf::Finding);

#[pymethods]
impl Finding {
    /// The posterior mean.
    #[getter]
    fn value(&self) -> f64 {
        self.0.value
    }

    /// One standard deviation.
    #[getter]
    fn deviation(&self) -> f64 {
        self.0.deviation
    }

    /// What the system file says.
    #[getter]
    fn nominal(&self) -> f64 {
        self.0.nominal
    }

    /// Empty if it has none, or the file gives none.
    #[getter]
    fn unit(&self) -> &str {
        &self.0.unit
    }

    fn __repr__(&self) -> String {
        format!("<gp_clf.Finding {}: {}>", self.0.name, self.0)
    }
}
