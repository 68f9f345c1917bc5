//! `gp-clf step`

use std::ops::ControlFlow;
use std::path::PathBuf;

use serde_json::json;

use super::Output;
use crate::control::{Controller, Step};
use crate::data::csv::{Column, Source};
use crate::error::Result;
use crate::model::Model;

#[derive(clap::Args)]
pub struct Args {
    /// The system file
    system: PathBuf,
    /// The model file [default: none, for the nominal CLF-QP]
    #[arg(long)]
    model: Option<PathBuf>,
    /// A CSV file with a column for each state, or `-` for standard input. Each row is a step of its
    /// own, with no rate limit. From a pipe, each row is answered as it arrives
    #[arg(long, value_name = "CSV")]
    states: PathBuf,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let system = out.load_system(&args.system)?;
    let mut controller = Controller::new(&system);
    if let Some(path) = &args.model {
        controller.set_model(&Model::load_for(path, &system)?)?;
    }
    let source = Source::open(&args.states)?;
    let columns: Vec<_> =
        system.robot.states.iter().map(|s| Column::required(&s.name, &s.unit)).collect();
    // A name holds only letters, digits and `_`, so it needs no quoting and cannot be a formula.
    let header = format!("{},slack,mu,sigma,status", system.input_names().join(","));
    let mut step = |state: &[f64]| {
        controller.reset();
        controller.step(0.0, state).clone()
    };

    if source.is_live() && !out.is_json {
        out.text(header)?;
        return source.read_columns(&columns, |state| out.send(row(&step(state))));
    }

    // A file that turns out to be bad must not leave half a table behind.
    let mut steps = Vec::new();
    source.read_columns(&columns, |state| {
        steps.push(step(state));
        Ok(ControlFlow::Continue(()))
    })?;
    if out.is_json {
        let rows: Vec<_> = steps.iter().map(|step| {
            json!({"input": step.command, "slack": step.slack, "mu": step.mu, "sigma": step.sigma, "status": step.outcome.name()})
        }).collect();
        return out.json(json!({"inputs": system.input_names(), "steps": rows}));
    }
    out.text(header)?;
    steps.iter().try_for_each(|step| out.text(row(step)))
}

fn row(step: &Step) -> String {
    let numbers = step.command.iter().chain([&step.slack, &step.mu, &step.sigma]);
    numbers.map(|value| format!("{value:?},")).collect::<String>() + step.outcome.name()
}
