//! The `ros` section: which message field holds each state, and where the command goes.

use std::mem::discriminant;

use serde::Deserialize;

use super::yaml::{List, Number, Table, Text};
use crate::error::{Error, Result, Within, require};
use crate::robot::{State, index_of};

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
    Joint { name: String, part: JointPart },
    Odometry(Entry),
    Imu(Entry),
    Array(usize),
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

fn entry(vectors: &Vectors, field: &str) -> Result<Entry> {
    let angle = ["roll", "pitch", "yaw"].iter().position(|&angle| angle == field);
    let part = vectors.iter().find_map(|&(vector, start, length)| {
        let axis = field.strip_prefix(vector)?;
        Some(start + [".x", ".y", ".z", ".w"][..length].iter().position(|&name| name == axis)?)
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

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum JointPart {
    Position,
    Velocity,
    Effort,
}

#[derive(Debug, Clone, PartialEq)]
pub struct CommandTopic {
    pub topic: String,
    pub kind: CommandKind,
}

#[derive(Debug, Clone, PartialEq)]
pub enum CommandKind {
    Array,
    Scalar,
    /// For each input, an index into linear.x, .y, .z, angular.x, .y, .z.
    Twist {
        fields: Vec<usize>,
        stamped: bool,
    },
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

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a mapping such as {topic: command}")]
struct CommandEntry {
    topic: Option<Text>,
    r#type: Option<Text>,
    fields: List<Text>,
}

/// `sensor_msgs/msg/Imu`, `sensor_msgs/Imu` and `Imu` are the same type.
fn short_type(name: &Text) -> &str {
    name.0.rsplit('/').next().unwrap_or_default()
}

impl RosSection {
    pub(super) fn build(self, states: &[State], inputs: usize) -> Result<Topics> {
        self.state
            .0
            .iter()
            .try_for_each(|(name, _)| index_of(states, name).map(drop))
            .within("state")?;
        let source = |state: &State| {
            let entry = self
                .state
                .get(&state.name)
                .ok_or_else(|| Error::input("is missing; each state needs a topic"));
            entry.and_then(SourceEntry::build).within(format!("state.{}", state.name))
        };
        let sources: Vec<Source> = states.iter().map(source).collect::<Result<_>>()?;
        let command = self.command.unwrap_or_default().build(inputs).within("command")?;
        for (Source { topic, field, .. }, State { name, .. }) in sources.iter().zip(states) {
            let mut sharing = sources.iter().filter(|other| other.topic == *topic);
            require!(
                sharing.all(|other| discriminant(&other.field) == discriminant(field)),
                "state.{name}: another state reads `{topic}` as a different message type"
            );
            require!(*topic != command.topic, "state.{name}: `{topic}` is the command's topic");
        }
        Ok(Topics { sources, command })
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

impl CommandEntry {
    fn build(self, inputs: usize) -> Result<CommandTopic> {
        const AXES: [&str; 6] =
            ["linear.x", "linear.y", "linear.z", "angular.x", "angular.y", "angular.z"];
        let kind = match self.r#type.as_ref().map_or("Float64MultiArray", short_type) {
            "Float64MultiArray" => CommandKind::Array,
            "Float64" => {
                require!(inputs == 1, "a Float64 holds one input, and the system has {inputs}");
                CommandKind::Scalar
            }
            name @ ("Twist" | "TwistStamped") => {
                let fields: Vec<_> = self
                    .fields
                    .0
                    .iter()
                    .filter_map(|field| AXES.iter().position(|axis| *axis == field.0))
                    .collect();
                require!(
                    fields.len() == inputs && self.fields.0.len() == inputs,
                    "`fields` needs, for each of the {inputs} inputs, one of {}",
                    AXES.join(", ")
                );
                require!(
                    (0..inputs).all(|input| !fields[..input].contains(&fields[input])),
                    "`fields` names a field twice"
                );
                CommandKind::Twist { fields, stamped: name == "TwistStamped" }
            }
            name => {
                return Err(Error::input(format!(
                    "`{name}` is not one of Float64MultiArray, Float64, Twist, TwistStamped"
                )));
            }
        };
        require!(
            self.fields.0.is_empty() || matches!(kind, CommandKind::Twist { .. }),
            "`fields` needs `type: Twist` or `type: TwistStamped`"
        );
        let topic = topic_name(self.topic.as_ref().map_or("command", |text| &text.0))?;
        Ok(CommandTopic { topic, kind })
    }
}
