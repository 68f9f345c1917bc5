//! Changing a controller's model and settings between two steps.

use super::filter::{Dither, check_amplitudes};
use super::stop::Contact;
use super::{Controller, Law, Lowered, Origin, PreparedModel};
use crate::error::{Result, ensure};
use crate::model::{Model, ModelError};
use crate::system::not_negative;

impl Controller {
    /// Uses `model` from the next step on. This allocates, so keep it out of a real-time loop.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the model was made for another system. The old model then stays.
    pub fn set_model(&mut self, model: &Model) -> Result<()> {
        self.swap_model(&mut Some(PreparedModel::new(&self.system, model)?))
    }

    /// Exchanges the running model with `model`, from the next step on. `None` is the nominal
    /// controller. This exchanges two pointers, and solves for the new trim. It allocates nothing: drop the old model on another thread.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if `model` was prepared for another system, or this is
    /// [`Controller::pid`]. Nothing is exchanged then.
    pub fn swap_model(&mut self, model: &mut Option<PreparedModel>) -> Result<()> {
        if let Some(PreparedModel(model)) = model {
            ensure!(model.system == self.system.digest, ModelError::PreparedElsewhere);
            ensure!(self.name != Law::Pid, ModelError::NotForPid);
        }
        self.local.is_new = true;
        let in_use = &mut self.local.model;
        std::mem::swap(&mut in_use.learned, model);
        // An update of an adapting model changes little, and so the observer goes on.
        if (model.is_some() || in_use.learned.is_some()) && in_use.origin() == Origin::Trained {
            self.observer.forget();
            self.contact.iter_mut().for_each(Contact::restart);
            self.local.gains.iter_mut().for_each(|gains| gains.restore());
        }
        self.generator.take_up(in_use);
        Ok(())
    }

    /// The [`id`](Model::id) of the running model, or of the one that it was adapted from.
    pub fn model_id(&self) -> Option<&str> {
        self.local.model.learned.as_ref().map(PreparedModel::id).filter(|id| !id.is_empty())
    }

    /// Each of an arm's bandwidths in the last step, in rad/s: the system file's, or less where the loop
    /// can't bear that. It is empty for a robot from equations.
    pub fn bandwidths(&self) -> &[f64] {
        self.local.gains.as_ref().map_or(&[], |gains| &gains.bandwidths[..self.step.command.len()])
    }

    /// Says so, if an arm runs below its bandwidth because it swung, or because its states come too slowly,
    /// or if its tool is softer than was asked for.
    pub fn gain_warning(&self) -> Option<String> {
        self.lowered().map(|why| why.describe(&self.system))
    }

    pub(crate) fn lowered(&self) -> Option<Lowered> {
        self.impedance.as_ref()?.lowered.or(self.local.gains.as_ref()?.lowered())
    }

    pub(crate) fn is_adapted(&self) -> bool {
        self.local.model.origin() != Origin::Trained
    }

    /// Replaces the system file's `beta`.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if it is negative or not finite.
    pub fn set_beta(&mut self, beta: f64) -> Result<()> {
        not_negative("beta", beta).map(|beta| self.local.model.beta = Some(beta))
    }

    /// Replaces the system file's `decay_rate`.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if it is negative or not finite.
    pub fn set_decay_rate(&mut self, rate: f64) -> Result<()> {
        not_negative("decay_rate", rate).map(|rate| self.settings.decay_rate = rate)
    }

    pub(crate) fn decay_rate(&self) -> f64 {
        self.settings.decay_rate
    }

    /// Sets the amplitude of the random offset on each input: `nominal` while no model is loaded,
    /// and `learned` with one. Each offset is held for about 0.1 s.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if an amplitude is negative or not finite.
    pub fn set_dither(&mut self, nominal: f64, learned: f64) -> Result<()> {
        self.set_dither_per_input(&[nominal], &[learned])
    }

    /// The same, with an amplitude for each input. A single one serves them all.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) also if a list has another length.
    pub fn set_dither_per_input(&mut self, nominal: &[f64], learned: &[f64]) -> Result<()> {
        check_amplitudes("dither", nominal, self.system.robot.inputs.len())?;
        check_amplitudes("dither_learned", learned, self.system.robot.inputs.len())?;
        for (amplitudes, given) in self.amplitudes.iter_mut().zip([nominal, learned]) {
            amplitudes.iter_mut().zip(given.iter().cycle()).for_each(|(to, from)| *to = *from);
        }
        Ok(())
    }

    /// Restarts the dither's random sequence. This allocates.
    pub fn set_seed(&mut self, seed: u64) {
        self.filter.dither =
            Dither::new(self.system.robot.inputs.len(), self.system.period(), seed);
    }
}
