//! Whether one input keeps swinging widely and fast.

use crate::robot::Input;

/// A swing takes the command back by this share of the input's range, and by more than the dither can.
const WIDTH: f64 = 0.15;
/// Swings are chatter if they follow each other within so many seconds, or so many steps.
const FAST_SECONDS: f64 = 0.125;
const FAST_STEPS: f64 = 4.0;
/// The swings beyond that pace which raise the alarm. A ringing after a push has fewer.
const EVIDENCE: f64 = 20.0;

pub struct Chatter {
    pub is_on: bool,
    /// Infinite for an input without a limit.
    width: f64,
    spacing: f64,
    /// The furthest that the command has gone in its present direction, which is 1 or −1.
    extreme: Option<f64>,
    direction: f64,
    excess: f64,
}

impl Chatter {
    pub fn new(input: &Input, period: f64) -> Self {
        Self {
            is_on: false,
            width: input.scale().map_or(f64::INFINITY, |scale| 2.0 * WIDTH * scale),
            spacing: FAST_SECONDS.max(FAST_STEPS * period),
            extreme: None,
            direction: 1.0,
            excess: 0.0,
        }
    }

    pub fn take(&mut self, command: f64, dither: f64, elapsed: f64) {
        let back = self.direction * (*self.extreme.get_or_insert(command) - command);
        let has_swung = back > self.width.max(2.0 * dither);
        if has_swung {
            self.direction = -self.direction;
        }
        if has_swung || back < 0.0 {
            self.extreme = Some(command);
        }
        let change = f64::from(u8::from(has_swung)) - elapsed / self.spacing;
        self.excess = (self.excess + change).clamp(0.0, EVIDENCE);
        self.is_on = self.excess == EVIDENCE || (self.is_on && self.excess > 0.0);
    }
}
