//! `gp-clf explore`

use std::path::PathBuf;

use serde_json::json;

use super::{Output, certify};
use crate::data::write_bag;
use crate::error::{Error, Result, Within, require};
use crate::study::Episode;

#[derive(clap::Args)]
pub struct Args {
    /// The system file
    system: PathBuf,
    /// The folder for `model` and `bags`
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The seed of the random choices
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Keep at most this many samples [default: 425 for up to three features and inputs together,
    /// otherwise 961]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(16..=5000))]
    max_samples: Option<u32>,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let system = out.load_system(&args.system)?;
    system.require_equations("`explore`").within(args.system.display())?;
    system.simulation.plant.affine("`explore`").within(args.system.display())?;
    let (model, bags) = (args.out.join("model"), args.out.join("bags"));
    for path in [&model, &bags] {
        let is_new = path.symlink_metadata().is_err();
        require!(is_new, "--out: {} exists already, and is never overwritten", path.display());
    }
    std::fs::create_dir_all(&args.out)
        .map_err(|error| Error::input(format!("--out: {}: {error}", args.out.display())))?;
    if !system.simulation.has_plant {
        out.warn("the system file has no `simulation.plant`, so the plant is the nominal model");
    }
    if !system.simulation.is_ideal() {
        out.warn("`explore` runs the plant without its delay, lag, noise and resolution");
    }
    let budget = args.max_samples.map(|count| count as usize);
    let result = crate::study::explore(&system, args.seed, budget, &mut out.progress())?;
    out.text("episode  explored to      level  samples  discarded")?;
    for (index, episode) in result.episodes.iter().enumerate() {
        let Episode { target, level, samples, kept, discarded, .. } = episode;
        if !kept.is_empty() {
            write_bag(&system, bags.join(format!("episode_{index:02}")), kept)?;
        }
        let ([target, level], discarded) = ([*target, *level].map(certify::short), discarded.len());
        out.text(format!("{index:7} {target:>12} {level:>10} {samples:8} {discarded:10}"))?;
    }
    result.model.save(&model)?;

    out.text(format!("\nmodel       {} (id {})", model.display(), result.model.id()))?;
    let mut document = certify::describe(&system, &result.certification, out)?;
    let episode = |e: &Episode| json!({"target": e.target, "level": e.level, "samples": e.samples, "discarded": e.discarded.len()});
    document["id"] = result.model.id().into();
    document["samples"] = result.samples.len().into();
    document["episodes"] = result.episodes.iter().map(episode).collect();
    out.json(document)?;
    certify::require_certificate(&result.certification)
}
