//! `gp_clf.RigidBodies` and `gp_clf.Excitation`

use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;

use crate::arrays::{read_vector, to_numpy, to_shaped};
use crate::error::{ArgumentError, call};

type Argument<'a, 'py> = &'a Bound<'py, PyAny>;

/// The bodies of a URDF as it gives them, with no rotor, friction or learned error.
#[pyclass(frozen, module = "gp_clf")]
pub struct RigidBodies {
    /// The joints that move, in the order that each vector has.
    #[pyo3(get)]
    joint_names: Vec<String>,
    /// Never held while Python code runs, so it cannot deadlock with the GIL.
    bodies: Mutex<gp_clf::RigidBodies>,
}

impl RigidBodies {
    pub fn new(bodies: gp_clf::RigidBodies) -> Self {
        let joint_names = bodies.joint_names().into_iter().map(Into::into).collect();
        Self { joint_names, bodies: Mutex::new(bodies) }
    }

    fn with(
        &self,
        job: impl FnOnce(&mut gp_clf::RigidBodies) -> gp_clf::Result<Vec<f64>>,
    ) -> PyResult<Vec<f64>> {
        call(|| job(&mut self.bodies.lock().unwrap_or_else(PoisonError::into_inner)))
    }

    fn motion(&self, q: Argument, v: Argument, a: Argument) -> PyResult<[Vec<f64>; 3]> {
        let read = |name, value| read_vector(name, value, &self.joint_names);
        Ok([read("q", q)?, read("v", v)?, read("a", a)?])
    }
}

#[pymethods]
impl RigidBodies {
    /// The efforts M(q)a + h(q, v).
    fn inverse_dynamics<'py>(
        &self,
        q: Argument<'_, 'py>,
        v: Argument,
        a: Argument,
    ) -> PyResult<Bound<'py, PyAny>> {
        let [positions, v, a] = self.motion(q, v, a)?;
        to_numpy(
            q.py(),
            &self.with(|bodies| Ok(bodies.inverse_dynamics(&positions, &v, &a)?.into()))?,
        )
    }

    /// M(q)
    fn mass_matrix<'py>(&self, q: Argument<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
        let positions = read_vector("q", q, &self.joint_names)?;
        let matrix = self.with(|bodies| Ok(bodies.mass_matrix(&positions)?.into()))?;
        to_shaped(q.py(), &matrix, &[positions.len(); 2])
    }

    /// Y in τ = Yπ. π has ten parameters for each joint's body, in that joint's frame: m, m·c, and
    /// the inertia about the origin as xx, xy, yy, xz, yz, zz.
    fn regressor<'py>(
        &self,
        q: Argument<'_, 'py>,
        v: Argument,
        a: Argument,
    ) -> PyResult<Bound<'py, PyAny>> {
        let [positions, v, a] = self.motion(q, v, a)?;
        let matrix = self.with(|bodies| Ok(bodies.regressor(&positions, &v, &a)?.into()))?;
        to_shaped(q.py(), &matrix, &[v.len(), matrix.len() / v.len()])
    }

    /// The origin of a link, in the root link's frame.
    fn link_position<'py>(&self, link: &str, q: Argument<'_, 'py>) -> PyResult<Bound<'py, PyAny>> {
        let positions = read_vector("q", q, &self.joint_names)?;
        to_numpy(q.py(), &self.with(|bodies| Ok(bodies.link_position(link, &positions)?.into()))?)
    }
}

/// A reference for collecting an arm's data. It starts and ends at rest in the same pose.
#[pyclass(frozen, module = "gp_clf")]
pub struct Excitation(pub gp_clf::Excitation);

#[pymethods]
impl Excitation {
    /// Seconds.
    #[getter]
    fn duration(&self) -> f64 {
        self.0.duration()
    }

    /// The amplitude of the dither that should go with it, for each input.
    #[getter]
    fn dither<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_numpy(py, self.0.dither())
    }

    /// The state and its derivative, `t` seconds after the start.
    fn at<'py>(&self, py: Python<'py>, t: f64) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        if !t.is_finite() {
            return Err(ArgumentError::Time(t).into());
        }
        let mut state = vec![0.0; 2 * self.0.dither().len()];
        let mut rate = state.clone();
        self.0.at(t, &mut state, &mut rate);
        Ok((to_numpy(py, &state)?, to_numpy(py, &rate)?))
    }
}
