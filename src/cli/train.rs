//! `gp-clf train`

use std::path::PathBuf;

use serde_json::{Value, json};

use super::Output;
use super::target::model_target;
use crate::data;
use crate::error::{Result, Within};
use crate::learn::Score;
use crate::report::{errors, findings};

#[derive(clap::Args)]
pub struct Args {
    /// The system file
    system: PathBuf,
    /// Bags, folders of bags or CSV files
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// Where to write the model
    #[arg(long, value_name = "MODEL")]
    out: PathBuf,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let system = out.load_system(&args.system)?;
    let target = model_target(&args.out, &args.system, &args.data)?;
    let recording = data::load(&system, &args.data)?;
    let sources: Vec<_> = args.data.iter().map(|path| path.display().to_string()).collect();
    let trained = crate::training::train(&system, &recording, None, &mut out.progress())
        .within(sources.join(", "))?;
    let (model, labelling) = (&trained.model, trained.model.provenance.labelling);
    model.save(&target)?;

    let warnings = model.warnings();
    warnings.iter().for_each(|warning| out.warn(warning));
    out.text(format!("samples       {}", model.provenance.samples))?;
    for (reason, count) in &trained.dropped {
        out.text(format!("dropped       {count}: {reason}"))?;
    }
    out.text(format!("input delay   {:.1} ms", 1e3 * labelling.input_delay))?;
    let structure = model.dynamics().map(|model| &model.structure);
    let lag = structure.map_or(0.0, |structure| structure.input_lag);
    if lag > 0.0 {
        out.text(format!("input lag     {:.1} ms", 1e3 * lag))?;
    }
    if labelling.window > 0.0 {
        out.text(format!("label window  {:.1} ms", 1e3 * labelling.window))?;
    }
    out.text(format!("basis points  {}", model.basis_points()))?;
    if let Some(validation) = trained.validation.as_ref().filter(|_| structure.is_none()) {
        let score = validation.candidate.decay;
        out.text(format!(
            "held out      RMSE {:.4}, against the nominal model's {:.4}; {:.1} % within μ ± {:.3}σ",
            score.rmse(), score.nominal_rmse(), 100.0 * score.coverage(), validation.beta
        ))?;
    }
    out.text(format!("model         {} (id {})", args.out.display(), model.id()))?;
    if let Some(table) = trained.validation.as_ref().and_then(|it| errors(&system, &it.candidate)) {
        out.text(format_args!("\non held-out data\n{table}"))?;
    }
    for (index, table) in findings(model, Some(&system)).iter().enumerate() {
        let heading = if index == 0 { "\nlearned, ± one standard deviation" } else { "" };
        out.text(format_args!("{heading}\n{table}"))?;
    }
    out.json(json!({
        "id": model.id(),
        "accepted": model.accepted(),
        "samples": model.provenance.samples,
        "basis_points": model.basis_points(),
        "input_delay": labelling.input_delay,
        "input_lag": lag,
        "learned": structure.map(|structure| &structure.findings),
        "label_window": labelling.window,
        "log_likelihood": trained.log_likelihood,
        "held_out": trained.validation.as_ref().map(|validation| {
            let (scores, mut entry) = (&validation.candidate, figures(&validation.candidate.decay));
            entry["samples"] = json!(scores.decay.count);
            if let Ok(joints) = system.joint_names() {
                entry["efforts"] = by_name(joints, &scores.efforts);
            }
            entry
        }),
        "dropped": trained.dropped,
        "warnings": warnings,
    }))
}

fn figures(score: &Score) -> Value {
    json!({"rmse": score.rmse(), "nominal_rmse": score.nominal_rmse(), "coverage": score.coverage()})
}

pub(super) fn by_name(names: Vec<&str>, scores: &[Score]) -> Value {
    Value::Object(names.into_iter().map(String::from).zip(scores.iter().map(figures)).collect())
}
