//! Where a command may write a model.

use std::path::{Path, PathBuf};

use crate::data::bag::{find_logs, is_storage};
use crate::error::{Result, require};

/// The file that `--out` names, unless a model there would destroy the system file or some data.
/// Through a link, the model itself is replaced and the link stays.
pub fn model_target(out: &Path, system: &Path, data: &[PathBuf]) -> Result<PathBuf> {
    let Ok(target) = out.canonicalize() else { return Ok(out.into()) };
    let shown = out.display();
    require!(!target.is_dir(), "--out: {shown} is a folder; name a file in it");
    require!(target.is_file(), "--out: {shown} is a device or a pipe; name a plain file");
    let is_target = |path: &Path| path.canonicalize().is_ok_and(|path| path == target);
    let folders = data.iter().filter(|path| path.is_dir());
    let tables = folders.flat_map(|folder| find_logs(folder).unwrap_or_default().1);
    let is_input = data.iter().cloned().chain(tables).any(|path| is_target(&path));
    for (clashes, what) in [
        (is_target(system), "is the system file"),
        (is_storage(&target), "belongs to a bag"),
        (is_input, "is one of the inputs"),
    ] {
        require!(!clashes, "--out: {shown} {what}, and would be overwritten");
    }
    Ok(target)
}
