//! `gp-clf demo arm` and `gp-clf demo soft`

use serde_json::{Map, json};

use super::folder::{Folder, MODEL, REPORT, SYSTEM, TRAINING, URDF};
use crate::cli::Output;
use crate::error::Result;
use crate::model::Model;
use crate::report::{ArmStudy, SoftStudy, Table};
use crate::study::soft::{SoftRun, Task};
use crate::study::{compare_on_arm, excite};
use crate::system::System;
use crate::{data, files};

fn learn(folder: &Folder, seed: u64, out: &Output) -> Result<(System, Model)> {
    files::write_atomic(&folder.join(URDF), include_bytes!("../../../config/arm6.urdf"))?;
    files::write_atomic(&folder.join(SYSTEM), include_bytes!("../../../config/arm6.yaml"))?;
    let system = &System::load(folder.join(SYSTEM))?;
    data::write_bag(system, folder.join(TRAINING), &excite(system, seed)?.samples(system))?;
    let recording = data::load(system, &[folder.join(TRAINING)])?;
    let model = crate::training::train(system, &recording, None, &mut out.progress())?.model;
    model.warnings().iter().for_each(|warning| out.warn(warning));
    model.save(folder.join(MODEL))?;
    Ok((system.clone(), model))
}

fn next_steps(folder: &Folder) -> Table {
    let mut next = Table::default();
    next.fact("see it move", folder.join(REPORT).display());
    next.fact("your own arm", "gp-clf new my_arm --urdf my_arm.urdf");
    next
}

pub fn write_soft(folder: &Folder, seed: u64, out: &Output) -> Result<()> {
    let (system, model) = &learn(folder, seed, out)?;
    let both = |task| {
        let run = |model| SoftRun::new(system, model, task, seed.wrapping_add(1));
        Ok([run(None)?, run(Some(model))?])
    };
    let study = SoftStudy {
        runs: [Task::Loop, Task::Wipe, Task::Ball].map(both).into_iter().collect::<Result<_>>()?,
    };
    files::write_atomic(&folder.join(REPORT), study.html(system.require_arm("")?.0)?.as_bytes())?;

    let next = next_steps(folder);
    out.text(format_args!("{}\n\n{}\n\n{next}", SoftStudy::SETTING, study.controllers()))?;
    let [textbook, learned] = [0, 1].map(|law| {
        let ([error, lag], [peak, mean]) =
            (study.runs[0][law].off_path(), study.runs[1][law].forces());
        json!({"rms_error": error, "lag": lag, "peak_force": peak, "mean_force": mean,
            "clearance": study.runs[2][law].clearance()})
    });
    out.json(json!({
        "controllers": {"textbook": textbook, "gp-socp": learned},
        "report": folder.join(REPORT).display().to_string(),
    }))
}

pub fn write(folder: &Folder, seed: u64, out: &Output) -> Result<()> {
    let (ref system, model) = learn(folder, seed, out)?;
    let study = ArmStudy { system, runs: compare_on_arm(system, &model, seed)?, model };
    files::write_atomic(&folder.join(REPORT), study.html()?.as_bytes())?;

    let next = next_steps(folder);
    out.text(format_args!("{}\n\n{}\n\n{next}", ArmStudy::SETTING, study.controllers()))?;
    let controllers = study.runs.iter().map(|run| {
        (run.law.name().to_owned(), json!({"rms_error": run.error, "chatter": run.chatter}))
    });
    out.json(json!({
        "controllers": controllers.collect::<Map<_, _>>(),
        "accepted": study.model.accepted(),
        "learned": study.model.learned(),
        "report": folder.join(REPORT).display().to_string(),
    }))
}
