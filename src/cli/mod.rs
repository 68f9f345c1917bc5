//! The `gp-clf` command, with one file for each subcommand.

mod bench;
mod body;
mod certify;
mod check;
mod demo;
mod evaluate;
mod excite;
mod explore;
mod inspect;
mod new;
mod output;
mod simulate;
mod steering;
mod step;
mod target;
mod train;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::error::Result;
use output::Output;

/// Controls a robot whose model is wrong, by learning the error from the robot's own data.
#[derive(Parser)]
#[command(
    name = "gp-clf",
    version,
    after_help = "Exit status: 0 done, 1 the job failed or a gate was not met, 2 bad usage or bad input."
)]
struct Cli {
    /// Print one JSON document on standard output
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run one of the paper's studies, or the arm's, from nothing, and write its bags, model and report
    Demo(demo::Args),
    /// Write a commented system file to start from
    New(new::Args),
    /// Validate a system file, and print its CLF and the best decay rate that it allows
    Check(check::Args),
    /// Run one controller on the built-in plant
    Simulate(simulate::Args),
    /// Write a reference that moves every joint of an arm, for its first data
    Excite(excite::Args),
    /// Learn a model from bags or CSV files
    Train(train::Args),
    /// Print the command for each state in a CSV file
    Step(step::Args),
    /// Replay a bag through the controller, and report how well each model predicts it
    Evaluate(evaluate::Args),
    /// Learn on the built-in plant in episodes, widening the certified set
    Explore(explore::Args),
    /// Find the largest level of V below which a model shows that some input lowers V
    Certify(certify::Args),
    /// Measure the control step's latency on this computer
    Bench(bench::Args),
    /// Describe a bag or a model
    Inspect(inspect::Args),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the `gp-clf` command. It is public only for the binary's sake.
#[doc(hidden)]
pub fn run_command_line() -> ExitCode {
    let cli = Cli::parse();
    let out = Output { is_json: cli.json };
    match run(cli.command, &out) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            out.error(&error);
            ExitCode::from(error.exit_status())
        }
    }
}

fn run(command: Command, out: &Output) -> Result<()> {
    match command {
        Command::Demo(args) => demo::run(args, out),
        Command::New(args) => new::run(args, out),
        Command::Check(args) => check::run(args, out),
        Command::Simulate(args) => simulate::run(args, out),
        Command::Excite(args) => excite::run(args, out),
        Command::Train(args) => train::run(args, out),
        Command::Step(args) => step::run(args, out),
        Command::Evaluate(args) => evaluate::run(args, out),
        Command::Explore(args) => explore::run(args, out),
        Command::Certify(args) => certify::run(args, out),
        Command::Bench(args) => bench::run(args, out),
        Command::Inspect(args) => inspect::run(args, out),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "gp-clf", &mut script);
            out.print(String::from_utf8_lossy(&script))
        }
    }
}
