//! Finds a URDF, and runs xacro on it if need be.

use std::env;
use std::io::{ErrorKind, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::error::{Error, Result, Within, require};
use crate::files;
use crate::system::yaml;

const MAX_BYTES: usize = 8 << 20;

/// The text of the URDF that `name` stands for. A relative path starts at `folder`.
pub fn read(name: &str, folder: &Path, arguments: &[(String, String)]) -> Result<String> {
    let path = locate(name, folder)?;
    let bytes = files::read_bounded(&path, MAX_BYTES)?;
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xacro")) {
        return expand(&path, arguments).within(path.display());
    }
    require!(
        arguments.is_empty(),
        "`robot.arguments` are for xacro, and {name} does not end in `.xacro`"
    );
    Ok(yaml::decode(&bytes))
}

/// A URDF that is given as text.
pub fn bounded(text: &str) -> Result<String> {
    require!(text.len() <= MAX_BYTES, "is over the limit of {MAX_BYTES} bytes");
    Ok(text.into())
}

fn locate(name: &str, folder: &Path) -> Result<PathBuf> {
    let Some(rest) = name.strip_prefix("package://") else {
        return Ok(folder.join(name.strip_prefix("file://").unwrap_or(name)));
    };
    let (package, file) = rest.split_once('/').unwrap_or((rest, ""));
    let places =
        |variable| env::split_paths(&env::var_os(variable).unwrap_or_default()).collect::<Vec<_>>();
    let shares = places("AMENT_PREFIX_PATH").into_iter().map(|prefix| prefix.join("share"));
    let mut candidates = shares.chain(places("ROS_PACKAGE_PATH")).map(|share| share.join(package));
    candidates.find(|found| found.is_absolute() && found.is_dir()).map(|found| found.join(file)).ok_or_else(|| {
        Error::input(format!(
            "no package `{package}` is in AMENT_PREFIX_PATH or ROS_PACKAGE_PATH: source its workspace, \
             or give the file's path"
        ))
    })
}

fn expand(path: &Path, arguments: &[(String, String)]) -> Result<String> {
    // A pipe for the complaints would fill up while the output is read.
    let mut complaints = tempfile::tempfile().map_err(Error::failed)?;
    let spawned = Command::new("xacro")
        .arg(std::path::absolute(path).map_err(Error::input)?)
        .args(arguments.iter().map(|(name, value)| format!("{name}:={value}")))
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(complaints.try_clone().map_err(Error::failed)?)
        .spawn();
    let mut xacro = spawned.map_err(|error| match error.kind() {
        ErrorKind::NotFound => {
            Error::input("needs the `xacro` command: source ROS, or run `pip install xacro`")
        }
        _ => Error::failed(format!("cannot run `xacro`: {error}")),
    })?;
    let mut bytes = Vec::new();
    // The pipe closes after this, which ends an xacro that has more to write.
    let read =
        xacro.stdout.take().map(|pipe| pipe.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
    let status = xacro.wait().map_err(Error::failed)?;
    read.transpose().map_err(Error::failed)?;
    require!(bytes.len() <= MAX_BYTES, "expands to over the limit of {MAX_BYTES} bytes");
    if !status.success() {
        bytes.clear();
        complaints
            .rewind()
            .and_then(|()| complaints.take(2000).read_to_end(&mut bytes))
            .map_err(Error::failed)?;
        return Err(Error::input(format!(
            "xacro failed: {}",
            String::from_utf8_lossy(&bytes).trim()
        )));
    }
    Ok(yaml::decode(&bytes))
}
