//! Tracks as functions of time on the states' clock: states are interpolated, commands are held.

use std::iter::Peekable;

use super::clock::{Clock, Moment};
use super::track::{Point, Track};
use crate::robot::wrap;

/// A command is known to have held across a pause of this many usual pauses, or of `MIN_HOLD`.
const HOLD_STEPS: i64 = 5;
const MIN_HOLD: i64 = 50_000_000;

#[derive(Clone, Copy)]
pub struct Knot {
    pub at: Moment,
    pub value: f64,
    pub after_gap: bool,
}

/// Whether most of a track's first stamps are on the reference's clock.
pub fn shares_clock(track: &Track, reference: &Track) -> bool {
    let mut clock = Clock::new(reference);
    let votes = track.points().take(5000).map(|point| clock.by_stamp(&point).map_or(-1, |_| 1));
    track.is_stamped() && votes.sum::<i32>() >= 0
}

/// A state's readings, strictly in time order.
pub fn knots<'a>(track: &'a Track, reference: &'a Track) -> impl Iterator<Item = Knot> + 'a {
    let (stamped, gap) = (track.is_stamped(), track.steps().gap());
    let by_stamp = shares_clock(track, reference);
    let mut clock = Clock::new(reference);
    let mut last: Option<(Moment, i64)> = None;
    let mut went_back = false;
    track.points().filter_map(move |point| {
        let at = if by_stamp { clock.by_stamp(&point) } else { clock.by_arrival(&point) }?;
        let own_time = if stamped { point.stamp } else { point.received };
        if at.time == i64::MIN || last.is_some_and(|(last, _)| at <= last) {
            went_back |= last.is_some_and(|(_, time)| own_time < time);
            return None;
        }
        let step = last.replace((at, own_time)).map_or(0, |(_, time)| own_time - time);
        Some(Knot {
            at,
            value: point.value,
            after_gap: std::mem::take(&mut went_back) || step > gap,
        })
    })
}

/// The change from one value of a state to another; for an angle, the short way round.
pub fn change(from: f64, to: f64, angle: bool) -> f64 {
    if angle { wrap(to - from) } else { to - from }
}

pub struct Interpolated<'a> {
    knots: Peekable<Box<dyn Iterator<Item = Knot> + 'a>>,
    before: Option<Knot>,
    angle: bool,
}

impl<'a> Interpolated<'a> {
    pub fn new(track: &'a Track, reference: &'a Track, angle: bool) -> Self {
        let knots: Box<dyn Iterator<Item = Knot>> = Box::new(knots(track, reference));
        Self { knots: knots.peekable(), before: None, angle }
    }

    /// `None` in a gap. Moments must not decrease.
    pub fn at(&mut self, at: Moment) -> Option<f64> {
        while let Some(knot) = self.knots.next_if(|knot| knot.at <= at) {
            self.before = Some(knot);
        }
        let before = self.before.filter(|before| before.at.run == at.run)?;
        if before.at == at {
            return Some(before.value);
        }
        let after = self.knots.peek().filter(|after| after.at.run == at.run && !after.after_gap)?;
        let part = (at.time - before.at.time) as f64 / (after.at.time - before.at.time) as f64;
        Some(before.value + part * change(before.value, after.value, self.angle))
    }
}

/// A value that holds until the next. It is NaN while it is not known.
pub struct Held<'a> {
    changes: Peekable<Box<dyn Iterator<Item = (Moment, f64)> + 'a>>,
    pub value: f64,
}

impl<'a> Held<'a> {
    fn new(points: impl Iterator<Item = Point> + 'a, reference: &'a Track, value: f64) -> Self {
        let mut clock = Clock::new(reference);
        let changes: Box<dyn Iterator<Item = _>> =
            Box::new(points.map_while(move |point| Some((clock.by_arrival(&point)?, point.value))));
        Self { changes: changes.peekable(), value }
    }

    /// When commands stop for unusually long, either the recorder lost them or the driver may have
    /// timed out. So the last one is trusted only for about as long as commands usually last.
    pub fn command(track: &'a Track, reference: &'a Track) -> Self {
        let usual = track.received_steps.quantile(0.9).unwrap_or(1 << 60);
        let longest = (usual * HOLD_STEPS).max(MIN_HOLD);
        let points = with_next(track).flat_map(move |(point, next)| {
            let goes_on = next.is_some_and(|next| {
                next.epoch == point.epoch && next.received - point.received <= longest
            });
            let received = point.received + usual + usual / 2;
            [Some(point), (!goes_on).then_some(Point { received, value: f64::NAN, ..point })]
        });
        Self::new(points.flatten(), reference, f64::NAN)
    }

    /// NaN from the last status before a fault until the first one after it.
    pub fn health(track: &'a Track, reference: &'a Track) -> Self {
        let points = with_next(track).map(|(point, next)| Point {
            value: point.value + next.map_or(0.0, |next| next.value),
            ..point
        });
        Self::new(points, reference, track.points().next().map_or(0.0, |first| first.value))
    }

    pub fn next_change(&mut self) -> Option<Moment> {
        self.changes.peek().map(|&(at, _)| at)
    }

    pub fn advance(&mut self, to: Moment) {
        while let Some((_, value)) = self.changes.next_if(|&(at, _)| at <= to) {
            self.value = value;
        }
    }
}

fn with_next(track: &Track) -> impl Iterator<Item = (Point, Option<Point>)> {
    let mut points = track.points().peekable();
    std::iter::from_fn(move || Some((points.next()?, points.peek().copied())))
}
