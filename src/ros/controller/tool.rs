//! An arm's Cartesian topics. Their names and types are those of crisp_controllers.

use futures::StreamExt;
use futures::stream::{BoxStream, select_all};
use r2r::geometry_msgs::msg::{self, PoseStamped, TwistStamped, WrenchStamped};
use r2r::sensor_msgs::msg::JointState;
use r2r::std_msgs::msg::{Float64MultiArray, Header};
use r2r::{Publisher, QosProfile};

use crate::control::{Refusal, ToolOrder};
use crate::error::{Result, ensure};
use crate::robot::arm::{Arm, MAX_JOINTS, Pose, Tool};
use crate::ros::node::{Node, stamp};
use crate::supervisor::Record;
use crate::system::System;

pub(super) type Orders = BoxStream<'static, Result<ToolOrder, Refusal>>;

/// The targets of all four topics. A robot from equations has none.
pub(super) fn subscribe(node: &mut Node) -> Result<Option<Orders>> {
    let Ok((arm, _)) = node.system.require_arm("") else { return Ok(None) };
    let (arms, topics) = ([(); 3].map(|()| arm.clone()), &mut node.topics);
    let [a, b, c] = arms;
    // A stream's next message makes up for a lost one, and the others may be sent only once.
    let (stream, once) = (QosProfile::default().best_effort().keep_last(10), QosProfile::default);
    let stiffness = |message: Float64MultiArray| {
        ToolOrder::stiffness(Some(&message.data[..]).filter(|values| !values.is_empty()))
    };
    let all = [
        topics.subscribe("controller/target_stiffness", once())?.map(stiffness).boxed(),
        topics.subscribe("controller/target_pose", stream)?.map(move |it| pose(&a, it)).boxed(),
        topics.subscribe("controller/target_joint", once())?.map(move |it| posture(&b, it)).boxed(),
        topics.subscribe("controller/target_wrench", once())?.map(move |it| wrench(&c, it)).boxed(),
    ];
    Ok(Some(select_all(all).boxed()))
}

/// In the root link's.
pub(super) fn frame(arm: &Arm, Header { frame_id, .. }: &Header) -> Result<Pose, Refusal> {
    let link = arm.links.iter().find(|link| link.joint.is_none() && link.name == *frame_id);
    let name = std::array::from_fn(|i| frame_id.as_bytes().get(i).copied().unwrap_or(0));
    ensure!(link.is_some() || frame_id.is_empty(), Refusal::Frame(name));
    Ok(link.map_or(Pose::ROOT, |it| Pose { position: it.origin.into(), rotation: it.rotation }))
}

fn pose(arm: &Arm, message: PoseStamped) -> Result<ToolOrder, Refusal> {
    let (frame, msg::Pose { position: p, orientation: q }) =
        (frame(arm, &message.header)?, message.pose);
    let position = frame.position + frame.rotation * nalgebra::Vector3::new(p.x, p.y, p.z);
    let [turn, own] = [frame.quaternion(), [q.x, q.y, q.z, q.w]].map(nalgebra::Quaternion::from);
    Ok(ToolOrder::Pose(position.into(), Some((turn * own).coords.into())))
}

fn wrench(arm: &Arm, message: WrenchStamped) -> Result<ToolOrder, Refusal> {
    let turn = frame(arm, &message.header)?.rotation;
    let halves = [message.wrench.force, message.wrench.torque];
    let halves = halves.map(|it| turn * nalgebra::Vector3::new(it.x, it.y, it.z));
    Ok(ToolOrder::Wrench(std::array::from_fn(|i| halves[i / 3][i % 3])))
}

/// Joints match by name, and others such as a gripper's are left out. With no names, they are in order.
fn posture(arm: &Arm, JointState { name, position, .. }: JointState) -> Result<ToolOrder, Refusal> {
    let count = if name.is_empty() { arm.joints.len() } else { name.len() };
    let refusal = |why| Refusal::Tool("the posture", why);
    ensure!(position.len() == count, refusal("needs one position for each joint"));
    let mut positions = [None; MAX_JOINTS];
    for (j, joint) in arm.joints.iter().enumerate() {
        let place = name.iter().position(|name| *name == joint.name);
        positions[j] = place.or(name.is_empty().then_some(j)).map(|place| position[place]);
    }
    ensure!(positions.iter().any(Option::is_some), refusal("names none of the arm's joints"));
    Ok(ToolOrder::Posture(positions))
}

pub(super) struct ToolReports {
    tool: Tool,
    root: String,
    poses: Publisher<PoseStamped>,
    twists: Publisher<TwistStamped>,
    /// The wrench, and its deviation.
    wrenches: [Publisher<WrenchStamped>; 2],
}

impl ToolReports {
    /// `None` for a robot from equations.
    pub fn new(system: &System, topics: &mut r2r::Node) -> Result<Option<Self>> {
        let Ok((arm, settings)) = system.require_arm("") else { return Ok(None) };
        let is_root = |name: &&String| {
            frame(arm, &Header { frame_id: name.to_string(), ..Header::default() })
                == Ok(Pose::ROOT)
        };
        let qos = QosProfile::default;
        Ok(Some(Self {
            tool: Tool::new(arm, &settings.tool.link),
            root: arm
                .links
                .iter()
                .map(|link| &link.name)
                .find(is_root)
                .cloned()
                .unwrap_or_default(),
            poses: topics.create_publisher("controller/current_pose", qos())?,
            twists: topics.create_publisher("controller/current_twist", qos())?,
            wrenches: [
                topics.create_publisher("controller/external_wrench", qos())?,
                topics.create_publisher("controller/external_wrench_deviation", qos())?,
            ],
        }))
    }

    /// A step without a usable state has no pose, and a fault no wrench.
    pub fn publish(&mut self, record: &Record) {
        if !record.v.is_finite() {
            return;
        }
        let header = || Header { stamp: stamp(record.timing.stamp), frame_id: self.root.clone() };
        let vector = |values: &[f64]| msg::Vector3 { x: values[0], y: values[1], z: values[2] };
        let (pose, jacobian) = self.tool.at(&record.snapshot.state);
        let twist = jacobian.twist(&record.snapshot.state[jacobian.joints..]);
        let ([x, y, z], quaternion) = (pose.position.into(), pose.quaternion());
        let position = msg::Point { x, y, z };
        let [x, y, z, w] = quaternion;
        let pose = msg::Pose { position, orientation: msg::Quaternion { x, y, z, w } };
        let _ = self.poses.publish(&PoseStamped { header: header(), pose });
        let [linear, angular] = [0, 3].map(|first| vector(&twist.as_slice()[first..]));
        let twist = msg::Twist { linear, angular };
        let _ = self.twists.publish(&TwistStamped { header: header(), twist });
        let both = self.wrenches.iter().zip([record.wrench, record.wrench_deviation]);
        for (publisher, values) in both.filter(|it| it.1[0].is_finite()) {
            let wrench = msg::Wrench { force: vector(&values), torque: vector(&values[3..]) };
            let _ = publisher.publish(&WrenchStamped { header: header(), wrench });
        }
    }
}
