//! The model history as the node has it: with a law, a log, and a control thread to hand models to.

use std::sync::Arc;

use tokio::task::block_in_place;

use super::{Shared, Swap};
use crate::control::PreparedModel;
use crate::error::{Result, require};
use crate::model::Model;
use crate::ros::node::{Log, Node};
use crate::runtime::store::ModelFolder;
use crate::runtime::{Handover, ModelHistory, ModelHost};
use crate::study::Law;
use crate::system::System;

pub(super) struct Models {
    pub history: ModelHistory<Running>,
    pub log: Log,
    law: Law,
}

impl Models {
    /// Starts from the last model in `folder`.
    pub fn restore(
        node: &Node,
        law: Law,
        swap: Swap,
        shared: Shared,
        folder: Option<ModelFolder>,
    ) -> Self {
        let running = Running { system: node.system.clone(), law, swap, shared };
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
        Self { history, log, law }
    }

    pub fn install(&mut self, bytes: Vec<u8>) -> Result<String> {
        require!(self.law.learns(), "the controller's law `{}` uses no model", self.law.name());
        block_in_place(|| self.history.install(bytes)).inspect(|message| self.log.info(message))
    }

    pub fn roll_back(&mut self) -> Result<String> {
        block_in_place(|| self.history.roll_back()).inspect(|message| self.log.info(message))
    }
}

/// What a change of the model reaches.
pub(super) struct Running {
    system: Arc<System>,
    law: Law,
    swap: Swap,
    shared: Shared,
}

impl ModelHost for Running {
    fn prepare(&self, model: &Model) -> Result<PreparedModel> {
        self.law.prepare(&self.system, model)
    }

    fn run(&mut self, handover: Handover) -> Result<()> {
        (self.swap)(handover.model)?;
        let mut observed = self.shared.lock();
        observed.monitor = handover.monitor;
        observed.alarm.send_replace(false);
        observed.alarm_first.take_if(|_| handover.is_new);
        Ok(())
    }
}
