//! The extension module of the Python package. `python/gp_clf/_gp_clf.pyi` gives its types.

mod arm;
mod arrays;
mod controller;
mod error;
mod model;
mod step;
mod system;
mod train;

use pyo3::prelude::*;

#[pymodule]
fn _gp_clf(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<system::System>()?;
    module.add_class::<model::Model>()?;
    module.add_class::<model::Finding>()?;
    module.add_class::<controller::Controller>()?;
    module.add_class::<step::Step>()?;
    module.add_class::<arm::RigidBodies>()?;
    module.add_class::<arm::Excitation>()?;
    module.add_function(wrap_pyfunction!(train::train, module)?)?;
    module.add("__version__", env!("CARGO_PKG_VERSION"))
}
