//! The services that move samples and models.

use std::sync::Arc;

use futures::StreamExt;
use r2r::gp_clf::srv::{GetModel, GetSamples, SetModel};
use r2r::std_srvs::srv::Trigger;
use r2r::{QosProfile, WrappedServiceTypeSupport};
use tokio::sync::Mutex;

use super::Shared;
use super::keeper::Keeper;
use crate::error::{Result, require};
use crate::model::MAX_MODEL_BYTES;
use crate::ros::node::{Node, respond, verdict};
use crate::ros::transfer;

pub(super) fn serve(node: &mut Node, shared: &Shared, keeper: &Arc<Mutex<Keeper>>) -> Result<()> {
    let (shared, layout) = (shared.clone(), node.system.robot.layout());
    add::<GetSamples::Service, _>(node, "get_samples", transfer::qos(), move |request| {
        let mut observed = shared.lock();
        std::future::ready(GetSamples::Response {
            alarmed: observed.alarm_first.is_some(),
            alarm_first: observed.alarm_first.unwrap_or(0),
            ..observed.buffer.page(&request, &layout)
        })
    })?;

    let models = keeper.clone();
    add::<GetModel::Service, _>(node, "get_model", transfer::qos(), move |request| {
        let keeper = models.clone();
        async move { part(&*keeper.lock().await, &request) }
    })?;

    let (models, upload) = (keeper.clone(), Arc::new(Mutex::new(Upload::default())));
    add::<SetModel::Service, _>(node, "set_model", transfer::qos(), move |request| {
        let (keeper, upload) = (models.clone(), upload.clone());
        async move { upload.lock().await.take(request, &keeper).await }
    })?;

    let models = keeper.clone();
    add::<Trigger::Service, _>(node, "rollback", QosProfile::services_default(), move |_| {
        let keeper = models.clone();
        async move {
            let (success, message) = verdict(keeper.lock().await.roll_back().await);
            Trigger::Response { success, message }
        }
    })
}

/// Answers one request at a time.
fn add<S: WrappedServiceTypeSupport + 'static, F: Future<Output = S::Response> + Send>(
    node: &mut Node,
    name: &str,
    qos: QosProfile,
    answer: impl Fn(S::Request) -> F + Send + 'static,
) -> Result<()> {
    let mut requests = node.services.create_service::<S>(&format!("controller/{name}"), qos)?;
    tokio::spawn(async move {
        while let Some(mut request) = requests.next().await {
            let response = answer(std::mem::take(&mut request.message)).await;
            respond(request, response);
        }
    });
    Ok(())
}

fn part(keeper: &Keeper, request: &GetModel::Request) -> GetModel::Response {
    let Some(running) = keeper.history.last() else { return GetModel::Response::default() };
    let size = running.bytes.len() as u64;
    let rest = &running.bytes[request.offset.min(size) as usize..];
    let wanted = if request.max_bytes == 0 { rest.len() } else { request.max_bytes as usize };
    let data = rest[..wanted.min(rest.len())].to_vec();
    GetModel::Response { model_id: running.id.clone(), size, data }
}

/// The model that is arriving, or the verdict on the last one.
#[derive(Default)]
struct Upload {
    transfer: u64,
    bytes: Vec<u8>,
    verdict: Option<SetModel::Response>,
}

impl Upload {
    async fn take(
        &mut self,
        part: SetModel::Request,
        keeper: &Mutex<Keeper>,
    ) -> SetModel::Response {
        let starts_anew = part.transfer == 0 && part.offset == 0;
        if part.transfer != self.transfer || starts_anew {
            *self = Self { transfer: part.transfer, ..Self::default() };
        }
        if let Some(verdict) = self.verdict.as_ref().filter(|_| part.transfer != 0) {
            return verdict.clone();
        }
        let size = if part.size == 0 { part.data.len() as u64 } else { part.size };
        let outcome = match self.append(size, part.offset, &part.data) {
            Ok(received) if received < size => {
                return SetModel::Response { success: true, message: String::new(), received };
            }
            Ok(_) => keeper.lock().await.install(std::mem::take(&mut self.bytes)).await,
            Err(error) => Err(error),
        };
        let outcome = outcome.map_err(|error| error.within("the controller refuses the model"));
        if let Err(error) = &outcome {
            keeper.lock().await.log.warn(error);
        }
        let (success, message) = verdict(outcome);
        let received = if success { size } else { 0 };
        self.bytes = Vec::new();
        self.verdict.insert(SetModel::Response { success, message, received }).clone()
    }

    /// Takes what is new in a part. One that leaves a gap, as after a restart, adds nothing.
    fn append(&mut self, size: u64, offset: u64, data: &[u8]) -> Result<u64> {
        let limit = MAX_MODEL_BYTES as u64;
        require!(size <= limit, "it has {size} bytes, and the limit is {limit}");
        let end = offset.saturating_add(data.len() as u64);
        require!(end <= size, "a part ends at byte {end} of {size}");
        let known = self.bytes.len().checked_sub(offset as usize);
        self.bytes.extend(known.and_then(|known| data.get(known..)).unwrap_or_default());
        Ok(self.bytes.len() as u64)
    }
}
