//! What the controller and the trainer keep on disk. Each file or bag appears whole or not at all.

mod bags;
mod models;

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

pub(super) use bags::{BagFolder, StoredBag, Stretch};
pub(super) use models::ModelFolder;

use super::node::Node;
use crate::error::{Error, Result, Within};

/// Declares the parameters that say where a node keeps everything.
pub(super) fn folder(node: &mut Node) -> Result<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let home = variable("ROS_HOME").map(PathBuf::from);
    let home = home.unwrap_or_else(|| std::env::home_dir().unwrap_or_default().join(".ros"));
    let namespace = node.topics.namespace()?;
    // A robot must not start from a simulation's model, nor learn from its bags.
    let description = "The plant is a simulation, whose files are kept apart from the robot's";
    let suffix = if node.parameters.fixed("simulated", false, description)? { "-sim" } else { "" };
    let name = format!("{}{suffix}", node.system.name);
    let default = home.join("gp_clf").join(namespace.trim_matches('/')).join(name);
    let description = "Where bags and models are kept";
    let folder = node.parameters.fixed("folder", default.display().to_string(), description)?;
    std::path::absolute(folder).map_err(Error::input).within("parameter `folder`")
}

/// The names in a folder. One that does not exist is empty.
fn names(folder: &Path) -> Result<Vec<String>> {
    match fs::read_dir(folder) {
        Ok(entries) => Ok(entries.filter_map(|e| e.ok()?.file_name().into_string().ok()).collect()),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        Err(error) => Err(Error::failed(error).within(folder.display())),
    }
}

/// Removes what a writer that was killed left behind. What cannot be removed is never read.
pub(super) fn sweep(folder: &Path) {
    let random = |part: &str| part.len() == 6 && part.bytes().all(|c| c.is_ascii_alphanumeric());
    for name in names(folder).unwrap_or_default() {
        let Some(hidden) = name.strip_prefix('.') else { continue };
        if hidden.strip_prefix("partial-").is_some_and(random) {
            let _ = fs::remove_file(folder.join(name));
        } else if hidden.strip_suffix(".partial").is_some_and(random) {
            let _ = fs::remove_dir_all(folder.join(name));
        }
    }
}
