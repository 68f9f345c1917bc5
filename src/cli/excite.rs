//! `gp-clf excite`

use std::path::PathBuf;

use serde_json::json;

use super::Output;
use super::target::model_target;
use crate::error::{Result, Within, require};
use crate::files;

#[derive(clap::Args)]
pub struct Args {
    /// The system file, of a robot with a URDF
    system: PathBuf,
    /// Where to write the reference
    #[arg(long, value_name = "CSV")]
    out: PathBuf,
    /// Each joint's position at the start and the end [default: simulation.initial_state, or the goal]
    #[arg(long, value_name = "A,B,…", value_delimiter = ',', allow_hyphen_values = true)]
    from: Option<Vec<f64>>,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let system = out.load_system(&args.system)?;
    let joints = system.require_arm("`excite`").within(args.system.display())?.0.joints.len();
    let target = model_target(&args.out, &args.system, &[])?;
    let mut state = system.simulation.initial_state.clone();
    if let Some(from) = &args.from {
        require!(from.len() == joints, "--from: needs a position for each of the {joints} joints");
        state[..joints].copy_from_slice(from);
    }
    let excitation = system.excitation(&state)?;

    let names = system.state_names();
    let rates = names[joints..].iter().map(|name| format!(",{name}_rate")).collect::<String>();
    let mut text = format!("t,{}{rates}\n", names.join(","));
    let mut rate = state.clone();
    // Rows are joined linearly, so there is one for each step, up to a rate that any arm smooths.
    let spacing = system.period().clamp(0.001, 0.01);
    for index in 0..=(excitation.duration() / spacing).ceil() as u32 {
        let time = f64::from(index) * spacing;
        excitation.at(time, &mut state, &mut rate);
        text += &format!("{time:.6}");
        text.extend(state.iter().chain(&rate[joints..]).map(|value| format!(",{value:.9}")));
        text.push('\n');
    }
    files::write_atomic(&target, text.as_bytes())?;

    let dither: Vec<_> = excitation
        .dither()
        .iter()
        .map(|size| format!("{size:.3e}").parse().unwrap_or(*size))
        .collect();
    let list: Vec<_> = dither.iter().map(f64::to_string).collect();
    out.text(format!(
        "Wrote {path}: {} s. It knows only the file's obstacles, so look at it first. To record it in the simulator:\n\
         gp-clf simulate {} --reference {path} --dither {} --record run",
        excitation.duration(),
        args.system.display(),
        list.join(","),
        path = args.out.display(),
    ))?;
    out.json(json!({"path": args.out.to_string_lossy(), "duration": excitation.duration(), "dither": dither}))
}
