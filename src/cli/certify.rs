//! `gp-clf certify`

use std::path::PathBuf;

use serde_json::{Value, json};

use super::Output;
use super::target::model_target;
use crate::certify::{Band, Cause, Certification};
use crate::error::{Error, Result, Within};
use crate::model::Model;
use crate::system::System;

/// The share of the level that the controller's own should reach. At the very edge only an input at
/// its limit lowers V.
const MOST: f64 = 0.95;

#[derive(clap::Args)]
pub struct Args {
    /// The system file
    system: PathBuf,
    /// The model file. The certificate is stored in it, unless --out is given
    #[arg(long)]
    model: PathBuf,
    /// Write the model with its certificate here, and leave the original as it is
    #[arg(long, value_name = "MODEL")]
    out: Option<PathBuf>,
    /// Do not check the model against `simulation.plant`, as for a model of a real robot
    #[arg(long)]
    ignore_plant: bool,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let system = out.load_system(&args.system)?;
    system.require_equations("`certify`").within(args.system.display())?;
    let mut model = Model::load_for(&args.model, &system)?;
    let target = model_target(args.out.as_ref().unwrap_or(&args.model), &args.system, &[])?;
    let mut check_plant = system.simulation.has_plant && !args.ignore_plant;
    if check_plant && let Err(cause) = system.simulation.plant.affine("that") {
        out.warn(format_args!("not checking the model against the plant: {cause}"));
        check_plant = false;
    } else if check_plant && !system.simulation.is_ideal() {
        out.warn("the check against the plant leaves out its delay, lag, noise and resolution");
    }
    let result = crate::certify::certify(&system, &model, check_plant, &mut out.progress())?;
    out.json(describe(&system, &result, out)?)?;
    // An earlier certificate must not outlive a run that found none.
    if args.out.is_some() || model.certificate != result.certificate {
        model.certificate = result.certificate.clone();
        model.save(&target)?;
    }
    require_certificate(&result)
}

pub(super) fn require_certificate(result: &Certification) -> Result<()> {
    let cause = result.limit.cause;
    let advice = match cause {
        Cause::NoInput | Cause::FewSamples => "; more data near the goal, with dither, may help",
        Cause::Data => "; record on all sides of the goal, and over the range of each free state",
        _ => "",
    };
    let nothing = || Error::failed(format!("nothing is certified: {cause}{advice}"));
    result.certificate.as_ref().map(drop).ok_or_else(nothing)
}

/// Prints the result as text, and returns it as JSON.
pub(super) fn describe(system: &System, result: &Certification, out: &Output) -> Result<Value> {
    let (certificate, limit) = (result.certificate.as_ref(), &result.limit);
    let (inner_level, level) = certificate.map_or((0.0, 0.0), |c| (c.inner_level, c.level));
    let band = |inner: f64, level: f64| format!("{} ≤ V ≤ {}", short(inner), short(level));
    let plant_level =
        result.before_plant.map(|_| crate::certify::plant_level(system)).transpose()?;
    let cut = result.before_plant.filter(|&before| before != Band { inner_level, level });
    let as_json = |band: Band| json!({"level": band.level, "inner_level": band.inner_level});
    let place =
        limit.state.as_ref().map(|state| format!(", at {}", system.robot.describe(state, 4)));
    let mut lines = vec![
        ("certified", certificate.map_or("nothing".into(), |_| band(inner_level, level))),
        ("limit", format!("{}{}", limit.cause, place.unwrap_or_default())),
    ];
    if certificate.is_some() {
        let method = result.unproved.as_ref().map_or("proved by branch and bound".into(), |why| {
            format!("sampled and searched for counterexamples, not proved: {why}")
        });
        let controller =
            result.controller.map_or("is not sure to lower V in any band".into(), |c| {
                format!("lowers V in {}", band(c.inner_level, c.level))
            });
        let verdict = if cut.is_some() { "cut the band" } else { "agrees" };
        let plant = plant_level.map_or("was not checked".into(), |level| {
            format!("{verdict}, and allows the level {} (sampled)", short(level))
        });
        lines.insert(1, ("method", method));
        lines.push(("controller", format!("its command {controller} (sampled)")));
        let rule =
            "V falls where the slack, which is never zero when the constraint acts, is below λV";
        lines.push(("guarantee", rule.into()));
        lines.push(("plant", plant));
        lines.push(("goal", describe_goal(&system.state_names(), &result.goal)));
        lines.push(("CLF", format!("V = {}", system.task.clf)));
        lines.extend(result.assumptions.iter().map(|assumption| ("assumes", assumption.clone())));
    }
    if let Some(before) = cut {
        out.warn(format_args!(
            "the model alone gives {}, but the simulated plant does not bear that out. \
             For a model of a real robot, `certify --ignore-plant` leaves this check out",
            band(before.inner_level, before.level)
        ));
    }
    command_warning(result).into_iter().for_each(|warning| out.warn(warning));
    lines.iter().try_for_each(|(label, text)| out.text(format_args!("{label:12}{text}")))?;
    Ok(json!({
        "level": level,
        "inner_level": inner_level,
        "proved": certificate.is_some_and(|c| c.proved),
        "unproved_because": result.unproved,
        "beta": result.beta,
        "goal": result.goal,
        "clf": system.task.clf.to_string(),
        "limit": {"cause": limit.cause.name(), "state": limit.state},
        "controller": result.controller.map(as_json),
        "before_plant": result.before_plant.map(as_json),
        "plant_level": plant_level,
        "assumptions": result.assumptions,
    }))
}

/// The band is of the best input. Says where in it the controller's own falls short.
fn command_warning(result: &Certification) -> Option<String> {
    let place = if result.command_fails {
        "nowhere: no band of V is sure to fall, so the robot may not reach the goal".to_owned()
    } else {
        let (certificate, band) = (result.certificate.as_ref()?, result.controller?);
        if band.inner_level <= certificate.arrival() && band.level >= MOST * certificate.level {
            return None;
        }
        format!("for sure only in {} ≤ V ≤ {}", short(band.inner_level), short(band.level))
    };
    Some(format!(
        "the controller's own command lowers V {place}. The status will not say `inside` where it \
         does not. Raise `slack_weight` or `decay_rate`, or record more data, and certify again"
    ))
}

pub(super) fn describe_goal(names: &[impl AsRef<str>], goal: &[Option<f64>]) -> String {
    let named = names
        .iter()
        .zip(goal)
        .filter_map(|(name, value)| Some(format!("{} = {:.4}", name.as_ref(), (*value)?)));
    named.collect::<Vec<_>>().join(", ")
}

/// A level, to about four digits.
pub(super) fn short(level: f64) -> String {
    if (0.1..1e5).contains(&level) { format!("{level:.3}") } else { format!("{level:.2e}") }
}
