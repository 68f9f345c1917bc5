//! Which of a Gazebo model's joints the system reads and drives.

use gz_msgs::model::Model;
use r2r::sensor_msgs::msg::JointState;

use crate::error::{Error, Result, require};
use crate::ros::node::stamp;
use crate::ros::parameters::Parameters;
use crate::system::System;
use crate::system::topics::{Field, JointPart};

pub(super) struct Joints {
    /// The joints that the system file reads, in the order in which it first names them.
    sensed: Vec<String>,
    start_positions: Vec<f64>,
    /// False if the system file estimates velocities and reads none, as from bare encoders.
    has_velocities: bool,
    /// The joint that each input drives.
    pub driven: Vec<String>,
    /// Those of the command, whose numbers are Gazebo's forces.
    scales: Vec<f64>,
    /// The topics on which the system file expects them.
    pub topics: Vec<String>,
}

impl Joints {
    pub fn new(system: &System, parameters: &mut Parameters) -> Result<Self> {
        let (mut sensed, mut topics) = (Vec::new(), Vec::new());
        for source in &system.topics()?.sources {
            // States of other kinds come from other nodes, such as ros_gz_bridge.
            let Field::Joint { name, .. } = &source.field else { continue };
            for (list, item) in [(&mut sensed, name), (&mut topics, &source.topic)] {
                if !list.contains(item) {
                    list.push(item.clone());
                }
            }
        }
        require!(!sensed.is_empty(), "ros.state names no joint, so there is nothing to bridge");

        let inputs = system.input_names();
        let description = "The joint that each input drives";
        let command = &system.topics()?.command;
        let usual = if command.joints.is_empty() { &sensed } else { &command.joints };
        let driven = parameters.checked("driven_joints", usual.clone(), description, |joints| {
            require!(
                joints.len() == inputs.len(),
                "needs one joint for each input ({}), not [{}]",
                inputs.join(", "),
                joints.join(", ")
            );
            Ok(())
        })?;
        let description = "Each joint's position as the world file draws it, which Gazebo calls 0";
        let zeros = vec![0.0; sensed.len()];
        let start_positions =
            parameters.checked("start_positions", zeros, description, |list| {
                let names = sensed.join(", ");
                require!(list.len() == sensed.len(), "needs one value for each joint ({names})");
                Ok(())
            })?;
        let fields = || system.ros.iter().flat_map(|ros| &ros.sources).map(|source| &source.field);
        let has_velocities = fields()
            .any(|field| matches!(field, Field::Joint { part: JointPart::Velocity, .. }))
            || !fields().any(|field| matches!(field, Field::Estimated { .. }));
        Ok(Self {
            sensed,
            start_positions,
            has_velocities,
            driven,
            scales: command.scales.clone(),
            topics,
        })
    }

    pub fn to_forces(&self, inputs: &mut [f64]) {
        inputs.iter_mut().zip(&self.scales).for_each(|(input, scale)| *input /= scale);
    }

    /// Its efforts are the `forces` on the driven joints, since Gazebo reports none.
    pub fn message(&self, model: &Model, time: i64, forces: &[f64]) -> Result<JointState> {
        let mut message = JointState { name: self.sensed.clone(), ..Default::default() };
        message.header.stamp = stamp(time);
        for (name, start) in self.sensed.iter().zip(&self.start_positions) {
            let joint = model.joint.iter().find(|joint| joint.name == *name).ok_or_else(|| {
                let names: Vec<_> = model.joint.iter().map(|joint| joint.name.as_str()).collect();
                let (model, names) = (&model.name, names.join(", "));
                Error::input(format!("no joint `{name}` in Gazebo's `{model}` (it has: {names})"))
            })?;
            message.position.push(start + joint.axis1.position);
            message.velocity.extend(self.has_velocities.then_some(joint.axis1.velocity));
            let force = self.driven.iter().zip(forces).find(|(driven, _)| *driven == name);
            message.effort.push(force.map_or(0.0, |(_, force)| *force));
        }
        Ok(message)
    }
}
