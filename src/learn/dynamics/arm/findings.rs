//! What a model of an arm has learned, in the words of its URDF.

use crate::data::Digest;
use crate::model::dynamics::{DynamicsModel, Finding, FrictionCurves};
use crate::robot::arm::{Arm, Weight};

/// A joint must pass this many widths of its dry friction each way, for this share of the time.
const SLIDING: f64 = 2.0;
const SHARE: f64 = 0.02;

/// The payload, and each joint's friction, rotor and gain.
pub fn list(nominal: &Arm, model: &DynamicsModel) -> Vec<Finding> {
    let (posterior, curves) = (
        &model.posterior,
        FrictionCurves::new(nominal, &model.posterior, &model.structure.support),
    );
    let (learned, variances) = (nominal.with_weights(&posterior.mean), posterior.variances());
    let mut findings = Vec::new();
    for tip in nominal.tips() {
        let mass = Weight::inertial(tip).start;
        let name = match nominal.tips().count() {
            1 => "payload".into(),
            _ => format!("payload on {}", nominal.joints[tip].name),
        };
        let deviation = variances[mass].sqrt();
        findings.push(Finding {
            name,
            value: posterior.mean[mass],
            deviation,
            nominal: 0.0,
            unit: "kg".into(),
        });
    }
    for (j, (joint, drive)) in learned.joints.iter().zip(&learned.drives).enumerate() {
        let (length, effort) = joint.units();
        let inertia = if joint.slides { "kg" } else { "kg·m²" };
        let [dry, viscous] = curves.line(j);
        let alone = |weight: Weight| variances[weight.of(j)].sqrt();
        for (what, (value, deviation), nominal, unit) in [
            ("dry friction", dry, 0.0, effort.into()),
            ("viscous friction", viscous, 0.0, format!("{effort} per {length}/s")),
            ("rotor inertia", (drive.rotor, alone(Weight::Rotor)), 0.0, inertia.into()),
            (
                "gain",
                (drive.gain, drive.gain.powi(2) * alone(Weight::Weakness)),
                1.0,
                String::new(),
            ),
        ] {
            let name = format!("{what} of {}", joint.name);
            findings.push(Finding { name, value, deviation, nominal, unit });
        }
    }
    findings.retain(|finding| finding.value.is_finite() && finding.deviation.is_finite());
    findings
}

/// A warning for each joint that hardly moved both ways, and so can't show its friction.
pub fn still_joints(arm: &Arm, digest: &Digest) -> Vec<String> {
    let needed = SHARE * digest.states().count() as f64;
    let slides = |j: usize, sign: f64| {
        let speeds = digest.states().map(|state| sign * state[arm.joints.len() + j]);
        speeds.filter(|&speed| speed > SLIDING * arm.drives[j].width).count() as f64 >= needed
    };
    let still = (0..arm.joints.len()).filter(|&j| !(slides(j, 1.0) && slides(j, -1.0)));
    let warning = |j: usize| {
        format!(
            "the joint `{}` hardly moved both ways, so it is learned badly, and may set the whole arm's \
             error: record the reference of `gp-clf excite`",
            arm.joints[j].name
        )
    };
    still.map(warning).collect()
}
