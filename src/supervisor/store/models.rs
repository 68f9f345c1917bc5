//! A folder of numbered models, such as `000007_3fa9c2d41b07.model`.

use std::path::PathBuf;

use super::names;
use crate::error::Result;
use crate::files::write_atomic;

pub struct ModelFolder(pub PathBuf);

impl ModelFolder {
    /// Oldest first, each with its number.
    pub fn list(&self) -> Result<Vec<(u32, PathBuf)>> {
        let numbered = |name: String| {
            let (number, _id) = name.strip_suffix(".model")?.split_once('_')?;
            Some((number.parse().ok()?, self.0.join(name)))
        };
        let mut models: Vec<_> = names(&self.0)?.into_iter().filter_map(numbered).collect();
        models.sort();
        Ok(models)
    }

    /// Removes all but the `kept` newest. One that stays does no harm, and is tried again next time.
    pub fn trim(&self, kept: usize) {
        for (_, old) in self.list().unwrap_or_default().iter().rev().skip(kept) {
            let _ = std::fs::remove_file(old);
        }
    }

    /// An empty file, which is there while automatic retraining is paused.
    pub fn pause_mark(&self) -> PathBuf {
        self.0.with_file_name("paused")
    }

    /// Writes a model file under the next number.
    pub fn add(&self, id: &str, bytes: &[u8]) -> Result<PathBuf> {
        let number = self.list()?.last().map_or(1, |last| last.0.saturating_add(1));
        let path = self.0.join(format!("{number:06}_{id}.model"));
        write_atomic(&path, bytes).map(|()| path)
    }
}
