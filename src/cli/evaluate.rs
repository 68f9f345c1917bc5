//! `gp-clf evaluate`

use std::path::PathBuf;

use serde_json::{Value, json};

use super::Output;
use super::train::by_name;
use crate::adapt::Adapter;
use crate::error::{Result, Within, require};
use crate::eval::{Candidate, evaluate};
use crate::model::Model;
use crate::report::{EvaluationReport, is_report};
use crate::{data, files};

#[derive(clap::Args)]
pub struct Args {
    /// The system file
    system: PathBuf,
    /// A bag, a folder of bags or a CSV file
    bag: PathBuf,
    /// A model to set beside the nominal one; give it once for each model
    #[arg(long = "model", value_name = "MODEL")]
    models: Vec<PathBuf>,
    /// The folder for report.html
    #[arg(long, value_name = "DIR", default_value = "gp-clf-evaluation")]
    out: PathBuf,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let system = out.load_system(&args.system)?;
    let load = |path: &PathBuf| Model::load_for(path, &system);
    let models = args.models.iter().map(load).collect::<Result<Vec<_>>>()?;
    let page = args.out.join("report.html");
    require!(
        args.out.is_dir() || !args.out.exists(),
        "--out: {} is not a folder",
        args.out.display()
    );
    require!(
        is_report(&page) || page.symlink_metadata().is_err(),
        "--out: {} is not a report of gp-clf's, and would be overwritten",
        page.display()
    );
    let source = args.bag.display().to_string();
    let mut recording = data::Recording::new(&system);
    recording.wants_references = true;
    data::load_into(&system, &[args.bag], &mut recording)?;
    let evaluation = evaluate(&system, &recording, &models, &mut out.progress()).within(&source)?;

    let paths = args.models.iter().map(|path| path.display().to_string());
    let names: Vec<_> = ["nominal".into()].into_iter().chain(paths).collect();
    let mut warnings = recording.warnings;
    for (name, candidate) in names.iter().zip(&evaluation.candidates) {
        warnings.extend(objections(candidate).map(|objection| format!("{name}: {objection}")));
    }
    for (name, candidate) in names.iter().zip(&evaluation.candidates).skip(1) {
        let (accuracy, ratio) =
            (&candidate.accuracy, candidate.scores.over(|_, it| it.nominal_rmse()).0);
        if ratio >= 1.0 && accuracy.score.count > 0 {
            warnings.push(format!("{name}: it predicts no better than the nominal model: its error is {ratio:.2} times that one's"));
        }
        if accuracy.beta >= 1.0 && accuracy.score.coverage() < 0.5 {
            let cause = "the plant has changed, or these states are new to it";
            warnings.push(format!("{name}: its bounds miss most labels: {cause}"));
        }
    }
    warnings.iter().for_each(|warning| out.warn(warning));
    let report = EvaluationReport {
        system: &system,
        source: &source,
        evaluation: &evaluation,
        names: &names,
        models: &models,
        warnings: &warnings,
    };
    files::write_atomic(&page, report.html()?.as_bytes())?;
    let tables = [report.data()]
        .into_iter()
        .chain(report.rows())
        .chain([report.predictions(), report.commands()]);
    for table in tables {
        out.text(format_args!("{table}\n"))?;
    }
    out.text(format_args!("report  {}", page.display()))?;

    let learned = evaluation.candidates[1..].iter().zip(models.iter().zip(&names[1..]));
    let learned = learned.map(|(candidate, (model, path))| {
        let mut entry = describe(candidate);
        entry["path"] = json!(path);
        entry["id"] = json!(model.id());
        entry["beta"] = json!(candidate.accuracy.beta);
        entry["coverage"] = json!(candidate.accuracy.score.coverage());
        entry["nominal_rmse"] = json!(candidate.accuracy.score.nominal_rmse());
        entry["certified_steps"] = json!(candidate.replayed.certified);
        entry["adaptation"] = json!(candidate.supervisor.adaptation());
        if model.dynamics().is_some() {
            entry["states"] = by_name(system.state_names(), &candidate.scores.rates);
        }
        if let Ok(joints) = system.joint_names() {
            entry["efforts"] = by_name(joints, &candidate.scores.efforts);
        }
        entry
    });
    out.json(json!({
        "steps": evaluation.steps,
        "stretches": evaluation.stretches,
        "duration": evaluation.duration,
        "barrier": evaluation.closest.json(),
        "inputs": system.input_names(),
        "recorded": {"chatter": evaluation.recorded.chatter},
        "nominal": describe(&evaluation.candidates[0]),
        "models": learned.collect::<Vec<_>>(),
        "warnings": warnings,
        "report": page.display().to_string(),
    }))
}

/// What the tables alone would not explain.
fn objections(candidate: &Candidate) -> impl Iterator<Item = String> {
    let unlabelled = (candidate.accuracy.score.count == 0)
        .then(|| "no stretch of the data is longer than its input delay and label window".into());
    let faults = candidate.replayed.faults.iter();
    let faults = faults.map(|(why, count)| format!("{count} steps give the safe command: {why}"));
    let alarm = candidate.supervisor.adapter.as_ref().and_then(Adapter::alarm);
    unlabelled.into_iter().chain(faults).chain(alarm.map(|words| format!("at the end, {words}")))
}

fn describe(Candidate { accuracy, labelling, dropped, replayed, .. }: &Candidate) -> Value {
    json!({
        "rmse": accuracy.score.rmse(),
        "samples": accuracy.score.count,
        "input_delay": labelling.input_delay,
        "label_window": labelling.window,
        "dropped": dropped,
        "commands": {
            "rms_difference": replayed.rms_difference(),
            "max_difference": replayed.max_difference,
            "chatter": replayed.commands.chatter,
            "faults": replayed.faults,
        },
    })
}
