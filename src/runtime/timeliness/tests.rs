use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::*;

const MS: i64 = 1_000_000;
const SECOND: i64 = 1000 * MS;
const TODAY: i64 = 1_800_000_000 * SECOND;
/// What a sender's clock has over the controller's: nothing, some seconds, a year.
const OFFSETS: [i64; 4] = [0, 7 * SECOND, -7 * SECOND, -31_536_000 * SECOND];

/// A controller with a timeout of 0.1 s, which reads a message every 10 ms.
struct Receiver {
    timeliness: Timeliness,
    now: i64,
    /// By how much the system's time has been set.
    set: i64,
}

impl Receiver {
    fn new() -> Self {
        Self { timeliness: Timeliness::new(1, 100 * MS, false), now: TODAY, set: 0 }
    }

    fn read(&mut self, stamp: Option<i64>) -> Result<(), Untimely> {
        self.timeliness.look(self.now);
        let arrival = Arrival { now: self.now, ros_time: self.now + self.set };
        self.timeliness.judge(arrival, stamp, &[0])
    }

    /// How many of `count` messages are refused. `stamp` gives each one's from its arrival.
    fn refused(&mut self, count: usize, mut stamp: impl FnMut(i64) -> i64) -> usize {
        let refused = |_: &usize| {
            self.now += 10 * MS;
            self.read(Some(stamp(self.now))).is_err()
        };
        (0..count).filter(refused).count()
    }
}

#[test]
fn an_hour_of_offset_drift_and_jitter_loses_nothing_and_a_delay_then_shows() {
    let mut rng = Pcg64::seed_from_u64(0);
    for (offset, ppm) in OFFSETS.into_iter().zip([-500, 500, -500, 0]) {
        let clock = |now: i64| now + offset + (now - TODAY) / 1_000_000 * ppm;
        let mut receiver = Receiver::new();
        assert_eq!(receiver.refused(360_000, |now| clock(now) - rng.random_range(0..9 * MS)), 0);
        assert_eq!(receiver.refused(1000, |now| clock(now) - 300 * MS), 1000);
        assert_eq!(receiver.refused(10, clock), 0);
    }
}

#[test]
fn stamps_that_are_counted_on_a_slow_oscillator_lose_nothing() {
    for offset in OFFSETS {
        let clock = |now: i64| now + offset - (now - TODAY) / 1000 * 15;
        assert_eq!(Receiver::new().refused(60_000, clock), 0);
    }
}

#[test]
fn a_queue_that_grows_is_refused_from_the_timeout_on_until_that_is_forgiven() {
    for offset in OFFSETS {
        let mut receiver = Receiver::new();
        assert_eq!(receiver.refused(100, |now| now + offset), 0);
        let begun = receiver.now;
        let half_speed = |now: i64| begun + (now - begun) / 2 + offset;
        assert_eq!(receiver.refused(20, half_speed), 0);
        assert_eq!(receiver.refused(80, half_speed), 80);
        receiver.timeliness.forgive();
        assert_eq!(receiver.refused(100, |now| now + offset - 500 * MS), 0);
    }
}

#[test]
fn no_reordered_message_is_taken_after_a_newer_one() {
    let mut rng = Pcg64::seed_from_u64(1);
    for offset in OFFSETS.into_iter().chain([SECOND - TODAY]) {
        let (mut receiver, mut newest) = (Receiver::new(), 0);
        for _ in 0..10_000 {
            receiver.now += 10 * MS;
            let stamp = receiver.now + offset - rng.random_range(0..50 * MS);
            assert_eq!(receiver.read(Some(stamp)).is_ok(), stamp > newest);
            newest = newest.max(stamp);
        }
    }
}

#[test]
fn a_reset_a_looping_bag_and_a_set_clock_cost_one_timeout() {
    for start in [1, TODAY - 3600 * SECOND] {
        let mut receiver = Receiver::new();
        for lap in 0..3 {
            let begun = receiver.now;
            assert_eq!(receiver.refused(300, |now| start + now - begun), 10 * lap.min(1));
        }
    }
    let mut receiver = Receiver::new();
    assert_eq!(receiver.refused(100, |now| now), 0);
    receiver.set = -60 * SECOND;
    assert_eq!(receiver.refused(100, |now| now - 60 * SECOND), 10);
}

#[test]
fn one_stamp_from_the_future_does_not_shut_the_sender_out() {
    for offset in OFFSETS {
        let mut receiver = Receiver::new();
        receiver.refused(100, |now| now + offset);
        receiver.refused(1, |_| 2 * TODAY);
        assert_eq!(receiver.refused(100, |now| now + offset), 10);
    }
}

#[test]
fn a_simulation_may_wait_run_slowly_and_slip_but_its_backlog_is_late() {
    let mut receiver = Receiver::new();
    assert_eq!(receiver.refused(500, |_| 1), 0);
    let begun = receiver.now;
    assert_eq!(receiver.refused(500, |now| (now - begun) / 5), 0);
    let slow = receiver.now - SECOND;
    assert_eq!(receiver.refused(100, |now| now - slow), 0);

    let silence = |receiver: &mut Receiver| {
        for _ in 0..100 {
            receiver.now += 10 * MS;
            receiver.timeliness.look(receiver.now);
        }
    };
    silence(&mut receiver);
    let backlog = (1..=100).map(|index| receiver.now - slow - SECOND + index * 10 * MS);
    let backlog: Vec<_> = backlog.collect();
    let taken = backlog.iter().filter(|&&stamp| receiver.read(Some(stamp)).is_ok());
    assert!(taken.min().is_some_and(|&stamp| stamp >= backlog[99] - 200 * MS));
    silence(&mut receiver);
    assert_eq!(receiver.refused(100, |now| now - slow - SECOND), 10);
}

#[test]
fn what_was_queued_during_a_stop_is_refused_with_any_kind_of_stamp() {
    for offset in [None, Some(0), Some(7 * SECOND), Some(SECOND - TODAY)] {
        let stamp = |time: i64| offset.map(|offset| time + offset);
        let mut receiver = Receiver::new();
        assert_eq!(receiver.read(stamp(TODAY)), Ok(()));
        receiver.now += SECOND;
        for index in 1..20 {
            receiver.now += MS;
            assert!(receiver.read(stamp(TODAY + index * 10 * MS)).is_err());
        }
        receiver.now += LOOK_PERIOD;
        assert_eq!(receiver.read(stamp(receiver.now)), Ok(()));
    }
}
