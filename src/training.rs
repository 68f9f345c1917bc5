//! Training as the command line, the trainer node and the libraries all do it.

use std::path::Path;

use crate::control::Controller;
use crate::data::{self, Recording};
use crate::error::Result;
use crate::learn::{self, Trained};
use crate::model::{Model, Verdict};
use crate::system::{System, Target};

/// The validation compares with `running`, if there is one. `progress` hears a stage's name and
/// the share of it that is done. The same recording always gives the same model.
pub fn train(
    system: &System,
    recording: &Recording,
    running: Option<&Model>,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Trained> {
    running.map_or(Ok(()), |model| model.require_system(system))?;
    let mut trained = match system.learning.target {
        Target::Dynamics => learn::dynamics::train(system, recording, running, progress)?,
        Target::Decay => learn::decay::train(system, recording, running, progress)?,
    };
    let mut controller = Controller::new(system);
    if controller.set_model(&trained.model).is_ok() {
        trained
            .warnings
            .extend(controller.goal_warning().map(|why| format!("by the new model, {why}")));
    }

    progress("rehearsing", 0.0);
    trained.rehearse(system, running)?;
    let objection = trained.approve().err().map(|objection| objection.to_string());
    trained.model.warnings = trained.warnings.iter().chain(&objection).cloned().collect();
    trained.model.verdict = Some(Verdict { objection });
    Ok(trained)
}

/// What a robot did, gathered from memory and from files, to train on.
///
/// ```
/// # use gp_clf::{Controller, Data, System};
/// # let system = System::load("config/pendulum.yaml")?;
/// # let (mut controller, mut x) = (Controller::new(&system), [0.5, 0.0]);
/// # controller.set_dither(5.0, 0.0)?;
/// let (mut times, mut states, mut commands) = (vec![], vec![], vec![]);
/// for time in (0..400).map(|step| f64::from(step) * system.period()) {
///     let command = &controller.step(time, &x).command;
///     times.push(time);
///     states.extend(x);
///     commands.extend(command);
/// #   for _ in 0..100 {
/// #       x[1] += 1e-4 * (9.81 * x[0].sin() + command[0] / 2.0);
/// #       x[0] += 1e-4 * x[1];
/// #   }
/// }
/// let mut data = Data::new(&system);
/// data.add_log(&times, &states, &commands)?;
/// let model = data.train(None)?;
/// assert_eq!(model.accepted(), Some(true), "{:?}", model.warnings());
/// # Ok::<(), gp_clf::Error>(())
/// ```
#[derive(Debug)]
pub struct Data {
    system: System,
    recording: Recording,
}

impl Data {
    /// No data yet.
    pub fn new(system: &System) -> Self {
        Self { system: system.clone(), recording: Recording::new(system) }
    }

    /// Adds one run. For each time, in seconds, `states` has a row with the state then, and
    /// `commands` a row with the command that was sent then and held until the next. Gaps, resets
    /// and values that are not finite are dealt with as in a CSV log.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the lengths do not fit, or no interval can be used.
    pub fn add_log(&mut self, times: &[f64], states: &[f64], commands: &[f64]) -> Result<()> {
        data::load_rows(&self.system, [times, states, commands], &mut self.recording)
    }

    /// Adds bags, folders of bags or CSV files.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if one of them gives no data.
    pub fn add_files(&mut self, paths: &[impl AsRef<Path>]) -> Result<()> {
        let paths: Vec<_> = paths.iter().map(|path| path.as_ref().to_owned()).collect();
        data::load_into(&self.system, &paths, &mut self.recording)
    }

    /// Learns a model, and validates it against the `running` one if that is given. A model that
    /// fails is returned too: ask [`Model::accepted`] and [`Model::warnings`].
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the data hold no usable sample, or `running` was
    /// made for another system. [`Error::Failed`](crate::Error::Failed) if no model fits them.
    pub fn train(&self, running: Option<&Model>) -> Result<Model> {
        Ok(train(&self.system, &self.recording, running, &mut |_, _| ())?.model)
    }
}

impl Model {
    /// Learns a model from bags, folders of bags or CSV files. [`Data`] also trains from memory,
    /// and returns a model that is not accepted.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the data cannot be read, and
    /// [`Error::Failed`](crate::Error::Failed) if the model is not
    /// [`accepted`](Model::accepted).
    pub fn train(system: &System, data: &[impl AsRef<Path>]) -> Result<Self> {
        let mut all = Data::new(system);
        all.add_files(data)?;
        let trained = train(system, &all.recording, None, &mut |_, _| ())?;
        trained.approve()?;
        Ok(trained.model)
    }
}
