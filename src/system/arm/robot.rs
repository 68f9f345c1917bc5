//! The `robot` section: a URDF, and what a URDF does not say.

use std::path::Path;

use serde::Deserialize;

use super::collision::Drawing;
use super::{per_joint, source};
use crate::error::{Error, Result, Within, require};
use crate::robot::arm::Arm;
use crate::robot::urdf::{Assembly, Choice, Doubt, Urdf, UrdfError};
use crate::robot::{Input, State};
use crate::system::yaml::{List, Number, Short, Table, Text};
use crate::system::{not_negative, positive};

/// A rotor's inertia is guessed as this times the root of the size of the joint's efforts, in SI units.
/// That is at the low end of geared joints: too little makes a joint soft, and too much unstable.
const ROTOR: f64 = 0.02;
/// Exporters write 1,000 for an effort limit. No joint's efforts are taken to be larger than the arm's
/// weight at its full reach, under this many m/s².
const HEAVIEST: f64 = 20.0;
/// An effort limit from this size on is a placeholder, unless the arm could need it.
const PLACEHOLDER: f64 = 999.0;
/// By default `excite` moves a joint by up to this many radians, or metres.
const EXCITATION: [f64; 2] = [0.5, 0.1];

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping such as {urdf: arm.urdf}")]
pub struct RobotSection {
    urdf: Option<Text>,
    #[serde(default)]
    arguments: Table<Text>,
    joints: Option<List<Text>>,
    #[serde(default)]
    locked: Table<Number>,
    #[serde(default)]
    gravity_compensated: bool,
    pub tool: Option<Text>,
    pub keep_limits: Option<bool>,
    excitation: Option<Short<List<Number>>>,
    rotor_inertia: Option<Short<List<Number>>>,
    max_effort: Option<Short<List<Number>>>,
    max_effort_rate: Option<Short<List<Number>>>,
    max_effort_step: Option<Short<List<Number>>>,
}

/// What the section describes.
pub struct Described {
    /// Of the URDF, after xacro.
    pub text: String,
    pub assembly: Assembly,
    pub drawing: Drawing,
    pub states: Vec<State>,
    pub inputs: Vec<Input>,
    pub distances: Vec<f64>,
    pub guesses_rotors: bool,
}

/// A joint's name, as the start of a state's or a parameter's.
pub fn identifier(joint: &str) -> String {
    let name = joint.replace(|c: char| !c.is_alphanumeric(), "_");
    if name.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        name
    } else {
        format!("_{name}")
    }
}

impl RobotSection {
    pub fn build(self, folder: &Path, given: Option<&str>, rate_hz: f64) -> Result<Described> {
        let arguments = self.arguments.texts();
        let mut origin = folder.to_path_buf();
        let (text, place) = match (given, self.urdf.as_ref().map(|urdf| &urdf.0[..])) {
            (Some(text), _) => (source::given(text), "the given URDF".into()),
            (_, Some(text)) if source::is_xml(text) => (source::given(text), "robot.urdf".into()),
            (_, Some(name)) => {
                let text = source::read(name, folder, &arguments).within("robot.urdf")?;
                origin = source::locate(name, folder)?;
                origin.pop();
                (Ok(text), format!("robot.urdf: {name}"))
            }
            (None, None) => return Err(Error::input("robot: needs a `urdf`")),
        };
        let text = text.within(&place)?;
        let choice =
            Choice { joints: self.joints.as_ref().map(List::texts), locked: self.locked.values() };
        let urdf = Urdf::parse(&text).within(&place)?;
        let mut assembly = urdf.assemble(&choice).within(&place)?;
        let Assembly { arm, ratings, doubts, .. } = &mut assembly;
        let count = arm.joints.len();
        let given = |key, entry, check| per_joint(key, entry, count, check);
        let efforts = given("robot.max_effort", &self.max_effort, positive)?;
        let rates = given("robot.max_effort_rate", &self.max_effort_rate, positive)?;
        let steps = given("robot.max_effort_step", &self.max_effort_step, positive)?;
        let rotors = given("robot.rotor_inertia", &self.rotor_inertia, not_negative)?;
        let distances = given("robot.excitation", &self.excitation, not_negative)?;
        require_distinct(arm).within(&place)?;

        let weight = HEAVIEST * arm.mass(None);
        let needs = [weight * arm.reach(), weight];
        let (mut positions, mut velocities, mut inputs) = (Vec::new(), Vec::new(), Vec::new());
        let (mut lacking, mut placeholders) = (Vec::new(), Vec::new());
        for (j, (joint, rating)) in arm.joints.iter().zip(ratings).enumerate() {
            rating.effort = efforts[j].unwrap_or(rating.effort);
            if !rating.effort.is_finite() {
                lacking.push(joint.name.clone());
            }
            rating.scale =
                efforts[j].unwrap_or(rating.effort.min(needs[usize::from(joint.slides)]));
            if rating.effort >= PLACEHOLDER && rating.scale < rating.effort {
                placeholders.push(joint.name.clone());
            }
            arm.drives[j].rotor = rotors[j].unwrap_or(ROTOR * rating.scale.sqrt());
            let name = identifier(&joint.name);
            let (length, effort) = joint.units();
            positions.push(State {
                name: format!("{name}_position"),
                unit: length.into(),
                angle: rating.wraps,
                min: rating.lower,
                max: rating.upper,
            });
            velocities.push(State {
                name: format!("{name}_velocity"),
                unit: format!("{length}/s"),
                angle: false,
                min: -rating.velocity,
                max: rating.velocity,
            });
            inputs.push(Input {
                name: format!("{name}_effort"),
                unit: effort.into(),
                min: -rating.effort,
                max: rating.effort,
                max_rate: [rates[j], steps[j].map(|step| step * rate_hz)]
                    .into_iter()
                    .flatten()
                    .fold(f64::INFINITY, f64::min),
            });
        }
        if !lacking.is_empty() {
            return Err(UrdfError::NoEffort(lacking)).within(&place);
        }
        if !placeholders.is_empty() {
            let cure = "correct its `<limit>`, or set `robot.max_effort`";
            doubts.push(Doubt::Unlimited { what: "effort", joints: placeholders, cure });
        }
        arm.firmware = self.gravity_compensated.then(|| arm.inertias.clone());
        let usual = arm.joints.iter().map(|joint| EXCITATION[usize::from(joint.slides)]);
        let distances =
            distances.iter().zip(usual).map(|(given, usual)| given.unwrap_or(usual)).collect();
        Ok(Described {
            text,
            assembly,
            drawing: Drawing { collisions: urdf.collisions, folder: origin },
            states: [positions, velocities].concat(),
            inputs,
            distances,
            guesses_rotors: self.rotor_inertia.is_none(),
        })
    }
}

fn require_distinct(arm: &Arm) -> Result<()> {
    for (index, joint) in arm.joints.iter().enumerate() {
        let name = identifier(&joint.name);
        for other in &arm.joints[..index] {
            require!(
                identifier(&other.name) != name,
                "the joints `{}` and `{}` would both have the state `{name}_position`: rename one",
                other.name,
                joint.name
            );
        }
    }
    Ok(())
}
