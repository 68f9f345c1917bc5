//! Reads joint trajectories, and serves the topic `controller/joint_trajectory`.

use futures::StreamExt;
use r2r::builtin_interfaces::msg::Duration;
use r2r::trajectory_msgs::msg::JointTrajectory;

use super::motions::Motions;
use super::tuning::not_negative;
use crate::control::motion::{
    GOAL_TIME, Given, Point, STOPPED, Tolerances, Trajectory, arrived, joints,
};
use crate::data::seconds;
use crate::error::Result;
use crate::ros::node::{Node, time_of};
use crate::runtime::Clock;

#[derive(Clone)]
pub(super) struct Trajectories {
    pub motions: Motions,
    pub clock: Clock,
    /// From the parameters.
    pub tolerances: Tolerances,
}

/// Serves the topic, and the action if it was built.
pub(super) fn serve(node: &mut Node, motions: Motions, clock: Clock) -> Result<()> {
    let all = Trajectories { motions, clock, tolerances: declare_tolerances(node)? };
    #[cfg(has_control_msgs)]
    super::action::serve(node, all.clone())?;
    #[cfg(not(has_control_msgs))]
    node.log.warn("no controller/follow_joint_trajectory: install control_msgs and build again");

    // Reliable, since each is sent once; and beside the services, since a long one takes time to read.
    let qos = r2r::QosProfile::default();
    let mut messages = node.services.subscribe("controller/joint_trajectory", qos)?;
    tokio::spawn(async move {
        while let Some(message) = messages.next().await {
            if let JointTrajectory { points, .. } = &message
                && points.is_empty()
            {
                let _ = all.motions.cancel(u64::MAX).await;
            } else if let Some(motion) = all.start(all.read(message)).await {
                let motions = all.motions.clone();
                tokio::spawn(async move { motions.ended(motion).await });
            }
        }
    });
    Ok(())
}

/// The names are those of ros2_control's joint trajectory controller.
fn declare_tolerances(node: &mut Node) -> Result<Tolerances> {
    let (robot, parameters) = (&node.system.robot, &mut node.parameters);
    let mut declare = |name: &str, default: f64, description| {
        parameters.checked(&format!("constraints.{name}"), default, description, not_negative)
    };
    let description = "Seconds after a trajectory's end in which to reach its goal; 0 for no limit";
    let goal_time = declare("goal_time", GOAL_TIME, description)?;
    let description = "The velocity below which a joint has stopped at its goal; 0 for any";
    let stopped = declare("stopped_velocity_tolerance", STOPPED, description)?;
    let (mut path, mut goal) = (Vec::<Given>::new(), Vec::<Given>::new());
    for (name, near) in joints(robot).iter().map(|joint| (joint.name.as_str(), arrived(joint))) {
        let description = "How far the joint may be from a trajectory; 0 for any distance";
        path.push((name, [declare(&format!("{name}.trajectory"), 0.0, description)?, 0.0]));
        let description = "How far the joint may be from a trajectory's end; 0 for any distance";
        goal.push((name, [declare(&format!("{name}.goal"), near, description)?, stopped]));
    }
    Ok(Tolerances::none(robot).with(robot, &path, &goal, goal_time)?)
}

pub(super) fn in_seconds(duration: &Duration) -> f64 {
    seconds(i64::from(duration.sec) * 1_000_000_000 + i64::from(duration.nanosec))
}

impl Trajectories {
    pub fn read(&self, message: JointTrajectory) -> Result<Trajectory> {
        let points = message.points.into_iter().map(|point| Point {
            time: in_seconds(&point.time_from_start),
            positions: point.positions,
            velocities: point.velocities,
            accelerations: point.accelerations,
        });
        let (robot, points) = (&self.motions.system.robot, points.collect::<Vec<_>>());
        let mut trajectory = Trajectory::new(robot, &message.joint_names, &points)?;
        let stamp = time_of(&message.header.stamp);
        // The steps' clock is steady, and parts from ROS time when the system's time is set.
        let now = self.clock.now().filter(|_| stamp != 0);
        trajectory.start = now.map(|now| seconds(now) + seconds(stamp - self.clock.stamp()));
        trajectory.tolerances = self.tolerances.clone();
        Ok(trajectory)
    }

    /// Returns the motion's number, or says why it is refused.
    pub async fn start(&self, trajectory: Result<Trajectory>) -> Option<u64> {
        let started = async { self.motions.start(Some(trajectory?)).await }.await;
        started.map_err(|why| self.motions.complain(format!("refusing a trajectory: {why}"))).ok()
    }
}
