//! Adapts the running model on a thread of its own, and hands each update to the control thread.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::watch;

use super::{Shared, Swap};
use crate::adapt::Adapter;
use crate::control::PreparedModel;
use crate::data::Sample;
use crate::error::{Error, Result, require};
use crate::model::Model;
use crate::ros::node::{Log, Node};
use crate::runtime::ResidualMonitor;
use crate::study::Law;
use crate::system::System;

/// The seconds of samples that may wait. Later ones are dropped, and no label spans the gap.
const BACKLOG: f64 = 0.5;

/// Every model reaches the control thread under this lock, so that no update can follow the change
/// of its checkpoint.
#[derive(Clone)]
pub(super) struct Adapting(Arc<Mutex<Adaptation>>);

pub(super) struct Adaptation {
    system: Arc<System>,
    log: Log,
    swap: Swap,
    shared: Shared,
    /// The parameter `adapt`.
    is_on: watch::Sender<bool>,
    checkpoint: Option<Model>,
    /// From the first sample with `adapt` on under this checkpoint. An error is logged once.
    adapter: Option<Result<Adapter>>,
    /// Whether the controller has had an update since it had the checkpoint.
    has_moved: bool,
}

impl Adapting {
    /// Also returns the way in for samples, each with whether the reference stood. The thread ends
    /// when that is dropped.
    pub fn start(
        node: &mut Node,
        law: Law,
        swap: Swap,
        shared: Shared,
    ) -> Result<(Self, SyncSender<(Sample, bool)>)> {
        let system = node.system.clone();
        let check = move |is_on: &bool| {
            require!(!is_on || law == Law::GpSocp, "the law `{}` does not adapt", law.name());
            if *is_on { system.learning.require_adaptable(&system.robot.inputs) } else { Ok(()) }
        };
        let description =
            "Keep learning while running; when switched off, the model stays as it is";
        let default = node.system.adapts() && law == Law::GpSocp;
        let adapting = Self(Arc::new(Mutex::new(Adaptation {
            is_on: node.parameters.shared("adapt", default, description, check)?,
            system: node.system.clone(),
            log: node.log.clone(),
            swap,
            shared,
            checkpoint: None,
            adapter: None,
            has_moved: false,
        })));
        let backlog = (BACKLOG * node.system.controller.rate_hz).clamp(16.0, 16384.0);
        let (sender, samples) = sync_channel(backlog as usize);
        let own = adapting.clone();
        let run =
            move || samples.iter().for_each(|(it, is_standing)| own.lock().take(&it, is_standing));
        std::thread::Builder::new().name("adapt".into()).spawn(run).map_err(Error::failed)?;
        Ok((adapting, sender))
    }

    pub fn lock(&self) -> MutexGuard<'_, Adaptation> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Adaptation {
    pub fn is_on(&self) -> watch::Receiver<bool> {
        self.is_on.subscribe()
    }

    /// Runs a validated model, or none, and makes it the checkpoint.
    pub fn run(
        &mut self,
        prepared: Option<PreparedModel>,
        checkpoint: Option<Model>,
        is_new: bool,
    ) -> Result<()> {
        (self.swap)(prepared)?;
        let monitor = checkpoint.as_ref().map(|model| ResidualMonitor::new(&self.system, model));
        self.shared.lock().hand_over(monitor, is_new);
        (self.checkpoint, self.adapter, self.has_moved) = (checkpoint, None, false);
        Ok(())
    }

    /// Goes back to the checkpoint and says so, if the model has left it. Adapting would undo that
    /// within a second, so it is switched off.
    pub fn undo(&mut self) -> Result<Option<String>> {
        if !self.has_moved {
            return Ok(None);
        }
        let checkpoint = self.checkpoint.clone();
        let name = checkpoint.as_ref().map(|model| format!("model {}", model.id()));
        let prepared = checkpoint.as_ref().map(|model| PreparedModel::new(&self.system, model));
        self.run(prepared.transpose()?, checkpoint, false)?;
        let name = name.unwrap_or("the nominal controller".into());
        Ok(Some(format!("rolled back to {name}, as it was before adapting{}", self.switch_off())))
    }

    /// Returns the words to add to a message, if it was on.
    pub fn switch_off(&mut self) -> &'static str {
        if self.is_on.send_replace(false) { "; `adapt` is now false" } else { "" }
    }

    fn take(&mut self, sample: &Sample, is_standing: bool) {
        let is_on = *self.is_on.borrow();
        if is_on && self.adapter.is_none() {
            let adapter = Adapter::new(&self.system, self.checkpoint.as_ref());
            self.adapter = Some(adapter.inspect_err(|error| self.log.warn(error)));
        }
        let Some(Ok(adapter)) = &mut self.adapter else { return };
        adapter.set_learning(is_on);
        if let Some(update) = adapter.push_sample(sample, is_standing) {
            // It fails only while the controller stops.
            self.has_moved |= (self.swap)(Some(update)).is_ok();
        }
        self.shared.lock().adapted(adapter.adaptation(), adapter.alarm());
    }
}
