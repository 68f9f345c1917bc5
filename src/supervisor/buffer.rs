//! The rolling buffer of samples, and its way through a restart.

use std::collections::VecDeque;
use std::hash::{BuildHasher, RandomState};
use std::path::PathBuf;

use super::store::{BagFolder, StoredBag, Stretch, sweep};
use crate::data::Sample;
use crate::error::{Error, Result};
use crate::robot::Robot;
use crate::system::Topics;

/// Every page lists the runs, and should fit in one packet.
const MAX_RUNS: usize = 32;

/// Names a run or a transfer. It is never zero.
pub fn random_id() -> u64 {
    RandomState::new().hash_one(0).max(1)
}

/// Each start of the controller is a run, which numbers its samples from zero.
pub struct SampleBuffer {
    capacity: usize,
    /// Oldest first. The last is the present one.
    runs: VecDeque<Run>,
    /// The bags that earlier runs were restored from.
    restored: Vec<StoredBag>,
}

#[derive(Default)]
pub struct Page {
    /// The number of the first of `samples`.
    pub first: u64,
    /// The number after the run's last sample.
    pub end: u64,
    pub samples: Vec<Sample>,
}

struct Run {
    id: u64,
    /// The number of the first sample that is still here.
    first: u64,
    /// The samples below this number are on the trainer's disk.
    stored: u64,
    samples: VecDeque<Sample>,
}

impl Run {
    fn end(&self) -> u64 {
        self.first + self.samples.len() as u64
    }

    fn unstored(&self) -> u64 {
        self.end().saturating_sub(self.stored.max(self.first))
    }
}

impl SampleBuffer {
    pub fn new(capacity: usize) -> Self {
        let present = Run { id: random_id(), first: 0, stored: 0, samples: VecDeque::new() };
        Self { capacity, runs: [present].into(), restored: Vec::new() }
    }

    fn len(&self) -> usize {
        self.runs.iter().map(|run| run.samples.len()).sum()
    }

    /// The number that the next sample will have.
    pub fn next_number(&self) -> u64 {
        self.runs.back().map_or(0, Run::end)
    }

    pub fn push(&mut self, sample: Sample) {
        if let Some(present) = self.runs.back_mut() {
            present.samples.push_back(sample);
        }
        self.roll();
    }

    fn roll(&mut self) {
        for _ in self.capacity..self.len() {
            self.runs[0].samples.pop_front();
            self.runs[0].first += 1;
            if self.runs[0].samples.is_empty() {
                self.runs.pop_front();
            }
        }
    }

    /// Their ids, oldest first.
    pub fn runs(&self) -> Vec<u64> {
        self.runs.iter().map(|run| run.id).collect()
    }

    /// Notes that a trainer has the samples of `run` below the number `stored`.
    pub fn acknowledge(&mut self, run: u64, stored: u64) {
        if let Some(index) = self.find(run) {
            let run = &mut self.runs[index];
            run.stored = run.stored.max(stored.min(run.end()));
        }
    }

    /// Up to `count` samples of `run`, from the number `first` or the oldest that is still here.
    pub fn page(&self, run: u64, first: u64, count: usize) -> Page {
        let Some(run) = self.find(run).map(|index| &self.runs[index]) else {
            return Page::default();
        };
        let first = first.clamp(run.first, run.end());
        let samples = run.samples.range((first - run.first) as usize..).take(count);
        Page { first, end: run.end(), samples: samples.cloned().collect() }
    }

    /// Zero stands for the present run.
    fn find(&self, id: u64) -> Option<usize> {
        self.runs.iter().rposition(|run| id == 0 || id == run.id)
    }

    /// Takes back what earlier runs saved, so that it reaches a trainer on any computer.
    /// Returns why each bag that was passed over could not be read.
    pub fn restore(&mut self, layout: &str, folder: &BagFolder) -> Result<Vec<Error>> {
        let mut skipped = Vec::new();
        sweep(&folder.0);
        for bag in folder.list()?.into_iter().rev() {
            if self.len() < self.capacity && self.runs.len() < MAX_RUNS {
                let samples = match bag.read(layout) {
                    Ok(samples) if !samples.is_empty() => samples.into(),
                    Ok(_) => continue,
                    Err(error) => {
                        skipped.push(error);
                        continue;
                    }
                };
                self.runs.push_front(Run {
                    id: bag.run,
                    first: bag.range.start,
                    stored: 0,
                    samples,
                });
            }
            self.restored.push(bag);
        }
        self.roll();
        Ok(skipped)
    }

    /// Writes the samples that no trainer has. An earlier run's bag goes once its samples have
    /// reached the trainer or left the buffer, which bounds the folder.
    /// Returns the new bag, if there is one, and its number of samples.
    pub fn save(
        &mut self,
        robot: &Robot,
        topics: Option<&Topics>,
        folder: &BagFolder,
    ) -> Result<Option<(PathBuf, usize)>> {
        let mut saved = None;
        if let Some(mut run) = self.runs.pop_back().filter(|run| run.unstored() > 0) {
            let first = run.end() - run.unstored();
            let samples: Vec<_> = run.samples.drain((first - run.first) as usize..).collect();
            let count = samples.len();
            let path = folder.add(robot, topics, &Stretch { run: run.id, first, samples })?;
            saved = Some((path, count));
        }
        let needed =
            |bag: &StoredBag| self.runs.iter().any(|run| run.id == bag.run && run.unstored() > 0);
        self.restored.iter().filter(|bag| !needed(bag)).try_for_each(StoredBag::remove)?;
        Ok(saved)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_hold_the_newest_samples_under_the_numbers_that_they_were_given() {
        let mut buffer = SampleBuffer::new(3);
        let samples = [Sample::default(), Sample::default()].into();
        buffer.runs.push_front(Run { id: 1, first: 10, stored: 0, samples });
        let page = |buffer: &mut SampleBuffer, run, first| {
            let page = buffer.page(run, first, 2);
            let times: Vec<_> = page.samples.iter().map(|sample| sample.time).collect();
            (buffer.runs().len(), page.first..page.end, times)
        };
        for time in 0..7 {
            assert_eq!(buffer.next_number(), time as u64);
            buffer.push(Sample { time, ..Sample::default() });
            if time == 1 {
                assert_eq!(page(&mut buffer, 1, 0), (2, 11..12, vec![0]));
            }
        }
        assert_eq!(page(&mut buffer, 1, 0), (1, 0..0, vec![]));
        assert_eq!(page(&mut buffer, 0, 0), (1, 4..7, vec![4, 5]));
        assert_eq!(page(&mut buffer, 0, 6), (1, 6..7, vec![6]));
        assert_eq!(page(&mut buffer, 0, u64::MAX), (1, 7..7, vec![]));
    }
}
