//! `ros.command`: the message that carries the inputs.

use serde::Deserialize;

use super::{Field, Source, short_type, topic_name};
use crate::error::{Error, Result, Within, require};
use crate::expr;
use crate::robot::Symbols;
use crate::system::yaml::{List, Number, Short, Table, Text};

/// The fields of a Twist, in the message's order.
pub const AXES: [&str; 6] =
    ["linear.x", "linear.y", "linear.z", "angular.x", "angular.y", "angular.z"];

#[derive(Debug, Clone, PartialEq)]
pub struct CommandTopic {
    pub topic: String,
    pub kind: CommandKind,
    /// For each input: input = scale · field, as for a state.
    pub scales: Vec<f64>,
    /// The joint that each input drives, or none if that is not known.
    pub joints: Vec<String>,
}

impl CommandTopic {
    /// The inputs as they are, in a `Float64MultiArray`.
    pub fn array(topic: &str, inputs: usize) -> Self {
        let scales = vec![1.0; inputs];
        Self { topic: topic.into(), kind: CommandKind::Array, scales, joints: Vec::new() }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum CommandKind {
    Array,
    Scalar,
    /// The `effort` of a `JointState`.
    Efforts,
    Twist {
        /// For each input, an index into [`AXES`].
        fields: Vec<usize>,
        /// Other fields, and their values while control is on.
        constants: Vec<(usize, f64)>,
        stamped: bool,
    },
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, expecting = "a mapping such as {topic: command}")]
pub struct CommandEntry {
    topic: Option<Text>,
    r#type: Option<Text>,
    fields: List<Text>,
    constants: Table<Text>,
    joints: List<Text>,
    scale: Option<Short<List<Number>>>,
}

impl CommandEntry {
    pub fn build(self, sources: &[Source], symbols: &mut Symbols) -> Result<CommandTopic> {
        let inputs = symbols.inputs.len();
        let joints = self.joints(sources, inputs)?;
        let kind = match self.r#type.as_ref().map_or("Float64MultiArray", short_type) {
            "Float64MultiArray" => CommandKind::Array,
            "Float64" => {
                require!(inputs == 1, "a Float64 holds one input, and the system has {inputs}");
                CommandKind::Scalar
            }
            "JointState" => {
                require!(
                    !joints.is_empty(),
                    "a JointState needs `joints`: the one that each input drives"
                );
                CommandKind::Efforts
            }
            name @ ("Twist" | "TwistStamped") => {
                let fields = self.fields(inputs)?;
                let constant = |(name, text): &(String, Text)| {
                    constant(name, text, &fields, symbols).within(format!("constants.{name}"))
                };
                let constants = self.constants.0.iter().map(constant).collect::<Result<_>>()?;
                CommandKind::Twist { fields, constants, stamped: name == "TwistStamped" }
            }
            name => {
                return Err(Error::input(format!(
                    "`{name}` is not one of Float64MultiArray, Float64, JointState, Twist, TwistStamped"
                )));
            }
        };
        for (key, count) in [("fields", self.fields.0.len()), ("constants", self.constants.0.len())]
        {
            require!(
                count == 0 || matches!(kind, CommandKind::Twist { .. }),
                "`{key}` needs `type: Twist` or `type: TwistStamped`"
            );
        }
        let topic = topic_name(self.topic.as_ref().map_or("command", |text| &text.0))?;
        Ok(CommandTopic { topic, kind, scales: self.scales(inputs)?, joints })
    }

    /// By default those that the states read, if there is one for each input.
    fn joints(&self, sources: &[Source], inputs: usize) -> Result<Vec<String>> {
        let given = self.joints.texts();
        let read = sources.iter().filter_map(|source| match &source.field {
            Field::Joint { name, .. } if given.is_empty() => Some(name),
            _ => None,
        });
        let mut joints = Vec::new();
        for name in given.iter().chain(read) {
            if !joints.contains(name) {
                joints.push(name.clone());
            }
        }
        require!(
            given.is_empty() || (given.len(), joints.len()) == (inputs, inputs),
            "`joints` needs a different joint for each of the {inputs} inputs"
        );
        Ok(if joints.len() == inputs { joints } else { Vec::new() })
    }

    fn scales(&self, inputs: usize) -> Result<Vec<f64>> {
        let scales = match &self.scale {
            None => vec![1.0; inputs],
            Some(Short::Value(text)) => vec![expr::constant(text).within("scale")?; inputs],
            Some(Short::Full(list)) => list.values(),
        };
        require!(
            scales.len() == inputs,
            "`scale` needs one value, or one for each of the {inputs} inputs"
        );
        require!(
            scales.iter().all(|scale| (1e-12..=1e12).contains(&scale.abs())),
            "`scale` must be from 1e-12 to 1e12 in size"
        );
        Ok(scales)
    }

    fn fields(&self, inputs: usize) -> Result<Vec<usize>> {
        let given = &self.fields.0;
        let fields: Vec<_> = given.iter().filter_map(|field| axis(&field.0)).collect();
        let advice = match given.len() > inputs {
            true => {
                ". A field that no input drives goes in `constants`, as in \
                     `fields: [angular.z], constants: {linear.x: v}`"
            }
            false => "",
        };
        require!(
            fields.len() == inputs && given.len() == inputs,
            "`fields` needs, for each of the {inputs} inputs, one of {}{advice}",
            AXES.join(", ")
        );
        require!(
            (0..inputs).all(|input| !fields[..input].contains(&fields[input])),
            "`fields` names a field twice"
        );
        Ok(fields)
    }
}

fn axis(name: &str) -> Option<usize> {
    AXES.iter().position(|axis| *axis == name)
}

fn constant(
    name: &str,
    text: &Text,
    driven: &[usize],
    symbols: &mut Symbols,
) -> Result<(usize, f64)> {
    let field =
        axis(name).ok_or_else(|| Error::input(format!("is not one of {}", AXES.join(", "))))?;
    require!(!driven.contains(&field), "is in `fields` too, so an input drives it");
    let id = symbols.parse(&text.0)?;
    let value = symbols.graph.value(id).filter(|value| value.is_finite());
    value.map(|value| (field, value)).ok_or_else(|| {
        Error::input(format!(
            "`{}` must be finite, and made of numbers and parameters only",
            text.0
        ))
    })
}
