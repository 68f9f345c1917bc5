//! The model history as the node has it: with a law, a log, and a control thread to hand models to.

use std::sync::Arc;

use r2r::std_msgs::msg::Bool;
use tokio::task::block_in_place;

use super::{Adapting, Shared};
use crate::control::PreparedModel;
use crate::error::{Result, require};
use crate::model::Model;
use crate::ros::node::{Log, Node};
use crate::ros::transfer::{PAUSED, latched};
use crate::runtime::store::ModelFolder;
use crate::runtime::{Handover, ModelHistory, ModelHost};
use crate::study::Law;
use crate::system::System;

pub(super) struct Models {
    pub history: ModelHistory<Running>,
    pub log: Log,
    law: Law,
    shared: Shared,
    adapting: Adapting,
    paused: r2r::Publisher<Bool>,
}

impl Models {
    /// Starts from the last model in `folder`.
    pub fn restore(
        node: &mut Node,
        law: Law,
        adapting: Adapting,
        shared: Shared,
        folder: Option<ModelFolder>,
    ) -> Result<Self> {
        let running = Running { system: node.system.clone(), law, adapting: adapting.clone() };
        let folder = folder.filter(|_| law.learns());
        let mut history = ModelHistory::new(node.system.clone(), running, folder);
        let log = node.log.clone();
        match block_in_place(|| history.restore()) {
            Ok(skipped) => skipped.iter().for_each(|why| log.warn(format!("not restoring {why}"))),
            Err(error) => log.warn(format!("not restoring a model: {error}")),
        }
        if let Some(path) = history.running().and_then(|model| model.file.as_ref()) {
            log.info(format!("restored the last model, {}", path.display()));
        }
        let paused = node.topics.create_publisher(PAUSED, latched())?;
        let models = Self { history, log, law, shared, adapting, paused };
        models.announce();
        Ok(models)
    }

    pub fn install(&mut self, bytes: Vec<u8>) -> Result<String> {
        require!(self.law.learns(), "the controller's law `{}` uses no model", self.law.name());
        self.change(|history| history.install(bytes))
    }

    pub fn roll_back(&mut self) -> Result<String> {
        // The cause of the alarm may last, and the model before, or none, must not adapt to it.
        let adapting = self.adapting.clone();
        self.change(|history| {
            let words = adapting.lock().switch_off();
            Ok(history.roll_back()? + words)
        })
    }

    /// A rollback at an operator's word. It first undoes what adapting did.
    pub fn overrule(&mut self) -> Result<String> {
        let adapting = self.adapting.clone();
        self.change(|history| {
            let undone = adapting.lock().undo()?;
            undone.map_or_else(|| history.overrule(), Ok)
        })
    }

    fn change(
        &mut self,
        change: impl FnOnce(&mut ModelHistory<Running>) -> Result<String>,
    ) -> Result<String> {
        let message = block_in_place(|| change(&mut self.history))?;
        self.log.info(&message);
        self.announce();
        Ok(message)
    }

    /// Tells the trainer and /diagnostics how the history stands.
    fn announce(&self) {
        let is_paused = self.history.is_paused();
        let _ = self.paused.publish(&Bool { data: is_paused });
        let dropped = self.history.dropped();
        let standing = &mut self.shared.lock().standing;
        standing.dropped =
            dropped.map(|why| format!("the last model was dropped at the start: {why}"));
        standing.is_paused = is_paused;
    }
}

/// What a change of the model reaches.
pub(super) struct Running {
    system: Arc<System>,
    law: Law,
    adapting: Adapting,
}

impl ModelHost for Running {
    fn prepare(&self, model: &Model) -> Result<PreparedModel> {
        self.law.prepare(&self.system, model)
    }

    fn run(&mut self, handover: Handover) -> Result<()> {
        self.adapting.lock().run(handover.prepared, handover.model, handover.is_new)
    }
}
