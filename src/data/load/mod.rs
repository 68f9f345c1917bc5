//! Reads every kind of data into one `Recording`.

mod error;
mod names;
mod table;
#[cfg(test)]
mod tests;
mod topics;

use std::collections::HashSet;
use std::fs::File;
use std::path::{Path, PathBuf};

use error::LoadError;
pub use names::resolve;
pub use table::load_rows;
use table::load_table;

use super::Recording;
use super::align::Log;
use super::bag::{Bag, BagFiles, find_bags, is_storage};
use crate::error::{Error, Result, Within, ensure};
use crate::system::System;

/// Each path is a bag, a folder of bags, a bare `.db3` or `.mcap` file, or a CSV file.
///
/// A path that gives no data is an error. Within a folder, a bag that gives none is a warning as
/// long as another does, so that one bad bag does not block every retrain.
pub fn load(system: &System, paths: &[PathBuf]) -> Result<Recording> {
    let mut recording = Recording::new(system);
    load_into(system, paths, &mut recording).map(|()| recording)
}

/// As [`load`], after what `recording` holds.
pub fn load_into(system: &System, paths: &[PathBuf], recording: &mut Recording) -> Result<()> {
    let mut seen = HashSet::new();
    // Data that is read twice would make the model twice as sure of it.
    let mut is_new = |file: &Path| seen.insert(file.canonicalize().unwrap_or(file.into()));
    for path in paths {
        let here = |error: Error| error.within(path.display());
        if path.is_dir() || is_storage(path) {
            let mut bags = find_bags(path)?;
            bags.retain_mut(|bag| {
                let had_none = bag.files.is_empty();
                bag.files.retain(|file| is_new(file));
                had_none || !bag.files.is_empty()
            });
            load_bags(system, &bags, recording)?;
        } else if is_new(path) {
            let file = File::open(path).map_err(LoadError::Io).within(path.display())?;
            load_table(system, file, &mut Feed::new(path, recording)).map_err(here)?;
        }
    }
    Ok(())
}

fn load_bags(system: &System, bags: &[BagFiles], recording: &mut Recording) -> Result<()> {
    let mut refused = Vec::new();
    for found in bags {
        let mut feed = Feed::new(&found.path, recording);
        let outcome = Bag::open(found).and_then(|bag| {
            bag.losses.iter().for_each(|loss| feed.warn(loss));
            topics::load_bag(system, &bag, &mut feed).map_err(|error| match bag.losses.first() {
                Some(loss) if matches!(error, Error::Input(_)) => {
                    Error::input(format!("{error}; {loss}"))
                }
                _ => error,
            })
        });
        match outcome.map_err(|error| error.within(found.path.display())) {
            Ok(()) => {}
            Err(error @ Error::Input(_)) => refused.push(error),
            Err(error) => return Err(error),
        }
    }
    if !bags.is_empty() && refused.len() == bags.len() {
        return Err(refused.swap_remove(0));
    }
    refused.iter().for_each(|error| recording.warn(format!("left out {error}")));
    Ok(())
}

/// One bag's or file's way into the recording. No stretch outlives it.
struct Feed<'a> {
    origin: &'a Path,
    recording: &'a mut Recording,
}

impl<'a> Feed<'a> {
    fn new(origin: &'a Path, recording: &'a mut Recording) -> Self {
        Self { origin, recording }
    }

    fn warn(&mut self, warning: impl std::fmt::Display) {
        self.recording.warn(format!("{}: {warning}", self.origin.display()));
    }

    fn align(&mut self, log: &Log) -> Result<()> {
        let account = log.align(&mut |event| self.recording.event(event))?;
        if account.used == 0 {
            let counts: Vec<_> =
                account.dropped.iter().map(|(why, n)| format!("{why}: {n}")).collect();
            ensure!(!counts.is_empty(), LoadError::OneState);
            return Err(LoadError::NoInterval(counts).into());
        }
        account.dropped.iter().for_each(|(reason, &count)| self.recording.dropped(reason, count));
        account.warnings.iter().for_each(|warning| self.warn(warning));
        Ok(())
    }
}

impl Drop for Feed<'_> {
    fn drop(&mut self) {
        self.recording.cut();
    }
}
