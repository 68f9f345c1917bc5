//! Which weights may change while the robot runs, how fast, and how far.

/// The most that a weight moves, in sizes.
const REACH: f64 = 5.0;
/// The most doubt that a weight can gather, in jumps.
const WIDEST: f64 = 2.0;
/// Wear and warmth, in sizes over the root of a second.
pub const DRIFT: f64 = 0.01;

/// One weight that may change. Its figures are standard deviations, in the weight's own unit.
#[derive(Debug, Clone, Copy)]
pub struct Freedom {
    pub weight: usize,
    /// Of its prior, before any training.
    pub size: f64,
    /// What a surprise adds.
    pub jump: f64,
    /// What a second adds.
    pub drift: f64,
    /// The furthest that it may move.
    pub reach: f64,
    /// The least change that is physical.
    pub least: f64,
    /// A change that would be worth learning. It tells whether a label is excited.
    pub notable: f64,
    /// A constant load, which alone drifts without excitation.
    pub is_offset: bool,
}

impl Freedom {
    /// One that stays, once it is known.
    pub fn fixed(weight: usize, size: f64) -> Self {
        let (reach, least) = (REACH * size, f64::NEG_INFINITY);
        Self { weight, size, jump: 0.0, drift: 0.0, reach, least, notable: size, is_offset: false }
    }

    pub fn changes(&self) -> bool {
        self.jump > 0.0 || self.drift > 0.0
    }

    /// The variance that drift and jumps tend to while the data say nothing, so that it can't wind up.
    pub fn widest(&self) -> f64 {
        (WIDEST * self.jump).max(if self.jump > 0.0 { 0.0 } else { self.size }).powi(2)
    }
}
