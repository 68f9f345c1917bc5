//! The service `controller/set_goal`.

use r2r::gp_clf::srv::SetGoal::{Request, Response, Service};

use super::Handle;
use super::stepper::Order;
use crate::control::{Controller, Refusal};
use crate::error::{Error, Result, require};
use crate::robot::place_by_name;
use crate::ros::node::{Node, answer, verdict};
use crate::system::System;

/// A request, with room for the control thread's answer.
pub(super) struct GoalOrder {
    /// For each state; `None` only asks for the goal.
    values: Option<Vec<Option<f64>>>,
    refusal: Option<Refusal>,
    obstacle: Option<Refusal>,
    goal: Vec<f64>,
}

impl GoalOrder {
    /// Runs on the control thread.
    pub fn obey(&mut self, controller: &mut Controller) {
        self.refusal = self.values.as_ref().and_then(|values| controller.try_goal(values).err());
        self.obstacle = controller.goal_obstacle();
        self.goal.copy_from_slice(controller.goal());
    }
}

pub(super) fn serve(node: &mut Node, control: Handle) -> Result<()> {
    let qos = r2r::QosProfile::services_default();
    let (system, log) = (node.system.clone(), node.log.clone());
    answer::<Service, _>(&mut node.services, "controller/set_goal", qos, move |request| {
        let (system, log, control) = (system.clone(), log.clone(), control.clone());
        async move {
            let mut goal = Vec::new();
            let (success, message) = verdict(set(&system, &control, &request, &mut goal).await);
            match success {
                true => log.info(&message),
                false => log.warn(format!("refusing a goal: {message}")),
            }
            Response { success, message, goal }
        }
    })
}

/// Leaves in `goal` the one that holds afterwards, also if the new one is refused.
async fn set(
    system: &System,
    control: &Handle,
    request: &Request,
    goal: &mut Vec<f64>,
) -> Result<String> {
    let (robot, values) = (&system.robot, by_state(system, request));
    let order = GoalOrder {
        values: values.as_ref().ok().cloned(),
        refusal: None,
        obstacle: None,
        goal: vec![0.0; robot.states.len()],
    };
    let Order::Goal(answer) = control.order(Order::Goal(order)).await? else {
        return Err(Error::failed("the control thread answered another order"));
    };
    *goal = without_free(system, &answer.goal);
    values?;
    answer.refusal.map_or(Ok(()), |refusal| Err(refusal.error(robot)))?;
    let held = robot.states.iter().zip(&*goal).filter(|(_, value)| !value.is_nan());
    let held: Vec<_> = held.map(|(state, value)| format!("{} = {value:.4}", state.name)).collect();
    let doubt =
        answer.obstacle.map(|why| format!(", but by the running model {}", why.describe(robot)));
    Ok(format!("the goal is {}{}", held.join(", "), doubt.unwrap_or_default()))
}

fn by_state(system: &System, Request { names, values }: &Request) -> Result<Vec<Option<f64>>> {
    require!(
        !names.is_empty() && names.len() == values.len(),
        "give one value for each name, and at least one: `names` has {} and `values` has {}",
        names.len(),
        values.len()
    );
    let mut by_state = vec![None; system.robot.states.len()];
    let named = names.iter().map(String::as_str).zip(values.iter().copied());
    place_by_name(&system.robot.states, named, &mut by_state)?;
    Ok(by_state)
}

/// A state for a message: NaN where the system file gives no goal.
pub(super) fn without_free(system: &System, state: &[f64]) -> Vec<f64> {
    system
        .task
        .goal
        .iter()
        .zip(state)
        .map(|(goal, &value)| goal.map_or(f64::NAN, |_| value))
        .collect()
}
