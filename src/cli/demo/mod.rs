//! `gp-clf demo`

mod arm;
mod folder;

use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use serde_json::{Map, Value, json};

use super::Output;
use crate::error::{Result, require};
use crate::eval::evaluate;
use crate::report::{Study, Table};
use crate::study::{HeldOut, compare_laws};
use crate::system::{System, example_text};
use crate::{data, files};
use folder::{CERTIFICATE, Folder, HELD_OUT, MODEL, REPORT, SUMMARY, SYSTEM, TRAINING};

#[derive(clap::Args)]
pub struct Args {
    /// The study
    #[arg(default_value = "pendulum", value_parser = PossibleValuesParser::new(["pendulum", "bicycle", "arm", "soft"]))]
    study: String,
    /// The folder for the system file, the bags, the model and report.html
    #[arg(long, value_name = "DIR", default_value = "gp-clf-demo")]
    out: PathBuf,
    /// The seed of the exploration and of the held-out data
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The base kernel [default: clf_gradient]
    #[arg(long, value_parser = PossibleValuesParser::new(["clf_gradient", "squared_exponential", "matern52"]))]
    kernel: Option<String>,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let folder = Folder::claim(&args.out)?;
    if matches!(&args.study[..], "arm" | "soft") {
        require!(
            args.kernel.is_none(),
            "--kernel: the arm learns physics terms, and has no base kernel"
        );
        let write = if args.study == "arm" { arm::write } else { arm::write_soft };
        return folder.fill(out, || write(&folder, args.seed, out));
    }
    let learning = args.kernel.map(|kernel| format!("learning:\n  kernel: {kernel}\n"));
    let text = example_text(&args.study)?.to_owned() + &learning.unwrap_or_default();
    let system = System::parse(&text, &args.study)?;
    let exploration = crate::study::explore(&system, args.seed, None, &mut out.progress())?;

    let study = folder.fill(out, || write(&system, &text, exploration, args.seed, &folder, out))?;

    out.text(format_args!("{}\n\n{}\n", study.setting(), study.controllers()))?;
    out.text("The one to match is the CLF-QP on the plant, which knows the true dynamics.\n\
         Chatter is the total change of the command. It can buy a low cost, so read the two together.\n")?;
    out.text(format_args!("{}\n", study.findings()))?;
    out.text(format_args!("{}", next_steps(&args.study, &folder)))?;
    let mut document = describe(&study);
    document["report"] = json!(folder.join(REPORT).display().to_string());
    out.json(document)
}

/// Writes the explored samples as a bag, and makes everything else from that bag.
fn write<'a>(
    system: &'a System,
    text: &str,
    exploration: crate::study::Exploration,
    seed: u64,
    folder: &Folder,
    out: &Output,
) -> Result<Study<'a>> {
    let progress = &mut out.progress();
    let record = |name: &str, samples: &[data::Sample]| {
        data::write_bag(system, folder.join(name), samples)?;
        data::load(system, &[folder.join(name)])
    };
    files::write_atomic(&folder.join(SYSTEM), text.as_bytes())?;
    let mut model =
        crate::training::train(system, &record(TRAINING, &exploration.samples)?, None, progress)?
            .model;
    let certification = crate::certify::certify(system, &model, true, progress)?;
    model.certificate = certification.certificate.clone();
    model.save(folder.join(MODEL))?;

    let held_out = HeldOut::collect(system, &model, seed)?;
    let recording = record(HELD_OUT, &held_out.samples)?;
    let mut replay = evaluate(system, &recording, std::slice::from_ref(&model), progress)?;
    let study = Study {
        system,
        seed,
        episodes: exploration.episodes,
        runs: compare_laws(system, &model)?,
        plant_level: crate::certify::plant_level(system)?,
        accuracy: replay.candidates.swap_remove(1).accuracy,
        held_out,
        certification,
        model,
    };
    files::write_atomic(&folder.join(REPORT), study.html()?.as_bytes())?;
    files::write_atomic(&folder.join(SUMMARY), study.summary_svg()?.as_bytes())?;
    files::write_atomic(&folder.join(CERTIFICATE), study.certificate_svg()?.as_bytes())?;
    Ok(study)
}

fn next_steps(study: &str, folder: &Folder) -> Table {
    let [system, bag, model] = [SYSTEM, HELD_OUT, MODEL].map(|name| {
        let path = folder.join(name).display().to_string();
        let is_plain = path.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
        if is_plain { path } else { format!("'{}'", path.replace('\'', r"'\''")) }
    });
    let other = if study == "pendulum" { "bicycle" } else { "pendulum" };
    let mut table = Table::default();
    table.fact("see the plots", folder.join(REPORT).display());
    table.fact("replay a bag", format!("gp-clf evaluate {system} {bag} --model {model}"));
    table.fact("time a step", format!("gp-clf bench {system} --model {model}"));
    table.fact("the other study", format!("gp-clf demo {other}"));
    table.fact("a six-joint arm", "gp-clf demo arm");
    table.fact("a soft arm", "gp-clf demo soft");
    table.fact("your own robot", "gp-clf new my_robot");
    table
}

fn describe(study: &Study) -> Value {
    let controllers = study.runs.iter().map(|(law, run)| {
        let figures = json!({"cost": run.cost(), "final_v": run.final_v, "chatter": run.chatter()});
        (law.name().to_owned(), figures)
    });
    let episodes = study.episodes.iter().map(|e| json!({"level": e.level, "samples": e.samples}));
    let (model, score) = (&study.model, study.accuracy.score);
    let certificate = model.certificate.as_ref();
    json!({
        "controllers": controllers.collect::<Map<_, _>>(),
        "samples": model.provenance.samples,
        "basis_points": model.basis_points(),
        "episodes": episodes.collect::<Vec<_>>(),
        "level": certificate.map_or(0.0, |certificate| certificate.level),
        "inner_level": certificate.map_or(0.0, |certificate| certificate.inner_level),
        "proved": certificate.is_some_and(|certificate| certificate.proved),
        "plant_level": study.plant_level,
        "beta": study.accuracy.beta,
        "beta_bound": study.beta_bound(),
        "held_out": {
            "samples": score.count,
            "rmse": score.rmse(),
            "nominal_rmse": score.nominal_rmse(),
            "coverage": score.coverage(),
            "true_coverage": study.held_out.truth.coverage(),
        },
    })
}
