//! Finds a URDF or one of its files, and runs xacro on it if need be.

use std::env;
use std::path::{Path, PathBuf};

use super::xacro;
use crate::error::{Error, Result, Within, require};
use crate::files;
use crate::robot::urdf;

pub const MAX_BYTES: usize = 8 << 20;

/// The text of the URDF that `name` stands for. A relative path starts at `folder`.
pub fn read(name: &str, folder: &Path, arguments: &[(String, String)]) -> Result<String> {
    let path = locate(name, folder)?;
    let bytes = files::read_bounded(&path, MAX_BYTES)?;
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xacro")) {
        return xacro::expand(&path, arguments).within(path.display());
    }
    require!(arguments.is_empty(), "arguments are for xacro, and {name} does not end in `.xacro`");
    Ok(files::decode(&bytes))
}

pub fn is_xml(text: &str) -> bool {
    text.trim_start_matches('\u{feff}').trim_start().starts_with('<')
}

/// A URDF that is given as text.
pub fn given(text: &str) -> Result<String> {
    require!(
        is_xml(text),
        "must be the XML itself, which starts with `<`: read the file first, or give its path as `robot.urdf`"
    );
    require!(text.len() <= MAX_BYTES, "is over the limit of {MAX_BYTES} bytes");
    Ok(text.into())
}

/// The folders that hold ROS packages, in the order of the search.
pub fn package_folders() -> Vec<PathBuf> {
    let places =
        |variable| env::split_paths(&env::var_os(variable).unwrap_or_default()).collect::<Vec<_>>();
    let shares = places("AMENT_PREFIX_PATH").into_iter().map(|prefix| prefix.join("share"));
    shares.chain(places("ROS_PACKAGE_PATH")).filter(|folder| folder.is_absolute()).collect()
}

/// Whether `folder` has the manifest of that package. A clone's folder need not have its name.
fn is_package(folder: &Path, name: &str) -> bool {
    let manifest = files::read_bounded(&folder.join("package.xml"), MAX_BYTES).ok();
    manifest.and_then(|it| urdf::package_name(&files::decode(&it))).is_some_and(|it| it == name)
}

/// A package is one that is installed, or else one that holds `folder` or lies beside that.
pub fn locate(name: &str, folder: &Path) -> Result<PathBuf> {
    let Some(rest) = name.strip_prefix("package://") else {
        return Ok(folder.join(name.strip_prefix("file://").unwrap_or(name)));
    };
    let (package, file) = rest.split_once('/').unwrap_or((rest, ""));
    let own = std::path::absolute(folder.join(".")).unwrap_or_default();
    let around = own.ancestors().filter(|it| it.ends_with(package) || is_package(it, package));
    let installed = package_folders().into_iter().map(|it| it.join(package));
    let workspace =
        own.ancestors().find(|it| it.join("package.xml").is_file()).and_then(Path::parent);
    let shelves = package_folders().into_iter().chain(workspace.map(Path::to_path_buf));
    let beside = shelves.flat_map(|it| it.read_dir()).flatten().flatten().map(|it| it.path());
    let found = installed.chain(around.map(Path::to_path_buf)).find(|it| it.is_dir());
    let found = found.or_else(|| beside.filter(|it| is_package(it, package)).min());
    found.map(|found| found.join(file)).ok_or_else(|| {
        Error::input(format!(
            "no package `{package}` is in AMENT_PREFIX_PATH or ROS_PACKAGE_PATH: source its workspace, \
             or give the file's path"
        ))
    })
}
