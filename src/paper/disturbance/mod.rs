//! Finds the labels that a push, a collision or a sensor's glitch spoiled.
//!
//! No recorded input explains them. A GP that must explain them takes lengthscales so short that it
//! knows nothing just beside its data, and then the controller chatters or lets go. They show as a
//! burst: the error in ẋ suddenly leaves what a plain regression on the rest of the data expects.

mod expectation;

use std::ops::Range;

use nalgebra::DVector;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::data::{Event, Label, Labeller, Recording, estimate_labelling};
use crate::error::Result;
use crate::model::Labelling;
use crate::system::{Check, System};
use expectation::{Expectation, blocks, whitening};

/// The most blocks that the regression is fitted on.
const SAMPLED: usize = 2000;
/// The most blocks that a burst takes. What lasts longer is the plant, or a change of it.
const LONGEST: u32 = 20;
/// If bursts hold a larger share of the labels, they too are the plant's nature.
const MAX_SHARE: f64 = 0.25;
/// Above this share, they are worth a warning.
const MANY: f64 = 0.05;

/// Where a recording's bursts are, and how to label the rest.
pub struct Screened {
    bursts: Bursts,
    /// The single steps by which they were found.
    steps: Labelling,
    pub labelling: Labelling,
}

/// Bursts mislead the search for the delay, and a wrong delay blurs the bursts, so they take turns.
pub fn screen(system: &System, recording: &Recording) -> Result<Screened> {
    let labelling = estimate_labelling(system, recording)?;
    let mut screened = Screened { bursts: Bursts::default(), steps: labelling, labelling };
    for _ in 0..if system.learning.makes(Check::Pushes) { 3 } else { 0 } {
        let steps = Labelling { window: 0.0, ..screened.labelling };
        screened.steps = steps;
        screened.bursts = Bursts::find(system, recording, steps)?;
        if screened.dropped() == 0 {
            break;
        }
        let rest = screened.bursts.remove(system, recording, steps)?;
        screened.labelling = estimate_labelling(system, &rest)?;
        if (screened.labelling.input_delay - steps.input_delay).abs() < 1e-3 {
            break;
        }
    }
    Ok(screened)
}

impl Screened {
    /// The steps that the bursts hold.
    pub fn dropped(&self) -> u64 {
        self.bursts.count()
    }

    /// A wall or a cable that the robot meets now and then looks like a push too.
    pub fn warning(&self) -> Option<String> {
        let share = self.bursts.share;
        (share > MANY).then(|| {
            format!(
                "{:.0} % of the data were dropped as pushes. If the robot was not pushed, they are its \
                 own: add `pushes` to `learning.skip_checks` to learn them",
                100.0 * share
            )
        })
    }

    /// Hands over each label that no burst touches, with its position among all labels. Returns the
    /// count of those, and the labeller.
    pub fn labels(
        &self,
        system: &System,
        recording: &Recording,
        mut each: impl FnMut(u64, &Label),
    ) -> Result<(u64, Labeller)> {
        let mut labeller = Labeller::new(system, self.labelling);
        let mut steps = Labeller::new(system, self.steps);
        let mut bursts = self.bursts.ranges.iter().peekable();
        let (mut step, mut index, mut is_spoiled) = (0, 0, false);
        recording.replay(|event| {
            if let Some(burst) = bursts.peek()
                && steps.push(event).is_some()
            {
                is_spoiled |= burst.contains(&step);
                step += 1;
                bursts.next_if(|burst| burst.end == step);
            }
            if let Some(label) = labeller.push(event) {
                if !std::mem::take(&mut is_spoiled) {
                    each(index, label);
                }
                index += 1;
            }
        })?;
        Ok((index, labeller))
    }
}

#[derive(Debug, Default)]
struct Bursts {
    /// The spoiled labels, by their position in the stream.
    ranges: Vec<Range<u64>>,
    /// Their share of all labels.
    share: f64,
}

impl Bursts {
    fn find(system: &System, recording: &Recording, labelling: Labelling) -> Result<Self> {
        let (mut sampled, mut seen, mut rng) = (Vec::new(), 0, Pcg64::seed_from_u64(0));
        blocks(system, recording, labelling, |block| {
            seen += 1;
            if sampled.len() < SAMPLED {
                sampled.push(block.clone());
            } else if let Some(kept) = sampled.get_mut(rng.random_range(0..seen)) {
                kept.clone_from(block);
            }
        })?;
        let states = system.task.clf.states.iter();
        let expectations: Vec<_> = states.filter_map(|&i| Expectation::fit(&sampled, i)).collect();
        let mut found = Self::default();
        let Some(whitening) = whitening(&sampled).filter(|_| !expectations.is_empty()) else {
            return Ok(found);
        };

        // A burst may start faintly, so it takes the block before it, and it ends well under the
        // threshold. Away from most of the data it is the regression that fails, so a burst that
        // starts there must be larger: a push comes first, and then moves the state.
        let (mut before, mut needed, mut left) = (0..0, f64::INFINITY, 0);
        blocks(system, recording, labelling, |block| {
            let surprise = expectations.iter().map(|e| e.surprise(block)).fold(0.0, f64::max);
            if !block.continues {
                left = 0;
            } else if left > 0 {
                found.insert(block.labels.clone());
                left = if surprise < 0.5 { 0 } else { left - 1 };
            } else if surprise > needed {
                found.insert(before.start..block.labels.end);
                left = LONGEST;
            }
            let remoteness =
                (&whitening * DVector::from_row_slice(&block.regressors)).norm_squared();
            needed = if surprise <= 1.0 { remoteness.max(1.0) } else { f64::INFINITY };
            before = block.labels.clone();
        })?;
        found.share = found.count() as f64 / before.end as f64;
        Ok(if found.share > MAX_SHARE { Self::default() } else { found })
    }

    /// Ranges come in the order of their ends.
    fn insert(&mut self, mut range: Range<u64>) {
        while let Some(last) = self.ranges.pop_if(|last| last.end >= range.start) {
            range.start = range.start.min(last.start);
        }
        self.ranges.push(range);
    }

    fn count(&self) -> u64 {
        self.ranges.iter().map(|range| range.end - range.start).sum()
    }

    /// Cuts where a burst starts, and keeps its commands and only the last of its states.
    fn remove(
        &self,
        system: &System,
        recording: &Recording,
        labelling: Labelling,
    ) -> Result<Recording> {
        let (mut rest, mut labeller) = (Recording::new(system), Labeller::new(system, labelling));
        let (mut bursts, mut index) = (self.ranges.iter().peekable(), 0);
        let mut held = (0, Vec::new());
        recording.replay(|event| {
            if let Event::Command(time, input) = event {
                held = (time, input.to_vec());
            }
            let burst = bursts.peek().filter(|burst| burst.contains(&index)).copied();
            if labeller.push(event).is_some() {
                if burst.is_some_and(|burst| burst.start == index) {
                    rest.cut();
                    // A command that does not change is recorded only once.
                    rest.command(held.0, &held.1);
                }
                index += 1;
            }
            let within = burst.is_some() && bursts.next_if(|burst| burst.end == index).is_none();
            if !(within && matches!(event, Event::State(..))) {
                rest.event(event);
            }
        })?;
        Ok(rest)
    }
}
