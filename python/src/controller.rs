//! `gp_clf.Controller`

use std::sync::{Mutex, PoisonError};

use gp_clf::{Motion, Observation, Obstacle, PreparedModel, Shape, Supervisor};
use pyo3::exceptions::PyRuntimeWarning;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyMapping, PyString};

use crate::arrays::{Array, read_array, read_vector, to_numpy};
use crate::error::{ArgumentError, call, call_detached};
use crate::model::Model;
use crate::step::Step;
use crate::system::System;

/// GP-CLF-SOCP, or the nominal CLF-QP while it has no model. Threads may share one.
#[pyclass(frozen, module = "gp_clf")]
pub struct Controller {
    system: Py<System>,
    state_names: Vec<String>,
    barrier_names: Vec<Py<PyString>>,
    /// Never held while Python code runs, so it cannot deadlock with the GIL.
    parts: Mutex<(gp_clf::Controller, Supervisor)>,
}

impl Controller {
    fn around(system: Py<System>, controller: gp_clf::Controller) -> PyResult<Self> {
        let state_names = system.get().0.state_names().into_iter().map(Into::into).collect();
        let names = system.get().0.barrier_names().into_iter();
        let barrier_names =
            Python::attach(|py| names.map(|name| PyString::new(py, name).unbind()).collect());
        let supervisor = call(|| Supervisor::new(&controller))?;
        Ok(Self { system, state_names, barrier_names, parts: Mutex::new((controller, supervisor)) })
    }

    fn supervise<T>(
        &self,
        job: impl FnOnce(&mut gp_clf::Controller, &mut Supervisor) -> gp_clf::Result<T>,
    ) -> PyResult<T> {
        call(|| {
            let parts = &mut *self.parts.lock().unwrap_or_else(PoisonError::into_inner);
            job(&mut parts.0, &mut parts.1)
        })
    }

    fn with<T>(
        &self,
        job: impl FnOnce(&mut gp_clf::Controller) -> gp_clf::Result<T>,
    ) -> PyResult<T> {
        self.supervise(|controller, _| job(controller))
    }

    fn change(&self, job: impl FnOnce(&mut gp_clf::Controller)) -> PyResult<()> {
        self.with(|controller| {
            job(controller);
            Ok(())
        })
    }
}

#[pymethods]
impl Controller {
    #[new]
    #[pyo3(signature = (system, model = None))]
    fn new(py: Python, system: Py<System>, model: Option<&Model>) -> PyResult<Self> {
        let nominal = call(|| Ok(gp_clf::Controller::new(&system.get().0)))?;
        let controller = Self::around(system, nominal)?;
        controller.set_model(py, model)?;
        Ok(controller)
    }

    /// The baseline to compare with: LQR with an integrator and anti-windup. It takes no model.
    /// The integrator cancels a constant disturbance at `integral_rate` per second.
    #[staticmethod]
    #[pyo3(signature = (system, integral_rate = None))]
    fn pid(system: Py<System>, integral_rate: Option<f64>) -> PyResult<Self> {
        let pid = call(|| gp_clf::Controller::pid(&system.get().0, integral_rate))?;
        Self::around(system, pid)
    }

    /// The bound to compare with: the same law, which knows the equations of `simulation.plant`.
    #[staticmethod]
    fn plant(system: Py<System>) -> PyResult<Self> {
        let plant = call(|| gp_clf::Controller::plant(&system.get().0))?;
        Self::around(system, plant)
    }

    /// One step at the time `t`, in seconds, from the state `x`, which is `age` seconds old. A state
    /// that is stale or not finite gives the safe command, and `Step.outcome` says so.
    ///
    /// `reference` is the whole state that the robot should have at `t`, and `reference_rate` its
    /// derivative. One that is refused raises `InputError`: no step is taken, and the last one stays.
    #[pyo3(signature = (t, x, *, age = 0.0, reference = None, reference_rate = None))]
    fn step(
        &self,
        t: f64,
        x: &Bound<PyAny>,
        age: f64,
        reference: Option<&Bound<PyAny>>,
        reference_rate: Option<&Bound<PyAny>>,
    ) -> PyResult<Step> {
        if !t.is_finite() {
            return Err(ArgumentError::Time(t).into());
        }
        let state = &read_vector("x", x, &self.state_names)?;
        let observation = Observation { age, state };
        let read = |name, value| read_vector(name, value, &self.state_names);
        let reference = reference.map(|value| read("reference", value)).transpose()?;
        let rate = reference_rate.map(|value| read("reference_rate", value)).transpose()?;
        if rate.is_some() && reference.is_none() {
            return Err(ArgumentError::RateAlone.into());
        }
        let (step, reason) = self.supervise(|controller, supervisor| {
            if let Some(reference) = &reference {
                controller.set_reference(t, reference, rate.as_deref())?;
            }
            let step = controller.observe(t, Some(observation)).clone();
            supervisor.observe(controller);
            Ok((step, controller.reason()))
        })?;
        Ok(Step {
            command: to_numpy(x.py(), &step.command)?.unbind(),
            outcome: step.outcome.name(),
            is_fault: step.outcome.is_fault(),
            reason,
            is_silent: step.is_silent,
            v: step.v,
            mu: step.mu,
            sigma: step.sigma,
            slack: step.slack,
            barrier: step.barrier.map(|index| self.barrier_names[index].clone_ref(x.py())),
            margin: step.margin,
            nearest: step.nearest,
            is_held_back: step.is_held_back,
            wrenches: [step.wrench, step.wrench_deviation],
        })
    }

    /// Gives some states a new goal, in a mapping or as keywords. The others keep theirs, and the
    /// reference moves there smoothly. If the goal is refused, the last one stays.
    #[pyo3(signature = (goal = None, /, **values))]
    fn set_goal(
        &self,
        goal: Option<&Bound<PyAny>>,
        values: Option<&Bound<PyDict>>,
    ) -> PyResult<()> {
        let mut named = Vec::<(String, f64)>::new();
        for given in goal.into_iter().chain(values.map(Bound::as_any)) {
            let mistake = |part: &Bound<PyAny>| ArgumentError::Goal(format!("{part:?}"));
            for item in given.cast::<PyMapping>().map_err(|_| mistake(given))?.items()? {
                named.push(item.extract().map_err(|_| mistake(&item))?);
            }
        }
        let named: Vec<_> = named.iter().map(|(name, value)| (name.as_str(), *value)).collect();
        self.with(|controller| controller.set_goal(&named))
    }

    /// Gives an arm's tool a target in the root link's frame, at any rate. It holds until the next.
    /// `orientation` is a quaternion x, y, z, w; without one, the tool keeps the one that it aims at.
    #[pyo3(signature = (position, orientation = None))]
    fn set_pose(
        &self,
        position: &Bound<PyAny>,
        orientation: Option<&Bound<PyAny>>,
    ) -> PyResult<()> {
        let position = read_array("position", position, ["x", "y", "z"])?;
        let read = |value| read_array("orientation", value, ["x", "y", "z", "w"]);
        let orientation = orientation.map(read).transpose()?;
        self.with(|controller| controller.set_pose(position, orientation))
    }

    /// The tool's position and its quaternion x, y, z, w, at the last usable state. Before the first, it
    /// raises `InputError`.
    #[getter]
    fn pose<'py>(&self, py: Python<'py>) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
        let (position, orientation) = self.with(gp_clf::Controller::pose)?;
        Ok((to_numpy(py, &position)?, to_numpy(py, &orientation)?))
    }

    /// The joints' positions to go towards, as far as that does not move the tool from its target.
    fn set_posture(&self, positions: &Bound<PyAny>) -> PyResult<()> {
        let joints = call(|| self.system.get().0.joint_names())?;
        let positions = Array::read("positions", positions)?.into_vector(&joints)?;
        self.with(|controller| controller.set_posture(&positions))
    }

    /// Makes the tool soft: two values in N/m and N·m/rad, or one for each of the root link's six axes.
    /// Zero is hand-guiding, and `None` is stiff.
    #[pyo3(signature = (stiffness))]
    fn set_stiffness(&self, stiffness: Option<&Bound<PyAny>>) -> PyResult<()> {
        let values = stiffness.map(|value| Array::read("stiffness", value)).transpose()?;
        self.with(|controller| controller.set_stiffness(values.as_ref().map(Array::values)))
    }

    /// Has a soft tool exert this force and torque, as far as `impedance.max_wrench` allows.
    fn set_wrench(&self, wrench: &Bound<PyAny>) -> PyResult<()> {
        let wrench = read_array("wrench", wrench, ["fx", "fy", "fz", "tx", "ty", "tz"])?;
        self.with(|controller| controller.set_wrench(wrench))
    }

    /// Adds an obstacle in the root link's frame, or replaces the one of that name. It is a `sphere`
    /// of a radius, a `box` of three sides, or a `cylinder` of a radius and a length along its z. One
    /// with a `velocity` moves on for 0.25 s, and unless it is set again by then, it rests at `position`.
    #[pyo3(signature = (
        name, *, position, sphere = None, r#box = None, cylinder = None, orientation = None, velocity = None
    ))]
    #[expect(clippy::too_many_arguments, reason = "they are keywords")]
    fn set_obstacle(
        &self,
        name: &str,
        position: &Bound<PyAny>,
        sphere: Option<f64>,
        r#box: Option<&Bound<PyAny>>,
        cylinder: Option<&Bound<PyAny>>,
        orientation: Option<&Bound<PyAny>>,
        velocity: Option<&Bound<PyAny>>,
    ) -> PyResult<()> {
        const AXES: [&str; 3] = ["x", "y", "z"];
        let shape = match (sphere, r#box, cylinder) {
            (Some(radius), None, None) => Shape::Sphere(radius),
            (None, Some(sides), None) => Shape::Box(read_array("box", sides, AXES)?),
            (None, None, Some(sizes)) => {
                Shape::Cylinder(read_array("cylinder", sizes, ["radius", "length"])?)
            }
            _ => return Err(ArgumentError::Solid.into()),
        };
        let mut obstacle = Obstacle::new(shape, read_array("position", position, AXES)?);
        if let Some(value) = orientation {
            obstacle.orientation = read_array("orientation", value, ["x", "y", "z", "w"])?;
        }
        if let Some(value) = velocity {
            obstacle.velocity = read_array("velocity", value, AXES)?;
        }
        self.with(|controller| controller.set_obstacle(name, &obstacle))
    }

    /// Returns whether there was one of that name.
    fn remove_obstacle(&self, name: &str) -> PyResult<bool> {
        self.with(|controller| Ok(controller.remove_obstacle(name)))
    }

    /// The goal, with its `auto` states solved for and zero for a free state. After a stream of
    /// references, it is where the robot comes to rest.
    #[getter]
    fn goal<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_numpy(py, &self.with(|controller| Ok(controller.goal().to_vec()))?)
    }

    /// The reference of the last step. A free state has none, and is NaN.
    #[getter]
    fn reference<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let mut state = vec![f64::NAN; self.state_names.len()];
        self.change(|controller| controller.reference(&mut state))?;
        to_numpy(py, &state)
    }

    /// Why the goal can't be held, if the running model of the dynamics is sure that it can't.
    #[getter]
    fn goal_warning(&self) -> PyResult<Option<String>> {
        self.with(|controller| Ok(controller.goal_warning()))
    }

    /// Each of an arm's bandwidths in the last step: the system file's, or less where the loop can't bear that.
    #[getter]
    fn bandwidths<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        to_numpy(py, &self.with(|controller| Ok(controller.bandwidths().to_vec()))?)
    }

    /// Says so, if an arm runs below its bandwidth because it swung, or its states come too slowly,
    /// or if its tool is softer than was asked for.
    #[getter]
    fn gain_warning(&self) -> PyResult<Option<String>> {
        self.with(|controller| Ok(controller.gain_warning()))
    }

    /// Uses `model` from the next step on. `None` is the nominal controller. Another thread may keep
    /// stepping meanwhile. If the model is refused, the old one stays. Adapting starts anew from it.
    #[pyo3(signature = (model))]
    fn set_model(&self, py: Python, model: Option<&Model>) -> PyResult<()> {
        let system = &self.system.get().0;
        let prepare = |Model { model, .. }: &Model| {
            call_detached(py, || Ok((model.clone(), PreparedModel::new(system, model)?)))
        };
        let prepared = model.map(prepare).transpose()?;
        if let Some(Model { model, .. }) = model.filter(|it| it.model.accepted() == Some(false)) {
            let why = model.warnings().last().map_or("", String::as_str);
            let words =
                format!("validation refused this model, so keep it off a real robot: {why}");
            py.import("warnings")?
                .call_method1("warn", (words, py.get_type::<PyRuntimeWarning>()))?;
        }
        self.supervise(|controller, supervisor| supervisor.swap_model(controller, prepared))
    }

    /// Switches `learning.adapt` on or off. While it is off, the model stays as it has become. It pauses
    /// when an arm goes soft, until it is switched on again.
    #[pyo3(signature = (adapts = true))]
    fn set_adapting(&self, adapts: bool) -> PyResult<()> {
        self.supervise(|_, supervisor| supervisor.set_adapting(adapts))
    }

    /// How far adapting has moved the model, as a share of what it may: 0 to 1.
    #[getter]
    fn adaptation(&self) -> PyResult<f64> {
        self.supervise(|_, supervisor| Ok(supervisor.adaptation().unwrap_or(0.0)))
    }

    /// Under a model, what is wrong: V grows or stalls, the command chatters, the labels keep leaving
    /// the model's bounds, or adapting can't follow. Otherwise `None`.
    #[getter]
    fn alarm(&self) -> PyResult<Option<String>> {
        self.supervise(|_, supervisor| Ok(supervisor.alarm()))
    }

    /// Moves every joint of an arm from where it rests, with a dither, to collect its data. The next
    /// steps run it, while `motion` is `"running"`.
    fn excite(&self) -> PyResult<()> {
        self.with(gp_clf::Controller::excite)
    }

    /// Follows a joint trajectory, in the place of whatever runs. The arm brakes after one that ends in
    /// motion, and one with no points cancels. `times` are
    /// seconds from now, and the others have a row for each time and a column for each joint.
    #[pyo3(signature = (times, positions, velocities = None, accelerations = None))]
    fn follow(
        &self,
        times: &Bound<PyAny>,
        positions: &Bound<PyAny>,
        velocities: Option<&Bound<PyAny>>,
        accelerations: Option<&Bound<PyAny>>,
    ) -> PyResult<()> {
        let system = &self.system.get().0;
        let joints = call(|| system.joint_names())?;
        let times = Array::read("times", times)?.into_times()?;
        if times.is_empty() {
            return self.cancel();
        }
        let read =
            |name, value| PyResult::Ok(Array::read(name, value)?.into_table(times.len(), &joints)?);
        let q = read("positions", positions)?;
        let v = velocities.map(|value| read("velocities", value)).transpose()?;
        let a = accelerations.map(|value| read("accelerations", value)).transpose()?;
        self.with(|controller| controller.follow(&times, &q, v.as_deref(), a.as_deref()))
    }

    /// Slows the running trajectory or excitation to rest along its path.
    fn cancel(&self) -> PyResult<()> {
        self.change(gp_clf::Controller::cancel)
    }

    /// How the last trajectory or excitation stands: `"running"`, `"succeeded"`, `"aborted"` or
    /// `"canceled"`. `None` before the first.
    #[getter]
    fn motion(&self) -> PyResult<Option<&'static str>> {
        self.with(|controller| Ok(controller.motion().map(Motion::name)))
    }

    /// The `id` of the running model.
    #[getter]
    fn model_id(&self) -> PyResult<Option<String>> {
        self.with(|controller| Ok(controller.model_id().map(Into::into)))
    }

    /// Sets the amplitude of the random offset on each input: `nominal` while there is no model, and
    /// `learned` with one. Each is one number for all inputs, or one for each.
    #[pyo3(signature = (nominal, learned = None), text_signature = "($self, nominal, learned=0.0)")]
    fn set_dither(&self, nominal: &Bound<PyAny>, learned: Option<&Bound<PyAny>>) -> PyResult<()> {
        let names = self.system.get().0.input_names();
        let read = |name, value| PyResult::Ok(Array::read(name, value)?.into_each(&names)?);
        let nominal = read("nominal", nominal)?;
        let learned = learned.map_or(Ok(vec![0.0]), |value| read("learned", value))?;
        self.with(|controller| controller.set_dither_per_input(&nominal, &learned))
    }

    /// Restarts the dither's random sequence.
    fn seed(&self, seed: &Bound<PyAny>) -> PyResult<()> {
        let seed = seed.extract().map_err(|_| ArgumentError::Seed(format!("{seed:?}")))?;
        self.change(|controller| controller.set_seed(seed))
    }

    /// While off, each step gives the safe command. Switching on also clears `outside_envelope`
    /// and `protective_stop`.
    #[pyo3(signature = (enabled = true))]
    fn enable(&self, enabled: bool) -> PyResult<()> {
        self.change(|controller| controller.set_enabled(enabled))
    }

    /// With `holds`, an arm stays where it is at its first step, on enable and after a fault.
    #[pyo3(signature = (holds = true))]
    fn set_holding(&self, holds: bool) -> PyResult<()> {
        self.with(|controller| controller.set_holding(holds))
    }

    /// Forgets the past, so that the next step meets no rate limit, old trip, load or alarm, and
    /// has the model as it was before adapting.
    fn reset(&self) -> PyResult<()> {
        self.supervise(|controller, supervisor| supervisor.reset(controller))
    }
}
