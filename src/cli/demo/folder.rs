//! The demo's folder. A new run removes only what the last one wrote and nobody has changed.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::cli::Output;
use crate::error::{Error, Result, require};
use crate::files;

/// After its first line, each line is an entry's name, a space, and the digest of its content.
const LIST: &str = ".gp-clf-demo";
const FIRST_LINE: &str = "gp-clf demo files, version 1\n";

pub const SYSTEM: &str = "system.yaml";
pub const TRAINING: &str = "bags/training";
pub const HELD_OUT: &str = "bags/held-out";
pub const MODEL: &str = "model";
pub const REPORT: &str = "report.html";
pub const SUMMARY: &str = "summary.svg";
pub const CERTIFICATE: &str = "certificate.svg";
pub const URDF: &str = "arm6.urdf";
const ENTRIES: [&str; 8] = [SYSTEM, URDF, TRAINING, HELD_OUT, MODEL, REPORT, SUMMARY, CERTIFICATE];

pub struct Folder {
    path: PathBuf,
    /// The digests of what the last run wrote.
    written: BTreeMap<String, String>,
}

fn is_taken(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}

impl Folder {
    /// Refuses a folder in which something else has one of the demo's names. Changes nothing.
    pub fn claim(path: &Path) -> Result<Self> {
        for folder in [path, &path.join("bags")] {
            require!(
                folder.is_dir() || !is_taken(folder),
                "--out: {} is not a folder",
                folder.display()
            );
        }
        let list = files::read_bounded(&path.join(LIST), 1 << 16).unwrap_or_default();
        let list = String::from_utf8_lossy(&list);
        let lines = list.strip_prefix(FIRST_LINE).unwrap_or_default().lines();
        let written: BTreeMap<String, String> = lines
            .filter_map(|line| line.split_once(' '))
            .map(|(name, digest)| (name.into(), digest.into()))
            .collect();
        for name in ENTRIES {
            require!(
                written.contains_key(name) || !is_taken(&path.join(name)),
                "--out: the demo did not write {}, and will not replace it; choose another folder",
                path.join(name).display()
            );
        }
        Ok(Self { path: path.into(), written })
    }

    pub fn join(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// Has `write` replace what the last run wrote. What a failed run did write is the demo's own too.
    pub fn fill<T>(&self, out: &Output, write: impl FnOnce() -> Result<T>) -> Result<T> {
        self.clear(out)?;
        let (written, sealed) = (write(), self.write_list(|path| digest(path).ok()));
        written.and_then(|written| sealed.map(|()| written))
    }

    /// Makes room for a run. An entry that has changed gets another name, with a warning.
    fn clear(&self, out: &Output) -> Result<()> {
        for name in ENTRIES.into_iter().filter(|name| is_taken(&self.join(name))) {
            let path = self.join(name);
            let is_unchanged = digest(&path).is_ok_and(|now| self.written.get(name) == Some(&now));
            let cleared = if !is_unchanged {
                let mut names =
                    (1..).map(|n| self.join(&format!("kept-{n}-{}", name.replace('/', "-"))));
                let kept = names.find(|path| !is_taken(path)).unwrap_or_default();
                out.warn(format!(
                    "{} has changed, and is kept as {}",
                    path.display(),
                    kept.display()
                ));
                fs::rename(&path, kept)
            } else if path.is_dir() {
                fs::remove_dir_all(&path)
            } else {
                fs::remove_file(&path)
            };
            cleared.map_err(|error| Error::failed(error).within(path.display()))?;
        }
        // With the names listed now, a run that is cut off does not block the next.
        self.write_list(|_| Some(String::new()))
    }

    fn write_list(&self, digest: impl Fn(&Path) -> Option<String>) -> Result<()> {
        let line = |name: &str| Some(format!("{name} {}\n", digest(&self.join(name))?));
        let lines: String = ENTRIES.into_iter().filter_map(line).collect();
        files::write_atomic(&self.join(LIST), format!("{FIRST_LINE}{lines}").as_bytes())
    }
}

/// Of a plain file, or of a folder of them.
fn digest(path: &Path) -> io::Result<String> {
    let mut files = vec![path.to_owned()];
    if path.symlink_metadata()?.is_dir() {
        files = fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<_>>()?;
        files.sort();
    }
    let mut hash = Sha256::new();
    for file in files {
        if !file.symlink_metadata()?.is_file() {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        hash.update(file.file_name().unwrap_or_default().as_encoded_bytes());
        io::copy(&mut File::open(file)?, &mut hash)?;
    }
    Ok(format!("{:x}", hash.finalize()))
}
