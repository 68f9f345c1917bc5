//! What `gp-clf check` says of an arm's spheres.

use serde_json::{Value, json};

use super::Output;
use crate::collision::{Cell, Scene, Screen, Verdict};
use crate::error::Result;
use crate::system::System;

/// Prints the fit, the pairs and the obstacles. Returns them as JSON.
pub fn describe(system: &System, out: &Output) -> Result<Value> {
    let Some((arm, cell @ Cell { body, obstacles })) = system.cell() else {
        if system.arm.is_some() {
            out.text("body     has no spheres, so nothing keeps it from a collision")?;
        }
        return Ok(Value::Null);
    };
    let mut links = Vec::new();
    for part in &body.parts {
        let (name, excess) = (part.name.as_str(), part.excess);
        let spheres =
            part.tree.spheres().map(|it| [it.centre.x, it.centre.y, it.centre.z, it.radius]);
        let spheres: Vec<_> = spheres.collect();
        let (count, millimetres) = (spheres.len(), 1e3 * excess);
        out.text(format!(
            "body     {name}: {count} spheres, up to {millimetres:.0} mm outside it"
        ))?;
        let joint = part.joint.map(|joint| &arm.body(joint).0.name);
        links.push(json!({"name": name, "joint": joint, "spheres": spheres, "excess": excess}));
    }
    let names = |pair: &[usize; 2]| pair.map(|part| body.parts[part].name.as_str());
    out.text(format!(
        "pairs    {} are kept {:.0} mm apart, and {} are left out",
        body.checked.len(),
        1e3 * body.clearance,
        body.left_out.len()
    ))?;
    for kept in &body.checked {
        let [a, b] = names(&kept.parts);
        if let Some(chart) = &kept.chart {
            let joints: Vec<_> =
                chart.axes.iter().map(|it| &arm.joints[it.joint].name[..]).collect();
            out.text(format!(
                "pair     {a} and {b} are kept apart by the angle of {}",
                joints.join(" and of ")
            ))?;
        } else if kept.spared > 0.0 {
            let millimetres = 1e3 * (body.clearance - kept.spared);
            out.text(format!(
                "pair     {a} and {b} often pass close, and keep only {millimetres:.0} mm"
            ))?;
        }
    }
    let mut left_out = Vec::new();
    for (pair, verdict) in &body.left_out {
        let ([a, b], why) = (names(pair), why(*verdict));
        if let Verdict::Close(share) = *verdict {
            let touch = match share {
                0.0 => "never touch".into(),
                _ => format!("may touch in {:.1} % of them", 100.0 * share),
            };
            out.text(format!("left out {a} and {b}, which pass close in many poses, and {touch}"))?;
        }
        left_out.push(json!({"links": [a, b], "why": why}));
    }
    let obstacles: Vec<_> = obstacles.iter().map(|entry| entry.0.as_str()).collect();
    if !obstacles.is_empty() {
        out.text(format!("cell     {}", obstacles.join(", ")))?;
    }
    let mut screen = Screen::new(Scene::new(arm, cell), arm.joints.len(), system.period());
    if let Some(pair) = screen.measure(&system.task.goal_state) {
        let ([a, b], millimetres) = (pair.names(), 1e3 * pair.distance);
        out.text(format!(
            "nearest  {a} and {b}, which have {millimetres:.0} mm to spare at the goal"
        ))?;
    }
    Ok(json!({
        "links": links,
        "clearance": body.clearance,
        "checked": body.checked.iter().map(|it| names(&it.parts)).collect::<Vec<_>>(),
        "left_out": left_out,
        "obstacles": obstacles,
    }))
}

fn why(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Disabled => "srdf",
        Verdict::Joined => "joined",
        Verdict::Close(_) => "close",
        _ => "apart",
    }
}
