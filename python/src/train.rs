//! `gp_clf.train`

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};

use crate::arrays::Array;
use crate::error::{ArgumentError, call_detached};
use crate::model::Model;
use crate::system::System;

type Argument<'py> = Bound<'py, PyAny>;

struct Run {
    /// Its place in a list of runs.
    index: Option<usize>,
    times: Vec<f64>,
    states: Vec<f64>,
    commands: Vec<f64>,
}

/// Learns a model from bags, folders of bags and CSV files, from arrays, or from both.
///
/// For each time in `t`, `x` has a row with the state then, and `u` a row with the command that was
/// sent then. For several runs, each of the three is a list of such arrays. Validation compares with
/// the `running` model, if one is given. A model that fails is returned too: ask `Model.accepted`.
#[pyfunction]
#[pyo3(signature = (system, paths = None, *, t = None, x = None, u = None, running = None))]
pub fn train<'py>(
    py: Python<'py>,
    system: &System,
    paths: Option<Argument<'py>>,
    t: Option<Argument<'py>>,
    x: Option<Argument<'py>>,
    u: Option<Argument<'py>>,
    running: Option<&Model>,
) -> PyResult<Model> {
    let paths = paths.as_ref().map(read_paths).transpose()?.unwrap_or_default();
    let runs = match (t, x, u) {
        (None, None, None) => Vec::new(),
        (t, x, u) => read_runs(
            &system.0,
            &t.ok_or(ArgumentError::PartOfLog("t"))?,
            &x.ok_or(ArgumentError::PartOfLog("x"))?,
            &u.ok_or(ArgumentError::PartOfLog("u"))?,
        )?,
    };
    if paths.is_empty() && runs.is_empty() {
        return Err(ArgumentError::NoData.into());
    }
    let job = || {
        let mut data = gp_clf::Data::new(&system.0);
        if !paths.is_empty() {
            data.add_files(&paths)?;
        }
        runs.into_iter().try_for_each(|run| run.add_to(&mut data))?;
        data.train(running.map(|running| &running.model))
    };
    call_detached(py, || in_new_pool(job)).map(Model::from)
}

/// A fork copies rayon's global pool without its threads, so a worker of `multiprocessing` would
/// wait for them for ever.
fn in_new_pool<T: Send>(job: impl FnOnce() -> gp_clf::Result<T> + Send) -> gp_clf::Result<T> {
    let pool = rayon::ThreadPoolBuilder::new().build();
    pool.map_err(|why| gp_clf::Error::Failed(format!("cannot start threads: {why}")))?.install(job)
}

fn read_paths(paths: &Argument) -> PyResult<Vec<PathBuf>> {
    let path = |value: &Argument| {
        let kind = value.get_type().name()?.to_string();
        value.extract::<PathBuf>().map_err(|_| PyErr::from(ArgumentError::NotAPath(kind)))
    };
    match (path(paths), paths.try_iter()) {
        (Err(_), Ok(items)) => items.map(|item| path(&item?)).collect(),
        (single, _) => Ok(vec![single?]),
    }
}

/// The items of a list or a tuple.
fn items<'py>(value: &Argument<'py>) -> Option<Vec<Argument<'py>>> {
    let list = value.cast::<PyList>().map(|list| list.iter().collect());
    list.or_else(|_| value.cast::<PyTuple>().map(|tuple| tuple.iter().collect())).ok()
}

/// `t` tells one run from several: its items are numbers, or they have lengths of their own.
fn read_runs(
    system: &gp_clf::System,
    t: &Argument,
    x: &Argument,
    u: &Argument,
) -> PyResult<Vec<Run>> {
    let Some(times) = items(t).filter(|t| t.first().is_some_and(|first| first.len().is_ok()))
    else {
        return Ok(vec![Run::read(system, None, [t, x, u])?]);
    };
    let runs = times.len();
    let as_many = |name, value| {
        items(value).filter(|items| items.len() == runs).ok_or(ArgumentError::Runs { name, runs })
    };
    let states = as_many("x", x)?;
    let commands = as_many("u", u)?;
    (0..runs).map(|k| Run::read(system, Some(k), [&times[k], &states[k], &commands[k]])).collect()
}

impl Run {
    fn read(system: &gp_clf::System, index: Option<usize>, log: [&Argument; 3]) -> PyResult<Self> {
        let [t, x, u] = log;
        let name = |name: &str| index.map_or(name.into(), |index| format!("{name}[{index}]"));
        let times = Array::read(&name("t"), t)?.into_times()?;
        let states = Array::read(&name("x"), x)?.into_table(times.len(), &system.state_names())?;
        let commands =
            Array::read(&name("u"), u)?.into_table(times.len(), &system.input_names())?;
        Ok(Self { index, times, states, commands })
    }

    fn add_to(self, data: &mut gp_clf::Data) -> gp_clf::Result<()> {
        match (data.add_log(&self.times, &self.states, &self.commands), self.index) {
            (Err(gp_clf::Error::Input(cause)), Some(index)) => {
                Err(gp_clf::Error::Input(format!("run {index}: {cause}")))
            }
            (added, _) => added,
        }
    }
}
