//! Commands over time, each held until the next.

use std::collections::VecDeque;

#[derive(Debug, Clone, Default)]
pub struct HeldCommands {
    times: VecDeque<i64>,
    /// Command by command.
    values: VecDeque<f64>,
}

impl HeldCommands {
    pub fn clear(&mut self) {
        self.times.clear();
        self.values.clear();
    }

    pub fn push(&mut self, time: i64, input: &[f64]) {
        if self.times.back().is_some_and(|&last| time < last) {
            self.clear();
        }
        self.times.push_back(time);
        self.values.extend(input);
    }

    pub fn edit(&mut self, edit: impl FnMut(&mut [f64])) {
        let width = (self.values.len() / self.times.len().max(1)).max(1);
        self.values.make_contiguous().chunks_exact_mut(width).for_each(edit);
    }

    pub fn last_time(&self) -> Option<i64> {
        self.times.back().copied()
    }

    /// Whether a command was in force at `time`.
    pub fn covers(&self, time: i64) -> bool {
        self.times.front().is_some_and(|&first| first <= time)
    }

    /// Forgets the commands that had ended by `time`.
    pub fn forget_before(&mut self, time: i64) {
        while self.times.get(1).is_some_and(|&next| next <= time) {
            self.values.drain(..self.values.len() / self.times.len());
            self.times.pop_front();
        }
    }

    /// Writes the mean command from `start` to a later `end`, unless none was in force at `start`.
    pub fn average(&self, start: i64, end: i64, mean: &mut [f64]) -> Option<()> {
        let first = self.times.partition_point(|&time| time <= start).checked_sub(1)?;
        mean.fill(0.0);
        for index in (first..self.times.len()).take_while(|&index| self.times[index] < end) {
            let until = self.times.get(index + 1).map_or(end, |&next| next.min(end));
            let share =
                until.abs_diff(self.times[index].max(start)) as f64 / end.abs_diff(start) as f64;
            let values = self.values.range(index * mean.len()..);
            mean.iter_mut().zip(values).for_each(|(mean, value)| *mean += share * value);
        }
        Some(())
    }
}
