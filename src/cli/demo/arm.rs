//! `gp-clf demo arm`

use serde_json::{Map, json};

use super::folder::{Folder, MODEL, REPORT, SYSTEM, TRAINING, URDF};
use crate::cli::Output;
use crate::error::Result;
use crate::report::{ArmStudy, Table};
use crate::study::{compare_on_arm, excite};
use crate::system::System;
use crate::{data, files};

pub fn write(folder: &Folder, seed: u64, out: &Output) -> Result<()> {
    files::write_atomic(&folder.join(URDF), include_bytes!("../../../config/arm6.urdf"))?;
    files::write_atomic(&folder.join(SYSTEM), include_bytes!("../../../config/arm6.yaml"))?;
    let system = &System::load(folder.join(SYSTEM))?;
    data::write_bag(system, folder.join(TRAINING), &excite(system, seed)?.samples(system))?;
    let recording = data::load(system, &[folder.join(TRAINING)])?;
    let model = crate::training::train(system, &recording, None, &mut out.progress())?.model;
    model.warnings().iter().for_each(|warning| out.warn(warning));
    model.save(folder.join(MODEL))?;
    let study = ArmStudy { system, runs: compare_on_arm(system, &model, seed)?, model };
    files::write_atomic(&folder.join(REPORT), study.html()?.as_bytes())?;

    let mut next = Table::default();
    next.fact("see it move", folder.join(REPORT).display());
    next.fact("your own arm", "gp-clf new my_arm --urdf my_arm.urdf");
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
