//! Finds an input that stops short of the limits in the system file.

use nalgebra::{DMatrix, DVector};

use super::means::Mean;
use super::response::{REDUNDANCY, acts_on, drives, regression};
use crate::data::regress::regressed_states;
use crate::system::System;

/// The levels that are tried on each side, and then again between the best one's neighbours.
const LEVELS: u32 = 40;
/// A level must lower the deviance by this much, and leave at most that share of the residual.
const SIGNIFICANCE: f64 = 25.0;
const LEFT: f64 = 0.8;
/// The fewest windows beyond a level.
const FEWEST: usize = 5;
/// A push that the controller fights looks like a limit too, but is not explained by one. So the
/// windows beyond a level may have at most this many times the others' variance.
const ROUGHER: f64 = 3.0;

/// Where an input's effect stops growing. A side on which it does not is infinite.
#[derive(Debug, Clone, Copy)]
pub struct Saturation {
    pub input: usize,
    pub levels: [f64; 2],
}

/// One rate, with all but one input's part projected out.
struct Answer<'a> {
    means: &'a [Mean],
    state: usize,
    input: usize,
    /// Orthonormal rows that span the other regressors.
    others: DMatrix<f64>,
    rates: DVector<f64>,
}

const UNLIMITED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

impl<'a> Answer<'a> {
    fn new(system: &System, means: &'a [Mean], state: usize, input: usize) -> Option<Self> {
        let wiring =
            (0..system.robot.inputs.len()).filter(|&j| j != input && drives(means, state, j));
        let rows = regression(system, means, state, &wiring.map(|j| (j, j)).collect::<Vec<_>>());
        // Feedback asks for the most where the state is far out, so a spring that stiffens there
        // would pass for a limit.
        let bent = regressed_states(system);
        let mut rows = rows.insert_rows(0, 2 * bent.len(), 0.0);
        for (mut column, mean) in rows.column_iter_mut().zip(means) {
            for (k, &i) in bent.iter().enumerate() {
                let offset = mean.state[i] - system.task.goal_state[i];
                (column[2 * k], column[2 * k + 1]) = (offset.powi(2), offset.powi(3));
            }
        }
        let last = rows.nrows() - 1;
        (means.len() >= REDUNDANCY * rows.nrows()).then_some(())?;
        let (regressors, rates) = (rows.rows(0, last), rows.row(last).transpose());
        let mut gram = regressors * regressors.transpose();
        gram.set_diagonal(&gram.diagonal().map(|square| square * (1.0 + 1e-10) + 1e-200));
        let others = gram.cholesky()?.l().solve_lower_triangular(&regressors)?;
        let rates = &rates - others.tr_mul(&(&others * &rates));
        Some(Self { means, state, input, others, rates })
    }

    fn cut(&self, mean: &Mean, [low, high]: [f64; 2]) -> f64 {
        mean.steps.iter().map(|(share, u)| share * u[self.input].max(low).min(high)).sum()
    }

    /// With the input cut to `levels`, and acting the right way or not at all.
    fn residuals(&self, levels: [f64; 2]) -> DVector<f64> {
        let push = |mean| Mean::gain(mean, self.state, self.input) * self.cut(mean, levels);
        let pushes = DVector::from_iterator(self.means.len(), self.means.iter().map(push));
        let pushes = &pushes - self.others.tr_mul(&(&self.others * &pushes));
        let gain = (pushes.dot(&self.rates) / pushes.norm_squared()).max(0.0);
        &self.rates - pushes * gain
    }

    fn misfit(&self, levels: [f64; 2]) -> f64 {
        self.residuals(levels).norm_squared()
    }

    /// Moves the level on one side to where it fits best within a range, or takes it away.
    fn best(&self, levels: [f64; 2], side: usize, [least, most]: [f64; 2]) -> [f64; 2] {
        let grid = (1..LEVELS).map(|k| least + (most - least) * f64::from(k) / f64::from(LEVELS));
        let tried = [UNLIMITED[side]].into_iter().chain(grid).map(|level| {
            let mut tried = levels;
            tried[side] = level;
            tried
        });
        let misfits =
            tried.filter(|[low, high]| low < high).map(|tried| (self.misfit(tried), tried));
        misfits.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(levels, |best| best.1)
    }

    /// Whether the level on one side is borne out.
    fn holds(&self, levels: [f64; 2], side: usize) -> bool {
        let mut open = levels;
        open[side] = UNLIMITED[side];
        let residuals = self.residuals(levels);
        let (beyond, within): (Vec<_>, Vec<_>) = (0..self.means.len())
            .partition(|&k| self.cut(&self.means[k], levels) != self.cut(&self.means[k], open));
        let variance = |windows: &[usize]| {
            windows.iter().map(|&k| residuals[k].powi(2)).sum::<f64>() / windows.len() as f64
        };
        let gained = self.means.len() as f64 * (self.misfit(open) / residuals.norm_squared()).ln();
        gained > SIGNIFICANCE
            && beyond.len().min(within.len()) >= FEWEST
            && variance(&beyond) < ROUGHER * variance(&within)
    }
}

impl Saturation {
    /// `usable` has, for each state, the windows in which its rate is free to answer.
    pub fn find(system: &System, usable: &[Vec<Mean>], input: usize) -> Option<Self> {
        let driven = usable.iter().enumerate().filter(|(state, means)| {
            acts_on(system, *state, input) && drives(means, *state, input)
        });
        let answers = driven.filter_map(|(state, means)| Answer::new(system, means, state, input));
        let shares =
            answers.map(|answer| (answer.misfit(UNLIMITED) / answer.rates.norm_squared(), answer));
        let (_, answer) =
            shares.filter(|share| share.0 < 1.0).min_by(|a, b| a.0.total_cmp(&b.0))?;

        let sent = || answer.means.iter().map(|mean| mean.input[input]);
        let (least, most) = (sent().fold(f64::MAX, f64::min), sent().fold(f64::MIN, f64::max));
        let mut levels = UNLIMITED;
        for side in [0, 1, 0, 1] {
            levels = answer.best(levels, side, [least, most]);
            let spacing = (most - least) / f64::from(LEVELS);
            if levels[side].is_finite() {
                levels =
                    answer.best(levels, side, [levels[side] - spacing, levels[side] + spacing]);
            }
        }
        let levels = [0, 1]
            .map(|side| if answer.holds(levels, side) { levels[side] } else { UNLIMITED[side] });
        (answer.misfit(levels) < LEFT * answer.misfit(UNLIMITED)).then_some(Self { input, levels })
    }

    /// Makes a command what really acted.
    pub fn cut(&self, command: &mut [f64]) {
        command[self.input] = command[self.input].clamp(self.levels[0], self.levels[1]);
    }

    pub fn warning(&self, system: &System) -> String {
        let input = &system.robot.inputs[self.input];
        let keys =
            if system.arm.is_some() { "`robot.max_effort`" } else { "the input's `min` and `max`" };
        let sides = self.levels.iter().zip(["below", "above"]).filter(|side| side.0.is_finite());
        let sides: Vec<_> = sides
            .map(|(level, side)| {
                let decimals = (2.0 - level.abs().log10().floor()).clamp(0.0, 9.0) as usize;
                format!("{side} {level:.decimals$} {}", input.unit).trim_end().to_owned()
            })
            .collect();
        format!(
            "the input `{}` saturates: it has no more effect {}, though its limits are [{}, {}]. The commands \
             were cut there for training. Put the drive's real limits in {keys}",
            input.name,
            sides.join(" or "),
            input.min,
            input.max
        )
    }
}
