//! Keeps old states from passing for new ones. Times are in nanoseconds.

mod stamps;
#[cfg(test)]
mod tests;

use stamps::Stamps;

/// The receiving thread looks for messages at least this often, unless it is held up.
pub const LOOK_PERIOD: i64 = 50_000_000;

/// Why a state is not taken.
#[derive(Debug, Clone, Copy, PartialEq, thiserror::Error)]
pub enum Untimely {
    #[error("the stamp is frozen")]
    Frozen,
    #[error("its stamp is {:.3} s older than the last; {SET}", *.0 as f64 / 1e9)]
    Older(i64),
    #[error("it comes {:.3} s late by its stamp; {SET}", *.0 as f64 / 1e9)]
    Late(i64),
    #[error("it was queued while the controller was stopped")]
    Queued,
}

const SET: &str = "if the sender's clock was set, call controller/enable";

/// When a message is read.
#[derive(Debug, Clone, Copy)]
pub struct Arrival {
    /// On the controller's clock.
    pub now: i64,
    /// On the clock that a synchronised sender would stamp by.
    pub ros_time: i64,
}

pub struct Timeliness {
    timeout: i64,
    is_simulated: bool,
    /// For each state, since each may have a sender of its own.
    stamps: Vec<Option<Stamps>>,
    /// In real time, the last look for messages and the end of the last stop.
    looked: Option<i64>,
    resumed: Option<i64>,
}

impl Timeliness {
    /// `is_simulated` says that the controller's clock is not real time.
    pub fn new(states: usize, timeout: i64, is_simulated: bool) -> Self {
        Self { timeout, is_simulated, stamps: vec![None; states], looked: None, resumed: None }
    }

    /// Forgets the senders' clocks, after the controller's own has jumped back.
    pub fn clear(&mut self) {
        self.stamps.fill(None);
    }

    /// Takes the clock of each sender whose states are being refused as it now is.
    pub fn forgive(&mut self) {
        for stamps in &mut self.stamps {
            stamps.take_if(|stamps| stamps.is_refused());
        }
    }

    /// Call this with the real time before each [`Timeliness::judge`], and at each [`LOOK_PERIOD`].
    pub fn look(&mut self, time: i64) {
        let longest = self.timeout.max(2 * LOOK_PERIOD);
        if self.looked.replace(time).is_some_and(|last| time - last > longest) {
            self.resumed = Some(time);
        }
        // What was queued is read within this time.
        self.resumed.take_if(|resumed| time - *resumed > LOOK_PERIOD);
    }

    /// Whether a message with these states may be taken.
    pub fn judge(
        &mut self,
        arrival: Arrival,
        stamp: Option<i64>,
        states: &[usize],
    ) -> Result<(), Untimely> {
        let mut verdict = Ok(());
        for &state in states {
            let known = &mut self.stamps[state];
            // A simulated clock was queued too, and so its stamps show nothing.
            let shows_age = !self.is_simulated
                && stamp.is_some()
                && known.as_ref().is_some_and(Stamps::keeps_pace);
            if self.resumed.is_some() && !shows_age {
                return Err(Untimely::Queued);
            }
            let Some(stamp) = stamp else { continue };
            let stamps = known.get_or_insert_with(|| Stamps::new(arrival, stamp, self.timeout));
            verdict = verdict.and(stamps.judge(arrival, stamp));
        }
        verdict
    }
}
