//! What a model of the dynamics has learned, and how well it predicts, as tables.

use super::{Table, number, percent};
use crate::learn::Scores;
use crate::model::Model;
use crate::model::dynamics::{Finding, Structure};
use crate::system::System;

/// What an arm's model has learned of each joint.
const OF_JOINT: [&str; 4] = ["dry friction", "viscous friction", "rotor inertia", "gain"];

/// The error in each joint's effort, or in each state's rate. `None` for a model of the decay.
pub fn errors(system: &System, scores: &Scores) -> Option<Table> {
    let (mut table, names): (_, Vec<_>) = match system.require_arm("") {
        Ok((arm, _)) => (
            Table::new(["effort of", "RMSE", "the URDF's", "within μ ± βσ"]),
            arm.joints.iter().map(|joint| (&joint.name, format!(" {}", joint.units().1))).collect(),
        ),
        Err(_) => (
            Table::new(["rate of", "RMSE", "nominal RMSE", "within μ ± βσ"]),
            system.robot.states.iter().map(|state| (&state.name, String::new())).collect(),
        ),
    };
    for ((name, unit), score) in names.iter().zip(scores.rows()) {
        let errors = [score.rmse(), score.nominal_rmse()].map(|error| number(error) + unit);
        table.row(name, errors.into_iter().chain([percent(score.coverage())]));
    }
    (!scores.rates.is_empty()).then_some(table)
}

/// A list, and for an arm also a table with a row for each joint. A model of the decay has neither.
pub fn findings(model: &Model, system: Option<&System>) -> Vec<Table> {
    let structure = model.dynamics().map(|model| &model.structure);
    let both = structure.map(|it| [Some(list(it, model)), joints(system, it)]);
    both.into_iter().flatten().flatten().collect()
}

fn joints(
    system: Option<&System>,
    Structure { arm, drives, findings, .. }: &Structure,
) -> Option<Table> {
    let asked = system.and_then(|it| it.arm.as_ref()).map_or(&[][..], |arm| &arm.bandwidths);
    let borne = drives.margin.as_ref().map(|margin| margin.borne(asked));
    let mut table =
        Table::new(["joint"].into_iter().chain(OF_JOINT).chain(["bears a bandwidth of"]));
    for (j, joint) in arm.as_ref()?.joints.iter().enumerate() {
        let cell = |what: &str| {
            let found = findings.iter().find(|it| it.name == format!("{what} of {}", joint.name));
            found.map_or(number(f64::NAN), |it| Finding { nominal: 0.0, ..it.clone() }.to_string())
        };
        let bandwidth = borne.map_or(number(f64::NAN), |all| number(all[j]) + " rad/s");
        table.row(&joint.name, OF_JOINT.map(cell).into_iter().chain([bandwidth]));
    }
    Some(table)
}

fn list(structure: &Structure, Model { fingerprint: names, .. }: &Model) -> Table {
    let mut table = Table::default();
    // Names come from the file, and must not be able to steer a terminal.
    let mut fact = |name: String, text: String| {
        table.fact(&name.replace(char::is_control, " "), text.replace(char::is_control, " "))
    };
    let is_of_joint = |it: &&Finding| {
        structure.arm.is_some() && OF_JOINT.iter().any(|what| it.name.starts_with(what))
    };
    for finding in structure.findings.iter().filter(|it| !is_of_joint(it)) {
        fact(finding.name.clone(), finding.to_string());
    }
    if let Some(arm) = structure.arm.as_ref().filter(|arm| !arm.kinds.is_empty()) {
        let mut kinds: Vec<_> = arm.kinds.iter().map(|kind| kind.name()).collect();
        kinds.dedup();
        fact("further terms".into(), kinds.join(", "));
    }
    if structure.drives.velocity_lag > 0.0 {
        fact(
            "lag of the velocities".into(),
            format!("{:.1} ms", 1e3 * structure.drives.velocity_lag),
        );
    }
    for component in &structure.components {
        let lengths = component.features.iter().zip(&component.basis.lengthscales);
        let over: Vec<_> = lengths
            .map(|(&i, &length)| format!("{} within {}", names.states[i], number(length)))
            .collect();
        let factor = component
            .column
            .checked_sub(1)
            .map_or(String::new(), |j| format!(" times {}", names.inputs[j]));
        fact(
            format!("no term, in the rate of {}", names.states[component.state]),
            format!(
                "about {}{factor}, which changes with {}",
                number(component.amplitude),
                over.join(" and ")
            ),
        );
    }
    table
}
