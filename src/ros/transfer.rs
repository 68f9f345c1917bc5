//! What both ends of the services between the controller and the trainer agree on.

use std::hash::{BuildHasher, RandomState};

use r2r::gp_clf::msg::Sample as Message;

use crate::data::Sample;
use crate::error::{Result, require};
use crate::system::System;

/// Only the last message is kept. After a loss, a repeated call then replaces the lost one, and
/// does not wait seconds behind it until DDS notices.
pub(super) fn qos() -> r2r::QosProfile {
    r2r::QosProfile::services_default().keep_last(1)
}

/// Never zero.
pub(super) fn random_id() -> u64 {
    RandomState::new().hash_one(0).max(1)
}

pub(super) fn sample_message(layout: &str, sample: &Sample) -> Message {
    let Sample { time, next_time, state, next_state, input, x, z } = sample.clone();
    let (format_version, layout) = (Message::FORMAT_VERSION as u8, layout.into());
    Message { format_version, layout, time, next_time, state, next_state, input, x, z }
}

/// `layout` is that of `system`.
pub(super) fn read_sample(system: &System, layout: &str, message: Message) -> Result<Sample> {
    require!(
        message.layout == layout,
        "the controller runs another system: its states and inputs are `{}`, not `{layout}`",
        message.layout.escape_debug()
    );
    let Message { format_version, time, next_time, state, next_state, input, x, z, .. } = message;
    let whole = [&state, &next_state, &x].iter().all(|x| x.len() == system.robot.states.len())
        && input.len() == system.robot.inputs.len();
    require!(
        whole && format_version == Message::FORMAT_VERSION as u8,
        "the controller's samples are not in the format of this release"
    );
    Ok(Sample { time, next_time, state, next_state, input, x, z })
}
