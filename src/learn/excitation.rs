//! Whether the inputs varied apart from the state.
//!
//! Under pure feedback u is a function of x, and then any error in the input's gain can be traded
//! for one in the drift.

use crate::data::regress::free_share;
use crate::system::System;

/// The least share of an input's spread that neither the state nor the other inputs explain.
const ENOUGH: f64 = 0.1;

/// A state, and the inputs that acted there.
pub type Sample<'a> = (&'a [f64], &'a [f64]);

/// A warning for each input that was not excited.
pub fn warnings(system: &System, samples: &[Sample]) -> Vec<String> {
    let weak = (0..system.robot.inputs.len())
        .filter_map(|input| Some((input, independence(system, samples, input)?)));
    let warning = |(input, share): (usize, f64)| {
        format!(
            "the input `{}` was not excited enough to tell the drift's error from its gain's: only {:.1} % of its \
             variation is independent of the state. Record again with dither (the controller's parameter `dither`, \
             or `simulate --dither`) of about a sixth of its limit",
            system.robot.inputs[input].name,
            100.0 * share
        )
    };
    weak.filter(|&(_, share)| share < ENOUGH).map(warning).collect()
}

/// Regresses one input on the state and on the other inputs.
fn independence(system: &System, samples: &[Sample], input: usize) -> Option<f64> {
    let samples = samples.iter().map(|&(x, u)| {
        let others = u[..input].iter().chain(&u[input + 1..]).copied();
        (x, others, u[input])
    });
    free_share(system, 3, samples)
}
