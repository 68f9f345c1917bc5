//! The file of an arm as it is written, and how it becomes a [`System`].

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use serde::de::IgnoredAny;

use super::collision::{self, CollisionSection};
use super::impedance::ImpedanceSection;
use super::robot::{Described, RobotSection};
use super::{ArmSettings, per_joint};
use crate::error::{Result, Within, require};
use crate::robot::arm::{Arm, Mechanics};
use crate::robot::urdf::{Assembly, Doubt, Rating};
use crate::robot::{Dynamics, Equations, InputLimits, Robot, State};
use crate::system::csv::CsvSection;
use crate::system::file::{checked_name, checked_version};
use crate::system::learning::LearningSection;
use crate::system::settings::ControllerSection;
use crate::system::simulation::SimulationSection;
use crate::system::topics::JointTopics;
use crate::system::yaml::{self, List, Number, Short, Table, Text};
use crate::system::{SafeCommand, System, Target, goal, positive};
use crate::task::{Barriers, Goal, Linearisation, Task};

/// The dither of `excite` is at most these shares of the size of a joint's efforts, of what would push it
/// off by its stated distance, and of what would bring it to its velocity limit.
const DITHER: [f64; 3] = [0.05, 0.1, 0.2];

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a system file, with `name`, `robot` and `clf`")]
pub struct ArmFile {
    version: Option<u32>,
    name: Text,
    robot: Option<RobotSection>,
    #[serde(default)]
    constraints: List<Text>,
    goal: Option<Table<Number>>,
    clf: BandwidthSection,
    #[serde(default)]
    barriers: List<Text>,
    impedance: Option<ImpedanceSection>,
    collision: Option<Short<CollisionSection>>,
    pub controller: Option<ControllerSection>,
    learning: Option<LearningSection>,
    simulation: Option<SimulationSection>,
    ros: Option<JointTopics>,
    csv: Option<CsvSection>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping such as {bandwidth: 20}")]
struct BandwidthSection {
    bandwidth: Short<List<Number>>,
}

impl ArmFile {
    /// Whether this text has a `robot` section.
    pub fn is(text: &str) -> bool {
        let has_robot = |keys: HashMap<String, IgnoredAny>| keys.contains_key("robot");
        text.contains("robot") && yaml::read(text).is_ok_and(has_robot)
    }

    /// A relative path starts at `folder`. The text `urdf` takes the place of the file's.
    pub fn build(self, text: &str, folder: &Path, urdf: Option<&str>) -> Result<System> {
        let version = checked_version(self.version)?;
        require!(version > 1, "robot: needs `version: 2`");
        let name = checked_name(self.name)?;
        let section = self.robot.unwrap_or_default();
        let rate_hz = self
            .controller
            .as_ref()
            .unwrap_or(&Default::default())
            .rate_hz()
            .within_field("controller")?;
        let keeps_limits = section.keep_limits.unwrap_or(true);
        let tool = section.tool.clone().map(|name| name.0);
        let Described { text: urdf, assembly, drawing, states, inputs, distances, guesses_rotors } =
            section.build(folder, urdf, rate_hz)?;
        let Assembly { arm, ratings, locked, mut doubts } = assembly;
        let tool = self.impedance.unwrap_or_default().build(&arm, tool.as_deref())?;
        let (cell, unread) =
            collision::build(self.collision, (&arm, &states, &tool.link), drawing, folder)?;
        let mut digest = DefaultHasher::new();
        (text, urdf).hash(&mut digest);

        let bandwidths =
            per_joint("clf.bandwidth", &Some(self.clf.bandwidth), inputs.len(), positive)?;
        let bandwidths: Vec<_> = bandwidths.into_iter().flatten().collect();
        require!(
            bandwidths.iter().all(|bandwidth| (0.01..=1e4).contains(bandwidth)),
            "clf.bandwidth: must be from 0.01 to 10000 rad/s"
        );
        let equations = Equations::new(&states, &inputs, Vec::new(), Vec::new(), Vec::new())?;
        let mut symbols = equations.symbols().within("robot.urdf")?;
        let limits = InputLimits::new(&inputs, &self.constraints.texts(), &mut symbols)?;
        let table = self.goal.unwrap_or_default();
        let (given, has_goal) =
            (goal(&table, &states, &ratings, &mut doubts)?, !table.values().is_empty());
        let home: Vec<_> = given.values.iter().flatten().copied().collect();
        let inertias = apparent_inertias(&arm, &home)?;
        let weight = arm.weight();
        let dynamics = Dynamics::Arm(Arc::new(arm));
        let linear = Linearisation::new(&states, &dynamics, &given, &limits)?;
        let task = Task::of_bandwidths(&bandwidths, given, linear, &mut symbols)?;

        let texts = self.barriers.texts();
        let barriers =
            Barriers::new(&texts, keeps_limits, &mut symbols.clone(), &dynamics, &task.goal)?;

        let mut section = self.controller.unwrap_or_default();
        let safe_command = match section.safe_command.take() {
            None => SafeCommand::Weight,
            given => SafeCommand::new(given, &mut symbols, &home, &limits)
                .within("controller.safe_command")?,
        };
        let learning = self.learning.unwrap_or_default();
        let unused = section.not_for_arm().chain(learning.not_for_arm()).collect();
        let controller = section
            .build_for_arm(&inputs, &task, &bandwidths, weight)
            .within_field("controller")?;
        let learning =
            learning.build(version, &mut symbols, &task.goal).within_field("learning")?;
        require!(learning.target == Target::Dynamics, "learning.target: a URDF needs `dynamics`");
        require!(
            learning.terms.is_empty(),
            "learning.terms: a URDF has its own terms, and takes no others"
        );

        let dither = |j: usize| {
            let (rating, w) = (&ratings[j], bandwidths[j]);
            let sizes = [
                rating.scale,
                inertias[j] * w * w * distances[j],
                inertias[j] * w * rating.velocity,
            ];
            sizes.iter().zip(DITHER).map(|(size, share)| share * size).fold(f64::INFINITY, f64::min)
        };
        let dither = (0..inputs.len()).map(dither).collect();
        let stiffness =
            inertias.iter().zip(&bandwidths).map(|(inertia, w)| inertia * w * w).collect();
        let robot = Robot { states, inputs, limits, equations, dynamics };
        let simulation = self.simulation.unwrap_or_default().build(&robot, &task)?;
        let ros = self
            .ros
            .unwrap_or_default()
            .build(&robot, &controller, &mut symbols)
            .within_field("ros")?;
        let csv = self.csv.unwrap_or_default().build(&robot).within_field("csv")?;
        Ok(System {
            name,
            digest: digest.finish(),
            robot,
            task,
            barriers,
            safe_command,
            controller,
            learning,
            simulation,
            ros: Some(ros),
            csv,
            arm: Some(ArmSettings {
                bandwidths,
                stiffness,
                ratings,
                distances,
                guesses_rotors,
                has_goal,
                dither,
                tool,
                cell,
                unread,
                locked,
                doubts,
                unused,
            }),
        })
    }
}

fn goal(
    table: &Table<Number>,
    states: &[State],
    ratings: &[Rating],
    doubts: &mut Vec<Doubt>,
) -> Result<Goal> {
    let mut values = Vec::new();
    for (i, given) in table.by_state(states).within("goal")?.into_iter().enumerate() {
        let value = given.map_or(ratings.get(i).map_or(0.0, Rating::home), |number| number.0);
        require!(
            i < ratings.len() || value == 0.0,
            "goal.{}: an arm rests at its goal, so this must be 0",
            states[i].name
        );
        let nearest = ratings.get(i).and_then(|rating| rating.nearest(value));
        doubts
            .extend(nearest.map(|nearest| Doubt::Goal { state: states[i].name.clone(), nearest }));
        values.push(nearest.or(Some(value)));
    }
    goal::require_inside(&values, states)?;
    Ok(Goal { values, input_weights: vec![1.0; ratings.len()], ..Goal::default() })
}

/// The inertia that each joint's motor meets at `state`, while the other joints are free.
fn apparent_inertias(arm: &Arm, state: &[f64]) -> Result<Vec<f64>> {
    let mut mechanics = Mechanics::new(arm);
    mechanics.set(state, state);
    let joints = arm.joints.len();
    let leading = |size: usize| nalgebra::DMatrix::from_fn(size, size, |i, j| mechanics.mass[i][j]);
    for (index, joint) in arm.joints.iter().enumerate() {
        require!(
            leading(index + 1).cholesky().is_some(),
            "robot.urdf: at the goal, joint `{}` meets no inertia: correct the `<inertial>` of the links \
             that it moves, or give it a `robot.rotor_inertia`",
            joint.name
        );
    }
    Ok((0..joints).map(|j| mechanics.mobility(j)[j].recip()).collect())
}
