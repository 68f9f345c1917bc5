//! The adapter that a Python controller carries with it.

use gp_clf::{Adapter, Controller, Error, Model, PreparedModel, Result, System};

/// By default that of a baseline, which never adapts.
#[derive(Default)]
pub struct Adapting {
    /// From when adapting was first switched on under this checkpoint.
    pub adapter: Option<Adapter>,
    checkpoint: Option<Model>,
    is_on: bool,
    is_allowed: bool,
}

impl Adapting {
    pub fn new(is_on: bool) -> Self {
        Self { is_on, is_allowed: true, ..Self::default() }
    }

    /// `swap` gives the controller this checkpoint. After an error, nothing has changed.
    pub fn restart(
        &mut self,
        system: &System,
        checkpoint: Option<Model>,
        swap: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let adapter = self.is_on.then(|| Adapter::new(system, checkpoint.as_ref())).transpose()?;
        swap()?;
        (self.adapter, self.checkpoint) = (adapter, checkpoint);
        Ok(())
    }

    pub fn undo(&mut self, system: &System, controller: &mut Controller) -> Result<()> {
        if self.adapter.is_none() {
            return Ok(());
        }
        let checkpoint = self.checkpoint.clone();
        let prepared = checkpoint.as_ref().map(|model| PreparedModel::new(system, model));
        let mut prepared = prepared.transpose()?;
        self.restart(system, checkpoint, || controller.swap_model(&mut prepared))
    }

    pub fn switch(&mut self, system: &System, is_on: bool) -> Result<()> {
        if is_on && !self.is_allowed {
            return Err(Error::Input("the controllers `pid` and `plant` do not adapt".into()));
        }
        if is_on && self.adapter.is_none() {
            self.adapter = Some(Adapter::new(system, self.checkpoint.as_ref())?);
        }
        self.adapter.iter_mut().for_each(|adapter| adapter.set_learning(is_on));
        self.is_on = is_on;
        Ok(())
    }
}
