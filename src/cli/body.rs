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
            "nearest  {a} and {b}, whose spheres are {millimetres:.0} mm apart at the goal"
        ))?;
    }
    Ok(json!({
        "links": links,
        "clearance": body.clearance,
        "checked": body.checked.iter().map(names).collect::<Vec<_>>(),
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
