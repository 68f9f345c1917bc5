//! Reads every kind of data into one `Recording`.

mod columns;
mod error;
mod inputs;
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
pub use topics::references_beside;

use super::Recording;
use super::align::Log;
use super::bag::{Bag, BagFiles, find_logs, is_storage};
use crate::error::{Error, Result, Within, ensure};
use crate::system::System;

/// Each path is a bag, a bare `.db3` or `.mcap` file, a CSV file, or a folder of bags or of CSV files.
///
/// A path that gives no data is an error. Within a folder, a log that gives none is a warning as
/// long as another does, so that one bad log does not block every retrain.
pub fn load(system: &System, paths: &[PathBuf]) -> Result<Recording> {
    let mut recording = Recording::new(system);
    load_into(system, paths, &mut recording).map(|()| recording)
}

/// As [`load`], after what `recording` holds.
pub fn load_into(system: &System, paths: &[PathBuf], recording: &mut Recording) -> Result<()> {
    let mut seen = HashSet::new();
    // Data that is read twice would make the model twice as sure of it.
    let mut is_new = |file: &Path| seen.insert(file.canonicalize().unwrap_or(file.into()));
    let mut beside_bags = Vec::new();
    for path in paths {
        if !path.is_dir() && !is_storage(path) {
            if is_new(path) {
                load_csv(system, path, recording)?;
            }
            continue;
        }
        let (mut bags, mut tables) = find_logs(path)?;
        if bags.is_empty() {
            tables.retain(|table| is_new(table));
            load_any(&tables, recording, |table, recording| load_csv(system, table, recording))?;
            continue;
        }
        // These may be exports of the bags.
        beside_bags.append(&mut tables);
        bags.retain_mut(|bag| {
            let had_none = bag.files.is_empty();
            bag.files.retain(|file| is_new(file));
            had_none || !bag.files.is_empty()
        });
        load_any(&bags, recording, |bag, recording| load_bag(system, bag, recording))?;
    }
    beside_bags.retain(|table| is_new(table));
    if let Some(first) = beside_bags.first() {
        let (count, first) = (beside_bags.len(), first.display());
        recording.warn(format!(
            "CSV files in a folder of bags were not read ({count}, such as {first}); name any that is a log of its own"
        ));
    }
    Ok(())
}

/// Fails only if every log is refused.
fn load_any<T>(
    logs: &[T],
    recording: &mut Recording,
    load: impl Fn(&T, &mut Recording) -> Result<()>,
) -> Result<()> {
    let mut refused = Vec::new();
    for log in logs {
        match load(log, recording) {
            Ok(()) => {}
            Err(error @ Error::Input(_)) => refused.push(error),
            Err(error) => return Err(error),
        }
    }
    if !logs.is_empty() && refused.len() == logs.len() {
        return Err(refused.swap_remove(0));
    }
    refused.iter().for_each(|error| recording.warn(format!("left out {error}")));
    Ok(())
}

fn load_csv(system: &System, path: &Path, recording: &mut Recording) -> Result<()> {
    let file = File::open(path).map_err(LoadError::Io).within(path.display())?;
    load_table(system, file, &mut Feed::new(path, recording)).within(path.display())
}

fn load_bag(system: &System, found: &BagFiles, recording: &mut Recording) -> Result<()> {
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
    outcome.within(found.path.display())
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
