//! The parameters and the service that change the controller while it runs.

use futures::StreamExt;
use r2r::std_srvs::srv::SetBool;
use tokio::sync::watch;

use super::Handle;
use super::thread::Order;
use crate::error::{Result, require};
use crate::ros::node::{Node, respond};
use crate::system::Beta;

/// Gives the control thread its first values, and leaves tasks that pass on later ones.
pub(super) async fn start(
    node: &mut Node,
    control: &Handle,
    alarm: watch::Receiver<bool>,
) -> Result<()> {
    let mut tuning = Tuning::declare(node, alarm)?;
    tuning.send(control).await?;
    let handle = control.clone();
    tokio::spawn(
        async move { while tuning.changed().await && tuning.send(&handle).await.is_ok() {} },
    );

    let description = "Whether control is on at the start; later, call controller/enable";
    control.order(Order::Enable(node.parameters.fixed("enabled", true, description)?)).await?;
    serve_enable(node, control.clone())
}

struct Tuning {
    beta: watch::Receiver<Option<f64>>,
    decay_rate: watch::Receiver<f64>,
    dither: watch::Receiver<f64>,
    dither_learned: watch::Receiver<f64>,
    dither_alarm: watch::Receiver<f64>,
    alarm: watch::Receiver<bool>,
}

impl Tuning {
    fn declare(node: &mut Node, alarm: watch::Receiver<bool>) -> Result<Self> {
        let (settings, parameters) = (&node.system.controller, &mut node.parameters);
        let check = |value: &f64| {
            require!(*value >= 0.0, "must be zero or a positive number, not {value}");
            Ok(())
        };
        // The paper's bound depends on the model, so it has no value to show here.
        let beta = if let Beta::Fixed(beta) = settings.beta { Some(beta) } else { None };
        let description = "Standard deviations of the posterior that the controller allows for";
        let beta =
            parameters.live("beta", beta, description, move |b| b.iter().try_for_each(check))?;
        let mut live =
            |name, default, description| parameters.live(name, default, description, check);
        Ok(Self {
            beta,
            decay_rate: live("decay_rate", settings.decay_rate, "The rate at which V should fall")?,
            dither: live("dither", 0.0, "Amplitude of the dither while no model is loaded")?,
            dither_learned: live("dither_learned", 0.0, "Amplitude of the dither with a model")?,
            dither_alarm: live("dither_alarm", 0.0, "The least amplitude while the alarm is on")?,
            alarm,
        })
    }

    /// False once no parameter can change any more.
    async fn changed(&mut self) -> bool {
        tokio::select! {
            changed = self.beta.changed() => changed,
            changed = self.decay_rate.changed() => changed,
            changed = self.dither.changed() => changed,
            changed = self.dither_learned.changed() => changed,
            changed = self.dither_alarm.changed() => changed,
            changed = self.alarm.changed() => changed,
        }
        .is_ok()
    }

    async fn send(&self, control: &Handle) -> Result<()> {
        let least = if *self.alarm.borrow() { *self.dither_alarm.borrow() } else { 0.0 };
        let (nominal, learned) = (*self.dither.borrow(), self.dither_learned.borrow().max(least));
        let (beta, decay_rate) = (*self.beta.borrow(), *self.decay_rate.borrow());
        control.order(Order::Tune { beta, decay_rate, dither: (nominal, learned) }).await.map(drop)
    }
}

fn serve_enable(node: &mut Node, control: Handle) -> Result<()> {
    let qos = r2r::QosProfile::services_default();
    let mut requests =
        node.services.create_service::<SetBool::Service>("controller/enable", qos)?;
    let log = node.log.clone();
    tokio::spawn(async move {
        while let Some(request) = requests.next().await {
            let enable = request.message.data;
            let (success, message) = match control.order(Order::Enable(enable)).await {
                Ok(_) if enable => (true, "enabled".into()),
                Ok(_) => (true, "disabled: sending the safe command".into()),
                Err(error) => (false, error.to_string()),
            };
            log.info(&message);
            respond(request, SetBool::Response { success, message });
        }
    });
    Ok(())
}
