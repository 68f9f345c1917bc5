//! Why a goal or a reference is not taken. A refusal is of fixed size, so the loop can make one.

use crate::error::{Error, printable};
use crate::robot::Robot;

/// States and inputs are given by their positions.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Refusal {
    /// The system's law holds one goal.
    FixedLaw,
    /// So does the running model, or the one that would be trained.
    FixedModel,
    /// The arm will hold wherever its next good step finds it.
    NotHeld,
    WrongSize {
        what: &'static str,
        found: usize,
    },
    TimeNotFinite,
    /// The reference's stamp is this many seconds ahead of the clock.
    Stamp(f64),
    NotFinite {
        what: &'static str,
        state: usize,
        value: f64,
    },
    OutsideEnvelope {
        state: usize,
        value: f64,
    },
    Free(usize),
    Auto(usize),
    /// Holding `what` takes this much of an input.
    InputLimit {
        what: &'static str,
        input: usize,
        needed: f64,
    },
    Constraint(usize),
    /// The goal lies past this one of the file's barriers.
    Barrier(usize),
    /// What is wrong with a target for the tool, and why.
    Tool(&'static str, &'static str),
    /// A target's frame, cut to size and padded with zeros, is no link that is fixed to the root.
    Frame([u8; 48]),
    /// No input keeps this state still.
    Drifts {
        state: usize,
        rate: f64,
    },
}

impl Refusal {
    pub fn describe(self, robot: &Robot) -> String {
        let name = |state: usize| &robot.states[state].name;
        match self {
            Self::FixedLaw => {
                "this system holds one fixed goal: one that moves needs `version: 2`, a \
                               `trim` other than `none`, and a CLF that a linear feedback lowers"
                    .into()
            }
            Self::FixedModel => "a model of the decay holds one fixed goal: one that moves needs \
                                 `learning.target: dynamics`, and a model trained so"
                .into(),
            Self::NotHeld => "the arm is not under control, and will hold where it is once it is: give the goal then".into(),
            Self::WrongSize { what, found } => format!(
                "the {what} has {found} values, and needs one for each of {}",
                robot.state_names().join(", ")
            ),
            Self::TimeNotFinite => "the reference's time is not finite".into(),
            Self::Stamp(lead) => format!(
                "its stamp is {:.3} s {} the controller's clock, which is more than \
                 `reference_timeout`; synchronise the clocks, give both nodes the same \
                 `use_sim_time`, or leave the stamp zero",
                lead.abs(),
                if lead > 0.0 { "ahead of" } else { "behind" }
            ),
            Self::NotFinite { what, state, value } => {
                format!("the {what} of `{}` is {value}", name(state))
            }
            Self::OutsideEnvelope { state, value } => format!(
                "`{}` would be {value}, outside its envelope [{}, {}]",
                name(state),
                robot.states[state].min,
                robot.states[state].max
            ),
            Self::Free(state) => format!(
                "`{}` is free: the system file gives it no goal, and V ignores it",
                name(state)
            ),
            Self::Auto(state) => {
                format!("the goal of `{}` is `auto`, and follows from the others", name(state))
            }
            Self::InputLimit { what, input, needed } => {
                let input = &robot.inputs[input];
                format!(
                    "{what} can't be held: it takes {needed:.4} of `{}`, whose limits are [{}, {}]",
                    input.name, input.min, input.max
                )
            }
            Self::Constraint(index) => {
                format!("the goal can't be held: its input breaks constraints[{index}]")
            }
            Self::Barrier(index) => format!("the goal lies outside barriers[{index}]"),
            Self::Tool(what, why) => format!("{what}: {why}"),
            Self::Frame(name) => format!(
                "the frame `{}` is no link that is fixed to the URDF's root",
                printable(String::from_utf8_lossy(&name).trim_end_matches('\0'))
            ),
            Self::Drifts { state, rate } => format!(
                "the goal can't be held: with the best input, `{}` still changes by {rate:.4} a second. If \
                 another state should give way, as a heading does to side slip, make its goal `auto`",
                name(state)
            ),
        }
    }

    pub fn error(self, robot: &Robot) -> Error {
        Error::Input(self.describe(robot))
    }
}
