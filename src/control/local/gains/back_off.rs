//! Lowers the gain of a joint that swings, and finds how much of a guessed rotor is there.
//!
//! The guess may be a hundred times too high, or fifty times too low. So the feedback starts on the
//! links alone, and the guess's share rises while the joint's error grows. A fast swing that does not
//! die down cuts that share, or else the bandwidth, which then creeps back to somewhat less than it
//! was. A slow and wide swing raises the share past one.

use crate::robot::arm::HEAVIEST_ROTOR;

/// The share starts where the rotor has so many times the links' inertia, or at the second.
const FIRST_SHARE: [f64; 2] = [3.0, 0.05];
/// Per second, the rate at which a share rises: before a swing, and after one.
const RISE: [f64; 2] = [10.0, 1.0];
/// No swing could show in a joint that is stuck. So its gain stays, and its effort rises by this share of
/// its size each second, or by less while its error is below `FAR`.
const URGE: f64 = 0.15;
const FAR: f64 = 0.1;
/// In rad or m. Nor does the gain rise for a smaller error, or it would rise unseen while a joint creeps.
pub const TOLERATED: f64 = 0.035;
/// The velocity from which a joint moves.
const MOVING: f64 = 0.02;
/// In rad/s: the corner of the high-pass on the velocity's error.
const CORNER: f64 = 30.0;
/// In seconds: the longest half period of a fast swing, of one that is also violent, and of a slow one.
const HALF_PERIODS: [f64; 3] = [0.12, 0.3, 3.0];
/// In seconds: how long the dither holds each value, at least.
const HOLD: f64 = 0.05;
/// A swing dies down if each half is below this share of the one before.
const DECAY: f64 = 0.8;
/// What a swing leaves of the rotor's share and of the bandwidth: at once, and in the end. The
/// bandwidth keeps at least a share of itself.
const ROTOR_CUTS: [f64; 2] = [0.33, 0.5];
const CUTS: [f64; 2] = [0.7, 0.8];
const LEAST: f64 = 0.2;
/// Where a log has shown the gain margin, a swing is more likely the gears' answer to a jolt. What it cut
/// then comes back at this share a second, or a day's work would leave no bandwidth.
const FORGETTING: f64 = 0.03;
/// Backing off has failed after so many seconds of a violent swing at that share, or below its square.
/// It goes below that share only then, or while such a swing grows.
const SPENT: f64 = 0.5;
/// The rotor takes the cut while it is this share of the joint's inertia.
const MOSTLY: f64 = 0.3;
/// In rad or m: the error that a slow swing passes to each side.
const WIDE: f64 = 0.05;

/// What a joint did in one step.
pub struct Reading {
    /// Of its position, and of its velocity.
    pub errors: [f64; 2],
    pub velocity: f64,
    /// The least swing of the velocity that counts, and the most that the dither explains.
    pub threshold: f64,
    pub shaken: f64,
    /// The swing that is violent.
    pub violent: f64,
    pub seconds: f64,
}

/// Follows the turns of a signal that passes a threshold to each side.
#[derive(Debug, Clone, Copy, Default)]
struct Turns {
    side: f64,
    since: f64,
    /// Of this half of the swing, and of the last.
    peaks: [f64; 2],
    /// In quick succession.
    count: u32,
}

impl Turns {
    /// At a turn, returns the last half's peak over that of the half before.
    fn take(&mut self, value: f64, threshold: f64, [seconds, longest]: [f64; 2]) -> Option<f64> {
        self.since += seconds;
        if self.since > longest {
            (self.side, self.count) = (0.0, 0);
        }
        if value.abs() <= threshold || value.signum() == self.side {
            self.peaks[0] = self.peaks[0].max(self.side * value);
            return None;
        }
        let ([last, before], count) = (self.peaks, self.count + u32::from(self.side != 0.0));
        *self = Self { side: value.signum(), since: 0.0, peaks: [value.abs(), last], count };
        Some(last / before)
    }
}

#[derive(Debug, Clone, Copy)]
pub struct BackOff {
    /// Of the guessed rotor, and of the bandwidth.
    pub rotor_share: f64,
    pub bandwidth_share: f64,
    /// What each of those rises to, and whether a fast swing has set that.
    most: [f64; 2],
    is_capped: bool,
    restless: f64,
    slow_part: Option<f64>,
    fast: Turns,
    slow: Turns,
}

impl BackOff {
    /// `links` is the inertia of the links over that of the guessed rotor.
    pub fn new(links: f64) -> Self {
        Self {
            rotor_share: (FIRST_SHARE[0] * links).clamp(FIRST_SHARE[1], 1.0),
            bandwidth_share: 1.0,
            most: [1.0; 2],
            is_capped: false,
            restless: 0.0,
            slow_part: None,
            fast: Turns::default(),
            slow: Turns::default(),
        }
    }

    /// The size of the fast swing that it is in, or zero.
    pub fn swing(&self) -> f64 {
        if self.fast.count > 0 { self.fast.peaks[1] } else { 0.0 }
    }

    /// Returns by how much a fast swing has grown, if it does not die down.
    pub fn take(&mut self, reading: &Reading) -> Option<f64> {
        let &Reading { errors: [position, velocity], threshold, shaken, seconds, .. } = reading;
        // The dither turns a joint only once in each of its holds.
        let threshold =
            threshold + shaken * (self.fast.side * self.fast.since / HOLD).powi(2).min(1.0);
        let slow_part = self.slow_part.get_or_insert(velocity);
        *slow_part += (CORNER * seconds).min(0.5) * (velocity - *slow_part);
        let longest = HALF_PERIODS[usize::from(self.fast.peaks[0] > reading.violent)];
        let growth = self.fast.take(velocity - *slow_part, threshold, [seconds, longest]);
        let is_restless = self.bandwidth_share <= LEAST && self.swing() > reading.violent;
        self.restless = if is_restless { self.restless + seconds } else { 0.0 };
        growth.filter(|&growth| self.fast.count >= 2 && growth > DECAY).or_else(|| {
            let turned = self.slow.take(position, WIDE, [seconds, HALF_PERIODS[2]]);
            if turned.is_some() && self.slow.count > 0 && !self.is_capped {
                self.most[0] =
                    (self.rotor_share / ROTOR_CUTS[0]).clamp(self.most[0], HEAVIEST_ROTOR);
            }
            None
        })
    }

    /// Lets the shares rise, and the rotor's to no more than `most`. Returns the urge on a stuck joint.
    pub fn rise(&mut self, &Reading { errors, velocity, seconds, .. }: &Reading, most: f64) -> f64 {
        let is_moving = velocity.abs() > MOVING;
        let rate = match self.is_capped {
            _ if self.fast.count > 0 => 0.0,
            true => RISE[1],
            false => {
                RISE[0]
                    * f64::from(
                        is_moving && errors[0] * errors[1] > 0.0 && errors[0].abs() > TOLERATED,
                    )
            }
        };
        let risen = |share: f64, most: f64| (share * (1.0 + rate * seconds)).min(most).max(share);
        self.rotor_share = risen(self.rotor_share, self.most[0].min(most));
        self.bandwidth_share = risen(self.bandwidth_share, self.most[1]);
        let is_stuck = !is_moving && self.rotor_share < 1.0;
        -URGE * (errors[0] / FAR).clamp(-1.0, 1.0) * f64::from(is_stuck)
    }

    /// For a joint whose gain margin is known.
    pub fn forget(&mut self, seconds: f64) {
        self.most[1] = (self.most[1] * (1.0 + FORGETTING * seconds)).min(1.0);
    }

    /// Answers a swing of this `growth`. `rotor` is the part of the joint's inertia that is a guess.
    pub fn cut(&mut self, growth: f64, rotor: f64) {
        if !std::mem::replace(&mut self.is_capped, true) {
            self.most[0] = self.rotor_share;
        }
        if rotor > MOSTLY {
            self.rotor_share *= ROTOR_CUTS[0] / growth.clamp(1.0, 3.0);
            self.most[0] *= ROTOR_CUTS[1];
        } else {
            let least = if self.is_spent() || self.restless > 0.0 && growth > 1.0 {
                0.0
            } else {
                LEAST.min(self.bandwidth_share)
            };
            self.bandwidth_share =
                least.max(self.bandwidth_share * CUTS[0] / growth.clamp(1.0, 2.0));
            self.most = [self.rotor_share, least.max(CUTS[1] * self.most[1])];
        }
        self.fast.count = 1;
    }

    pub fn is_spent(&self) -> bool {
        self.restless > SPENT || self.bandwidth_share < LEAST * LEAST
    }

    /// Gives back the bandwidth that swings have cut. What they showed of the rotor stays.
    pub fn restore(&mut self) {
        (self.bandwidth_share, self.most[1], self.restless) = (1.0, 1.0, 0.0);
    }
}
