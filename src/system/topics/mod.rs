//! The `ros` section: which message field holds each state, and where the command goes.

mod command;
mod joints;

use std::mem::discriminant;

use serde::Deserialize;

use super::ControllerSettings;
use super::yaml::{Number, Table, Text};
use crate::error::{Error, Result, Within, require};
use crate::robot::{Robot, State, Symbols, index_of};
use command::CommandEntry;
pub use command::{AXES, CommandKind, CommandTopic};
pub use joints::JointTopics;

#[derive(Debug, Clone, PartialEq)]
pub struct Topics {
    /// One for each state, in order.
    pub sources: Vec<Source>,
    pub command: CommandTopic,
}

/// state = scale · field + offset
#[derive(Debug, Clone, PartialEq)]
pub struct Source {
    pub topic: String,
    pub field: Field,
    pub scale: f64,
    pub offset: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Field {
    Joint {
        name: String,
        part: JointPart,
    },
    Odometry(Entry),
    Imu(Entry),
    Array(usize),
    /// No message holds it: it is the rate of this state, whose topic it shares.
    Estimated {
        position: usize,
    },
}

/// A number in an `Odometry` or an `Imu`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Entry {
    /// Counts the message's doubles, covariances included.
    At(usize),
    /// Roll, pitch or yaw, from the quaternion.
    Angle(usize),
}

/// Each vector's name, first double and length.
type Vectors = [(&'static str, usize, usize)];
const ODOMETRY: &Vectors = &[
    ("pose.pose.position", 0, 3),
    ("pose.pose.orientation", 3, 4),
    ("twist.twist.linear", 43, 3),
    ("twist.twist.angular", 46, 3),
];
const IMU: &Vectors =
    &[("orientation", 0, 4), ("angular_velocity", 13, 3), ("linear_acceleration", 25, 3)];

const PARTS: [&str; 4] = [".x", ".y", ".z", ".w"];

impl Field {
    /// Its name in an `Odometry` or an `Imu`, if it stands there as it is.
    pub fn path(&self) -> Option<String> {
        let (vectors, at) = match *self {
            Self::Odometry(Entry::At(at)) => (ODOMETRY, at),
            Self::Imu(Entry::At(at)) => (IMU, at),
            _ => return None,
        };
        let (vector, start, _) = vectors.iter().rfind(|&&(_, start, _)| start <= at)?;
        Some(format!("{vector}{}", PARTS[at - start]))
    }
}

fn entry(vectors: &Vectors, field: &str) -> Result<Entry> {
    let angle = ["roll", "pitch", "yaw"].iter().position(|&angle| angle == field);
    let part = vectors.iter().find_map(|&(vector, start, length)| {
        let axis = field.strip_prefix(vector)?;
        Some(start + PARTS[..length].iter().position(|&name| name == axis)?)
    });
    angle.map(Entry::Angle).or(part.map(Entry::At)).ok_or_else(|| {
        let names: Vec<_> = vectors.iter().map(|(name, ..)| *name).collect();
        Error::input(format!(
            "`field` must be roll, pitch, yaw, or a part such as `.x` of {}",
            names.join(", ")
        ))
    })
}

/// Refuses here what ROS would refuse only when a node starts.
fn topic_name(name: &str) -> Result<String> {
    let is_word = |word: &str| {
        word.starts_with(|c: char| !c.is_ascii_digit())
            && word.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    require!(
        name.len() <= 247 && name.strip_prefix('/').unwrap_or(name).split('/').all(is_word),
        "`{name}` is not a topic name: use words of letters, digits and `_`, joined by `/`"
    );
    Ok(name.into())
}

/// In the order of a `JointState`'s arrays.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JointPart {
    Position,
    Velocity,
    Effort,
}

impl JointPart {
    pub fn name(self) -> &'static str {
        match self {
            Self::Position => "position",
            Self::Velocity => "velocity",
            Self::Effort => "effort",
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping with `state` and `command`")]
pub struct RosSection {
    state: Table<SourceEntry>,
    command: Option<CommandEntry>,
}

#[derive(Debug, Deserialize)]
#[serde(
    deny_unknown_fields,
    expecting = "a mapping such as {topic: joint_states, joint: pivot, field: position}"
)]
struct SourceEntry {
    topic: Text,
    r#type: Option<Text>,
    joint: Option<Text>,
    field: Option<Text>,
    index: Option<u16>,
    scale: Option<Number>,
    offset: Option<Number>,
}

/// `sensor_msgs/msg/Imu`, `sensor_msgs/Imu` and `Imu` are the same type.
fn short_type(name: &Text) -> &str {
    name.0.rsplit('/').next().unwrap_or_default()
}

impl RosSection {
    pub(super) fn build(
        self,
        robot: &Robot,
        settings: &ControllerSettings,
        symbols: &mut Symbols,
    ) -> Result<Topics> {
        let states = &robot.states;
        for (name, _) in &self.state.0 {
            index_of(states, name).within("state")?;
        }
        let given = |state: &State| {
            let source = self.state.get(&state.name).map(SourceEntry::build);
            source.transpose().within(format!("state.{}", state.name))
        };
        let given: Vec<_> = states.iter().map(given).collect::<Result<_>>()?;
        let source = |state| {
            source(robot, settings, &given, state).within(format!("state.{}", states[state].name))
        };
        let sources: Vec<_> = (0..states.len()).map(source).collect::<Result<_>>()?;
        let command =
            self.command.unwrap_or_default().build(&sources, symbols).within("command")?;
        for (source, State { name, .. }) in given.iter().zip(states) {
            let Some(Source { topic, field, .. }) = source else { continue };
            let mut sharing = given.iter().flatten().filter(|other| other.topic == *topic);
            require!(
                sharing.all(|other| discriminant(&other.field) == discriminant(field)),
                "state.{name}: another state reads `{topic}` as a different message type"
            );
            let is_measured =
                matches!((field, &command.kind), (Field::Joint { .. }, CommandKind::Efforts));
            require!(
                *topic != command.topic || is_measured,
                "state.{name}: `{topic}` is the command's topic"
            );
        }
        Ok(Topics { sources, command })
    }
}

/// The source that the file gives, or else an estimate from the state's position.
fn source(
    robot: &Robot,
    settings: &ControllerSettings,
    given: &[Option<Source>],
    state: usize,
) -> Result<Source> {
    const MISSING: &str = "is missing; each state needs a topic";
    if let Some(source) = &given[state] {
        return Ok(source.clone());
    }
    let position = robot.position_of(state, |other| given[other].is_some());
    let found = position.and_then(|position| Some((position, given[position].as_ref()?)));
    let (position, Source { topic, .. }) = found.ok_or_else(|| Error::input(MISSING))?;
    require!(
        settings.velocity_bandwidth.is_some(),
        "{MISSING}. To estimate it from `{}`, give `controller.velocity_bandwidth` or `version: 2`",
        robot.states[position].name
    );
    Ok(Source {
        topic: topic.clone(),
        field: Field::Estimated { position },
        scale: 1.0,
        offset: 0.0,
    })
}

impl Topics {
    /// Whether a message holds this state.
    pub fn gives(&self, state: usize) -> bool {
        !matches!(self.sources[state].field, Field::Estimated { .. })
    }

    /// Whether the inputs are the efforts that the robot reports with its state.
    pub fn has_measured_inputs(&self) -> bool {
        self.sources.iter().any(|source| source.topic == self.command.topic)
    }

    /// For a node, which would otherwise mix commands into the robot's states.
    pub fn require_commands(&self) -> Result<()> {
        require!(
            !self.has_measured_inputs(),
            "ros.command: `{}` holds the state too, which serves only to read logs; name the topic that takes commands",
            self.command.topic
        );
        Ok(())
    }
}

impl SourceEntry {
    fn build(&self) -> Result<Source> {
        let path = self.field.as_ref().map_or("", |text| &text.0);
        let field = match (self.r#type.as_ref().map(short_type), &self.joint, self.index) {
            (None | Some("JointState"), Some(name), None) => {
                let part = match path {
                    "position" => JointPart::Position,
                    "velocity" => JointPart::Velocity,
                    "effort" => JointPart::Effort,
                    _ => return Err(Error::input("`field` must be position, velocity or effort")),
                };
                Field::Joint { name: name.0.clone(), part }
            }
            (None | Some("Float64MultiArray"), None, Some(index)) => {
                require!(matches!(path, "" | "data"), "an array has `index`, and no `field`");
                Field::Array(index.into())
            }
            (Some("Odometry"), None, None) => Field::Odometry(entry(ODOMETRY, path)?),
            (Some("Imu"), None, None) => Field::Imu(entry(IMU, path)?),
            _ => {
                return Err(Error::input(
                    "give `joint` and `field`, or `index`, or `type` (Odometry or Imu) and `field`",
                ));
            }
        };
        let scale = self.scale.map_or(1.0, |number| number.0);
        require!(scale != 0.0, "`scale` may not be 0");
        Ok(Source {
            topic: topic_name(&self.topic.0)?,
            field,
            scale,
            offset: self.offset.map_or(0.0, |number| number.0),
        })
    }
}
