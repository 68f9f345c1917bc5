//! Which data a retrain reads.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{BagFolder, StoredBag};
use crate::data::bag::{find_bags, find_logs, is_storage};
use crate::data::{self, Recording, Sample, seconds};
use crate::error::{Error, Result, ensure};
use crate::files::{read_bounded, write_atomic};
use crate::robot::Robot;
use crate::supervisor::error::{RuntimeError, StoreFailure};
use crate::system::System;

const FORMAT_VERSION: u32 = 1;
/// A bag with fewer samples counts for less.
const FEW: usize = 300;

pub struct Sources {
    pub bags: BagFolder,
    /// Where else a request may read.
    pub read_folders: Vec<PathBuf>,
    /// Holds the [`Horizon`] of the last model from recent data.
    pub horizon_file: PathBuf,
}

/// The oldest sample that describes the plant as it is now. Without one, the retrain after a change
/// of payload would mix the old plant's bags back in.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Horizon {
    format_version: u32,
    /// The bag's number, and the sample's within its run.
    bag: u32,
    sample: u64,
}

impl Horizon {
    fn at(bag: &StoredBag, sample: u64) -> Self {
        Self { format_version: FORMAT_VERSION, bag: bag.number, sample }
    }
}

impl Sources {
    /// Caps the bags, and returns how many went. Of those that a retrain still uses, the one whose
    /// inputs jump most goes last.
    pub fn trim(&self, robot: &Robot, limit: u64) -> Result<usize> {
        let first = self.horizon().ok().flatten().map_or(0, |horizon| horizon.bag);
        let jumps = |bag: &StoredBag| {
            let samples = (bag.number >= first).then(|| bag.read(&robot.layout()).ok()).flatten();
            let samples = samples.unwrap_or_default();
            let jump = |pair: &[Sample]| -> f64 {
                let changes = pair[0].input.iter().zip(&pair[1].input).map(|(a, b)| b - a);
                let scales = robot.inputs.iter().map(|input| input.scale().unwrap_or(1.0));
                changes.zip(scales).map(|(change, scale)| (change / scale).powi(2)).sum()
            };
            samples.windows(2).map(jump).fold(0.0, |sum, jump| sum + jump)
                / samples.len().max(FEW) as f64
        };
        self.bags.trim(limit, jumps)
    }

    /// Everything in the bag folder, the user's own bags too.
    pub fn all(&self, system: &System) -> Result<Recording> {
        ensure!(
            find_bags(&self.bags.0).is_ok() || !self.bags.list()?.is_empty(),
            RuntimeError::NoBags
        );
        data::load(system, &[self.resolve(&self.bags.0)?])
    }

    pub fn named(&self, system: &System, names: &[String]) -> Result<Recording> {
        let paths = names.iter().map(|name| self.resolve(Path::new(name)));
        data::load(system, &paths.collect::<Result<Vec<_>>>()?)
    }

    /// The trainer's own bags from `horizon` on.
    pub fn since(&self, system: &System, horizon: Horizon) -> Result<Recording> {
        let mut recording = Recording::new(system);
        for bag in self.bags.list()?.iter().filter(|bag| bag.number >= horizon.bag) {
            let first = if bag.number == horizon.bag { horizon.sample } else { 0 };
            let skip = first.saturating_sub(bag.range.start) as usize;
            match self.resolve(&bag.path).and_then(|_| bag.read(&system.robot.layout())) {
                Ok(samples) => {
                    samples.iter().skip(skip).for_each(|sample| recording.sample(sample))
                }
                Err(error) => recording.warn(format!("left out {error}")),
            }
        }
        Ok(recording)
    }

    /// The horizon that leaves the last `duration` seconds of samples.
    pub fn last(&self, layout: &str, mut duration: f64) -> Result<Horizon> {
        let mut horizon = None;
        for bag in self.bags.list()?.iter().rev() {
            self.resolve(&bag.path)?;
            for (sample, number) in bag.read(layout)?.iter().rev().zip(bag.range.clone().rev()) {
                horizon = Some(Horizon::at(bag, number));
                duration -= seconds(sample.next_time - sample.time);
                if duration <= 0.0 {
                    return Ok(Horizon::at(bag, number));
                }
            }
        }
        horizon.ok_or_else(|| StoreFailure::NoSamples.into())
    }

    /// The horizon at a sample of a run.
    pub fn at(&self, run: u64, sample: u64) -> Result<Horizon> {
        let bag = self.bags.list()?.into_iter().find(|b| b.run == run && b.range.end > sample);
        bag.map(|bag| Horizon::at(&bag, sample)).ok_or_else(|| StoreFailure::NoSamples.into())
    }

    pub fn horizon(&self) -> Result<Option<Horizon>> {
        if !self.horizon_file.exists() {
            return Ok(None);
        }
        let path = self.horizon_file.clone();
        let horizon: Horizon = serde_json::from_slice(&read_bounded(&path, 4096)?)
            .map_err(|cause| RuntimeError::DamagedHorizon { path: path.clone(), cause })?;
        ensure!(horizon.format_version == FORMAT_VERSION, RuntimeError::LaterHorizon(path));
        Ok(Some(horizon))
    }

    /// A horizon counts in the bags' numbers, which are used again if a user deletes the newest.
    pub fn drop_void_horizon(&self) -> Result<()> {
        let newest = self.bags.list()?.last().map(|bag| bag.number);
        if self.horizon().ok().flatten().is_some_and(|horizon| newest < Some(horizon.bag)) {
            let removed = std::fs::remove_file(&self.horizon_file);
            removed.map_err(|cause| StoreFailure::Io { path: self.horizon_file.clone(), cause })?;
        }
        Ok(())
    }

    pub fn set_horizon(&self, horizon: Horizon) -> Result<()> {
        write_atomic(&self.horizon_file, &serde_json::to_vec(&horizon).map_err(Error::failed)?)
    }

    /// The real path of `name`, if it and every log under it lie in an allowed folder. The
    /// error does not tell a path that is forbidden from one that does not exist.
    fn resolve(&self, name: &Path) -> Result<PathBuf> {
        let folders = || [&self.bags.0].into_iter().chain(&self.read_folders);
        let roots: Vec<_> = folders().filter_map(|folder| folder.canonicalize().ok()).collect();
        let allowed = |path: &Path| {
            let real = path.canonicalize().ok();
            real.filter(|real| roots.iter().any(|root| real.starts_with(root)))
        };
        let refuse = |path: &Path| RuntimeError::NotReadable {
            path: path.into(),
            folders: folders().map(|folder| folder.display().to_string()).collect(),
        };
        let path = roots.iter().find_map(|root| allowed(&root.join(name)));
        let path = path.ok_or_else(|| refuse(name))?;
        ensure!(path.is_dir() || path.is_file(), RuntimeError::NoFileOrFolder(name.into()));
        if path.is_dir() || is_storage(&path) {
            let (bags, tables) = find_logs(&path)?;
            // Beside bags, no CSV file is read.
            let tables = if bags.is_empty() { tables } else { Vec::new() };
            let files = bags.into_iter().flat_map(|bag| bag.files).chain(tables);
            if let Some(link) = files.into_iter().find(|file| allowed(file).is_none()) {
                return Err(refuse(&link).into());
            }
        }
        Ok(path)
    }
}
