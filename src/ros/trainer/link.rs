//! The controller as the trainer sees it. Each transfer survives lost packets and a restart.

use std::sync::Arc;
use std::time::Duration;

use r2r::Client;
use r2r::gp_clf::srv::{GetModel, GetSamples, SetModel};
use tokio::task::block_in_place;

use super::pace::Pace;
use crate::data::Sample;
use crate::error::{Error, Result, Within, require};
use crate::model::{MAX_MODEL_BYTES, Model};
use crate::ros::node::Node;
use crate::ros::transfer::{from_message, from_reference, qos};
use crate::supervisor::random_id;
use crate::supervisor::store::Stretch;
use crate::system::System;

/// How often a model's transfer may go back to its start.
const RESTARTS: usize = 5;

/// Whether an operator's rollback has paused automatic retraining.
pub(super) type Paused = tokio::sync::watch::Receiver<bool>;

pub(super) struct Link {
    system: Arc<System>,
    pace: Pace,
    get_samples: Client<GetSamples::Service>,
    get_model: Client<GetModel::Service>,
    set_model: Client<SetModel::Service>,
    /// The file of the last model that went either way, and its id. A certificate changes the
    /// file's size, but not the id.
    known: (Vec<u8>, String),
}

impl Link {
    pub fn new(node: &mut Node, patience: Duration) -> Result<Self> {
        Ok(Self {
            system: node.system.clone(),
            pace: Pace::new(patience),
            get_samples: node.services.create_client("controller/get_samples", qos())?,
            get_model: node.services.create_client("controller/get_model", qos())?,
            set_model: node.services.create_client("controller/set_model", qos())?,
            known: Default::default(),
        })
    }

    /// What the buffer holds of a run, without any sample. It tells the controller what is `stored`.
    pub async fn survey(&mut self, run: u64, stored: u64) -> Result<GetSamples::Response> {
        let request = |_| GetSamples::Request { run, first: u64::MAX, max_samples: 1, stored };
        self.pace.call(&self.get_samples, request).await
    }

    /// Consecutive samples from `first` on, towards `end`. They start later if the buffer has rolled
    /// past `first`, and stop early if it overtakes the transfer or loses the run.
    pub async fn samples(&mut self, run: u64, first: u64, end: u64) -> Result<Stretch> {
        let (system, layout) = (&self.system, self.system.robot.layout());
        let size =
            80 + layout.len() + 8 * (5 * system.robot.states.len() + system.robot.inputs.len());
        let mut stretch = Stretch { run, first, samples: Vec::new() };
        while stretch.end() < end {
            let first = stretch.end();
            let request = |bytes: usize| GetSamples::Request {
                run,
                first,
                max_samples: (bytes / size).max(1) as u32,
                stored: 0,
            };
            let page = self.pace.call(&self.get_samples, request).await?;
            if page.samples.is_empty() || (page.first != first && !stretch.samples.is_empty()) {
                break;
            }
            stretch.first = if stretch.samples.is_empty() { page.first } else { stretch.first };
            let mut references = page.references.into_iter().map(from_reference).peekable();
            for message in page.samples {
                let reference = references.next_if(|it| it.time == message.time);
                stretch.samples.push(Sample { reference, ..from_message(&layout, &message)? });
            }
        }
        Ok(stretch)
    }

    pub async fn running_model(&mut self) -> Result<Option<Model>> {
        let (mut bytes, mut file, mut restarts) = (Vec::new(), (0, String::new()), 0);
        loop {
            let offset = bytes.len() as u64;
            let request = |bytes: usize| GetModel::Request { offset, max_bytes: bytes as u32 };
            let part = self.pace.call(&self.get_model, request).await?;
            if part.model_id.is_empty() {
                return Ok(None);
            } else if part.model_id == self.known.1 && part.size == self.known.0.len() as u64 {
                break;
            }
            require!(
                part.size <= MAX_MODEL_BYTES as u64,
                "the running model is over the size limit"
            );
            let before = std::mem::replace(&mut file, (part.size, part.model_id));
            if offset > 0 && before != file {
                require!(restarts < RESTARTS, "the controller's model keeps changing");
                (bytes, restarts) = (Vec::new(), restarts + 1);
                continue;
            }
            bytes.extend(&part.data);
            if part.data.is_empty() || bytes.len() as u64 >= part.size {
                self.known = (bytes, file.1);
                break;
            }
        }
        let model = block_in_place(|| Model::from_bytes(&self.known.0));
        let model = model.and_then(|model| model.require_system(&self.system).map(|()| model));
        model.map(Some).inspect_err(|_| self.known = Default::default()).within("the running model")
    }

    /// Returns the controller's words once the model is running. It gives up once `paused` is true.
    pub async fn swap(
        &mut self,
        id: &str,
        bytes: Vec<u8>,
        paused: Option<&Paused>,
    ) -> Result<String> {
        let (transfer, size) = (random_id(), bytes.len() as u64);
        let (mut offset, mut restarts) = (0, 0);
        while restarts <= RESTARTS {
            if paused.is_some_and(|paused| *paused.borrow()) {
                return Err(Error::failed("a rollback has paused automatic retraining meanwhile"));
            }
            let rest = &bytes[offset as usize..];
            let request = |count: usize| {
                let data = rest[..count.min(rest.len())].to_vec();
                SetModel::Request { data, size, offset, transfer }
            };
            let reply = self.pace.call(&self.set_model, request).await.map_err(|error| {
                Error::failed(format!("{error} Its `status` will say whether it took model {id}"))
            })?;
            if !reply.success {
                return Err(Error::failed(reply.message));
            } else if reply.received >= size {
                self.known = (bytes, id.into());
                return Ok(reply.message);
            }
            restarts += usize::from(reply.received <= offset);
            offset = reply.received;
        }
        Err(Error::failed(
            "the model's transfer keeps being interrupted; is another trainer running?",
        ))
    }
}
