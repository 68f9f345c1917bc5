//! The `ros` section: which message field holds each state, and where the command goes.

use serde::Deserialize;

use super::variables::{State, index_of};
use super::yaml::{List, Number, Table, Text};
use crate::error::{Error, Result, Within, require};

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
    Odometry(String),
    Imu(String),
    Array(usize),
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
        let sources = states.iter().map(source).collect::<Result<_>>()?;
        Ok(Topics {
            sources,
            command: self.command.unwrap_or_default().build(inputs).within("command")?,
        })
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
            (None | Some("Float64MultiArray"), None, Some(index)) => Field::Array(index.into()),
            (Some("Odometry"), None, None) => Field::Odometry(path.into()),
            (Some("Imu"), None, None) => Field::Imu(path.into()),
            _ => {
                return Err(Error::input(
                    "give `joint` and `field`, or `index`, or `type` (Odometry or Imu) and `field`",
                ));
            }
        };
        let scale = self.scale.map_or(1.0, |number| number.0);
        require!(scale != 0.0, "`scale` may not be 0");
        Ok(Source {
            topic: self.topic.0.clone(),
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
                CommandKind::Twist { fields, stamped: name == "TwistStamped" }
            }
            name => {
                return Err(Error::input(format!(
                    "`{name}` is not one of Float64MultiArray, Float64, Twist, TwistStamped"
                )));
            }
        };
        Ok(CommandTopic { topic: self.topic.map_or("command".into(), |text| text.0), kind })
    }
}
