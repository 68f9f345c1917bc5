//! The action `controller/follow_joint_trajectory`. It is built where control_msgs is installed.

use std::time::Duration;

use futures::{Stream, StreamExt};
use r2r::control_msgs::action::FollowJointTrajectory::{self, Action, Feedback, Goal};
use r2r::control_msgs::msg::JointTolerance;
use r2r::trajectory_msgs::msg::JointTrajectoryPoint;
use r2r::{ActionServerCancelRequest, ActionServerGoal};
use tokio::task::block_in_place;

use super::trajectories::{Trajectories, in_seconds};
use crate::data::nanoseconds;
use crate::error::Result;
use crate::ros::node::{Node, printable, stamp};
use crate::runtime::motion::{Given, Progress, Trajectory, joints};

const FEEDBACK_PERIOD: Duration = Duration::from_millis(50);

pub(super) fn serve(node: &mut Node, trajectories: Trajectories) -> Result<()> {
    let name = "controller/follow_joint_trajectory";
    let mut requests = node.services.create_action_server::<Action>(name)?;
    tokio::spawn(async move {
        while let Some(mut request) = requests.next().await {
            let trajectory = read(&trajectories, std::mem::take(&mut request.goal));
            let Some(motion) = trajectories.start(trajectory).await else {
                // That fails only when the client has gone.
                let _ = block_in_place(|| request.reject());
                continue;
            };
            if let Ok((goal, cancels)) = block_in_place(|| request.accept()) {
                tokio::spawn(attend(trajectories.clone(), motion, goal, cancels));
            } else {
                // The client does not know that the arm moves, and could not stop it.
                let _ = trajectories.motions.cancel(motion).await;
            }
        }
    });
    Ok(())
}

fn read(trajectories: &Trajectories, goal: Goal) -> Result<Trajectory> {
    fn given(tolerances: &[JointTolerance]) -> Vec<Given<'_>> {
        tolerances.iter().map(|each| (&each.name[..], [each.position, each.velocity])).collect()
    }
    let mut trajectory = trajectories.read(goal.trajectory)?;
    trajectory.tolerances = trajectory.tolerances.with(
        &trajectories.motions.system.robot,
        &given(&goal.path_tolerance),
        &given(&goal.goal_tolerance),
        in_seconds(&goal.goal_time_tolerance),
    )?;
    Ok(trajectory)
}

/// Sends feedback until the motion ends, and then the result.
async fn attend(
    trajectories: Trajectories,
    motion: u64,
    mut goal: ActionServerGoal<Action>,
    mut cancels: impl Stream<Item = ActionServerCancelRequest> + Unpin,
) {
    let motions = &trajectories.motions;
    let mut ended = std::pin::pin!(motions.ended(motion));
    let mut is_canceled = false;
    let ending = loop {
        tokio::select! {
            ending = &mut ended => break ending,
            Some(request) = cancels.next() => {
                request.accept();
                is_canceled = true;
                let _ = motions.cancel(motion).await;
            }
            () = tokio::time::sleep(FEEDBACK_PERIOD) => {
                let progress = motions.progress();
                if progress.motion == motion {
                    let feedback = feedback(&trajectories, &progress);
                    let _ = block_in_place(|| goal.publish_feedback(feedback));
                }
            }
        }
    };
    let result = FollowJointTrajectory::Result {
        error_code: ending.code(),
        error_string: printable(ending.describe(&motions.system.robot)),
    };
    // Once a cancel is accepted, r2r ends the goal in no other way.
    let _ = block_in_place(|| match result.error_code {
        _ if is_canceled => goal.cancel(result),
        0 => goal.succeed(result),
        _ => goal.abort(result),
    });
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
