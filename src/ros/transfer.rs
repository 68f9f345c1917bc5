//! What both ends of the services between the controller and the trainer agree on.

use r2r::WrappedTypesupport;
use r2r::gp_clf::msg::{Reference, Sample as Message};

use super::node::{stamp, time_of};
use crate::data::wire::{WireError, read_sample, write_sample};
use crate::data::{Followed, Sample};
use crate::error::{Error, Result};

/// Only the last message is kept. After a loss, a repeated call then replaces the lost one, and
/// does not wait seconds behind it until DDS notices.
pub(super) fn qos() -> r2r::QosProfile {
    r2r::QosProfile::services_default().keep_last(1)
}

/// A sample inside a reply. It goes by way of its CDR, so that bags, topics and services share one
/// format and one set of checks.
pub(super) fn to_message(layout: &str, sample: &Sample) -> Result<Message> {
    let mut cdr = Vec::new();
    write_sample(layout, sample, &mut cdr);
    Ok(Message::from_serialized_bytes(&cdr)?)
}

pub(super) fn from_message(layout: &str, message: &Message) -> Result<Sample> {
    read_sample(layout, &message.to_serialized_bytes()?).map_err(|error| match error {
        WireError::OtherSystem { found, layout } => Error::input(format!(
            "the controller runs another system: its states and inputs are `{found}`, not `{layout}`"
        )),
        _ => Error::input("the controller's samples are not in the format of this release"),
    })
}

pub(super) fn to_reference(Followed { time, state, rate }: &Followed) -> Reference {
    Reference { stamp: stamp(*time), state: state.clone(), rate: rate.clone() }
}

pub(super) fn from_reference(Reference { stamp, state, rate }: Reference) -> Followed {
    Followed { time: time_of(&stamp), state, rate }
}

/// The topic on which the controller says whether automatic retraining is paused.
pub(super) const PAUSED: &str = "controller/retraining_paused";

/// A subscriber that comes later still gets the last message.
pub(super) fn latched() -> r2r::QosProfile {
    r2r::QosProfile::default().reliable().transient_local().keep_last(1)
}
