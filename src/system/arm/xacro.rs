//! Runs the `xacro` command.

use std::io::{self, ErrorKind, Read, Seek};
use std::path::Path;
use std::process::{Command, Stdio};
use std::{env, fs};

use super::source::{MAX_BYTES, package_folders};
use crate::error::{Error, Result, require};
use crate::files;

/// The command, which answers `$(find …)` with `packages.py` from `scratch`. So it needs no ROS, and
/// the description need not be built.
fn command(path: &Path, scratch: &Path) -> io::Result<Command> {
    let module = scratch.join("ament_index_python");
    fs::create_dir(&module)?;
    fs::write(module.join("__init__.py"), "")?;
    fs::write(module.join("packages.py"), include_str!("packages.py"))?;
    let others = env::var_os("PYTHONPATH").filter(|others| !others.is_empty());
    let modules = [scratch.into()].into_iter().chain(others.iter().flat_map(env::split_paths));
    let path = std::path::absolute(path)?;
    let mut command = Command::new("xacro");
    command
        .arg(&path)
        .env("PYTHONPATH", env::join_paths(modules).map_err(io::Error::other)?)
        .env("GP_CLF_PACKAGES", env::join_paths(package_folders()).map_err(io::Error::other)?)
        .env("GP_CLF_XACRO", path);
    Ok(command)
}

pub fn expand(path: &Path, arguments: &[(String, String)]) -> Result<String> {
    let failed = |error: io::Error| Error::failed(format!("cannot run `xacro`: {error}"));
    let scratch = tempfile::tempdir().map_err(failed)?;
    // A pipe for the complaints would fill up while the output is read.
    let mut complaints = tempfile::tempfile().map_err(failed)?;
    let spawned = command(path, scratch.path())
        .map_err(failed)?
        .args(arguments.iter().map(|(name, value)| format!("{name}:={value}")))
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(complaints.try_clone().map_err(failed)?)
        .spawn();
    let mut xacro = spawned.map_err(|error| match error.kind() {
        ErrorKind::NotFound => {
            Error::input("needs the `xacro` command: source ROS, or run `pip install xacro`")
        }
        _ => failed(error),
    })?;
    let mut bytes = Vec::new();
    // The pipe closes after this, which ends an xacro that has more to write.
    let read =
        xacro.stdout.take().map(|pipe| pipe.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes));
    let status = xacro.wait().map_err(failed)?;
    read.transpose().map_err(failed)?;
    require!(bytes.len() <= MAX_BYTES, "expands to over the limit of {MAX_BYTES} bytes");
    if !status.success() {
        bytes.clear();
        complaints
            .rewind()
            .and_then(|()| complaints.take(2000).read_to_end(&mut bytes))
            .map_err(failed)?;
        return Err(Error::input(format!(
            "xacro failed: {}\nIf it needs arguments, give them to `gp-clf new` as KEY:=VALUE, or \
             in `robot.arguments`",
            files::decode(&bytes).trim()
        )));
    }
    Ok(files::decode(&bytes))
}
