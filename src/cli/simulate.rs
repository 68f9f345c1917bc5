//! `gp-clf simulate`

use std::collections::BTreeMap;
use std::path::PathBuf;

use nalgebra::Vector3;
use serde_json::json;

use super::Output;
use super::steering::{self, Steering};
use crate::control::{Controller, Law, Outcome, check_amplitudes};
use crate::data::write_bag;
use crate::error::{Error, Result, printable, require};
use crate::model::Model;
use crate::sim::steered_rollout;
use crate::supervisor::Supervisor;
use crate::system::{not_negative, positive};
use crate::task::Closest;

/// A run is kept in memory.
const MAX_STEPS: f64 = 1e7;

#[derive(clap::Args)]
pub struct Args {
    /// The system file
    system: PathBuf,
    /// nominal, plant, pid, gp-qp or gp-socp [default: gp-socp with a model or learning.adapt, otherwise nominal]
    #[arg(long)]
    controller: Option<Law>,
    /// How fast `pid` cancels a constant disturbance, per second [default: the slowest LQR pole]
    #[arg(long, value_name = "RATE", allow_negative_numbers = true)]
    integral_rate: Option<f64>,
    /// The model file, for gp-qp and gp-socp
    #[arg(long)]
    model: Option<PathBuf>,
    /// The first state, in the order of `states` [default: where the reference starts, or simulation.initial_state]
    #[arg(long, value_name = "A,B,…", value_delimiter = ',', allow_hyphen_values = true)]
    from: Option<Vec<f64>>,
    /// Seconds to run [default: the reference's length, or simulation.duration]
    #[arg(long, value_name = "SECONDS", allow_negative_numbers = true)]
    duration: Option<f64>,
    #[command(flatten)]
    steering: steering::Args,
    /// Add a random offset up to this size to each input; one size, or one for each
    #[arg(
        long,
        value_name = "AMPLITUDE,…",
        default_value = "0",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    dither: Vec<f64>,
    /// The seed of the dither and of the sensors' noise
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Write the run as a new bag
    #[arg(long, value_name = "BAG")]
    record: Option<PathBuf>,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let system = out.load_system(&args.system)?;
    let model = args.model.map(|path| Model::load_for(&path, &system)).transpose()?;
    let learns = model.is_some() || system.adapts();
    let law = args.controller.unwrap_or(if learns { Law::GpSocp } else { Law::Nominal });
    let adapts = law == Law::GpSocp && system.adapts();
    let has_enough = model.is_some() || adapts || !law.learns();
    require!(has_enough, "--controller {} needs --model", law.name());
    let integral_rate = args.integral_rate.map(|rate| not_negative("--integral-rate", rate));
    require!(integral_rate.is_none() || law == Law::Pid, "--integral-rate needs --controller pid");
    let integral_rate = integral_rate.transpose()?;
    let make = || {
        let mut controller = if law == Law::Pid {
            Controller::pid(&system, integral_rate)
        } else {
            law.start(&system)
        }?;
        let mut supervisor = Supervisor::new(&controller)?;
        supervisor.set_model(&mut controller, model.as_ref().filter(|_| law.learns()))?;
        Result::<_>::Ok((controller, supervisor))
    };
    let (mut controller, mut supervisor) = make()?;
    let mut steering = Steering::new(args.steering, &system, make()?.0)?;
    let (first, length) = steering
        .span()
        .unwrap_or((system.simulation.initial_state.clone(), system.simulation.duration));
    let start = args.from.unwrap_or(first);
    require!(
        start.len() == system.robot.states.len() && start.iter().all(|value| value.is_finite()),
        "--from: needs a finite number for each of {}",
        system.state_names().join(", ")
    );
    let duration = positive("--duration", args.duration.unwrap_or(length))?;
    let steps = (duration / system.period()).round();
    require!(
        (1.0..=MAX_STEPS).contains(&steps),
        "--duration: {duration} s is {steps} steps, and must be 1 to {MAX_STEPS}"
    );
    check_amplitudes("--dither", &args.dither, system.robot.inputs.len())?;
    controller.set_dither_per_input(&args.dither, &args.dither)?;
    controller.set_seed(args.seed);

    let (mut alarm, mut fault, mut lowered) = (None, None, None);
    let steer = &mut |time, controller: &mut Controller| {
        supervisor.observe(controller);
        alarm = alarm.take().or_else(|| supervisor.alarm().map(|words| (time, words)));
        lowered = controller.gain_warning().or(lowered.take());
        fault = fault
            .take()
            .or_else(|| controller.tripped().map(|trip| (time, trip.describe(&system))));
        steering.steer(time, controller);
    };
    let run = steered_rollout(&system, &mut controller, &start, duration, args.seed, steer);
    steering.finish();
    steering.warnings.extend(
        alarm.into_iter().chain(fault).map(|(time, words)| format!("at {time:.3} s: {words}")),
    );
    steering.warnings.extend(lowered);
    steering.warnings.iter().for_each(|warning| out.warn(warning));
    if let Some(path) = &args.record {
        write_bag(&system, path, &run.samples(&system))?;
    }
    let mut outcomes = BTreeMap::new();
    run.steps.iter().for_each(|step| {
        *outcomes.entry((step.outcome.is_fault(), step.outcome.name())).or_insert(0) += 1
    });
    for ((_, name), count) in outcomes.iter().filter(|entry| entry.0.0) {
        out.warn(format_args!("{count} steps sent the safe command: {name}"));
    }
    for outcome in [Outcome::BarrierUnsure, Outcome::BarrierUnmet] {
        if let Some(count) = outcomes.get(&(false, outcome.name())) {
            out.warn(format_args!("in {count} steps, {}", outcome.caveat().unwrap_or_default()));
        }
    }
    let initial_v = run.values.first().copied().unwrap_or(run.final_v);
    let mut final_state = run.states.last().unwrap_or(&start).clone();
    system.robot.align(&mut final_state, &vec![0.0; start.len()]);
    out.text(format!("controller   {}", law.name()))?;
    out.text(format!("cost (∫V dt) {:.4}", run.cost()))?;
    out.text(format!("chatter      {:.2}", run.chatter()))?;
    out.text(format!("V            from {initial_v:.4} to {:.3e}", run.final_v))?;
    out.text(format!("final state  {}", system.robot.describe(&final_state, 4)))?;
    let pose = controller.pose().ok();
    if let Some((position, orientation)) = pose {
        out.text(format!("tool         at {position:.4?}, with the quaternion {orientation:.4?}"))?;
        if let Some(target) = steering.target {
            let off = 1e3 * (Vector3::from(position) - Vector3::from(target)).norm();
            out.text(format!("             {off:.1} mm from its last target"))?;
        }
    }
    let errors = run.rms_errors(&system.robot.states);
    out.text(format!("RMS error    {}", system.robot.describe(&errors, 5)))?;
    let mut closest = Closest::new(&system.barriers);
    for mut state in run.states.iter().cloned() {
        system.canonicalise(&mut state);
        closest.see(&state);
    }
    if let Some(words) = closest.describe() {
        let held = run.steps.iter().filter(|step| step.is_held_back).count();
        out.text(format!("nearest      {words}; barriers acted in {held} steps"))?;
    }
    let pairs = run.steps.iter().filter_map(|step| step.nearest);
    if let Some(pair) = pairs.min_by(|a, b| a.distance.total_cmp(&b.distance)) {
        let [link, other] = pair.names().map(printable);
        out.text(format!(
            "body         `{link}` came within {:.1} mm of `{other}`",
            1e3 * pair.distance
        ))?;
    }
    let adaptation = supervisor.adaptation();
    if let Some(share) = adaptation {
        out.text(format!("adapted      by {:.0} % of what it may", 100.0 * share))?;
    }
    out.json(json!({
        "adaptation": adaptation,
        "barrier": closest.json(),
        "rms_error": errors,
        "pose": pose.map(|(position, orientation)| json!({"position": position, "orientation": orientation})),
        "goal": controller.goal(),
        "warnings": steering.warnings,
        "controller": law.name(),
        "cost": run.cost(),
        "chatter": run.chatter(),
        "initial_v": initial_v,
        "final_v": run.final_v,
        "final_state": final_state,
        "outcomes": outcomes.iter().map(|((_, name), count)| (name, count)).collect::<BTreeMap<_, _>>(),
    }))?;
    if run.diverged {
        return Err(Error::failed(format!(
            "the plant diverged after {:.3} s",
            run.steps.len() as f64 * run.period
        )));
    }
    Ok(())
}
