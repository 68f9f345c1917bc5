//! Why a motion is not taken, or does not reach its end.

use super::trajectory::MOST_POINTS;
use crate::control::Outcome;
use crate::control::reference::Refusal;
use crate::error::input_errors;
use crate::robot::Robot;

/// What is wrong with a trajectory or its tolerances, wherever the arm is.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Malformed {
    #[error("the arm has no joint `{name}` (it has: {})", known.join(", "))]
    UnknownJoint { name: String, known: Vec<String> },
    #[error("`joint_names` must have `{name}` once, and has it {count} times")]
    JointCount { name: String, count: usize },
    #[error("it has no points")]
    Empty,
    #[error("it has {0} points, and may have {MOST_POINTS}")]
    TooLong(usize),
    #[error("points[{point}].{field} has {found} values, for {joints} joints")]
    WrongSize { point: usize, field: &'static str, found: usize, joints: usize },
    #[error("points[{point}].{field} holds {value}")]
    NotFinite { point: usize, field: &'static str, value: f64 },
    #[error("points[{point}].time_from_start is {time} s, and times must rise from zero or more")]
    Time { point: usize, time: f64 },
    #[error("it must end at rest, and `{joint}` ends with a velocity of {velocity}")]
    EndsMoving { joint: String, velocity: f64 },
    #[error("on the way to points[{point}], {why}")]
    Limit { point: usize, why: String },
    #[error("a tolerance must be positive, 0 for the default or -1 for none, and one is {0}")]
    Tolerance(f64),
}

input_errors!(Malformed);

/// Why a motion can't start now. It is of fixed size, so the loop can make one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Hindrance {
    NoArm,
    Fault(Outcome),
    Moving,
    Outside,
    /// The trajectory ended this many seconds ago.
    Old(f64),
    /// It starts this far from the joint.
    Gap {
        joint: usize,
        gap: f64,
    },
    /// The way to its first point passes a limit.
    Approach(Refusal),
}

impl Hindrance {
    pub fn describe(self, robot: &Robot) -> String {
        match self {
            Self::Fault(outcome) => format!("the arm is not under control ({})", outcome.name()),
            Self::NoArm => "a motion needs a robot from a URDF".into(),
            Self::Outside => "a joint is outside its limits".into(),
            Self::Moving => "the arm is moving: wait until it rests".into(),
            Self::Old(seconds) => format!(
                "by its stamp it ended {seconds:.3} s ago; synchronise the clocks, give both nodes \
                 the same `use_sim_time`, or leave the stamp zero"
            ),
            Self::Gap { joint, gap } => format!(
                "`{}` would jump by {gap:.4}: start where the arm is, or give the first point time",
                robot.states[joint].name
            ),
            Self::Approach(why) => format!("on the way to points[0], {}", why.describe(robot)),
        }
    }
}

/// A state's error, beyond its tolerance.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Violation {
    pub state: usize,
    pub error: f64,
    pub tolerance: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Reached,
    Canceled,
    /// Another motion, a goal or a reference took over.
    Preempted,
    Fault(Outcome),
    Hindered(Hindrance),
    Refused(Refusal),
    OffPath(Violation),
    OffGoal(Violation),
}

impl Ending {
    /// The `error_code` of a FollowJointTrajectory result.
    pub fn code(self) -> i32 {
        match self {
            Self::Reached | Self::Canceled => 0,
            Self::Preempted | Self::Fault(_) | Self::Hindered(_) | Self::Refused(_) => -1,
            Self::OffPath(_) => -4,
            Self::OffGoal(_) => -5,
        }
    }

    pub fn describe(self, robot: &Robot) -> String {
        let off = |kind: &str, Violation { state, error, tolerance }| {
            let name = &robot.states[state].name;
            // Enough to show an error that is just beyond a small tolerance.
            let digits = (1.0 - f64::log10(tolerance)).ceil().clamp(4.0, 16.0) as usize;
            format!(
                "`{name}` was off by {error:.digits$}, beyond its {kind} tolerance of {tolerance}"
            )
        };
        match self {
            Self::Reached => "the arm has reached the end".into(),
            Self::Canceled => "it was canceled".into(),
            Self::Preempted => "a newer command took over".into(),
            Self::Fault(outcome) => format!("control stopped ({})", outcome.name()),
            Self::Hindered(why) => why.describe(robot),
            Self::Refused(why) => why.describe(robot),
            Self::OffPath(violation) => off("path", violation),
            Self::OffGoal(violation) => off("goal", violation),
        }
    }
}
