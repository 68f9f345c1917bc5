//! ROS 2's protocol for the trajectory action: three services, two topics, and each goal's state.
//!
//! r2r 0.9.7's own server keeps a core busy from ten seconds after its first goal, leaves a canceled
//! goal "canceling", may not answer a cancel, and replies from freed memory about an unknown goal.

use std::collections::VecDeque;

use futures::{Stream, StreamExt, stream_select};
use r2r::action_msgs::msg::{GoalInfo, GoalStatus, GoalStatusArray};
use r2r::action_msgs::srv::CancelGoal;
use r2r::builtin_interfaces::msg::Time;
use r2r::control_msgs::action::FollowJointTrajectory::{
    self, Feedback, FeedbackMessage, GetResult, SendGoal,
};
use r2r::unique_identifier_msgs::msg::UUID;
use r2r::{Publisher, QosProfile, ServiceRequest};

use crate::error::Result;
use crate::ros::node::respond;

const EXECUTING: i8 = GoalStatus::STATUS_EXECUTING as i8;
const CANCELING: i8 = GoalStatus::STATUS_CANCELING as i8;
const CANCELED: i8 = GoalStatus::STATUS_CANCELED as i8;
/// The results of so many goals are kept for a client that asks late.
const KEPT: usize = 100;

pub(super) enum Request {
    Goal(Box<ServiceRequest<SendGoal::Service>>),
    Cancel(ServiceRequest<CancelGoal::Service>),
    Result(ServiceRequest<GetResult::Service>),
}

/// A goal that was accepted.
struct Goal {
    motion: u64,
    state: GoalStatus,
    result: Option<FollowJointTrajectory::Result>,
    /// Those who wait for the result.
    waiting: Vec<ServiceRequest<GetResult::Service>>,
}

impl Goal {
    fn answer(&mut self) {
        let Some(result) = &self.result else { return };
        for request in self.waiting.drain(..) {
            let (status, result) = (self.state.status, result.clone());
            respond(request, GetResult::Response { status, result });
        }
    }
}

pub(super) struct ActionServer {
    /// The oldest first.
    goals: VecDeque<Goal>,
    states: Publisher<GoalStatusArray>,
    feedback: Publisher<FeedbackMessage>,
}

impl ActionServer {
    pub fn new(
        node: &mut r2r::Node,
        name: &str,
    ) -> Result<(Self, impl Stream<Item = Request> + Unpin + use<>)> {
        let (name, qos) = (|part| format!("{name}/_action/{part}"), QosProfile::services_default);
        let latched = QosProfile::default().keep_last(1).transient_local();
        let server = Self {
            goals: VecDeque::new(),
            states: node.create_publisher(&name("status"), latched)?,
            feedback: node.create_publisher(&name("feedback"), QosProfile::default())?,
        };
        let goals =
            node.create_service(&name("send_goal"), qos())?.map(Box::new).map(Request::Goal);
        let cancels = node.create_service(&name("cancel_goal"), qos())?.map(Request::Cancel);
        let results = node.create_service(&name("get_result"), qos())?.map(Request::Result);
        Ok((server, stream_select!(goals, cancels, results)))
    }

    pub fn knows(&self, id: &UUID) -> bool {
        self.goals.iter().any(|goal| goal.state.goal_info.goal_id == *id)
    }

    pub fn accept(&mut self, motion: u64, goal_info: GoalInfo) {
        if self.goals.len() >= KEPT && self.goals[0].result.is_some() {
            self.goals.pop_front();
        }
        let state = GoalStatus { goal_info, status: EXECUTING };
        self.goals.push_back(Goal { motion, state, result: None, waiting: Vec::new() });
        self.publish_states();
    }

    /// Returns the motions to stop. A request names a goal, or a time up to which they were accepted,
    /// or both. With neither it means all.
    pub fn cancel(&mut self, request: ServiceRequest<CancelGoal::Service>) -> Vec<u64> {
        let GoalInfo { goal_id, stamp } = &request.message.goal_info;
        let order = |time: &Time| (time.sec, time.nanosec);
        let has_id = goal_id.uuid.iter().any(|&byte| byte != 0);
        let has_stamp = order(stamp) != (0, 0);
        let (mut motions, mut goals_canceling) = (Vec::new(), Vec::new());
        for Goal { motion, state, .. } in self.goals.iter_mut().filter(|it| it.result.is_none()) {
            let is_early =
                if has_stamp { order(&state.goal_info.stamp) <= order(stamp) } else { !has_id };
            if is_early || state.goal_info.goal_id == *goal_id {
                state.status = CANCELING;
                motions.push(*motion);
                goals_canceling.push(state.goal_info.clone());
            }
        }
        let return_code = match has_id && !has_stamp && motions.is_empty() {
            false => CancelGoal::Response::ERROR_NONE as i8,
            true if self.knows(goal_id) => CancelGoal::Response::ERROR_GOAL_TERMINATED as i8,
            true => CancelGoal::Response::ERROR_UNKNOWN_GOAL_ID as i8,
        };
        self.publish_states();
        respond(request, CancelGoal::Response { return_code, goals_canceling });
        motions
    }

    /// Replies once the goal has ended.
    pub fn ask(&mut self, request: ServiceRequest<GetResult::Service>) {
        let id = &request.message.goal_id;
        if let Some(goal) = self.goals.iter_mut().find(|it| it.state.goal_info.goal_id == *id) {
            goal.waiting.push(request);
            goal.answer();
        } else {
            let status = GoalStatus::STATUS_UNKNOWN as i8;
            respond(request, GetResult::Response { status, ..Default::default() });
        }
    }

    /// Does nothing unless that motion is a goal's that runs.
    pub fn report(&mut self, motion: u64, feedback: impl FnOnce() -> Feedback) {
        let Some(goal) = self.running(motion) else { return };
        let goal_id = goal.state.goal_info.goal_id.clone();
        let _ = self.feedback.publish(&FeedbackMessage { goal_id, feedback: feedback() });
        // A client ignores a state that overtakes the acceptance, and then would not cancel.
        self.publish_states();
    }

    pub fn end(&mut self, motion: u64, is_canceled: bool, result: FollowJointTrajectory::Result) {
        let Some(goal) = self.running(motion) else { return };
        goal.state.status = match result.error_code {
            _ if is_canceled || goal.state.status == CANCELING => CANCELED,
            0 => GoalStatus::STATUS_SUCCEEDED as i8,
            _ => GoalStatus::STATUS_ABORTED as i8,
        };
        goal.result = Some(result);
        goal.answer();
        self.publish_states();
    }

    fn running(&mut self, motion: u64) -> Option<&mut Goal> {
        self.goals.iter_mut().find(|goal| goal.motion == motion && goal.result.is_none())
    }

    fn publish_states(&self) {
        let status_list = self.goals.iter().map(|goal| goal.state.clone()).collect();
        let _ = self.states.publish(&GoalStatusArray { status_list });
    }
}
