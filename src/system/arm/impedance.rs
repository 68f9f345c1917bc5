//! The key `robot.tool`, and the `impedance` section.

use serde::Deserialize;

use crate::error::{Error, Result, Within, require};
use crate::expr;
use crate::robot::arm::{Arm, Link, Six, Tool};
use crate::system::yaml::{List, Number, Short};

/// In N and N·m. An arm that weighs less than twice that force gets less of both.
const MAX_WRENCH: [f64; 2] = [25.0, 5.0];

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping such as {stiffness: [500, 30]}")]
pub struct ImpedanceSection {
    stiffness: Option<Short<List<Number>>>,
    max_wrench: Option<List<Number>>,
}

#[derive(Debug, Clone)]
pub struct ToolSettings {
    pub link: Link,
    /// At the start. `None` is stiff.
    pub stiffness: Option<Six>,
    /// The most force and torque that the spring asks for.
    pub max_wrench: [f64; 2],
}

/// For each axis, from two values, six, or a zero.
pub fn stiffness(values: &[f64]) -> Result<Six, &'static str> {
    if !values.iter().all(|value| (0.0..=1e12).contains(value)) {
        return Err("each value must be finite, and not negative");
    }
    match *values {
        [0.0] => Ok(Six::zeros()),
        [_, _] => Ok(Six::from_fn(|i, _| values[i / 3])),
        [_, _, _, _, _, _] => Ok(Six::from_column_slice(values)),
        _ => Err("needs two values, in N/m and N·m/rad, or one for each of the six axes"),
    }
}

impl ImpedanceSection {
    pub fn build(self, arm: &Arm, tool: Option<&str>) -> Result<ToolSettings> {
        let moving = || arm.links.iter().filter(|link| link.joint.is_some());
        let link = tool.map_or(Tool::usual(arm), |name| moving().find(|link| link.name == name));
        let link = link.cloned().ok_or_else(|| {
            let known: Vec<_> = moving().map(|link| &link.name[..]).collect();
            let (name, known) = (tool.unwrap_or_default(), known.join(", "));
            Error::input(format!("robot.tool: `{name}` is not one of the links that move: {known}"))
        })?;
        let read = |entry| match entry {
            Short::Value(text) => stiffness(&[expr::constant(&text)?]).map_err(Error::input),
            Short::Full(list) => stiffness(&List::<Number>::values(&list)).map_err(Error::input),
        };
        let stiffness = self.stiffness.map(read).transpose().within("impedance.stiffness")?;
        let usual = MAX_WRENCH.map(|it| it * (arm.weight() / (2.0 * MAX_WRENCH[0])).min(1.0));
        let most = self.max_wrench.map_or(usual.into(), |list| list.values());
        require!(
            most.len() == 2 && most.iter().all(|&it| it > 0.0),
            "impedance.max_wrench: needs two positive values, in N and N·m"
        );
        Ok(ToolSettings { link, stiffness, max_wrench: [most[0], most[1]] })
    }
}
