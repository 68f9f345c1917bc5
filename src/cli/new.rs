//! `gp-clf new`

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use serde_json::json;

use super::Output;
use crate::error::{Error, Result};
use crate::system::{System, example_text};

const TEMPLATE: &str = include_str!("template.yaml");

#[derive(clap::Args)]
pub struct Args {
    /// The robot's name; the file is NAME.yaml
    name: PathBuf,
    /// Copy an example instead: pendulum, bicycle, cartpole, arm or quadrotor
    #[arg(long, value_name = "EXAMPLE")]
    from: Option<String>,
}

pub fn run(args: Args, out: &Output) -> Result<()> {
    let mut path = args.name;
    if !path.extension().is_some_and(|extension| extension == "yaml" || extension == "yml") {
        path.as_mut_os_string().push(".yaml");
    }
    // A JSON string is a YAML string, whatever the name holds.
    let name = json!(path.file_stem().unwrap_or_default().to_string_lossy());
    let source = args.from.as_deref().map_or(Ok(TEMPLATE), example_text)?;
    let rename = |line: &str| {
        if line.starts_with("name:") { format!("name: {name}\n") } else { format!("{line}\n") }
    };
    let text: String = source.lines().map(rename).collect();
    System::parse(&text, &path.display().to_string())?;

    let mut file =
        File::create_new(&path).map_err(|error| Error::input(error).within(path.display()))?;
    file.write_all(text.as_bytes()).map_err(|error| Error::failed(error).within(path.display()))?;
    out.text(format!(
        "Wrote {0}. Put your equations in it, then run: gp-clf check {0}",
        path.display()
    ))?;
    out.json(json!({"path": path.to_string_lossy()}))
}
