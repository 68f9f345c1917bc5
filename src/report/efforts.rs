//! An arm's model in an engineer's terms: each joint's effort along a recording, and its friction.

use super::plot::{Axis, BLUE, Figure, GREY, Mark, SKY, WHITE};
use crate::eval::Candidate;
use crate::model::Model;
use crate::model::dynamics::FrictionCurves;

/// A curve has so many points to each side, and goes this many times as far as the data's speeds.
const POINTS: i32 = 60;
const BEYOND: f64 = 1.5;

/// Empty unless `model` is an arm's.
pub fn figures(model: &Model, candidate: &Candidate) -> Vec<Figure> {
    let Some((model, arm)) = model.dynamics().and_then(|it| Some((it, it.structure.arm.as_ref()?)))
    else {
        return Vec::new();
    };
    let curves = FrictionCurves::new(arm, &model.posterior, &model.structure.support);
    let efforts =
        arm.joints.iter().zip(&candidate.efforts).map(|(joint, [measured, predicted])| {
            Figure::new(
                format!("The effort of {}", joint.name),
                Axis::time(),
                Axis::new("effort", joint.units().1),
            )
            .with("measured", Mark::Solid(GREY, 2.6), measured.lines())
            .with("predicted", Mark::Solid(BLUE, 1.2), predicted.lines())
        });
    let frictions = arm.joints.iter().enumerate().map(|(j, joint)| {
        let ((length, effort), most) =
            (joint.units(), BEYOND * curves.fastest(j).max(arm.drives[j].width));
        // The points crowd around rest, where friction turns.
        let speeds = (-POINTS..=POINTS).map(|k| most * (f64::from(k) / f64::from(POINTS)).powi(3));
        let points: Vec<_> = speeds.map(|speed| (speed, curves.sum(j, &[(speed, 1.0)]))).collect();
        let line = |sides: f64| {
            points.iter().map(move |(speed, (mean, deviation))| [*speed, mean + sides * deviation])
        };
        let axes = (Axis::new("velocity", &format!("{length}/s")), Axis::new("friction", effort));
        Figure::new(format!("The friction of {}", joint.name), axes.0, axes.1)
            .with(
                "± 2σ",
                Mark::Area(SKY.towards(WHITE, 0.55)),
                vec![line(2.0).chain(line(-2.0).rev()).collect()],
            )
            .with("μ", Mark::Solid(BLUE, 1.2), vec![line(0.0).collect()])
    });
    efforts.chain(frictions).collect()
}
