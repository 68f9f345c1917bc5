//! The services that move samples and models.

use std::sync::Arc;

use r2r::QosProfile;
use r2r::gp_clf::srv::{GetModel, GetSamples, SetModel};
use r2r::std_srvs::srv::Trigger;
use tokio::sync::Mutex;

use super::Models;
use crate::error::Result;
use crate::ros::node::{Node, answer, verdict};
use crate::ros::transfer;
use crate::supervisor::{Shared, Upload};

/// The most samples in a reply.
const PAGE: u32 = 1000;

pub(super) fn serve(node: &mut Node, shared: &Shared, models: &Arc<Mutex<Models>>) -> Result<()> {
    let (shared, layout) = (shared.clone(), node.system.robot.layout());
    let node = &mut node.services;
    answer::<GetSamples::Service, _>(
        node,
        "controller/get_samples",
        transfer::qos(),
        move |request| std::future::ready(page(&shared, &layout, &request)),
    )?;

    let shared = models.clone();
    answer::<GetModel::Service, _>(
        node,
        "controller/get_model",
        transfer::qos(),
        move |request| {
            let models = shared.clone();
            async move { part(&*models.lock().await, &request) }
        },
    )?;

    let (shared, upload) = (models.clone(), Arc::new(Mutex::new(Transfer::default())));
    answer::<SetModel::Service, _>(
        node,
        "controller/set_model",
        transfer::qos(),
        move |request| {
            let (models, upload) = (shared.clone(), upload.clone());
            async move { upload.lock().await.take(request, &models).await }
        },
    )?;

    let shared = models.clone();
    let qos = QosProfile::services_default();
    answer::<Trigger::Service, _>(node, "controller/rollback", qos, move |_| {
        let models = shared.clone();
        async move {
            let (success, message) = verdict(models.lock().await.change(|it| it.overrule()));
            Trigger::Response { success, message }
        }
    })
}

fn page(shared: &Shared, layout: &str, request: &GetSamples::Request) -> GetSamples::Response {
    let count = if request.max_samples == 0 { PAGE } else { request.max_samples.min(PAGE) };
    let mut observed = shared.lock();
    observed.buffer.acknowledge(request.run, request.stored);
    let page = observed.buffer.page(request.run, request.first, count as usize);
    let runs = observed.buffer.runs();
    let alarm_first = observed.alarm_first;
    drop(observed);
    let references = page.samples.iter().filter_map(|sample| sample.reference.as_ref());
    GetSamples::Response {
        references: references.map(transfer::to_reference).collect(),
        runs,
        first: page.first,
        end: page.end,
        // A page may stop short, but the samples in it must be consecutive.
        samples: page.samples.iter().map_while(|s| transfer::to_message(layout, s).ok()).collect(),
        alarmed: alarm_first.is_some(),
        alarm_first: alarm_first.unwrap_or(0),
    }
}

fn part(models: &Models, request: &GetModel::Request) -> GetModel::Response {
    let Some(running) = models.history.running() else { return GetModel::Response::default() };
    let size = running.bytes.len() as u64;
    let rest = &running.bytes[request.offset.min(size) as usize..];
    let wanted = if request.max_bytes == 0 { rest.len() } else { request.max_bytes as usize };
    let data = rest[..wanted.min(rest.len())].to_vec();
    GetModel::Response { model_id: running.id.clone(), size, data }
}

/// The model that is arriving, or the verdict on the last one.
#[derive(Default)]
struct Transfer {
    transfer: u64,
    upload: Upload,
    verdict: Option<SetModel::Response>,
}

impl Transfer {
    async fn take(
        &mut self,
        part: SetModel::Request,
        models: &Mutex<Models>,
    ) -> SetModel::Response {
        let starts_anew = part.transfer == 0 && part.offset == 0;
        if part.transfer != self.transfer || starts_anew {
            *self = Self { transfer: part.transfer, ..Self::default() };
        }
        if let Some(verdict) = self.verdict.as_ref().filter(|_| part.transfer != 0) {
            return verdict.clone();
        }
        let size = if part.size == 0 { part.data.len() as u64 } else { part.size };
        let outcome = match self.upload.append(size, part.offset, &part.data) {
            Ok(received) if received < size => {
                return SetModel::Response { success: true, message: String::new(), received };
            }
            Ok(_) => models.lock().await.change(|history| history.install(self.upload.take())),
            Err(error) => Err(error.into()),
        };
        let outcome = outcome.map_err(|error| error.within("the controller refuses the model"));
        if let Err(error) = &outcome {
            models.lock().await.history.log.warn(error);
        }
        let (success, message) = verdict(outcome);
        let received = if success { size } else { 0 };
        self.upload = Upload::default();
        self.verdict.insert(SetModel::Response { success, message, received }).clone()
    }
}
