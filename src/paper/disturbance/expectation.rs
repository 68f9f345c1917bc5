//! The usual error in ẋ, by a robust regression on short blocks of labels.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use crate::data::regress::{regress, regressed_states};
use crate::data::{Label, Recording, seconds};
use crate::error::Result;
use crate::model::Labelling;
use crate::system::System;

/// Labels are averaged in blocks of about this many seconds, which takes out most sensor noise.
const BLOCK: f64 = 0.045;
/// A burst is this many times the residual that three blocks in four stay under: five standard
/// deviations, for Gaussian noise.
const UNUSUAL: f64 = 4.5;
/// On clean data that is next to nothing, so a burst must also exceed this share of a usual rate.
const NOTICEABLE: f64 = 0.1;

/// The means over some consecutive labels.
#[derive(Clone, Default)]
pub struct Block {
    pub labels: Range<u64>,
    /// Whether it starts where the last one ended.
    pub continues: bool,
    /// A constant, the states, and the inputs.
    pub regressors: Vec<f64>,
    nominal_rate: Vec<f64>,
    error: Vec<f64>,
}

pub fn blocks(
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
        for &i in regressed_states(system) {
            let offset = label.x[i] - system.task.goal_state[i];
            match system.robot.states[i].angle {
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
pub fn whitening(blocks: &[Block]) -> Option<DMatrix<f64>> {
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
pub struct Expectation {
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
    pub fn fit(blocks: &[Block], state: usize) -> Option<Self> {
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
    pub fn surprise(&self, block: &Block) -> f64 {
        let terms = Self::row(block, self.state).zip(&self.coefficients).map(|(a, b)| a * b);
        (block.error[self.state] - terms.sum::<f64>()).abs() / self.threshold
    }
}
