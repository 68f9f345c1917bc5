//! A system file whose robot is a URDF.

mod collision;
mod file;
mod impedance;
mod plant;
mod robot;
mod source;
mod xacro;

pub use file::ArmFile;
use impedance::ToolSettings;
pub use impedance::stiffness;
pub use plant::{plant_of, plant_parameters};

use std::path::Path;

use super::System;
use super::yaml::{List, Number, Short};
use crate::collision::{Cell, Planner, Scene};
use crate::error::{Error, Result, Within, require};
use crate::expr;
use crate::robot::State;
use crate::robot::arm::{Arm, RigidBodies};
use crate::robot::urdf::{Doubt, Lock, Rating, Urdf};
use crate::task::Excitation;

/// Each list has an entry for each joint.
#[derive(Debug, Clone)]
pub struct ArmSettings {
    /// Per second.
    pub bandwidths: Vec<f64>,
    /// The feedback's effort for an error of one, at the goal and with the other joints free.
    pub stiffness: Vec<f64>,
    pub ratings: Vec<Rating>,
    /// Whether the file leaves the rotors' inertias to a guess.
    pub guesses_rotors: bool,
    /// Whether the file gives one. If not, the arm stays where it is.
    pub has_goal: bool,
    /// How far `excite` may move it, and with what dither.
    pub distances: Vec<f64>,
    pub dither: Vec<f64>,
    pub tool: ToolSettings,
    /// `None` if it has no collision geometry, and a warning of what could not be read of that.
    pub cell: Option<Cell>,
    pub unread: Option<String>,
    /// The other joints that could move, with their positions.
    pub locked: Vec<(String, f64)>,
    /// What is likely wrong in the URDF.
    pub doubts: Vec<Doubt>,
    /// The file's keys that serve only a robot from equations.
    pub unused: Vec<&'static str>,
}

impl ArmSettings {
    /// Of each joint that the URDF's own friction would hold far from its reference.
    pub fn stalls(&self, states: &[State]) -> impl Iterator<Item = String> {
        let each = self.ratings.iter().zip(&self.stiffness).zip(self.distances.iter().zip(states));
        each.filter_map(|((rating, stiffness), (&distance, State { name, unit, .. }))| {
            let error = rating.friction / stiffness;
            (distance > 0.0 && error > distance).then(|| {
                format!(
                    "robot.rotor_inertia: `{name}` is so light that it must be {error:.2} {unit} off \
                     before the feedback beats the URDF's friction. If the joint has that friction, \
                     give it a rotor, in a simulator too"
                )
            })
        })
    }
}

/// One value for all `joints`, or one for each. All are `None` if the key is not given.
fn per_joint(
    key: &str,
    entry: &Option<Short<List<Number>>>,
    joints: usize,
    check: fn(&str, f64) -> Result<f64>,
) -> Result<Vec<Option<f64>>> {
    let values = match entry {
        None => return Ok(vec![None; joints]),
        Some(Short::Value(text)) => vec![expr::constant(text).within(key)?],
        Some(Short::Full(list)) => list.values(),
    };
    let found = values.len();
    require!(
        found == 1 || found == joints,
        "{key}: needs one value, or one for each of the {joints} joints, and has {found}"
    );
    values.iter().cycle().take(joints).map(|&value| check(key, value).map(Some)).collect()
}

/// The joints of a URDF that should be locked, each with a position and the reason.
pub fn joints_to_lock(
    urdf: &str,
    arguments: &[(String, String)],
) -> Result<Vec<(String, f64, Lock)>> {
    let text = source::read(urdf, Path::new(""), arguments)?;
    Urdf::parse(&text).within(urdf)?.locks().within(urdf)
}

impl System {
    /// The error says that `purpose` needs a URDF.
    pub(crate) fn require_arm(&self, purpose: &str) -> Result<(&Arm, &ArmSettings)> {
        self.robot.dynamics.arm().zip(self.arm.as_ref()).ok_or_else(|| {
            Error::input(format!(
                "{purpose} needs a robot from a URDF, and `{}` has equations",
                self.name
            ))
        })
    }

    /// For an arm that has collision geometry.
    pub(crate) fn cell(&self) -> Option<(&Arm, &Cell)> {
        self.robot.dynamics.arm().zip(self.arm.as_ref()?.cell.as_ref())
    }

    pub(crate) fn has_barriers(&self) -> bool {
        !self.barriers.list.is_empty() || self.cell().is_some()
    }

    /// The error says that `purpose` needs equations.
    pub(crate) fn require_equations(&self, purpose: &str) -> Result<()> {
        require!(
            self.arm.is_none(),
            "{purpose} needs a robot whose `dynamics` are equations, and `{}` comes from a URDF",
            self.name
        );
        Ok(())
    }

    /// The joints that it controls, in the order that a state and a command have.
    ///
    /// # Errors
    /// [`Error::Input`] if it has no URDF.
    pub fn joint_names(&self) -> Result<Vec<&str>> {
        let (arm, _) = self.require_arm("a trajectory of joints")?;
        Ok(arm.joints.iter().map(|joint| joint.name.as_str()).collect())
    }

    /// The rigid-body dynamics of its URDF.
    ///
    /// # Errors
    /// [`Error::Input`] if it has no URDF.
    pub fn rigid_bodies(&self) -> Result<RigidBodies> {
        Ok(RigidBodies::new(self.require_arm("`rigid_bodies`")?.0))
    }

    /// A reference for collecting an arm's data, which starts and ends at the positions in the state
    /// `start`. It keeps clear of the arm itself and of the file's obstacles.
    ///
    /// # Errors
    /// [`Error::Input`] if the system has no URDF, or `start` is no state within its limits.
    pub fn excitation(&self, start: &[f64]) -> Result<Excitation> {
        let (_, settings) = self.require_arm("`excite`")?;
        let (states, found) = (&self.robot.states, start.len());
        require!(
            found == states.len(),
            "the start needs {} values, one for each state, and has {found}",
            states.len()
        );
        for (state, &value) in states.iter().zip(start).take(settings.distances.len()) {
            require!(
                value.is_finite() && state.is_near_envelope(value),
                "the start of `{}` is {value}, outside its limits [{}, {}]",
                state.name,
                state.min,
                state.max
            );
        }
        let mut excitation = Excitation::new(states, start, &settings.distances, &settings.dither);
        if let Some(mut scene) = self.cell().map(|(arm, cell)| Scene::new(arm, cell)) {
            Planner::new(&scene, found).advance(&mut scene, &mut excitation, true, usize::MAX);
        }
        Ok(excitation)
    }
}
