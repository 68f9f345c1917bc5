//! Keeps a second controller out of a folder.

use std::fs::{self, File, TryLockError};
use std::path::Path;

use crate::error::{Result, ensure};
use crate::supervisor::error::RuntimeError;

/// The system lifts its locks when it is dropped, or when the process dies.
pub struct Claim {
    _locks: Vec<File>,
}

impl Claim {
    /// A folder is made only once there is something to keep, so the lock is a file beside it. One
    /// that exists is locked too, for a container that sees nothing beside it. Where neither can be
    /// had, as on a full disk or one without locks, control matters more.
    pub fn new(folder: &Path) -> Result<Self> {
        let folder = folder.canonicalize().unwrap_or_else(|_| folder.into());
        let beside = folder.parent().zip(folder.file_name()).and_then(|(parent, name)| {
            fs::create_dir_all(parent).ok()?;
            let path = parent.join(format!(".{}.lock", name.display()));
            File::open(&path).or_else(|_| File::create(&path)).ok()
        });
        let own = folder.join("controller");
        let _ = fs::create_dir(&own);
        let locks: Vec<_> = beside.into_iter().chain(File::open(own).ok()).collect();
        let is_taken = |lock: &File| matches!(lock.try_lock(), Err(TryLockError::WouldBlock));
        ensure!(!locks.iter().any(is_taken), RuntimeError::FolderInUse(folder));
        Ok(Self { _locks: locks })
    }
}
