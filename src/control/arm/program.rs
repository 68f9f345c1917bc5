//! The program in an arm's accelerations a. The command is u = B·a + b, so each limit on it is a
//! half-space that changes with the state.

use crate::control::choice::InputBox;
use crate::control::{Cone, Outcome, Program, Step};
use crate::robot::arm::{MAX_JOINTS, Mechanics, PerJoint};
use crate::robot::{HalfSpace, InputLimits};
use crate::system::ControllerSettings;

const UNBOUNDED: [PerJoint; 2] = [[f64::NEG_INFINITY; MAX_JOINTS], [f64::INFINITY; MAX_JOINTS]];

#[derive(Debug)]
pub struct AccelerationProgram {
    pub cone: Cone,
    /// Each input's two limits, and then the system file's constraints.
    rows: Vec<HalfSpace>,
    has_constraints: bool,
    bounds: InputBox,
    /// What is added to the model's command.
    offset: PerJoint,
}

impl AccelerationProgram {
    pub fn new(limits: &InputLimits) -> Self {
        let joints = limits.min.len();
        let row = HalfSpace { normal: vec![0.0; joints], bound: 0.0 };
        Self {
            cone: Cone::new(joints),
            rows: vec![row; 2 * joints + limits.rows.len()],
            has_constraints: !limits.rows.is_empty(),
            bounds: InputBox { min: limits.min.clone(), max: limits.max.clone() },
            offset: [0.0; MAX_JOINTS],
        }
    }

    /// Sets the limits, for commands that are those of `mechanics` plus `offset`.
    pub fn limit(
        &mut self,
        mechanics: &Mechanics,
        offset: &PerJoint,
        limits: &InputLimits,
        bounds: &InputBox,
    ) {
        self.offset = *offset;
        self.bounds.min.copy_from_slice(&bounds.min);
        self.bounds.max.copy_from_slice(&bounds.max);
        let free = self.command(mechanics, &[0.0; MAX_JOINTS]);
        let drives = &mechanics.arm.drives;
        let (sides, others) = self.rows.split_at_mut(2 * drives.len());
        for (j, [upper, lower]) in sides.as_chunks_mut().0.iter_mut().enumerate() {
            let scale =
                set(upper, &mechanics.mass[j], drives[j].gain.recip(), bounds.max[j] - free[j]);
            lower.normal.iter_mut().zip(&upper.normal).for_each(|(lower, upper)| *lower = -upper);
            lower.bound = scale * (free[j] - bounds.min[j]);
        }
        for (row, given) in others.iter_mut().zip(&limits.rows) {
            let per_effort: PerJoint = std::array::from_fn(|j| {
                drives.get(j).map_or(0.0, |drive| given.normal[j] / drive.gain)
            });
            set(row, &mechanics.times(&per_effort), 1.0, given.room(&free));
        }
    }

    fn command(&self, mechanics: &Mechanics, accelerations: &[f64]) -> PerJoint {
        let command = mechanics.command(accelerations);
        std::array::from_fn(|j| command[j] + self.offset[j])
    }

    /// Fills `step`, whose command must come in within the limits. The cost is ‖a − `wanted`‖², and
    /// the cone has `share` of its weight.
    pub fn solve(
        &mut self,
        mechanics: &Mechanics,
        wanted: &[f64],
        settings: &ControllerSettings,
        [latency, share]: [f64; 2],
        step: &mut Step,
    ) {
        let joints = wanted.len();
        let InputBox { min, max } = &self.bounds;
        let allowed = |command: &PerJoint, j: usize| command[j].max(min[j]).min(max[j]);
        let accelerations = &mut [0.0; MAX_JOINTS][..joints];
        accelerations.copy_from_slice(wanted);
        if !self.rows.iter().all(|row| row.room(wanted) >= 0.0) {
            let mut start = self.command(mechanics, wanted);
            for j in 0..joints {
                start[j] = if self.has_constraints { step.command[j] } else { allowed(&start, j) }
                    - self.offset[j];
            }
            accelerations.copy_from_slice(&mechanics.accelerations(&start)[..joints]);
        }
        self.cone.slack_weight = settings.gain_margin.map_or(settings.slack_weight, |margin| {
            margin.limit(settings.slack_weight, self.cone.value(accelerations), latency)
        });
        self.cone.slack_weight *= share;
        let program = Program {
            cones: std::slice::from_ref(&self.cone),
            centre: wanted,
            min: &UNBOUNDED[0][..joints],
            max: &UNBOUNDED[1][..joints],
            rows: &self.rows,
        };
        step.outcome = program.solve(settings.solver, accelerations);
        step.slack = self.cone.value(accelerations).max(0.0);
        let command = self.command(mechanics, accelerations);
        if step.slack.is_finite() && command.iter().all(|effort| effort.is_finite()) {
            (0..joints).for_each(|j| step.command[j] = allowed(&command, j));
        } else {
            step.outcome = Outcome::SolverFailed;
        }
    }
}

/// Makes `row` factor·normal·a ≤ bound, and returns the scale that gave it a normal of unit length.
#[inline]
fn set(row: &mut HalfSpace, normal: &[f64], factor: f64, bound: f64) -> f64 {
    let normal = &normal[..row.normal.len()];
    let scale = (factor.abs() * normal.iter().map(|a| a * a).sum::<f64>().sqrt()).recip();
    row.normal.iter_mut().zip(normal).for_each(|(entry, a)| *entry = scale * factor * a);
    row.bound = scale * bound;
    scale
}
