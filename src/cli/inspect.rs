//! `gp-clf inspect`

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::Output;
use super::certify::describe_goal;
use crate::data::bag::is_storage;
use crate::data::describe::describe_bag;
use crate::error::{Error, Result, Within, require};
use crate::model::{Model, Residual};
use crate::report::{findings, number};

#[derive(clap::Args)]
pub struct Args {
    /// A bag, a folder of bags or a model
    path: PathBuf,
}

pub fn run(Args { path }: Args, out: &Output) -> Result<()> {
    if path.metadata().map_err(Error::input).within(path.display())?.is_file() {
        let mut start = Vec::new();
        let read = File::open(&path).and_then(|file| file.take(16).read_to_end(&mut start));
        read.map_err(Error::input).within(path.display())?;
        if Model::has_magic(&start) {
            return model(&Model::load(&path)?, out);
        }
        require!(is_storage(&path), "{}: it is neither a bag nor a gp-clf model", path.display());
    }
    bag(&path, out)
}

fn bag(path: &Path, out: &Output) -> Result<()> {
    let description = describe_bag(path)?;
    description.warnings.iter().for_each(|warning| out.warn(warning));
    out.text(&description)?;
    let mut document = json!(description);
    document["kind"] = "bag".into();
    out.json(document)
}

fn model(model: &Model, out: &Output) -> Result<()> {
    let (system, labelling) = (&model.fingerprint, model.provenance.labelling);
    let milliseconds = |seconds: f64| format!("{:.1} ms", 1e3 * seconds);
    let mut lines = vec![
        ("model", model.id().into()),
        ("system", system.name.clone()),
        ("states", system.states.join(", ")),
        ("inputs", system.inputs.join(", ")),
    ];
    let mut document = match &model.residual {
        Residual::Decay(decay) => {
            let (kernel, fitted) = (json!(decay.encoding.kernel), &decay.posterior.hyperparameters);
            let features: Vec<_> =
                decay.encoding.features.iter().map(|&i| &*system.states[i]).collect();
            lines.push((
                "kernel",
                format!("{} over {}", kernel.as_str().unwrap_or_default(), features.join(", ")),
            ));
            lines.push(("lengthscales", format!("{:.3?}", fitted.kernel.lengthscales)));
            json!({
                "target": "decay",
                "kernel": kernel,
                "features": features,
                "hyperparameters": {
                    "lengthscales": fitted.kernel.lengthscales,
                    "weights": fitted.kernel.weights,
                    "noise": fitted.noise,
                },
            })
        }
        Residual::Dynamics(dynamics) => {
            let structure = &dynamics.structure;
            lines.push((
                "physics terms",
                (structure.weights() - structure.basis_points()).to_string(),
            ));
            lines.push(("input lag", milliseconds(structure.input_lag)));
            json!({"target": "dynamics", "input_lag": structure.input_lag, "learned": structure.findings})
        }
    };
    let certificate = model.certificate.as_ref().map_or("none".into(), |c| {
        let how = if c.proved { "proved" } else { "sampled" };
        let task = c.task.as_ref().map(|task| {
            format!(", for {} and V = {}", describe_goal(&system.states, &task.goal), task.clf)
        });
        format!(
            "{} ≤ V ≤ {}, {how} at β = {:.3}{}",
            number(c.inner_level),
            number(c.level),
            c.beta,
            task.unwrap_or_default()
        )
    });
    lines.extend([
        ("samples", model.provenance.samples.to_string()),
        ("basis points", model.basis_points().to_string()),
        ("input delay", milliseconds(labelling.input_delay)),
        ("label window", milliseconds(labelling.window)),
        ("certificate", certificate),
    ]);
    lines.extend(model.warnings().iter().map(|objection| ("not accepted", objection.clone())));
    for (label, value) in lines {
        // Names come from the file, and must not be able to steer a terminal.
        out.text(format_args!("{label:14}{}", value.escape_debug()))?;
    }
    for table in findings(model, None) {
        out.text(format_args!("\nlearned, ± one standard deviation\n{table}"))?;
    }
    for (key, value) in [
        ("kind", json!("model")),
        ("id", json!(model.id())),
        ("system", json!(system.name)),
        ("states", json!(system.states)),
        ("inputs", json!(system.inputs)),
        ("samples", json!(model.provenance.samples)),
        ("basis_points", json!(model.basis_points())),
        ("input_delay", json!(labelling.input_delay)),
        ("label_window", json!(labelling.window)),
        ("certificate", json!(model.certificate)),
        ("accepted", json!(model.accepted())),
    ] {
        document[key] = value;
    }
    out.json(document)
}
