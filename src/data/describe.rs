//! What `inspect` says about bags.

use std::fmt;
use std::path::Path;

use serde::Serialize;

use super::bag::{Bag, Topic, find_bags};
use crate::error::{Error, Result};

/// A bag, or the bags of a folder taken together.
#[derive(Debug, Default, Serialize)]
pub struct BagDescription {
    pub bags: usize,
    pub files: usize,
    pub messages: u64,
    /// Seconds, summed over the bags.
    pub duration: f64,
    /// The first message's time, in nanoseconds since 1970.
    pub start: Option<i64>,
    pub topics: Vec<Topic>,
    /// What is damaged or missing.
    pub warnings: Vec<String>,
}

pub fn describe_bag(path: &Path) -> Result<BagDescription> {
    let mut description = BagDescription::default();
    let mut first_error = None;
    for found in find_bags(path)? {
        let place = found.path.display();
        match Bag::open(&found).map_err(|error| error.within(&place)) {
            Ok(bag) => {
                description
                    .warnings
                    .extend(bag.losses.iter().map(|loss| format!("{place}: {loss}")));
                description.add(bag);
            }
            Err(error @ Error::Input(_)) => {
                description.warnings.push(format!("left out {error}"));
                first_error.get_or_insert(error);
            }
            Err(error) => return Err(error),
        }
    }
    first_error.filter(|_| description.bags == 0).map_or(Ok(description), Err)
}

impl BagDescription {
    fn add(&mut self, bag: Bag) {
        self.bags += 1;
        self.files += bag.files.len();
        self.messages += bag.messages();
        if let Some((start, end)) = bag.span {
            self.duration += end.abs_diff(start) as f64 * 1e-9;
            self.start = Some(self.start.map_or(start, |other| other.min(start)));
        }
        for topic in bag.topics {
            let order = |other: &Topic| {
                (&other.name, &other.type_name).cmp(&(&topic.name, &topic.type_name))
            };
            match self.topics.binary_search_by(order) {
                Ok(index) => self.topics[index].count += topic.count,
                Err(index) => self.topics.insert(index, topic),
            }
        }
    }
}

impl fmt::Display for BagDescription {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { bags, files, messages, duration, .. } = self;
        write!(f, "bags: {bags}, files: {files}, messages: {messages}, duration: {duration:.3} s")?;
        // Names come from the file, and must not be able to steer a terminal.
        let names = self.topics.iter().map(|topic| topic.name.escape_debug().to_string());
        let width = names.clone().map(|name| name.chars().count()).max().unwrap_or(0).min(60);
        for (name, topic) in names.zip(&self.topics) {
            write!(f, "\n  {name:width$}  {:>9}  {}", topic.count, topic.type_name.escape_debug())?;
        }
        Ok(())
    }
}
