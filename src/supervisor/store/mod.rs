//! What the controller and the trainer keep on disk. Each file or bag appears whole or not at all.

mod bags;
mod claim;
mod models;
mod sources;

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

pub use bags::{BagFolder, StoredBag, Stretch};
pub use claim::Claim;
pub use models::ModelFolder;
pub use sources::{Horizon, Sources};

use super::error::StoreFailure;
use crate::error::Result;

/// The names in a folder. One that does not exist is empty.
fn names(folder: &Path) -> Result<Vec<String>> {
    match fs::read_dir(folder) {
        Ok(entries) => Ok(entries.filter_map(|e| e.ok()?.file_name().into_string().ok()).collect()),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        Err(cause) => Err(StoreFailure::Io { path: folder.into(), cause }.into()),
    }
}

/// Removes what a writer that was killed left behind. What cannot be removed is never read.
pub fn sweep(folder: &Path) {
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
