//! A folder of numbered bags of samples, such as `000012_5e0c7a31f2b4d689_500-1300`.
//!
//! The name gives the controller's run and the numbers of the samples. So the record of what is
//! stored appears in the same rename as the bag, and no crash can make the two disagree.

use std::fs;
use std::ops::Range;
use std::path::PathBuf;

use super::names;
use crate::data::Sample;
use crate::data::bag::{self, Bag, find_bags};
use crate::data::wire::{REFERENCE, SAMPLE, read_reference, read_sample};
use crate::error::{Result, Within, ensure};
use crate::robot::Robot;
use crate::supervisor::error::{RuntimeError, StoreFailure};
use crate::system::Topics;

/// Samples of one run, numbered from `first` on.
pub struct Stretch {
    pub run: u64,
    pub first: u64,
    pub samples: Vec<Sample>,
}

impl Stretch {
    pub fn end(&self) -> u64 {
        self.first + self.samples.len() as u64
    }
}

pub struct BagFolder(pub PathBuf);

#[derive(Clone)]
pub struct StoredBag {
    pub path: PathBuf,
    pub number: u32,
    pub run: u64,
    pub range: Range<u64>,
}

fn name(number: u32, run: u64, range: &Range<u64>) -> String {
    format!("{number:06}_{run:016x}_{}-{}", range.start, range.end)
}

impl BagFolder {
    /// The bags that have such a name, oldest first.
    pub fn list(&self) -> Result<Vec<StoredBag>> {
        let parse = |text: String| {
            let [number, run, first, end] = text.split(['_', '-']).collect::<Vec<_>>()[..] else {
                return None;
            };
            let (number, run) = (number.parse().ok()?, u64::from_str_radix(run, 16).ok()?);
            let range = first.parse().ok()?..end.parse().ok()?;
            let path = self.0.join(&text);
            (name(number, run, &range) == text).then_some(StoredBag { path, number, run, range })
        };
        let mut bags: Vec<_> = names(&self.0)?.into_iter().filter_map(parse).collect();
        bags.sort_by_key(|bag| bag.number);
        Ok(bags)
    }

    /// Writes a bag under the next number.
    pub fn add(
        &self,
        robot: &Robot,
        topics: Option<&Topics>,
        stretch: &Stretch,
    ) -> Result<PathBuf> {
        let number = self.list()?.last().map_or(1, |last| last.number.saturating_add(1));
        let path = self.0.join(name(number, stretch.run, &(stretch.first..stretch.end())));
        bag::write(robot, topics, &path, &stretch.samples).map(|()| path)
    }

    /// Removes the oldest of its own bags until the rest have at most `limit` bytes, and returns
    /// how many went. The newest stays, since it says which samples are stored.
    ///
    /// Hours at rest must not push out the one bag with dither. So the bag with the greatest `worth`
    /// goes last. That is asked only when some must go.
    pub fn trim(&self, limit: u64, worth: impl Fn(&StoredBag) -> f64) -> Result<usize> {
        let mut bags: Vec<_> =
            self.list()?.into_iter().filter_map(|bag| Some((bag.own_bytes()?, bag))).collect();
        let mut total: u64 = bags.iter().map(|(bytes, _)| bytes).sum();
        bags.pop();
        let worths = bags.iter().filter(|_| total > limit).map(|(_, bag)| worth(bag)).enumerate();
        if let Some((best, _)) = worths.max_by(|a, b| a.1.total_cmp(&b.1)) {
            bags[best..].rotate_left(1);
        }
        let mut removed = 0;
        for (bytes, bag) in bags {
            if total <= limit {
                break;
            }
            bag.remove()?;
            (total, removed) = (total - bytes, removed + 1);
        }
        Ok(removed)
    }
}

impl StoredBag {
    /// Fails unless every sample that the name promises is there, and has this `layout`.
    pub fn read(&self, layout: &str) -> Result<Vec<Sample>> {
        let mut samples = Vec::new();
        for found in find_bags(&self.path)? {
            let mut read = || {
                let bag = Bag::open(&found)?;
                let find = |kind| bag.topics.iter().position(|topic| topic.type_name == kind);
                let (topics, mut reference) = ([SAMPLE, REFERENCE].map(find), None);
                bag.read(&topics.into_iter().flatten().collect::<Vec<_>>(), |topic, _, cdr| {
                    if Some(topic) == topics[0] {
                        let reference = reference.take();
                        samples.push(Sample { reference, ..read_sample(layout, cdr)? });
                    } else {
                        reference = Some(read_reference(cdr)?);
                    }
                    Ok(())
                })
            };
            read().within(self.path.display())?;
        }
        let found = samples.len();
        let promised = self.range.clone().count();
        let path = self.path.clone();
        ensure!(found == promised, RuntimeError::SampleCount { path, found, promised });
        Ok(samples)
    }

    /// Hides the bag first, so that a crash leaves no half of one in sight.
    pub fn remove(&self) -> Result<()> {
        let hidden = self.path.with_file_name(format!(".{:06}.partial", self.number % 1_000_000));
        let removed = fs::rename(&self.path, &hidden).and_then(|()| fs::remove_dir_all(&hidden));
        Ok(removed.map_err(|cause| StoreFailure::Remove { path: self.path.clone(), cause })?)
    }

    /// The bag's size, if it holds just the two files that `add` writes. Otherwise it is a user's.
    fn own_bytes(&self) -> Option<u64> {
        let storage = format!("{}_0.db3", self.path.file_name()?.display());
        let size = |file: &str| {
            self.path.join(file).symlink_metadata().ok().filter(|m| m.is_file()).map(|m| m.len())
        };
        let alone = !self.path.is_symlink() && names(&self.path).ok()?.len() == 2;
        alone.then_some(size(&storage)? + size("metadata.yaml")?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::write_bag;
    use crate::system::System;

    #[test]
    fn the_cap_removes_the_oldest_of_its_own_bags_and_never_the_newest() {
        let system = System::example("pendulum").unwrap();
        let root = tempfile::tempdir().unwrap();
        let folder = BagFolder(root.path().into());
        let mut nominal = system.nominal();
        let sample = Sample::new(&system, &mut nominal, 0, &[0.1, 0.0], 9, &[0.2, 0.0], &[1.0]);
        let stretch = |first| Stretch { run: 7, first, samples: vec![sample.clone()] };
        let paths: Vec<_> = (0..5)
            .map(|i| folder.add(&system.robot, system.ros.as_ref(), &stretch(i)).unwrap())
            .collect();
        assert_eq!(
            folder.list().unwrap()[4].read(&system.robot.layout()).unwrap(),
            stretch(0).samples
        );

        fs::write(paths[0].join("notes.txt"), "the good run").unwrap();
        let users = root.path().join("000000_7_0-1");
        write_bag(&system, &users, [&sample]).unwrap();
        let size = folder.list().unwrap()[1].own_bytes().unwrap();
        let left = || paths.iter().map(|path| path.exists()).collect::<Vec<_>>();
        assert_eq!(folder.trim(3 * size, |_| 0.0).unwrap(), 1);
        assert_eq!(left(), [true, false, true, true, true]);
        assert_eq!(folder.trim(0, |_| 0.0).unwrap(), 2);
        assert_eq!(left(), [true, false, false, false, true]);
        assert!(users.exists());
    }
}
