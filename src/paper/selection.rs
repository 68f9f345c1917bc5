//! Bounded subsets of a stream of labels: to fit on, and to take a basis from.

use std::collections::BTreeMap;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::data::{Label, is_held_out};

/// The cells along each state and input.
const CELLS: f64 = 24.0;

/// The count and the extent of the labels, from a first pass.
#[derive(Debug, Clone, Default)]
pub struct Census {
    pub count: u64,
    ranges: Vec<(f64, f64)>,
}

fn coordinates<'a>(features: &'a [usize], label: &'a Label) -> impl Iterator<Item = f64> {
    features.iter().map(|&i| label.x[i]).chain(label.u.iter().copied())
}

impl Census {
    pub fn add(&mut self, features: &[usize], label: &Label) {
        self.count += 1;
        self.ranges.resize(features.len() + label.u.len(), (f64::INFINITY, f64::NEG_INFINITY));
        for ((low, high), value) in self.ranges.iter_mut().zip(coordinates(features, label)) {
            (*low, *high) = (low.min(value), high.max(value));
        }
    }

    /// A hash of the label's cell in a grid over the data.
    fn cell(&self, features: &[usize], label: &Label) -> u64 {
        let values = self.ranges.iter().zip(coordinates(features, label));
        let cells = values.map(|((low, high), x)| (CELLS * (x - low) / (high - low)) as u64);
        cells.fold(0, |hash, cell| Pcg64::seed_from_u64(hash ^ cell).random())
    }
}

/// The labels with the smallest keys, one for each key. Each is stored with its rank within the
/// key and its index in the stream.
struct Lowest {
    capacity: usize,
    entries: BTreeMap<u64, (u64, u64, Label)>,
}

impl Lowest {
    fn new(capacity: usize) -> Self {
        Self { capacity, entries: BTreeMap::new() }
    }

    fn offer(&mut self, key: u64, rank: u64, index: u64, label: &Label) {
        let has_room = self.entries.len() < self.capacity
            || self.entries.last_key_value().is_some_and(|last| key <= *last.0);
        if has_room && self.entries.get(&key).is_none_or(|entry| rank < entry.0) {
            self.entries.insert(key, (rank, index, label.clone()));
            if self.entries.len() > self.capacity {
                self.entries.pop_last();
            }
        }
    }

    fn iter(&self) -> impl Iterator<Item = (u64, &Label)> {
        self.entries.values().map(|(_, index, label)| (*index, label))
    }
}

/// A robot's log is mostly at rest, and a uniform subset would miss its few excursions. So this
/// keeps one label from each occupied cell of a grid, beside a uniform subset.
pub struct Selection<'a> {
    census: Census,
    /// The labels of the stream, with those that were screened out.
    pub total: u64,
    features: &'a [usize],
    rng: Pcg64,
    spread: Lowest,
    uniform: Lowest,
}

impl<'a> Selection<'a> {
    /// If there are at most `capacity` labels, all of them are kept.
    pub fn new(census: Census, total: u64, features: &'a [usize], capacity: usize) -> Self {
        let (spread, uniform) = (Lowest::new(capacity), Lowest::new(capacity));
        Self { census, total, features, rng: Pcg64::seed_from_u64(0), spread, uniform }
    }

    pub fn add(&mut self, index: u64, label: &Label) {
        let draw = self.rng.random();
        self.spread.offer(self.census.cell(self.features, label), draw, index, label);
        self.uniform.offer(draw, 0, index, label);
    }

    /// Up to `count` labels in the order of the stream, two thirds of them spread over the grid.
    pub fn subset(&self, count: usize, with_held_out: bool) -> Vec<Label> {
        let allowed =
            |&(index, _): &(u64, &Label)| with_held_out || !is_held_out(index, self.total);
        let mut chosen: BTreeMap<_, _> =
            self.spread.iter().filter(allowed).take(count * 2 / 3).collect();
        for (index, label) in self.uniform.iter().filter(allowed) {
            if chosen.len() < count {
                chosen.insert(index, label);
            }
        }
        chosen.into_values().cloned().collect()
    }

    /// As many as it keeps, held out or not.
    pub fn candidates(&self) -> Vec<Label> {
        self.subset(self.uniform.capacity, true)
    }
}
