//! `gp-clf check`

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde_json::json;

use super::Output;
use super::certify::describe_goal;
use crate::error::{Result, Within};
use crate::robot::arm::{Arm, Follower};
use crate::system::{ArmSettings, Centre, System};
use crate::task::Barriers;

#[derive(clap::Args)]
pub struct Args {
    /// The system file
    system: PathBuf,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let system = System::load(&args.system)?;
    system.task.linear.require_equilibrium().within(args.system.display())?;
    // Where the linearisation is uncontrollable, only a CLF of higher order can still be right.
    let best = system.task.best_decay_rate();
    if best.is_some() {
        system
            .task
            .linear
            .require_stabilisable()
            .within("dynamics")
            .within(args.system.display())?;
    }
    let mut warnings = system.warnings();
    warnings.extend(crate::certify::slack_warning(&system));
    if let Err(cause) = system.simulation.plant.affine("that") {
        warnings.push(format!("not checking that the plant can hold the goal: {cause}"));
    }
    warnings
        .iter()
        .for_each(|warning| out.warn(format_args!("{}: {warning}", args.system.display())));

    let tracked: Vec<_> =
        system.task.linear.states.iter().map(|&i| &system.robot.states[i].name[..]).collect();
    let matrix = rows(&system.task.clf.matrix);
    out.text(format!("system   {}", system.name))?;
    let task = &system.task;
    let feedback = task.feedback.as_ref().filter(|_| system.controller.centre == Centre::Feedback);
    let feedback = feedback.map(|feedback| rows(&feedback.gain));
    if let Ok((arm, settings)) = system.require_arm("") {
        describe_arm(&system, arm, settings, out)?;
    } else {
        out.text(format!("states   {}", system.state_names().join(", ")))?;
        out.text(format!("inputs   {}", system.input_names().join(", ")))?;
        out.text(format!("trim     {:.4?}", system.task.linear.trim))?;
        out.text(format!("goal     {}", describe_goal(&system.state_names(), &task.goal)))?;
        if let Some(expression) = &system.task.clf.expression {
            out.text(format!("CLF      V = {expression}, which near the goal is"))?;
        }
        out.text(format!("CLF      V = eᵀPe, with e = [{}] − goal and P =", tracked.join(", ")))?;
        for row in &matrix {
            out.text(format!(
                "       {}",
                row.iter().map(|value| format!(" {value:10.4}")).collect::<String>()
            ))?;
        }
        if let Some(gain) = &feedback {
            out.text(format!("feedback u = feed-forward − Ke near the goal, with K = {gain:.4?}"))?;
        }
    }
    let body = super::body::describe(&system, out)?;
    let Barriers { list, sources, .. } = &system.barriers;
    for barrier in &list[..sources.len()] {
        out.text(format!("barrier  {}, of relative degree {}", barrier.name, barrier.degree))?;
    }
    if system.barriers.keeps_envelope() {
        out.text(format!("barrier  each of the joints' {} limits", list.len() - sources.len()))?;
    }
    let barriers = list.iter().map(|it| json!({"name": it.name, "relative_degree": it.degree}));
    let allowed = match best {
        Some(rate) if rate.is_finite() => format!("the best near the goal is {rate:.3}"),
        Some(_) => "near the goal, only the input limits bound it".into(),
        None => {
            "the best is not known, since V or the dynamics have no regular expansion at the goal"
                .into()
        }
    };
    out.text(format!(
        "decay    the controller asks for {:.3}; {allowed}",
        system.controller.decay_rate
    ))?;
    let states = system.robot.states.iter().map(|it| (&it.name, [it.min, it.max]));
    let inputs = system.robot.inputs.iter().map(|it| (&it.name, [it.min, it.max]));
    out.json(json!({
        "name": system.name,
        "states": system.state_names(),
        "inputs": system.input_names(),
        "limits": states.chain(inputs).collect::<BTreeMap<_, _>>(),
        "trim": system.task.linear.trim,
        "clf": {"states": tracked, "matrix": matrix, "expression": system.task.clf.expression},
        "goal": task.goal,
        "input_weights": task.given.input_weights,
        "slack_weight": system.controller.slack_weight,
        "feedback": feedback,
        "decay_rate": system.controller.decay_rate,
        "barriers": barriers.collect::<Vec<_>>(),
        "tool": system.arm.as_ref().map(|arm| &arm.tool.link.name),
        "collision": body,
        "best_decay_rate": best,
        "warnings": warnings,
    }))
}

fn describe_arm(system: &System, arm: &Arm, settings: &ArmSettings, out: &Output) -> Result<()> {
    let width = arm.joints.iter().map(|joint| joint.name.chars().count()).fold(8, usize::max);
    let heads = ["min", "max", "goal", "velocity", "effort", "to hold", "rotor", "bandwidth"];
    out.text(format!("{:width$}{}", "joint", heads.map(|head| format!(" {head:>9}")).concat()))?;
    for (j, (joint, rating)) in arm.joints.iter().zip(&settings.ratings).enumerate() {
        let (goal, trim) = (system.task.goal_state[j], system.task.linear.trim[j]);
        let values = [
            rating.lower,
            rating.upper,
            goal,
            rating.velocity,
            rating.effort,
            trim,
            arm.drives[j].rotor,
            settings.bandwidths[j],
        ];
        out.text(format!(
            "{:width$}{}",
            joint.name,
            values.map(|value| format!(" {value:9.3}")).concat()
        ))?;
    }
    let carrier = if arm.firmware.is_some() { ", whose weight the firmware carries" } else { "" };
    out.text(format!("moves    {:.3} kg{carrier}", arm.mass(None)))?;
    out.text(format!("tool     {}", settings.tool.link.name))?;
    for Follower { joint, leader, factor, .. } in &arm.followers {
        let (joint, leader) = (&joint.name, &arm.joints[*leader].name);
        out.text(format!("linkage  {joint} moves {factor} times as far as {leader}"))?;
    }
    let locked: Vec<_> =
        settings.locked.iter().map(|(joint, at)| format!("{joint} at {at}")).collect();
    if locked.is_empty() { Ok(()) } else { out.text(format!("locked   {}", locked.join(", "))) }
}

fn rows(matrix: &nalgebra::DMatrix<f64>) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}
