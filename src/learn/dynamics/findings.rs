//! What a model has learned, in the words of its system file.

use nalgebra::DVector;

use crate::model::dynamics::{DynamicsModel, Finding, Regressors};
use crate::robot::{Physics, Robot, Term};

/// The data say nothing of a parameter whose posterior is within this share of its prior.
const UNTOUCHED: f64 = 0.05;

/// Each parameter, gain, friction and offset, at the state `usual`. `sizes` are the states' sizes.
pub fn list(
    robot: &Robot,
    physics: &Physics,
    model: &DynamicsModel,
    usual: &[f64],
    sizes: &[f64],
) -> Vec<Finding> {
    let DynamicsModel { structure, posterior } = model;
    let variances = posterior.variances();
    let weight = |k: usize| structure.centre[k] + posterior.mean[k];
    let is_untouched = |k: usize| {
        let prior = structure.priors[k];
        variances[k].sqrt() > (1.0 - UNTOUCHED) * prior && weight(k).abs() < UNTOUCHED * prior
    };
    let mut findings = Vec::new();
    for (k, term) in structure.terms.iter().enumerate() {
        let (value, deviation) = (weight(k), variances[k].sqrt());
        let (name, value, deviation, nominal) = match term {
            // It would repeat the file's guess, as if that had been measured.
            Term::Parameter { .. } if is_untouched(k) => continue,
            Term::Parameter { name, nominal } if *nominal == 0.0 => {
                (name.clone(), value, deviation, 0.0)
            }
            Term::Parameter { name, nominal } => {
                let value = nominal * value.exp();
                (name.clone(), value, value.abs() * deviation, *nominal)
            }
            Term::Gain { input } => {
                (format!("gain of {}", robot.inputs[*input].name), 1.0 + value, deviation, 1.0)
            }
            Term::User { state, text } => {
                (format!("{text} in {}", robot.states[*state].name), value, deviation, 0.0)
            }
            _ => continue,
        };
        findings.push(Finding { name, value, deviation, nominal, unit: String::new() });
    }

    // Several terms may share one effect, and the data then know only their sum.
    let (n, root) = (usual.len(), posterior.root());
    let mut regressors = Regressors::new(&structure.expansion, structure.terms.len(), &[], false);
    let mut add =
        |name: &str, state: usize, factor: f64, per: &str, is_part: &dyn Fn(&Term) -> bool| {
            let (mut moving, mut sliding) = (usual.to_vec(), usual.to_vec());
            if factor != 1.0 {
                (moving[state], sliding[state]) = (sizes[state], sizes[state]);
            }
            regressors.evaluate(&moving, &sliding);
            let mut features = DVector::zeros(posterior.mean.len());
            for (entry, value) in regressors.entries.iter().zip(&regressors.values) {
                let counts = entry.state == state && is_part(&structure.terms[entry.weight]);
                features[entry.weight] += if counts { factor * value } else { 0.0 };
            }
            let unit_of = |name: &str, unit: &str| {
                if unit.is_empty() { name.to_owned() } else { unit.to_owned() }
            };
            let own = unit_of(&robot.states[state].name, &robot.states[state].unit);
            let (scale, unit) = match robot.direct_inputs(state)[..] {
                [j] => {
                    let (input, gain) = (&robot.inputs[j], regressors.field[(1 + j) * n + state]);
                    (gain.abs().recip(), unit_of(&input.name, &input.unit))
                }
                _ => (1.0, format!("{own} a second")),
            };
            findings.push(Finding {
                name: format!("{name} {}", robot.states[state].name),
                value: scale
                    * (0..structure.terms.len()).map(|k| features[k] * weight(k)).sum::<f64>(),
                deviation: scale * (&root * features).norm(),
                nominal: 0.0,
                unit: if per.is_empty() { unit } else { format!("{unit}{per}{own}") },
            });
        };
    for &k in &physics.velocities {
        add(
            "more dry friction on",
            k,
            -1.0,
            "",
            &|term| matches!(term, Term::DryFriction { velocity, .. } | Term::SpeedFriction { velocity, .. } if *velocity == k),
        );
        add(
            "more viscous friction on",
            k,
            -1.0 / sizes[k],
            " per ",
            &|term| matches!(term, Term::ViscousFriction { velocity, .. } if *velocity == k),
        );
    }
    for &state in &physics.learned {
        add("constant push on", state, 1.0, "", &|term| {
            matches!(term, Term::Offset { .. } | Term::InputOffset { .. })
        });
    }
    findings.retain(|finding| finding.value.is_finite() && finding.deviation.is_finite());
    findings
}
