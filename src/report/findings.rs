//! What a model of the dynamics has learned, as a table.

use super::{Table, number};
use crate::model::Model;

/// `None` for a model of the decay.
pub fn findings(model: &Model) -> Option<Table> {
    let (structure, names) = (&model.dynamics()?.structure, &model.fingerprint);
    let mut table = Table::default();
    // Names come from the file, and must not be able to steer a terminal.
    let mut fact = |name: String, text: String| {
        table.fact(&name.replace(char::is_control, " "), text.replace(char::is_control, " "))
    };
    structure.findings.iter().for_each(|finding| fact(finding.name.clone(), finding.to_string()));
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
    Some(table)
}
