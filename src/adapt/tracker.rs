//! Follows jumps: a surprise widens the belief, and a jump that is undone is forgotten.

use super::belief::{Belief, Evidence, Fit};
use super::freedom::Freedom;

/// The seconds after a surprise in which earlier beliefs are set against the present one.
const UNSETTLED: f64 = 1.5;
/// The beliefs from before earlier jumps that are kept.
const REMEMBERED: usize = 3;
/// One of those comes back once it has predicted so many labels in a row with this lead in log
/// likelihood: a few much better, or many about as well.
const CONVINCING: [(u32, f64); 2] = [(3, 6.0), (15, -4.0)];
/// A row's innovations are summed, and each is kept by this factor from label to label. A sum of so
/// many deviations is a surprise too: a change that noise hides in any one label.
const KEPT: f64 = 0.85;
const BIASED: f64 = 5.5;

/// Whether noise would give this fit less than about once in a million labels.
fn is_surprise(fit: &Fit) -> bool {
    let rows = fit.innovations.len() as f64;
    let total: f64 = fit.innovations.iter().map(|z| z * z).sum();
    total.is_nan() || total > rows + 5.0 * (2.0 * rows).sqrt() + 15.0
}

#[derive(Debug)]
struct Earlier {
    belief: Belief,
    /// The labels in a row that were no surprise to it, and the log likelihood that it gained in them.
    calm: u32,
    lead: f64,
}

#[derive(Debug)]
pub struct Tracker {
    pub belief: Belief,
    /// No change at all, if that is a trained model. It is always the oldest of `earlier`, so that
    /// what is left of many pushes can't add up.
    checkpoint: Option<Belief>,
    /// Oldest first.
    earlier: Vec<Earlier>,
    /// The seconds that are left of `UNSETTLED`.
    unsettled: f64,
    /// The errors of a surprise that the next label must bear out.
    doubted: Option<Vec<f64>>,
    /// For each row, since the last surprise.
    sums: Vec<f64>,
}

impl Tracker {
    pub fn new(belief: Belief, is_trained: bool) -> Self {
        let checkpoint = is_trained.then(|| belief.clone());
        Self {
            belief,
            checkpoint,
            earlier: Vec::new(),
            unsettled: 0.0,
            doubted: None,
            sums: Vec::new(),
        }
    }

    /// Passes a label over.
    pub fn skip(&mut self) {
        self.doubted = None;
        self.belief.skip();
        self.earlier.iter_mut().for_each(|earlier| earlier.belief.skip());
    }

    pub fn is_unsettled(&self) -> bool {
        self.unsettled > 0.0
    }

    /// Passes a label over, unless it shows an earlier belief to be the better one. Returns whether so.
    pub fn review(&mut self, evidence: &Evidence) -> bool {
        let fit = self.belief.clone().absorb(evidence);
        self.belief.skip();
        (self.unsettled, self.doubted) = (self.unsettled - evidence.duration, None);
        self.goes_back(evidence, &fit)
    }

    /// Takes back all that the latest surprises have taught. They may have hidden a jump, or begun
    /// to spoil the earlier belief, so that is widened.
    pub fn retreat(&mut self, freedoms: &[Freedom]) {
        if let Some(earlier) = self.earlier.pop() {
            self.belief = earlier.belief;
        }
        self.belief.widen(freedoms);
        (self.unsettled, self.doubted) = (0.0, None);
        self.sums.clear();
    }

    /// Returns how well the label was predicted before it was taken. `errors` are its rows' errors
    /// under the present mean, each over its noise.
    ///
    /// A surprise only widens the belief. It teaches if the next label errs the same way, as after a
    /// new load, and unlike after a bad reading, which spoils two labels with opposite signs.
    pub fn take(&mut self, evidence: &Evidence, errors: &[f64]) -> Fit {
        let mut taken = self.belief.clone();
        let fit = taken.absorb(evidence);
        let agrees = |before: Vec<f64>| before.iter().zip(errors).map(|(a, b)| a * b).sum::<f64>();
        let is_surprise = self.is_biased(&fit) || is_surprise(&fit);
        if is_surprise || self.doubted.is_some() {
            self.sums.clear();
        }
        let was_settled = !self.is_unsettled();
        self.unsettled -= evidence.duration;
        if !was_settled && self.goes_back(evidence, &fit) {
            return fit;
        }
        match (self.doubted.take().map(|before| agrees(before) > 0.0), is_surprise) {
            (None | Some(true), false) => self.belief = taken,
            (Some(false), _) => self.belief.skip(),
            (Some(true), true) => {
                self.belief.widen(evidence.freedoms);
                self.belief.absorb(evidence);
            }
            (None, true) => {
                if was_settled {
                    self.remember();
                }
                self.belief.widen(evidence.freedoms);
                self.belief.skip();
                (self.unsettled, self.doubted) = (UNSETTLED, Some(errors.into()));
            }
        }
        fit
    }

    fn is_biased(&mut self, fit: &Fit) -> bool {
        self.sums.resize(fit.innovations.len(), 0.0);
        self.sums.iter_mut().zip(&fit.innovations).for_each(|(sum, z)| *sum = KEPT * *sum + z);
        self.sums.iter().any(|sum| sum.abs() * (1.0 - KEPT * KEPT).sqrt() > BIASED)
    }

    fn remember(&mut self) {
        let earlier = |belief: &Belief| Earlier { belief: belief.clone(), calm: 0, lead: 0.0 };
        if let Some(checkpoint) = &self.checkpoint {
            self.earlier.splice(..self.earlier.len().min(1), [earlier(checkpoint)]);
        }
        self.earlier.push(earlier(&self.belief));
        if self.earlier.len() > REMEMBERED {
            self.earlier.remove(1);
        }
        self.earlier.iter_mut().for_each(Earlier::miss);
    }

    /// Goes back to an earlier belief if that has become the better one.
    fn goes_back(&mut self, evidence: &Evidence, present: &Fit) -> bool {
        for earlier in &mut self.earlier {
            let mut taken = earlier.belief.clone();
            let fit = taken.absorb(evidence);
            if is_surprise(&fit) {
                earlier.miss();
            } else {
                let lead = earlier.lead + present.cost - fit.cost;
                *earlier = Earlier { belief: taken, calm: earlier.calm + 1, lead };
            }
        }
        let convinces =
            |it: &Earlier| CONVINCING.iter().any(|&(calm, lead)| it.calm >= calm && it.lead > lead);
        let Some(index) = self.earlier.iter().position(convinces) else { return false };
        self.belief = self.earlier.remove(index).belief;
        self.earlier.truncate(index);
        self.earlier.iter_mut().for_each(|earlier| (earlier.calm, earlier.lead) = (0, 0.0));
        // A still older one may yet prove as good.
        self.unsettled *= f64::from(index > 0);
        self.doubted = None;
        self.sums.clear();
        true
    }
}

impl Earlier {
    fn miss(&mut self) {
        self.belief.skip();
        (self.calm, self.lead) = (0, 0.0);
    }
}
