//! A check competes with the model. It may refuse data, or change them, only if its explanation
//! predicts held-out labels better than the full model does without it.

use super::fit::{Fit, Kind};
use crate::data::{FOLDS, fold};
use crate::error::Result;
use crate::gp::NormalEquations;

/// The nats by which an explanation must win.
const LEAD: f64 = 10.0;

impl<K: Kind> Fit<'_, K> {
    /// Whether `rival`, which has converged on the same windows, predicts better.
    pub fn loses_to(&self, rival: &Fit<K>) -> bool {
        let rival = Fit { spans: self.spans.clone(), ..rival.clone() };
        match (self.held_out_cost(), rival.held_out_cost()) {
            (Ok(own), Ok(rival)) => rival + LEAD < own,
            (own, rival) => own.is_err() && rival.is_ok(),
        }
    }

    /// Whether a fit from `start` predicts better, once each command has been changed by `edit`.
    pub fn loses_to_edit(&self, start: &Self, edit: &dyn Fn(&mut [f64])) -> bool {
        let digest = &self.digest.with_commands(edit);
        let mut rival = Fit { digest, ..self.anew(start) };
        rival.converge().is_ok() && self.loses_to(&rival)
    }

    /// `start`, on the windows of this one.
    pub fn anew(&self, start: &Self) -> Self {
        Self { timing: self.timing, history: self.history, ..start.clone() }
    }

    /// −ln likelihood of each fold of the labels, by a robot that could exist and fits the others.
    fn held_out_cost(&self) -> Result<f64> {
        let design = self.design();
        let count = design.states.len();
        let whiten = |(row, &noise): (&super::design::Row, _)| {
            row.whiten(&row.innovations(noise, &self.posterior.mean), row.values.clone())
        };
        let white: Vec<_> = design.rows.iter().zip(&self.noise).map(whiten).collect();
        let cost = |held: u64| {
            let is_held = |label: usize| fold(label as u64, count as u64) == held;
            let others: Vec<_> = (0..count).filter(|&label| !is_held(label)).collect();
            let mut normal = NormalEquations::new(self.posterior.mean.len());
            for (index, (row, white)) in design.rows.iter().zip(&white).enumerate() {
                let white = white.select_columns(&others);
                normal.add(&row.weights, &(&white * white.transpose() * self.worth(index)));
            }
            Ok(self.misfit(&design, &K::feasible(self, self.solve(&normal)?)?.mean, is_held))
        };
        // Commands that were cut to a constant would be easy to predict, so errors count against their spread.
        let units =
            (0..design.rows.len()).map(|row| self.worth(row) * K::spread(&design, row).ln());
        Ok((0..FOLDS).map(cost).sum::<Result<f64>>()? - count as f64 * units.sum::<f64>())
    }
}
