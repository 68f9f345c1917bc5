//! A joint trajectory, read as ros2_control's joint trajectory controller reads it.

use super::error::{Hindrance, Malformed};
use super::spline::{Knot, Spline};
use super::{Target, Tolerances};
use crate::control::reference::Refusal;
use crate::error::ensure;
use crate::robot::Robot;
use crate::robot::arm::{Joint, MAX_JOINTS};

/// Each spline is held against the limits at this many shares of its span.
const CHECKS: u32 = 16;
/// A last point with less velocity is at rest.
const RESTING: f64 = 0.01;
/// In seconds: how far a stream's messages may be off their time. A spline to a point so near would turn
/// that into a jolt, and a window goes on for so long past its end.
pub const JITTER: f64 = 0.05;
pub const MOST_POINTS: usize = 100_000;
/// Shares of a speed limit. The spline through a plan at the limit overshoots it, by up to the first. A
/// trajectory is slowed until it keeps the second, which leaves the barriers room.
const OVERSHOOT: f64 = 1.1;
pub const CRUISE: f64 = 0.97;

/// As in a message: the values are in the order of its names, and the derivatives may be empty.
#[derive(Debug, Clone, Default)]
pub struct Point {
    pub positions: Vec<f64>,
    pub velocities: Vec<f64>,
    pub accelerations: Vec<f64>,
    /// Seconds from the start.
    pub time: f64,
}

/// It keeps within the arm's limits. Only `new` allocates.
#[derive(Debug)]
pub struct Trajectory {
    /// Seconds on the controller's clock. `None` is whenever it is taken.
    pub start: Option<f64>,
    pub tolerances: Tolerances,
    times: Vec<f64>,
    /// For each time, a knot for each of the arm's joints.
    knots: Vec<Vec<Knot>>,
    /// The time and the knots from which the first point is approached.
    approach: Option<(f64, [Knot; MAX_JOINTS])>,
}

pub fn joints(robot: &Robot) -> &[Joint] {
    robot.dynamics.arm().map_or(&[], |arm| &arm.joints)
}

pub fn joint_index(robot: &Robot, name: &str) -> Result<usize, Malformed> {
    let names = || joints(robot).iter().map(|joint| &joint.name);
    names().position(|own| own == name).ok_or_else(|| Malformed::UnknownJoint {
        name: name.into(),
        known: names().cloned().collect(),
    })
}

/// For each of the arm's joints, its place among `names`.
fn columns(robot: &Robot, names: &[String]) -> Result<Vec<usize>, Malformed> {
    names.iter().try_for_each(|name| joint_index(robot, name).map(drop))?;
    let column = |Joint { name, .. }: &Joint| {
        let count = names.iter().filter(|given| *given == name).count();
        let column = names.iter().position(|given| given == name).filter(|_| count == 1);
        column.ok_or_else(|| Malformed::JointCount { name: name.clone(), count })
    };
    joints(robot).iter().map(column).collect()
}

fn knots(point: usize, given: &Point, columns: &[usize]) -> Result<Vec<Knot>, Malformed> {
    for (field, values, is_optional) in [
        ("positions", &given.positions, false),
        ("velocities", &given.velocities, true),
        ("accelerations", &given.accelerations, true),
    ] {
        let (found, joints) = (values.len(), columns.len());
        let fits = found == joints || is_optional && found == 0;
        ensure!(fits, Malformed::WrongSize { point, field, found, joints });
        if let Some(&value) = values.iter().find(|value| !value.is_finite()) {
            return Err(Malformed::NotFinite { point, field, value });
        }
    }
    let knot = |&column: &usize| Knot {
        position: given.positions[column],
        velocity: given.velocities.get(column).copied(),
        acceleration: given.accelerations.get(column).copied(),
    };
    Ok(columns.iter().map(knot).collect())
}

/// Returns the highest speed over its limit. A joint on its stop reads a little beyond it, and a plan
/// starts from that reading.
fn check_limits(robot: &Robot, from: &[Knot], to: &[Knot], span: f64) -> Result<f64, Refusal> {
    let mut fastest = 0.0f64;
    for (joint, (&from, &end)) in from.iter().zip(to).enumerate() {
        let (spline, state) = (Spline::new(from, end, span), to.len() + joint);
        for check in (0..=CHECKS).rev() {
            let [value, velocity, _] = spline.at(f64::from(check) / f64::from(CHECKS));
            let is_inside = robot.states[joint].is_near_envelope(value);
            ensure!(is_inside, Refusal::OutsideEnvelope { state: joint, value });
            let share = velocity.abs() / robot.states[state].max;
            ensure!(share <= OVERSHOOT, Refusal::OutsideEnvelope { state, value: velocity });
            fastest = fastest.max(share);
        }
    }
    Ok(fastest)
}

impl Trajectory {
    /// It starts when it is taken, and has no tolerances.
    pub fn new(robot: &Robot, names: &[String], points: &[Point]) -> Result<Self, Malformed> {
        ensure!(!points.is_empty(), Malformed::Empty);
        ensure!(points.len() <= MOST_POINTS, Malformed::TooLong(points.len()));
        let (columns, mut stretch) = (columns(robot, names)?, 1.0f64);
        let (mut times, mut all) = (Vec::new(), Vec::<Vec<Knot>>::new());
        for (point, given) in points.iter().enumerate() {
            let (time, before) = (given.time, times.last().copied());
            let rises = before.map_or(time >= 0.0, |before| time > before);
            ensure!(rises && time.is_finite(), Malformed::Time { point, time });
            let to = knots(point, given, &columns)?;
            let standing = to.iter().map(|knot| Knot { velocity: None, ..*knot });
            let from = all.last().cloned().unwrap_or_else(|| standing.collect());
            let fastest =
                check_limits(robot, &from, &to, before.map_or(1.0, |before| time - before))
                    .map_err(|why| Malformed::Limit { point, why: why.describe(robot) })?;
            stretch = stretch.max(fastest / CRUISE);
            times.push(time);
            all.push(to);
        }
        times.iter_mut().for_each(|time| *time *= stretch);
        for Knot { velocity, acceleration, .. } in all.iter_mut().flatten() {
            *velocity = velocity.map(|it| it / stretch);
            *acceleration = acceleration.map(|it| it / stretch.powi(2));
        }
        let tolerances = Tolerances::none(robot);
        Ok(Self { start: None, tolerances, times, knots: all, approach: None })
    }

    /// A goal must end at rest, as far as a planner's rounding goes. A stream's window need not.
    pub fn require_rest(&self, robot: &Robot) -> Result<(), Malformed> {
        for (joint, knot) in joints(robot).iter().zip(self.knots.last().into_iter().flatten()) {
            let velocity = knot.velocity.unwrap_or(0.0);
            let rests = velocity.abs() <= RESTING;
            ensure!(rests, Malformed::EndsMoving { joint: joint.name.clone(), velocity });
        }
        Ok(())
    }

    /// Whether it ends in motion, so that the arm brakes unless another follows.
    pub(super) fn is_window(&self) -> bool {
        let is_moving = |knot: &Knot| knot.velocity.is_some_and(|it| it.abs() > RESTING);
        self.knots.last().into_iter().flatten().any(is_moving)
    }

    /// Seconds from the start to the last point.
    pub fn duration(&self) -> f64 {
        self.times[self.times.len() - 1]
    }

    /// Joins it to a reference that is at `present`, `time` seconds after the start. Each joint's
    /// reference may jump by `most_gap`, since a plan starts from a measured pose. The governor closes
    /// any gap to a window.
    pub(super) fn join(
        &mut self,
        robot: &Robot,
        time: f64,
        present: &Target,
        most_gap: impl Fn(usize) -> f64,
    ) -> Result<(), Hindrance> {
        ensure!(time <= self.duration(), Hindrance::Old(time - self.duration()));
        let (first, span) = (&self.knots[0], self.times[0] - time);
        let mut from = [Knot::default(); MAX_JOINTS];
        for (j, knot) in first.iter().enumerate() {
            from[j] = Knot {
                position: robot.states[j].nearest(present.state[j], knot.position),
                velocity: Some(present.state[first.len() + j]),
                acceleration: Some(present.accelerations[j]),
            };
        }
        let approach = (span > JITTER).then(|| check_limits(robot, &from, first, span));
        self.approach = matches!(approach, Some(Ok(_))).then_some((time, from));
        if self.is_window() && approach.is_none() {
            return Ok(());
        }
        let target = self.at(time);
        for (joint, state) in robot.states[..first.len()].iter().enumerate() {
            let position = present.state[joint];
            let gap = state.nearest(target.state[joint], position) - position;
            if gap.abs() > most_gap(joint) {
                let why = approach.and_then(Result::err).map(Hindrance::Approach);
                return Err(why.unwrap_or(Hindrance::Gap { joint, gap }));
            }
        }
        Ok(())
    }

    /// `time` seconds after the start. Beyond either end it is at rest, but a window goes on.
    pub fn at(&self, time: f64) -> Target {
        let next = self.times.partition_point(|&point| point <= time);
        let from = match next.checked_sub(1) {
            Some(last) => Some((self.times[last], &self.knots[last][..])),
            None => self.approach.as_ref().map(|(begun, knots)| (*begun, &knots[..])),
        };
        let to = &self.knots[next.min(self.knots.len() - 1)];
        let (mut target, is_window) = (Target::default(), self.is_window());
        for (j, &knot) in to.iter().enumerate() {
            let values = match (from, self.times.get(next)) {
                (Some((begun, from)), Some(end)) => {
                    let span = end - begun;
                    Spline::new(from[j], knot, span).at(((time - begun) / span).max(0.0))
                }
                _ if is_window => {
                    let velocity = knot.velocity.unwrap_or(0.0);
                    let since = time - self.times[next.saturating_sub(1)];
                    // It leads up to its first point as it goes on from there, or each would be a jolt.
                    let second =
                        self.knots.get(1).and_then(|it| it[j].velocity).filter(|_| next == 0);
                    let rate =
                        second.map_or(0.0, |it| (it - velocity) / (self.times[1] - self.times[0]));
                    let speed = velocity + rate * since.max(-JITTER);
                    [knot.position + velocity.midpoint(speed) * since, speed, rate]
                }
                _ => [knot.position, 0.0, 0.0],
            };
            [target.state[j], target.state[to.len() + j], target.accelerations[j]] = values;
        }
        target
    }
}
