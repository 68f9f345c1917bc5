//! The controller's time, in nanoseconds.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant, SystemTime};

/// Before the first message on /clock.
const UNKNOWN: i64 = i64::MIN;

#[derive(Clone)]
pub enum Clock {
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
