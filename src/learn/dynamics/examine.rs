//! The checks of the data that need a fit of the physics terms. Both learners make them.

use super::equations::start;
use super::fit::{Fit, Kind};
use super::latency::least;
use super::{physics, time};
use crate::data::{Digest, Recording, Timing};
use crate::error::Result;
use crate::learn::checks::{Audit, Implausible, Stray, wrong_gains};
use crate::model::Labelling;
use crate::model::dynamics::DynamicsModel;
use crate::system::System;

/// The seconds between the delays that are tried outside the search, and how many are tried before
/// zero and after its end. They are well within the dither's hold of each other.
const SPACING: f64 = 0.04;
const EARLIER: u32 = 5;
const LATER: u32 = 10;
/// The nats that such a delay must gain: in all, and for each label.
const GAIN: [f64; 2] = [20.0, 0.1];
/// A lead under this many seconds, or under half a step, is the clocks' own error.
const LEAST_LEAD: f64 = 0.005;
/// The steps in each half of the digest that is fitted for the checks alone. The fit's time grows
/// with them, and at 100 Hz they are 20 s.
const SKETCHED: usize = 2000;

/// What the checks say of a recording.
#[derive(Default)]
pub struct Examination {
    pub fault: Option<Implausible>,
    pub warnings: Vec<String>,
    /// The commands that really acted, if an input saturates.
    pub unsaturated: Option<Recording>,
    /// The physics terms' fit, if there is one, with its own delay and window.
    pub sketch: Option<(DynamicsModel, Labelling)>,
}

/// For a learner that fits no physics terms of its own. Data that those can't fit get only the
/// checks that need none.
pub fn examine(system: &System, recording: &Recording) -> Result<Examination> {
    let digest = Digest::of(system, recording)?;
    let mut audit = Audit::new(system, &digest);
    let part = Digest::within(system, recording, SKETCHED)?;
    let mut sketched = || {
        audit.is_open().then_some(())?;
        let physics = physics(system, &part).ok()?;
        let start = start(system, &part, &physics)?;
        let mut fit = start.clone();
        fit.converge().ok()?;
        time(&mut fit, &start, &mut audit).ok()?;
        let labelling = Labelling { input_delay: fit.timing.delay, window: fit.timing.window };
        Some((fit.model().ok()?, labelling))
    };
    let sketch = sketched();
    if let Some((system, cut)) = audit.unsaturated(recording)? {
        let examination = examine(&system, &cut)?;
        return Ok(Examination { unsaturated: Some(cut), ..examination });
    }
    let fault = audit.fault(sketch.as_ref().map(|sketch| &sketch.0));
    Ok(Examination { fault, warnings: audit.warnings, unsaturated: None, sketch })
}

/// Whether the data call for a latency outside the search.
pub fn stray(fit: &Fit<impl Kind>) -> Option<Stray> {
    let (period, longest) = (fit.digest.period, fit.longest);
    let late = |latency| Stray::Late { latency, searched: longest };
    let found = fit.timing.delay + fit.timing.lag;
    match better_delay(fit) {
        Some(delay) if -delay > LEAST_LEAD.max(period / 2.0) => Some(Stray::Early(-delay)),
        Some(delay) if delay > longest => Some(late(delay)),
        _ => (found > 0.99 * longest).then(|| late(found)),
    }
}

fn better_delay(fit: &Fit<impl Kind>) -> Option<f64> {
    let Fit { system, digest, longest, .. } = *fit;
    let mut spacing = SPACING.max(digest.period);
    let later = (1..=LATER).map(|k| longest + f64::from(k) * spacing);
    let later: Vec<_> = later.filter(|&delay| delay < digest.longest() / 4.0).collect();
    let history = later.last().map_or(longest, |last| last + spacing);
    let fit = Fit { history, ..fit.clone() };
    let timing = |delay| Timing { delay, lag: 0.0, ..fit.timing };
    let cost = |delay| fit.cost_at(timing(delay));
    let earlier = (0..EARLIER).map(|k| -(f64::from(k) + 0.5) * spacing);
    let mut best = least(earlier.chain(later).collect(), &cost);
    for _ in 0..3 {
        spacing /= 2.0;
        let sides = [best.0 - spacing, best.0 + spacing].into_iter();
        let side = least(sides.filter(|&delay| delay < 0.0 || delay > longest).collect(), &cost);
        best = if side.1 < best.1 { side } else { best };
    }
    let needed = GAIN[0].max(GAIN[1] * fit.design().states.len() as f64);
    (fit.cost_at(fit.timing) - best.1 > needed).then_some(())?;

    // Feedback answers a motion, so a later command tells of it too, but with the opposite sign.
    let mut rival = Fit { timing: timing(best.0), ..fit.clone() };
    rival.converge().ok()?;
    (wrong_gains(system, &rival.model().ok()?).is_empty() && fit.loses_to(&rival)).then_some(best.0)
}
