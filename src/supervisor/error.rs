//! What can go wrong with models and stored samples.

use std::io;
use std::path::PathBuf;

use crate::error::{failures, input_errors};

/// A request, a model or a stored file is wrong.
#[derive(Debug, thiserror::Error)]
pub enum RuntimeError {
    #[error("no model is running, so there is none to take back")]
    NothingToRollBack,
    /// The times are in seconds.
    #[error(
        "the model is too slow for {rate_hz} Hz: a step takes {:.0} µs on this computer, and may \
         take {:.0}; train with a smaller `learning.max_points` than its {points} basis points",
        1e6 * step,
        1e6 * allowed
    )]
    TooSlow { rate_hz: f64, step: f64, allowed: f64, points: usize },
    #[error("it has {size} bytes, and the limit is {limit}")]
    UploadTooLarge { size: u64, limit: u64 },
    #[error("a part ends at byte {end} of {size}")]
    PartPastEnd { end: u64, size: u64 },
    #[error("{}: it has {found} samples, not {promised}", path.display())]
    SampleCount { path: PathBuf, found: usize, promised: usize },
    #[error("{NO_SAMPLES}")]
    NoBags,
    #[error("{}: {cause}; delete it to use every bag", path.display())]
    DamagedHorizon { path: PathBuf, cause: serde_json::Error },
    #[error("{}: it is of a later release", .0.display())]
    LaterHorizon(PathBuf),
    #[error(
        "{}: it is not in a folder that the trainer may read ({}); the parameter `read_folders` \
         adds more",
        path.display(),
        folders.join(", ")
    )]
    NotReadable { path: PathBuf, folders: Vec<String> },
    #[error("{}: it is no file or folder", .0.display())]
    NoFileOrFolder(PathBuf),
    #[error(
        "{}: another controller is using it; stop that one, or give this one its own namespace or \
         `folder`",
        .0.display()
    )]
    FolderInUse(PathBuf),
}

/// The request was fine, but the store cannot serve it.
#[derive(Debug, thiserror::Error)]
pub enum StoreFailure {
    #[error("{NO_SAMPLES}")]
    NoSamples,
    #[error("{}: {cause}", path.display())]
    Io { path: PathBuf, cause: io::Error },
    #[error("{}: cannot remove it: {cause}", path.display())]
    Remove { path: PathBuf, cause: io::Error },
}

const NO_SAMPLES: &str = "there are no samples yet; the controller records them while it is \
    enabled and has a fresh state (see its `status`)";

input_errors!(RuntimeError);
failures!(StoreFailure);
