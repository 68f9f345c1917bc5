//! How often the state is really new. A relay may repeat an old one, with a new stamp.

/// A longer pause is a fault, and no cadence.
const LONGEST: f64 = 0.25;
/// The share of the way to each new interval.
const SMOOTHING: f64 = 0.2;

#[derive(Debug)]
pub struct Cadence {
    last: Vec<f64>,
    /// In seconds: since the last new state, between that and the one before, and usually.
    since: f64,
    before: f64,
    pub interval: f64,
}

impl Cadence {
    pub fn new(states: usize) -> Self {
        Self { last: vec![0.0; states], since: 0.0, before: 0.0, interval: 0.0 }
    }

    /// Takes an arm's state, `seconds` after the last.
    #[inline]
    pub fn take(&mut self, state: &[f64], seconds: f64) {
        self.since += seconds;
        if state == self.last {
            return;
        }
        // A state may well repeat at rest, and one late state is no cadence.
        let since = std::mem::take(&mut self.since).min(LONGEST);
        if self.last[state.len() / 2..].iter().any(|&velocity| velocity != 0.0) {
            let interval = since.min(std::mem::replace(&mut self.before, since));
            self.interval += SMOOTHING * (interval - self.interval);
        }
        self.last.copy_from_slice(state);
    }
}
