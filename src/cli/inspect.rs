//! `gp-clf inspect`

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::Output;
use crate::data::bag::is_storage;
use crate::data::describe::describe_bag;
use crate::error::{Error, Result, Within, require};
use crate::model::Model;
use crate::report::number;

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
    let (kernel, fitted) = (json!(model.encoding.kernel), &model.posterior.hyperparameters);
    let features: Vec<_> = model.encoding.features.iter().map(|&i| &*system.states[i]).collect();
    let certificate = model.certificate.as_ref().map_or("none".into(), |c| {
        let how = if c.proved { "proved" } else { "sampled" };
        format!("{} ≤ V ≤ {}, {how} at β = {:.3}", number(c.inner_level), number(c.level), c.beta)
    });
    for (label, value) in [
        ("model", model.id().into()),
        ("system", system.name.clone()),
        ("states", system.states.join(", ")),
        ("inputs", system.inputs.join(", ")),
        ("kernel", format!("{} over {}", kernel.as_str().unwrap_or_default(), features.join(", "))),
        ("lengthscales", format!("{:.3?}", fitted.kernel.lengthscales)),
        ("samples", model.provenance.samples.to_string()),
        ("basis points", model.posterior.basis.count().to_string()),
        ("input delay", format!("{:.1} ms", 1e3 * labelling.input_delay)),
        ("label window", format!("{:.1} ms", 1e3 * labelling.window)),
        ("certificate", certificate),
    ] {
        // Names come from the file, and must not be able to steer a terminal.
        out.text(format_args!("{label:14}{}", value.escape_debug()))?;
    }
    out.json(json!({
        "kind": "model",
        "id": model.id(),
        "system": system.name,
        "states": system.states,
        "inputs": system.inputs,
        "kernel": kernel,
        "features": features,
        "hyperparameters": {
            "lengthscales": fitted.kernel.lengthscales,
            "weights": fitted.kernel.weights,
            "noise": fitted.noise,
        },
        "samples": model.provenance.samples,
        "basis_points": model.posterior.basis.count(),
        "input_delay": labelling.input_delay,
        "label_window": labelling.window,
        "certificate": model.certificate,
    }))
}
