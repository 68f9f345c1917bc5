//! `gp_clf.Model`

use std::path::PathBuf;

use pyo3::prelude::*;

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
