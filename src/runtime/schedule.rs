//! When the controller's steps are due. Times are in nanoseconds.

/// Deadlines on a fixed grid, so that a late step does not delay the later ones.
pub struct Schedule {
    pub period: i64,
    next: Option<i64>,
    /// Deadlines that passed without a step. They are skipped, not made up for in a burst.
    pub overruns: u64,
}

#[derive(Debug, PartialEq)]
pub enum Turn {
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
