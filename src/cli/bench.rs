//! `gp-clf bench`

use std::hint::black_box;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use serde_json::json;

use super::Output;
use crate::control::{Controller, Outcome};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::sim::rollout;
use crate::system::System;

/// The states are stepped through again and again, for about this long.
const DURATION: Duration = Duration::from_secs(1);
const MAX_STATES: f64 = 2000.0;

#[derive(clap::Args)]
pub struct Args {
    /// The system file
    system: PathBuf,
    /// The model file [default: none, for the nominal CLF-QP]
    #[arg(long)]
    model: Option<PathBuf>,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let system = out.load_system(&args.system)?;
    let model = args.model.map(|path| Model::load_for(&path, &system)).transpose()?;
    let mut controller = Controller::new(&system);
    if let Some(model) = &model {
        controller.set_model(model)?;
    }
    let states = workload(&system, &mut controller)?;

    let mut nanoseconds = Histogram::<u64>::new(3).map_err(Error::failed)?;
    let (start, mut fallbacks) = (Instant::now(), 0u64);
    while start.elapsed() < DURATION {
        for state in &states {
            controller.reset();
            let begun = Instant::now();
            let outcome = black_box(controller.step(0.0, black_box(state))).outcome;
            nanoseconds.record(begun.elapsed().as_nanos() as u64).map_err(Error::failed)?;
            fallbacks += u64::from(outcome == Outcome::Fallback);
        }
    }
    let [p50, p99, max] = [0.5, 0.99, 1.0].map(|q| nanoseconds.value_at_quantile(q) as f64 / 1e3);
    let (period, steps) = (1e6 * system.period(), nanoseconds.len());
    let basis_points = model.map_or(0, |model| model.basis_points());
    if p99 > period / 2.0 {
        out.warn(
            "a step takes over half the period; lower learning.max_points or controller.rate_hz",
        );
    }
    out.text(format!("basis points  {basis_points}"))?;
    out.text(format!("steps         {steps}, of which {fallbacks} fell back to Clarabel"))?;
    out.text(format!("step          p50 {p50:.2} µs, p99 {p99:.2} µs, max {max:.1} µs"))?;
    out.text(format!("period        {period:.0} µs; p99 is {:.3} % of it", 100.0 * p99 / period))?;
    out.json(json!({
        "basis_points": basis_points,
        "steps": steps,
        "fallbacks": fallbacks,
        "step_us": {"p50": p50, "p99": p99, "max": max},
        "period_us": period,
    }))
}

/// The states of a run on the plant. Neither the goal nor a fault gives the solver any work, so a
/// start at the goal is moved off it, and faults are left out.
fn workload(system: &System, controller: &mut Controller) -> Result<Vec<Vec<f64>>> {
    let mut start = system.simulation.initial_state.clone();
    if start == system.task.goal_state {
        for (value, state) in start.iter_mut().zip(&system.robot.states) {
            *value += ((state.max - *value) / 4.0).min(0.1);
        }
    }
    let period = system.period();
    let duration = system.simulation.duration.clamp(period, MAX_STATES * period);
    let run = rollout(system, controller, &start, duration, 0);
    let solved = run.states.into_iter().zip(run.steps).filter(|(_, s)| !s.outcome.is_fault());
    let states: Vec<_> = solved.map(|(state, _)| state).collect();
    if states.is_empty() {
        return Err(Error::input(
            "simulation.initial_state: every step from it is a fault, so there is nothing to time",
        ));
    }
    Ok(states)
}
