//! Finds the labels that a push, a collision or a sensor's glitch spoiled.
//!
//! No recorded input explains them. A GP that must explain them takes lengthscales so short that it
//! knows nothing just beside its data, and then the controller chatters or lets go. They show as a
//! burst: the error in ẋ suddenly leaves what a plain regression on the rest of the data expects.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::data::{Event, Label, Labeller, Recording, estimate_labelling, regress, seconds};
use crate::error::Result;
use crate::model::Labelling;
use crate::system::System;

/// Labels are averaged in blocks of about this many seconds, which takes out most sensor noise.
const BLOCK: f64 = 0.045;
/// The most blocks that the regression is fitted on.
const SAMPLED: usize = 2000;
/// The most states among the regressors.
const MAX_FEATURES: usize = 12;
/// A burst is this many times the residual that three blocks in four stay under: five standard
/// deviations, for Gaussian noise.
const UNUSUAL: f64 = 4.5;
/// On clean data that is next to nothing, so a burst must also exceed this share of a usual rate.
const NOTICEABLE: f64 = 0.1;
/// The most blocks that a burst takes. What lasts longer is the plant, or a change of it.
const LONGEST: u32 = 20;
/// If bursts hold a larger share of the labels, they too are the plant's nature.
const MAX_SHARE: f64 = 0.25;

/// A recording without its bursts.
pub struct Screened {
    /// `None` if it had none.
    pub recording: Option<Recording>,
    /// The steps that the bursts held.
    pub dropped: u64,
    pub labelling: Labelling,
}

/// Bursts mislead the search for the delay, and a wrong delay blurs the bursts, so they take turns.
pub fn screen(system: &System, recording: &Recording) -> Result<Screened> {
    let labelling = estimate_labelling(system, recording)?;
    let mut screened = Screened { recording: None, dropped: 0, labelling };
    for _ in 0..3 {
        let steps = Labelling { window: 0.0, ..screened.labelling };
        let bursts = Bursts::find(system, recording, steps)?;
        screened.dropped = bursts.count();
        if screened.dropped == 0 {
            screened.recording = None;
            break;
        }
        let rest = screened.recording.insert(bursts.remove(system, recording, steps)?);
        screened.labelling = estimate_labelling(system, rest)?;
        if (screened.labelling.input_delay - steps.input_delay).abs() < 1e-3 {
            break;
        }
    }
    Ok(screened)
}

/// The spoiled labels, by their position in the stream.
#[derive(Debug, Default)]
struct Bursts(Vec<Range<u64>>);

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
        let states = system.clf.states.iter();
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
        let too_many = found.count() as f64 > MAX_SHARE * before.end as f64;
        Ok(if too_many { Self::default() } else { found })
    }

    /// Ranges come in the order of their ends.
    fn insert(&mut self, mut range: Range<u64>) {
        while let Some(last) = self.0.pop_if(|last| last.end >= range.start) {
            range.start = range.start.min(last.start);
        }
        self.0.push(range);
    }

    fn count(&self) -> u64 {
        self.0.iter().map(|range| range.end - range.start).sum()
    }

    /// Cuts where a burst starts, and keeps its commands and only the last of its states.
    fn remove(
        &self,
        system: &System,
        recording: &Recording,
        labelling: Labelling,
    ) -> Result<Recording> {
        let (mut rest, mut labeller) = (Recording::new(system), Labeller::new(system, labelling));
        let (mut bursts, mut index) = (self.0.iter().peekable(), 0);
        recording.replay(|event| {
            let burst = bursts.peek().filter(|burst| burst.contains(&index)).copied();
            if labeller.push(event).is_some() {
                if burst.is_some_and(|burst| burst.start == index) {
                    rest.cut();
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

/// The means over some consecutive labels.
#[derive(Clone, Default)]
struct Block {
    labels: Range<u64>,
    /// Whether it starts where the last one ended.
    continues: bool,
    /// A constant, the states, and the inputs.
    regressors: Vec<f64>,
    nominal_rate: Vec<f64>,
    error: Vec<f64>,
}

fn blocks(
    system: &System,
    recording: &Recording,
    labelling: Labelling,
    mut each: impl FnMut(&Block),
) -> Result<()> {
    let (mut block, mut row) = (Block::default(), Vec::new());
    let (mut start, mut end) = (0, None);
    let add = |label: &Label| {
        let index = block.labels.end;
        if end.replace(label.time) != Some(label.start) || label.start == label.time {
            (block.labels.start, block.continues) = (index, false);
        }
        start = if block.labels.is_empty() { label.start } else { start };
        block.labels.end += 1;

        row.clear();
        row.push(1.0);
        for &i in system.learning.features.iter().take(MAX_FEATURES) {
            let offset = label.x[i] - system.goal_state[i];
            match system.states[i].angle {
                true => row.extend([offset.sin(), 1.0 - offset.cos()]),
                false => row.push(offset),
            }
        }
        row.extend(&label.u);
        let count = (block.labels.end - block.labels.start) as f64;
        let means = [&mut block.regressors, &mut block.nominal_rate, &mut block.error];
        for (means, values) in means.into_iter().zip([&row, &label.nominal_rate, &label.error]) {
            means.resize(values.len(), 0.0);
            for (mean, value) in means.iter_mut().zip(values) {
                *mean = if count == 1.0 { *value } else { *mean + (value - *mean) / count };
            }
        }
        if seconds(label.time.saturating_sub(start)) >= BLOCK {
            each(&block);
            (block.labels.start, block.continues) = (block.labels.end, true);
        }
    };
    recording.labels(system, labelling, add).map(drop)
}

/// Maps regressors to a vector whose squared length is 1 on average over `blocks`.
fn whitening(blocks: &[Block]) -> Option<DMatrix<f64>> {
    let width = blocks.first()?.regressors.len();
    let rows = DMatrix::from_fn(width, blocks.len(), |i, k| blocks[k].regressors[i]);
    let mut moments = &rows * rows.transpose() * (width as f64 / blocks.len() as f64);
    moments.set_diagonal(&moments.diagonal().map(|square| square * (1.0 + 1e-6) + 1e-200));
    moments.cholesky()?.unpack().try_inverse()
}

/// The size that three values in four stay under.
fn usual(values: impl Iterator<Item = f64>) -> f64 {
    let mut sizes: Vec<_> = values.map(f64::abs).collect();
    let rank = sizes.len() * 3 / 4;
    *sizes.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// A regression of the error in one state's rate.
struct Expectation {
    state: usize,
    coefficients: DVector<f64>,
    /// The least residual of a burst.
    threshold: f64,
}

impl Expectation {
    fn row(block: &Block, state: usize) -> impl Iterator<Item = f64> {
        block.regressors.iter().copied().chain([block.nominal_rate[state], block.error[state]])
    }

    /// `None` if the blocks are too few to tell what is usual.
    fn fit(blocks: &[Block], state: usize) -> Option<Self> {
        let width = Self::row(blocks.first()?, state).count();
        (blocks.len() >= 5 * width).then_some(())?;
        let values = blocks.iter().flat_map(|block| Self::row(block, state));
        let rows = DMatrix::from_iterator(width, blocks.len(), values);
        let errors = rows.row(width - 1).transpose();
        // The nominal rate counts too, or a state whose equation is exact would have no floor.
        let rate = rows.row(width - 2).norm().max(errors.norm()) / (blocks.len() as f64).sqrt();

        // Reweighted least squares, so that the bursts themselves hardly bend it.
        let (mut weighted, mut fit) = (rows.clone(), None);
        for _ in 0..10 {
            let (coefficients, _) = regress(&weighted)?;
            let residuals = &errors - rows.rows(0, width - 1).tr_mul(&coefficients);
            let threshold = (UNUSUAL * usual(residuals.iter().copied())).max(NOTICEABLE * rate);
            (threshold > 0.0).then_some(())?;
            for (k, residual) in residuals.iter().enumerate() {
                let excess = 1.0 + (2.0 * residual / threshold).powi(2);
                weighted.set_column(k, &(rows.column(k) / excess));
            }
            fit = Some(Self { state, coefficients, threshold });
        }
        fit
    }

    /// The block's residual, over the threshold.
    fn surprise(&self, block: &Block) -> f64 {
        let terms = Self::row(block, self.state).zip(&self.coefficients).map(|(a, b)| a * b);
        (block.error[self.state] - terms.sum::<f64>()).abs() / self.threshold
    }
}
