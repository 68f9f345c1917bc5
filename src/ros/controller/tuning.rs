//! The parameters and the service that change the controller while it runs.

use r2r::std_srvs::srv::SetBool;
use tokio::sync::watch;

use super::Handle;
use super::stepper::Order;
use crate::control::check_amplitudes;
use crate::error::Result;
use crate::ros::node::{Node, answer};
use crate::ros::parameter_value::Numbers;
use crate::runtime::Reception;
use crate::system::{self, Beta};

/// Gives the control thread its first values, and leaves tasks that pass on later ones.
pub(super) async fn start(
    node: &mut Node,
    control: &Handle,
    alarm: watch::Receiver<bool>,
    reception: Reception,
) -> Result<()> {
    let mut tuning = Tuning::declare(node, alarm)?;
    tuning.send(control).await?;
    let handle = control.clone();
    tokio::spawn(
        async move { while tuning.changed().await && tuning.send(&handle).await.is_ok() {} },
    );

    let description = "Whether control is on at the start; later, call controller/enable";
    control.order(Order::Enable(node.parameters.fixed("enabled", true, description)?)).await?;
    serve_enable(node, control.clone(), reception)
}

/// What an error calls a parameter's value, after its name.
const VALUE: &str = "its value";

pub(super) fn not_negative(value: &f64) -> Result<()> {
    system::not_negative(VALUE, *value).map(drop)
}

struct Tuning {
    beta: watch::Receiver<Option<f64>>,
    decay_rate: watch::Receiver<f64>,
    dither: watch::Receiver<Numbers>,
    dither_learned: watch::Receiver<Numbers>,
    dither_alarm: watch::Receiver<Numbers>,
    inputs: usize,
    alarm: watch::Receiver<bool>,
}

impl Tuning {
    fn declare(node: &mut Node, alarm: watch::Receiver<bool>) -> Result<Self> {
        let (settings, parameters) = (&node.system.controller, &mut node.parameters);
        // The paper's bound depends on the model, so it has no value to show here.
        let beta = if let Beta::Fixed(beta) = settings.beta { Some(beta) } else { None };
        let description = "Standard deviations of the posterior that the controller allows for";
        let check = |beta: &Option<f64>| beta.iter().try_for_each(not_negative);
        let beta = parameters.live("beta", beta, description, check)?;
        let description = "The rate at which V should fall";
        let decay_rate =
            parameters.live("decay_rate", settings.decay_rate, description, not_negative)?;
        let inputs = node.system.robot.inputs.len();
        let check =
            move |amplitudes: &Numbers| check_amplitudes(VALUE, amplitudes.values(), inputs);
        let mut live =
            |name, description| parameters.live(name, Numbers::One(0.0), description, check);
        Ok(Self {
            beta,
            decay_rate,
            inputs,
            dither: live("dither", "Amplitude of the dither while no model is loaded")?,
            dither_learned: live("dither_learned", "Amplitude of the dither with a model")?,
            dither_alarm: live("dither_alarm", "The least amplitude while the alarm is on")?,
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
        let each = |given: &watch::Receiver<Numbers>| -> Vec<f64> {
            given.borrow().values().iter().copied().cycle().take(self.inputs).collect()
        };
        let (nominal, mut learned) = (each(&self.dither), each(&self.dither_learned));
        if *self.alarm.borrow() {
            learned
                .iter_mut()
                .zip(each(&self.dither_alarm))
                .for_each(|(own, least)| *own = own.max(least));
        }
        let (beta, decay_rate) = (*self.beta.borrow(), *self.decay_rate.borrow());
        control.order(Order::Tune { beta, decay_rate, dither: (nominal, learned) }).await.map(drop)
    }
}

fn serve_enable(node: &mut Node, control: Handle, reception: Reception) -> Result<()> {
    let (qos, log) = (r2r::QosProfile::services_default(), node.log.clone());
    answer::<SetBool::Service, _>(&mut node.services, "controller/enable", qos, move |request| {
        let (control, reception, log) = (control.clone(), reception.clone(), log.clone());
        async move {
            let enable = request.data;
            if enable {
                reception.forgive();
            }
            let (success, message) = match control.order(Order::Enable(enable)).await {
                Ok(_) if enable => (true, "enabled".into()),
                Ok(_) => (true, "disabled: sending the safe command".into()),
                Err(error) => (false, error.to_string()),
            };
            log.info(&message);
            SetBool::Response { success, message }
        }
    })
}
