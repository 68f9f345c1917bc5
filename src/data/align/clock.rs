//! Carries times from the recorder's clock to the states' clock.
//!
//! The states' clock may be simulation time, which runs at any speed, pauses and resets. Each
//! message of the reference track is a tick that shows both clocks, with some jitter in receiving.

use std::collections::VecDeque;

use nalgebra::{Matrix3, Vector3};

use super::track::{Point, Track};
use crate::data::seconds;

/// Ticks on each side of a time over which the jitter is averaged.
const REACH: usize = 16;
/// A stamp this close to the reference's is on the same clock.
const AGREEMENT: i64 = 250_000_000;

/// A time on the states' clock. A run is a period in which that clock had no gap or jump.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Moment {
    pub run: Run,
    pub time: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Run {
    index: u64,
    /// How many of the breaks before this run were jumps, and not gaps.
    pub jumps: u64,
}

#[derive(Clone, Copy)]
struct Tick {
    epoch: i64,
    received: i64,
    at: Moment,
}

fn ticks(track: &Track) -> impl Iterator<Item = Tick> {
    let (stamped, gap) = (track.is_stamped(), track.steps().gap());
    let received_gap = track.received_steps.gap();
    let mut last: Option<Tick> = None;
    track.points().filter_map(move |Point { epoch, received, stamp, .. }| {
        let time = if stamped { stamp } else { received };
        let mut run = last.map_or(Run { index: 0, jumps: 0 }, |last| last.at.run);
        if let Some(last) = last {
            let step = time - last.at.time;
            if epoch != last.epoch || step < 0 {
                run = Run { index: run.index + 1, jumps: run.jumps + 1 };
            } else if step > gap {
                let jumped = stamped && received - last.received <= received_gap / 2;
                run = Run { index: run.index + 1, jumps: run.jumps + u64::from(jumped) };
            } else if step == 0 {
                return None;
            }
        }
        last = Some(Tick { epoch, received, at: Moment { run, time } });
        last
    })
}

/// Answers for points that come in the order in which they were received.
pub struct Clock<'a> {
    ticks: Box<dyn Iterator<Item = Tick> + 'a>,
    window: VecDeque<Tick>,
    /// The first tick in `window` that was not received before the point at hand.
    next: usize,
    stamped: bool,
    gap: i64,
}

impl<'a> Clock<'a> {
    pub fn new(reference: &'a Track) -> Self {
        Self {
            ticks: Box::new(ticks(reference).fuse()),
            window: VecDeque::new(),
            next: 0,
            stamped: reference.is_stamped(),
            gap: reference.steps().gap(),
        }
    }

    /// The ticks before and after the point.
    fn bracket(&mut self, point: &Point) -> (Option<Tick>, Option<Tick>) {
        loop {
            let wanted = (self.next + REACH).saturating_sub(self.window.len());
            self.window.extend(self.ticks.by_ref().take(wanted));
            match self.window.get(self.next) {
                Some(tick) if (tick.epoch, tick.received) < (point.epoch, point.received) => {}
                after => {
                    return (self.next.checked_sub(1).map(|i| self.window[i]), after.copied());
                }
            }
            if self.next < REACH {
                self.next += 1;
            } else {
                self.window.pop_front();
            }
        }
    }

    /// The point's own stamp, if that is on this clock.
    pub fn by_stamp(&mut self, point: &Point) -> Option<Moment> {
        let (before, after) = self.bracket(point);
        let distance = |tick: &Tick| (tick.at.time - point.stamp).abs();
        let near = [after, before].into_iter().flatten().filter(|tick| tick.epoch == point.epoch);
        let tick = near.min_by_key(distance)?;
        (distance(&tick) <= AGREEMENT.max(self.gap))
            .then_some(Moment { run: tick.at.run, time: point.stamp })
    }

    /// When the point was received. Between runs, that is `i64::MIN` in the run that follows.
    pub fn by_arrival(&mut self, point: &Point) -> Option<Moment> {
        let (before, after) = self.bracket(point);
        let after = after?;
        let Moment { run, time } = after.at;
        let time = match before.filter(|before| before.at.run == run) {
            Some(_) if !self.stamped => point.received,
            Some(before) => self.smoothed(point.received, before, after).unwrap_or_else(|| {
                let part = (point.received - before.received) as f64
                    / (after.received - before.received) as f64;
                before.at.time + (part * (time - before.at.time) as f64).round() as i64
            }),
            None if (after.epoch, after.received) == (point.epoch, point.received) => time,
            None => i64::MIN,
        };
        Some(Moment { run, time })
    }

    /// Fits a parabola to the ticks' stamps against their arrival, over the widest window in which
    /// one fits. None does across a pause, a stall or a sudden change of speed.
    fn smoothed(&self, received: i64, before: Tick, after: Tick) -> Option<i64> {
        // A seventh of a gap is half a typical step, or a few milliseconds.
        let tolerance = self.gap as f64 / 7.0;
        let step = (after.at.time - before.at.time) as f64;
        [REACH, REACH / 4].into_iter().find_map(|reach| {
            let range = self.next.saturating_sub(reach)..self.window.len().min(self.next + reach);
            let ticks = self.window.range(range).filter(|tick| tick.at.run == after.at.run);
            let mut pairs = ticks.map(|tick| {
                let arrival = seconds(tick.received - received);
                (
                    Vector3::new(1.0, arrival, arrival * arrival),
                    (tick.at.time - before.at.time) as f64,
                )
            });
            let (mut normal, mut moment) = (Matrix3::zeros(), Vector3::zeros());
            for (powers, time) in pairs.clone() {
                normal += powers * powers.transpose();
                moment += powers * time;
            }
            let fit = normal.cholesky()?.solve(&moment);
            let fits = normal[(0, 0)] > 3.0
                && (-tolerance..step + tolerance).contains(&fit[0])
                && pairs.all(|(powers, time)| (fit.dot(&powers) - time).abs() <= tolerance);
            fits.then(|| before.at.time.saturating_add(fit[0].round() as i64))
        })
    }
}
