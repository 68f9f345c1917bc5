//! The action `controller/follow_joint_trajectory`. It is built where control_msgs is installed.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use r2r::ServiceRequest;
use r2r::action_msgs::msg::GoalInfo;
use r2r::control_msgs::action::FollowJointTrajectory::{self, Feedback, Goal, SendGoal};
use r2r::control_msgs::msg::JointTolerance;
use r2r::trajectory_msgs::msg::JointTrajectoryPoint;
use tokio::time::MissedTickBehavior;

use super::action_server::{ActionServer, Request};
use super::trajectories::{Trajectories, in_seconds};
use crate::control::motion::{Ending, Given, Progress, Trajectory, joints};
use crate::data::nanoseconds;
use crate::error::{Error, Result};
use crate::ros::node::{Node, printable, respond, stamp};

const FEEDBACK_PERIOD: Duration = Duration::from_millis(50);

pub(super) fn serve(node: &mut Node, trajectories: Trajectories) -> Result<()> {
    let name = "controller/follow_joint_trajectory";
    let (mut server, mut requests) = ActionServer::new(&mut node.services, name)?;
    tokio::spawn(async move {
        let motions = &trajectories.motions;
        let mut endings = FuturesUnordered::new();
        let mut ticks = tokio::time::interval(FEEDBACK_PERIOD);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            tokio::select! {
                request = requests.next() => match request {
                    Some(Request::Goal(request)) => {
                        let started = start(&trajectories, &mut server, *request).await;
                        endings.extend(started.map(async |it| (it, motions.ended(it).await)));
                    }
                    Some(Request::Cancel(request)) => {
                        for motion in server.cancel(request) {
                            let _ = motions.cancel(motion).await;
                        }
                    }
                    Some(Request::Result(request)) => server.ask(request),
                    None => break,
                },
                Some((motion, ending)) = endings.next() => {
                    let result = FollowJointTrajectory::Result {
                        error_code: ending.code(),
                        error_string: printable(ending.describe(&motions.system.robot)),
                    };
                    server.end(motion, ending == Ending::Canceled, result);
                }
                _ = ticks.tick(), if !endings.is_empty() => {
                    let progress = *motions.bulletin.progress.borrow();
                    server.report(progress.motion, || feedback(&trajectories, &progress));
                }
            }
        }
    });
    Ok(())
}

/// Accepts or rejects a goal. Returns its motion's number.
async fn start(
    trajectories: &Trajectories,
    server: &mut ActionServer,
    mut request: ServiceRequest<SendGoal::Service>,
) -> Option<u64> {
    let SendGoal::Request { goal_id, goal } = std::mem::take(&mut request.message);
    let trajectory = if server.knows(&goal_id) {
        Err(Error::input("an earlier goal has the same id"))
    } else {
        read(trajectories, goal)
    };
    let motion = trajectories.start(trajectory).await;
    let stamp = stamp(trajectories.clock.stamp());
    let reply = SendGoal::Response { accepted: motion.is_some(), stamp: stamp.clone() };
    let (delivery, motion) = (respond(request, reply), motion?);
    server.accept(motion, GoalInfo { goal_id, stamp });
    let motions = trajectories.motions.clone();
    tokio::spawn(async move {
        if !delivery.await.unwrap_or(false) {
            // The client does not know that the arm moves, and could not stop it.
            let _ = motions.cancel(motion).await;
        }
    });
    Some(motion)
}

fn read(trajectories: &Trajectories, goal: Goal) -> Result<Trajectory> {
    fn given(tolerances: &[JointTolerance]) -> Vec<Given<'_>> {
        tolerances.iter().map(|each| (&each.name[..], [each.position, each.velocity])).collect()
    }
    let mut trajectory = trajectories.read(goal.trajectory)?;
    trajectory.require_rest(&trajectories.motions.system.robot)?;
    trajectory.tolerances = trajectory.tolerances.with(
        &trajectories.motions.system.robot,
        &given(&goal.path_tolerance),
        &given(&goal.goal_tolerance),
        in_seconds(&goal.goal_time_tolerance),
    )?;
    Ok(trajectory)
}

fn feedback(trajectories: &Trajectories, progress: &Progress) -> Feedback {
    let joints = joints(&trajectories.motions.system.robot);
    let (count, time) = (joints.len(), stamp(nanoseconds(progress.time)));
    let point = |state: &[f64], accelerations: &[f64]| JointTrajectoryPoint {
        positions: state[..count].to_vec(),
        velocities: state[count..2 * count].to_vec(),
        accelerations: accelerations.to_vec(),
        effort: Vec::new(),
        time_from_start: r2r::builtin_interfaces::msg::Duration {
            sec: time.sec,
            nanosec: time.nanosec,
        },
    };
    let mut feedback = Feedback::default();
    feedback.header.stamp = stamp(trajectories.clock.stamp());
    feedback.joint_names = joints.iter().map(|joint| joint.name.clone()).collect();
    feedback.desired = point(&progress.desired.state, &progress.desired.accelerations[..count]);
    feedback.actual = point(&progress.actual, &[]);
    feedback.error = point(&progress.error, &[]);
    feedback
}
