//! Where a node keeps its bags and models.

use std::path::PathBuf;

use super::node::Node;
use crate::error::{Error, Result, Within};

/// Declares the parameters that say where a node keeps everything.
pub(super) fn declare(node: &mut Node) -> Result<PathBuf> {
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
