//! `gp-clf step`

use std::path::PathBuf;

use serde_json::json;

use super::Output;
use crate::control::Controller;
use crate::data::csv::{Column, read_columns};
use crate::error::Result;
use crate::model::Model;

#[derive(clap::Args)]
pub struct Args {
    /// The system file
    system: PathBuf,
    /// The model file [default: none, for the nominal CLF-QP]
    #[arg(long)]
    model: Option<PathBuf>,
    /// A CSV file with a column for each state. Each row is a step of its own, with no rate limit
    #[arg(long, value_name = "CSV")]
    states: PathBuf,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let system = out.load_system(&args.system)?;
    let mut controller = Controller::new(&system);
    if let Some(path) = &args.model {
        controller.set_model(&Model::load_for(path, &system)?)?;
    }
    // A file that turns out to be bad must not leave half a table behind.
    let mut steps = Vec::new();
    let columns: Vec<_> =
        system.robot.states.iter().map(|s| Column::required(&s.name, &s.unit)).collect();
    read_columns(&args.states, &columns, |state| {
        controller.reset();
        steps.push(controller.step(0.0, state).clone());
        Ok(())
    })?;
    if out.is_json() {
        let rows: Vec<_> = steps.iter().map(|step| {
            json!({"input": step.command, "slack": step.slack, "mu": step.mu, "sigma": step.sigma, "status": step.outcome.name()})
        }).collect();
        return out.json(json!({"inputs": system.input_names(), "steps": rows}));
    }
    // A name holds only letters, digits and `_`, so it needs no quoting and cannot be a formula.
    out.text(format_args!("{},slack,mu,sigma,status", system.input_names().join(",")))?;
    steps.iter().try_for_each(|step| {
        let numbers: String = step
            .command
            .iter()
            .chain([&step.slack, &step.mu, &step.sigma])
            .map(|value| format!("{value:?},"))
            .collect();
        out.text(format_args!("{numbers}{}", step.outcome.name()))
    })
}
