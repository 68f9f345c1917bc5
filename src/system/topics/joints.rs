//! The `ros` section of an arm, which has defaults for everything.

use serde::Deserialize;

use super::command::CommandEntry;
use super::{RosSection, SourceEntry, Topics};
use crate::error::Result;
use crate::robot::{Robot, Symbols};
use crate::system::ControllerSettings;
use crate::system::yaml::{Table, Text};

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a mapping with `state` or `command`")]
pub struct JointTopics {
    state: Option<Table<SourceEntry>>,
    command: Option<CommandEntry>,
}

impl JointTopics {
    pub fn build(
        self,
        robot: &Robot,
        settings: &ControllerSettings,
        symbols: &mut Symbols,
    ) -> Result<Topics> {
        let joints = robot.dynamics.arm().map_or(&[][..], |arm| &arm.joints);
        let entry = |joint: &str, field: &str| SourceEntry {
            topic: Text("joint_states".into()),
            r#type: None,
            joint: Some(Text(joint.into())),
            field: Some(Text(field.into())),
            index: None,
            scale: None,
            offset: None,
        };
        let entries = ["position", "velocity"]
            .into_iter()
            .flat_map(|field| joints.iter().map(move |joint| entry(&joint.name, field)));
        let usual = robot.states.iter().map(|state| state.name.clone()).zip(entries);
        let state = self.state.unwrap_or_else(|| Table(usual.collect()));
        RosSection { state, command: self.command }.build(robot, settings, symbols)
    }
}
