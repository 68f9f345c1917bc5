//! What one control step gives.

use crate::collision::Pair;
use crate::solver::Solution;

/// How a step ended. On a fault, the command is the system's safe command.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// The program was solved.
    Solved,
    /// The direct solver could not prove its answer, and Clarabel solved the program.
    Fallback,
    /// Neither solver found the optimum, or the program was not finite at this state.
    SolverFailed,
    /// No state has arrived yet.
    NoState,
    /// The last state is older than `state_timeout`.
    StaleState,
    /// The state has the wrong length, or a value that is not finite.
    InvalidState,
    /// The controller is switched off.
    Disabled,
    /// A state passed its bound. This lasts until the controller is enabled again.
    OutsideEnvelope,
    /// A contact, a frozen sensor, a soft arm that falls, or a swing that backing off can't end. This lasts as long.
    ProtectiveStop,
    /// The model is too unsure of the input's effect at this state, so the command is wholly or
    /// partly the nominal controller's.
    Guarded,
    /// A barrier acts on the model's mean gain, since there is no model or it is too unsure of the
    /// input's effect. The robot may pass that barrier.
    BarrierUnsure,
    /// The robot is past a barrier, or no allowed input meets every barrier's condition. The command
    /// breaks them least.
    BarrierUnmet,
}

impl From<Solution> for Outcome {
    fn from(solution: Solution) -> Self {
        match solution {
            Solution::Solved => Self::Solved,
            Solution::Fallback => Self::Fallback,
            Solution::Failed => Self::SolverFailed,
        }
    }
}

impl Outcome {
    /// The name in `snake_case`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Solved => "solved",
            Self::Fallback => "fallback",
            Self::Guarded => "guarded",
            Self::BarrierUnsure => "barrier_unsure",
            Self::BarrierUnmet => "barrier_unmet",
            Self::SolverFailed => "solver_failed",
            Self::NoState => "no_state",
            Self::StaleState => "stale_state",
            Self::InvalidState => "invalid_state",
            Self::Disabled => "disabled",
            Self::OutsideEnvelope => "outside_envelope",
            Self::ProtectiveStop => "protective_stop",
        }
    }

    /// In words, why a barrier may not hold.
    pub(crate) fn caveat(self) -> Option<&'static str> {
        match self {
            Self::BarrierUnsure => Some(
                "a barrier acts on the mean gain, and may not hold: there is no model, or it is too \
                 unsure of the input's effect",
            ),
            Self::BarrierUnmet => {
                Some("the robot is past a barrier, or no allowed input meets every barrier")
            }
            _ => None,
        }
    }

    /// Whether the command is the safe command.
    pub fn is_fault(self) -> bool {
        !matches!(
            self,
            Self::Solved
                | Self::Fallback
                | Self::Guarded
                | Self::BarrierUnsure
                | Self::BarrierUnmet
        )
    }
}

/// Where the state lies against the model's certified set.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Certified {
    /// In the set, with a command that is sure to lower V or with V all but at its least.
    Inside,
    Outside,
    /// There is no certificate for this model, β and input limits, or no usable state.
    None,
}

/// The result of a control step. A figure that a fault left unknown is NaN.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Step {
    /// The inputs, in the system file's order. They are always finite and within the limits.
    pub command: Vec<f64>,
    /// How the step ended.
    pub outcome: Outcome,
    /// The CLF at the state, against the reference as far as the barriers let that go.
    pub v: f64,
    /// The posterior mean of Δ at the command, or zero with no model.
    pub mu: f64,
    /// The posterior standard deviation of Δ at the command, without the noise.
    pub sigma: f64,
    /// By how much the program's input, before any dither, misses the decay constraint.
    pub slack: f64,
    /// Whether to send nothing. It is true for an arm until its first usable state: no command is
    /// safe at an unknown pose, and its driver or its brakes should keep it.
    pub is_silent: bool,
    /// The barrier with the least margin, or while any act, the one of those. It is a position in
    /// [`System::barrier_names`](crate::System::barrier_names).
    pub barrier: Option<usize>,
    /// How far inside that barrier the state is, in the barrier's units. NaN if there is none.
    pub margin: f64,
    /// An arm's link that is nearest to another or to an obstacle, or while any pairs hold it back and none
    /// overlaps, the nearest of those. Among pairs that are far apart, a new nearest may be found 40 ms late.
    pub nearest: Option<Pair>,
    /// Whether a barrier changed the command.
    pub is_held_back: bool,
    /// What acts on an arm's tool, along the root link's axes: the force in N, and then the torque in N·m.
    /// It is NaN for a robot from equations.
    pub wrench: [f64; 6],
    /// The standard deviation of each.
    pub wrench_deviation: [f64; 6],
    pub(crate) certificate: Certified,
}

impl Step {
    /// Before the first.
    pub(super) fn new(command: Vec<f64>) -> Self {
        Self {
            command,
            outcome: Outcome::NoState,
            v: f64::NAN,
            mu: f64::NAN,
            sigma: f64::NAN,
            slack: f64::NAN,
            is_silent: false,
            barrier: None,
            margin: f64::NAN,
            nearest: None,
            is_held_back: false,
            wrench: [f64::NAN; 6],
            wrench_deviation: [f64::NAN; 6],
            certificate: Certified::None,
        }
    }

    pub(super) fn set_barrier(&mut self, nearest: Option<(usize, f64)>) {
        self.barrier = nearest.map(|(index, _)| index);
        self.margin = nearest.map_or(f64::NAN, |(_, margin)| margin);
    }
}
