//! The controller's time, in nanoseconds, and the schedule of its steps.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant, SystemTime};

/// Before the first message on /clock.
const UNKNOWN: i64 = i64::MIN;

#[derive(Clone)]
pub(super) enum Clock {
    /// Starts at the system's time, but does not follow it when it is set: a step of the system's
    /// time must neither stall the loop nor make the state look stale.
    Steady { origin: Instant, start: i64 },
    /// The last time on /clock.
    Simulated(Arc<AtomicI64>),
}

impl Clock {
    pub fn new(simulated: bool) -> Self {
        if simulated {
            Self::Simulated(Arc::new(UNKNOWN.into()))
        } else {
            Self::Steady { origin: Instant::now(), start: system_time() }
        }
    }

    pub fn now(&self) -> Option<i64> {
        match self {
            Self::Steady { origin, start } => Some(start + origin.elapsed().as_nanos() as i64),
            Self::Simulated(time) => Some(time.load(Ordering::Acquire)).filter(|&t| t != UNKNOWN),
        }
    }

    /// ROS time, for the headers of messages.
    pub fn stamp(&self) -> i64 {
        match self {
            Self::Steady { .. } => system_time(),
            Self::Simulated(_) => self.now().unwrap_or(0),
        }
    }

    pub fn set(&self, now: i64) {
        if let Self::Simulated(time) = self {
            time.store(now, Ordering::Release);
        }
    }

    /// Sleeps for about `time`, or until the thread is unparked, as it is for each simulated time.
    pub fn sleep(&self, time: i64) {
        match self {
            Self::Steady { .. } => std::thread::park_timeout(Duration::from_nanos(time as u64)),
            Self::Simulated(_) => std::thread::park(),
        }
    }
}

fn system_time() -> i64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_nanos() as i64)
}

/// Deadlines on a fixed grid, so that a late step does not delay the later ones.
pub(super) struct Schedule {
    pub period: i64,
    next: Option<i64>,
    /// Deadlines that passed without a step. They are skipped, not made up for in a burst.
    pub overruns: u64,
}

#[derive(Debug, PartialEq)]
pub(super) enum Turn {
    Due { late: i64 },
    Wait(i64),
}

impl Schedule {
    pub fn new(period: i64) -> Self {
        Self { period, next: None, overruns: 0 }
    }

    pub fn poll(&mut self, now: i64) -> Turn {
        // A deadline more than a period away means that the time has jumped back.
        let next = self.next.filter(|next| next - now <= self.period).unwrap_or(now);
        if now < next {
            return Turn::Wait(next - now);
        }
        let missed = (now - next) / self.period;
        self.overruns += missed.unsigned_abs();
        self.next = Some(next + (missed + 1) * self.period);
        Turn::Due { late: now - next }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_steps_keep_the_grid_and_count_what_they_miss() {
        let mut schedule = Schedule::new(10);
        assert_eq!(schedule.poll(100), Turn::Due { late: 0 });
        assert_eq!(schedule.poll(100), Turn::Wait(10));
        assert_eq!(schedule.poll(113), Turn::Due { late: 3 });
        assert_eq!(schedule.overruns, 0);
        assert_eq!(schedule.poll(145), Turn::Due { late: 25 });
        assert_eq!(schedule.overruns, 2);
        assert_eq!(schedule.poll(146), Turn::Wait(4));
    }

    #[test]
    fn a_jump_back_starts_a_new_grid() {
        let mut schedule = Schedule::new(10);
        schedule.poll(1000);
        assert_eq!(schedule.poll(3), Turn::Due { late: 0 });
        assert_eq!(schedule.poll(4), Turn::Wait(9));
        assert_eq!(schedule.overruns, 0);
    }
}
