//! What a recording held that gave no label.

use std::collections::BTreeMap;

use super::Recording;
use crate::error::{Error, Result};

/// What was not used, by reason: in reading the recording, and then in labelling it.
pub fn account(
    recording: &Recording,
    without_input: u64,
    not_finite: u64,
) -> BTreeMap<String, u64> {
    let own = [
        ("the command that acted on the interval is not known", without_input),
        ("the label is not finite", not_finite),
    ];
    let own = own.into_iter().filter(|entry| entry.1 > 0).map(|(why, count)| (why.into(), count));
    recording.dropped.clone().into_iter().chain(own).collect()
}

/// Refuses data that gave no label, and says where they went.
pub fn require_labels(count: u64, dropped: &BTreeMap<String, u64>) -> Result<()> {
    if count > 0 { Ok(()) } else { Err(no_labels(dropped)) }
}

pub fn no_labels(dropped: &BTreeMap<String, u64>) -> Error {
    let reasons: String =
        dropped.iter().map(|(reason, count)| format!("; dropped {count}: {reason}")).collect();
    Error::input(format!("the data hold no usable sample{reasons}"))
}
