//! One sender's stamps against the controller's clock.
//!
//! Arrival less stamp is the clocks' offset plus the delay. Its least value so far stands for the
//! offset, and what a message has above that is how late it is.

use super::{Arrival, Untimely};

/// Two clocks part by at most one part in so many. A driver that counts its stamps on a
/// microcontroller's own oscillator is off by a percent.
const DRIFT: i64 = 50;
/// Later stamps are dates. Earlier ones count from a start, and may be a simulation's.
const FIRST_DATE: i64 = 1_000_000_000_000_000_000;

#[derive(Clone)]
pub struct Stamps {
    timeout: i64,
    offset: i64,
    /// The first stamp under this offset, and whether it was the controller's own time.
    first: i64,
    is_synchronised: bool,
    /// The last stamp that was taken.
    newest: i64,
    /// The last message's arrival and stamp.
    previous: (i64, i64),
    /// The arrival of the first message that was refused since one was taken.
    refused_since: Option<i64>,
}

impl Stamps {
    pub fn new(arrival: Arrival, stamp: i64, timeout: i64) -> Self {
        Self {
            timeout,
            offset: arrival.now.saturating_sub(stamp),
            first: stamp,
            is_synchronised: arrival.ros_time.abs_diff(stamp) <= timeout.unsigned_abs(),
            newest: stamp,
            previous: (arrival.now, stamp),
            refused_since: None,
        }
    }

    /// Whether the sender's clock runs as the controller's does. A simulation's may slow or pause.
    pub fn keeps_pace(&self) -> bool {
        self.is_synchronised || self.first >= FIRST_DATE
    }

    pub fn is_refused(&self) -> bool {
        self.refused_since.is_some()
    }

    pub fn judge(&mut self, arrival: Arrival, stamp: i64) -> Result<(), Untimely> {
        let anew = Self::new(arrival, stamp, self.timeout);
        let (then, before) = std::mem::replace(&mut self.previous, anew.previous);
        if stamp == self.newest {
            // The assembler takes nothing twice, and this may hold other states of the same moment.
            self.offset = if self.keeps_pace() { self.offset } else { anew.offset };
            return Ok(());
        } else if stamp == before {
            return Err(Untimely::Frozen);
        }
        let elapsed = arrival.now - then;
        let slip = if self.keeps_pace() { elapsed / DRIFT } else { elapsed.min(self.timeout) };
        let offset = self.offset.saturating_add(slip);
        let late = anew.offset.saturating_sub(offset);
        if stamp > self.newest && late <= self.timeout {
            if late < -self.timeout {
                *self = anew;
            } else {
                (self.offset, self.newest) = (offset.min(anew.offset), stamp);
                self.is_synchronised |= anew.is_synchronised && self.first >= FIRST_DATE;
                self.refused_since = None;
            }
            return Ok(());
        }

        // A backlog is soon worked off. What goes on for a timeout may be a clock that has jumped.
        let has_lasted =
            arrival.now - *self.refused_since.get_or_insert(arrival.now) >= self.timeout;
        let has_looped =
            !self.is_synchronised && stamp <= self.first.saturating_add(2 * self.timeout);
        let has_jumped = has_lasted && stamp > before && (has_looped || !self.keeps_pace());
        if has_jumped || (anew.is_synchronised && (has_lasted || stamp > self.newest)) {
            *self = anew;
            Ok(())
        } else if stamp < self.newest {
            Err(Untimely::Older(self.newest.saturating_sub(stamp)))
        } else {
            Err(Untimely::Late(late))
        }
    }
}
