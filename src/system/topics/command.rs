//! `ros.command`: the message that carries the inputs.

use serde::Deserialize;

use super::{short_type, topic_name};
use crate::error::{Error, Result, Within, require};
use crate::robot::Symbols;
use crate::system::yaml::{List, Table, Text};

/// The fields of a Twist, in the message's order.
pub const AXES: [&str; 6] =
    ["linear.x", "linear.y", "linear.z", "angular.x", "angular.y", "angular.z"];

#[derive(Debug, Clone, PartialEq)]
pub struct CommandTopic {
    pub topic: String,
    pub kind: CommandKind,
}

#[derive(Debug, Clone, PartialEq)]
pub enum CommandKind {
    Array,
    Scalar,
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
}

impl CommandEntry {
    pub fn build(self, symbols: &mut Symbols) -> Result<CommandTopic> {
        let inputs = symbols.inputs.len();
        let kind = match self.r#type.as_ref().map_or("Float64MultiArray", short_type) {
            "Float64MultiArray" => CommandKind::Array,
            "Float64" => {
                require!(inputs == 1, "a Float64 holds one input, and the system has {inputs}");
                CommandKind::Scalar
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
                    "`{name}` is not one of Float64MultiArray, Float64, Twist, TwistStamped"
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
        Ok(CommandTopic { topic, kind })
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
