//! The rolling buffer of samples, and its way through a restart.

use std::collections::VecDeque;

use r2r::gp_clf::srv::GetSamples;

use crate::data::Sample;
use crate::error::Result;
use crate::ros::node::Log;
use crate::ros::store::{BagFolder, StoredBag, Stretch, sweep};
use crate::ros::transfer::{random_id, sample_message};
use crate::system::System;

const PAGE: u32 = 1000;
/// Every page lists the runs, and should fit in one packet.
const MAX_RUNS: usize = 32;

pub(super) struct Buffer {
    capacity: usize,
    /// Oldest first. The last is the present one.
    runs: VecDeque<Run>,
    /// The bags that earlier runs were restored from.
    restored: Vec<StoredBag>,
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

impl Buffer {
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

    pub fn page(&mut self, request: &GetSamples::Request, layout: &str) -> GetSamples::Response {
        let runs: Vec<_> = self.runs.iter().map(|run| run.id).collect();
        let wanted = |run: &&mut Run| request.run == 0 || request.run == run.id;
        let Some(run) = self.runs.iter_mut().rfind(wanted) else {
            return GetSamples::Response { runs, ..Default::default() };
        };
        let (first, end) = (request.first.clamp(run.first, run.end()), run.end());
        run.stored = run.stored.max(request.stored.min(end));
        let count = if request.max_samples == 0 { PAGE } else { request.max_samples.min(PAGE) };
        let samples = run.samples.range((first - run.first) as usize..).take(count as usize);
        let samples = samples.map(|sample| sample_message(layout, sample)).collect();
        GetSamples::Response { runs, first, end, samples, ..Default::default() }
    }

    /// Takes back what earlier runs saved, so that it reaches a trainer on any computer.
    pub fn restore(&mut self, system: &System, folder: &BagFolder, log: &Log) -> Result<()> {
        sweep(&folder.0);
        for bag in folder.list()?.into_iter().rev() {
            if self.len() < self.capacity && self.runs.len() < MAX_RUNS {
                let samples = match bag.read(system) {
                    Ok(samples) if !samples.is_empty() => samples.into(),
                    Ok(_) => continue,
                    Err(error) => {
                        log.warn(format!("not restoring {error}"));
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
        Ok(())
    }

    /// Writes the samples that no trainer has. An earlier run's bag goes once its samples have
    /// reached the trainer or left the buffer, which bounds the folder.
    pub fn save(&mut self, system: &System, folder: &BagFolder, log: &Log) -> Result<()> {
        if let Some(mut run) = self.runs.pop_back().filter(|run| run.unstored() > 0) {
            let first = run.end() - run.unstored();
            let samples: Vec<_> = run.samples.drain((first - run.first) as usize..).collect();
            let count = samples.len();
            let path = folder.add(system, &Stretch { run: run.id, first, samples })?;
            log.info(format!("saved {count} samples in {}", path.display()));
        }
        let needed =
            |bag: &StoredBag| self.runs.iter().any(|run| run.id == bag.run && run.unstored() > 0);
        self.restored.iter().filter(|bag| !needed(bag)).try_for_each(StoredBag::remove)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pages_hold_the_newest_samples_under_the_numbers_that_they_were_given() {
        let mut buffer = Buffer::new(3);
        let samples = [Sample::default(), Sample::default()].into();
        buffer.runs.push_front(Run { id: 1, first: 10, stored: 0, samples });
        let page = |buffer: &mut Buffer, run, first| {
            let page =
                buffer.page(&GetSamples::Request { run, first, max_samples: 2, stored: 0 }, "");
            let times: Vec<_> = page.samples.iter().map(|sample| sample.time).collect();
            (page.runs.len(), page.first..page.end, times)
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
