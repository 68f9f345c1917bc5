//! What a certificate rests on, in words.

use super::proof::REACH;
use super::space::Space;

pub fn list(space: &Space, beta: f64, proved: bool) -> Vec<String> {
    let system = space.system;
    let mut list = vec![
        format!("the true error in V̇ is at most μ + βσ, with β = {beta:.4}, all over the set"),
        "the error holds no surprise between the states of the data, or just beside them".into(),
        "the state is exact, and the input acts at once and is not held over a period".into(),
    ];
    if system.robot.inputs.iter().any(|input| input.max_rate.is_finite()) {
        list.push("the inputs' `max_rate` does not bind".into());
    }
    for (i, low, high) in space.assumed_ranges() {
        let name = &system.robot.states[i].name;
        list.push(format!("`{name}`, which has no goal, stays from {low} to {high}"));
    }
    let ignored = (0..system.robot.states.len())
        .filter(|i| system.task.goal[*i].is_none() && !space.free.contains(i))
        .map(|i| format!("the error does not depend on `{}`", system.robot.states[i].name));
    list.extend(ignored);
    if system.task.clf.expression.is_some() {
        list.push(if proved {
            format!("the set has no separate piece over {REACH} times as far from the goal")
        } else {
            "the set has no piece that is cut off from the goal".into()
        });
    }
    list
}
