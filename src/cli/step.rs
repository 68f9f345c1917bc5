//! `gp-clf step`

use std::ops::ControlFlow;
use std::path::PathBuf;

use serde_json::json;

use super::Output;
use crate::control::{Controller, Step};
use crate::data::csv::{Column, Source};
use crate::error::Result;
use crate::model::Model;

/// A file's answers are written this many at a time.
const BATCH: usize = 1024;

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
    // A file that turns out to be bad must not leave half a table behind.
    source.check(&columns)?;

    // A name holds only letters, digits and `_`, so it needs no quoting and cannot be a formula.
    let mut lines = vec![match out.is_json {
        true => format!(r#"{{"inputs": {}, "steps": ["#, json!(system.input_names())),
        false => format!("{},slack,mu,sigma,status", system.input_names().join(",")),
    }];
    let batch = if source.is_live() { 1 } else { BATCH };
    let send = |lines: &mut Vec<String>, least: usize| match lines.len() >= least {
        true => out.send(std::mem::take(lines).join("\n")),
        false => Ok(ControlFlow::Continue(())),
    };
    // A reader that has left shows again at the first row.
    let _ = send(&mut lines, 1)?;
    let mut separator = ' ';
    source.read_columns(&columns, |state| {
        controller.reset();
        let step = controller.step(0.0, state);
        lines.push(match out.is_json {
            true => format!("{}{}", std::mem::replace(&mut separator, ','), entry(step)),
            false => row(step),
        });
        send(&mut lines, batch)
    })?;
    lines.extend(out.is_json.then(|| "]}".into()));
    send(&mut lines, 1).map(drop)
}

fn entry(step: &Step) -> serde_json::Value {
    json!({"input": step.command, "slack": step.slack, "mu": step.mu, "sigma": step.sigma, "status": step.outcome.name()})
}

fn row(step: &Step) -> String {
    let numbers = step.command.iter().chain([&step.slack, &step.mu, &step.sigma]);
    numbers.map(|value| format!("{value:?},")).collect::<String>() + step.outcome.name()
}
