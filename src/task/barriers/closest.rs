//! The least margin of a run.

use super::{BarrierEvaluator, Barriers};

#[derive(Debug)]
pub struct Closest {
    evaluator: BarrierEvaluator,
    least: Option<(usize, f64)>,
}

impl Closest {
    pub fn new(barriers: &Barriers) -> Self {
        Self { evaluator: BarrierEvaluator::new(barriers), least: None }
    }

    /// Takes a state, and returns the margin of its nearest barrier: NaN if there is none.
    pub fn see(&mut self, state: &[f64]) -> f64 {
        let count = self.evaluator.read(state).len();
        let Some((index, margin)) = self.evaluator.nearest(0..count) else { return f64::NAN };
        if self.least.is_none_or(|(_, least)| margin < least) {
            self.least = Some((index, margin));
        }
        margin
    }

    /// The barrier that the run came nearest to or went furthest past, and its margin there.
    pub fn least(&self) -> Option<(&str, f64)> {
        self.least.map(|(index, margin)| (&self.evaluator.barriers.list[index].name[..], margin))
    }

    pub fn describe(&self) -> Option<String> {
        let (name, margin) = self.least()?;
        let side = if margin >= 0.0 { "inside" } else { "past" };
        Some(format!("`{name}`, at worst {:.4} {side} it", margin.abs()))
    }

    pub fn json(&self) -> serde_json::Value {
        let entry = |(name, margin)| serde_json::json!({"name": name, "margin": margin});
        self.least().map(entry).unwrap_or_default()
    }
}
