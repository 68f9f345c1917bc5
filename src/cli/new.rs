//! `gp-clf new`

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::Output;
use crate::error::{Error, Result, Within, printable};
use crate::system::{System, example_text, joints_to_lock};

const TEMPLATE: &str = include_str!("template.yaml");
const ARM_TEMPLATE: &str = include_str!("template_arm.yaml");

#[derive(clap::Args)]
pub struct Args {
    /// The robot's name; the file is NAME.yaml
    name: PathBuf,
    /// Copy an example instead: pendulum, bicycle, cartpole, arm or quadrotor
    #[arg(long, value_name = "EXAMPLE")]
    from: Option<String>,
    /// Describe an arm by its URDF or xacro file
    #[arg(long, value_name = "FILE", conflicts_with = "from")]
    urdf: Option<String>,
    /// Arguments for xacro
    #[arg(value_name = "KEY:=VALUE", requires = "urdf", value_parser = argument)]
    arguments: Vec<(String, String)>,
}

fn argument(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) =
        text.split_once(":=").filter(|it| !it.0.is_empty()).ok_or("needs KEY:=VALUE")?;
    Ok((key.into(), value.into()))
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let mut path = args.name;
    if !path.extension().is_some_and(|extension| extension == "yaml" || extension == "yml") {
        path.as_mut_os_string().push(".yaml");
    }
    // A JSON string is a YAML string, whatever the name holds.
    let name = json!(path.file_stem().unwrap_or_default().to_string_lossy());
    let source = match &args.urdf {
        Some(urdf) => arm_template(urdf, &args.arguments, &path, out)?,
        None => args.from.as_deref().map_or(Ok(TEMPLATE), example_text)?.into(),
    };
    let rename = |line: &str| {
        if line.starts_with("name:") { format!("name: {name}\n") } else { format!("{line}\n") }
    };
    let text: String = source.lines().map(rename).collect();
    let loaded = System::parse_as(&text, &path);
    // What a URDF lacks is cured in the system file, so that is written all the same.
    match loaded {
        Err(error) if args.urdf.is_some() && error.to_string().contains("robot.urdf") => {
            out.warn(error)
        }
        other => other?.warnings().iter().for_each(|warning| out.warn(warning)),
    }

    let mut file =
        File::create_new(&path).map_err(|error| Error::input(error).within(path.display()))?;
    file.write_all(text.as_bytes()).map_err(|error| Error::failed(error).within(path.display()))?;
    let task = if args.urdf.is_some() { "Read its comments" } else { "Put your equations in it" };
    out.text(format!("Wrote {0}. {task}, then run: gp-clf check {0}", path.display()))?;
    out.json(json!({"path": path.to_string_lossy()}))
}

/// The text for the system file at `path`, in which whatever is no part of the arm is locked.
fn arm_template(
    urdf: &str,
    arguments: &[(String, String)],
    path: &Path,
    out: &Output,
) -> Result<String> {
    let locked = joints_to_lock(urdf, arguments).within("--urdf")?;
    for (joint, position, why) in &locked {
        out.warn(format_args!("locking `{joint}` at {position}: {why}"));
    }
    let locked: Vec<_> =
        locked.iter().map(|(joint, at, _)| format!("{}: {at}", json!(joint))).collect();
    // As for xacro, the last of a key's values counts.
    let arguments: BTreeMap<_, _> = arguments.iter().cloned().collect();
    let arguments: Vec<_> =
        arguments.iter().map(|(key, value)| format!("{}: {}", json!(key), json!(value))).collect();
    let is_beside = path.parent().is_none_or(|folder| folder.as_os_str().is_empty());
    let urdf = match is_beside || urdf.contains("://") {
        true => urdf.into(),
        false => std::path::absolute(urdf).map_err(Error::input).within("--urdf")?,
    };
    let fill = |line: &str| match line.trim_start() {
        "urdf: URDF" => format!("  urdf: {}\n", json!(urdf.to_string_lossy())),
        "arguments: ARGUMENTS" if arguments.is_empty() => String::new(),
        "arguments: ARGUMENTS" => format!("  arguments: {{{}}}\n", arguments.join(", ")),
        "locked: LOCKED" => format!("  locked: {{{}}}\n", locked.join(", ")),
        _ => format!("{line}\n"),
    };
    // JSON leaves some control characters as they are, and YAML takes none.
    Ok(printable(ARM_TEMPLATE.lines().map(fill).collect::<String>()))
}
