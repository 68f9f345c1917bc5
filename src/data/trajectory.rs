//! A reference over time, from a CSV file.

use std::fs::File;
use std::path::Path;

use super::csv::{Column, Table};
use crate::error::{Error, Result, Within, require};
use crate::robot::Robot;

/// A file is kept in memory.
const MAX_ROWS: usize = 10_000_000;

/// States at some times, which are joined linearly, with their rates.
#[derive(Debug)]
pub struct Trajectory {
    /// Seconds since the first row.
    pub times: Vec<f64>,
    /// The states that no column moves.
    pub still: Vec<usize>,
    /// The line of each row.
    pub lines: Vec<u64>,
    /// For each state, a value for each time.
    values: Vec<Vec<f64>>,
    rates: Vec<Vec<f64>>,
}

/// The slope of the parabola through each value and its neighbours.
fn differentiate(times: &[f64], values: &[f64]) -> Vec<f64> {
    let slope = |k: usize| (values[k + 1] - values[k]) / (times[k + 1] - times[k]);
    let at = |k: usize| {
        if times.len() == 2 {
            return slope(0);
        }
        let first = k.saturating_sub(1).min(times.len() - 3);
        let bend = (slope(first + 1) - slope(first)) / (times[first + 2] - times[first]);
        slope(first) + bend * (2.0 * times[k] - times[first] - times[first + 1])
    };
    (0..times.len()).map(at).collect()
}

impl Trajectory {
    /// A velocity without a column is its position's rate, and any other state stays at `rest`. A
    /// rate comes from a column `NAME_rate`, or from the state's velocity, or by differences.
    pub fn read(path: &Path, robot: &Robot, rest: &[f64]) -> Result<Self> {
        require!(path.is_file() || !path.exists(), "{}: is not a plain file", path.display());
        let file = File::open(path).map_err(Error::input);
        file.and_then(|file| Self::from_file(file, robot, rest)).within(path.display())
    }

    fn from_file(file: File, robot: &Robot, rest: &[f64]) -> Result<Self> {
        let n = robot.states.len();
        let rate_names: Vec<_> =
            robot.states.iter().map(|state| format!("{}_rate", state.name)).collect();
        let mut columns: Vec<_> =
            robot.states.iter().map(|s| Column::optional(&s.name, &s.unit)).collect();
        let is_free = |name: &&str| robot.states.iter().all(|state| state.name != *name);
        columns.extend(
            rate_names
                .iter()
                .map(|name| Column::optional(Some(&name[..]).filter(is_free).unwrap_or("-"), "")),
        );
        // The header is found by a column that it must have.
        let mut time = Column::time(&columns);
        time.required = true;
        columns.push(time);
        let (mut table, clock) = (Table::new(file, &columns)?, 2 * n);
        require!(
            (0..n).any(|i| table.has(i)),
            "no column is named after a state ({})",
            robot.state_names().join(", ")
        );

        let used: Vec<_> = (0..2 * n).chain([clock]).filter(|&column| table.has(column)).collect();
        let (mut read, mut lines) = (vec![Vec::new(); columns.len()], Vec::new());
        while let Some(row) = table.next_row()?.map(<[_]>::to_vec) {
            let line = table.line();
            for &column in &used {
                let name = columns[column].name;
                let value = row[column].filter(|value| value.is_finite());
                read[column].push(value.ok_or_else(|| {
                    Error::input(format!("line {line}: `{name}` is not a finite number"))
                })?);
            }
            require!(
                read[clock].last_chunk().is_none_or(|[a, b]| a < b),
                "line {line}: the time does not grow"
            );
            require!(lines.len() < MAX_ROWS, "is over the limit of {MAX_ROWS} rows");
            lines.push(line);
        }
        require!(table.cut_short.is_none(), "the last line has too few cells");
        require!(lines.len() >= 2, "needs at least two rows");
        let times: Vec<_> = read[clock].iter().map(|time| time - read[clock][0]).collect();
        let (values, rates) = read[..2 * n].split_at_mut(n);

        for (state, values) in robot.states.iter().zip(&mut *values) {
            (1..values.len()).for_each(|k| values[k] = state.nearest(values[k], values[k - 1]));
        }
        let velocity = |i: usize| robot.dynamics.velocity_of(i);
        // A chain of integrators is followed link by link.
        for (i, j) in (0..n * n).filter_map(|i| Some((i % n, velocity(i % n)?))) {
            if values[j].is_empty() && !values[i].is_empty() {
                values[j] = if rates[i].is_empty() {
                    differentiate(&times, &values[i])
                } else {
                    rates[i].clone()
                };
            }
        }
        for i in 0..n {
            let Some(j) = velocity(i).filter(|_| values[i].is_empty()) else { continue };
            let [position, speed] = [i, j].map(|i| &robot.states[i].name);
            require!(values[j].is_empty(), "has `{speed}`, and so needs a column `{position}` too");
        }
        let still = (0..n).filter(|&i| values[i].is_empty()).collect();
        values.iter_mut().zip(rest).for_each(|(values, &rest)| values.resize(times.len(), rest));
        for (i, rates) in rates.iter_mut().enumerate().filter(|(_, rates)| rates.is_empty()) {
            *rates = velocity(i)
                .map_or_else(|| differentiate(&times, &values[i]), |j| values[j].clone());
        }
        Ok(Self { values: values.into(), rates: rates.into(), times, still, lines })
    }

    /// The state and its rate, or `None` after the last row.
    pub fn at(&self, time: f64) -> Option<[Vec<f64>; 2]> {
        let last = self.times.len() - 1;
        (time <= self.times[last] * (1.0 + 1e-12)).then_some(())?;
        let k = self.times.partition_point(|&t| t <= time).clamp(1, last) - 1;
        let share = (time - self.times[k]) / (self.times[k + 1] - self.times[k]);
        Some(
            [&self.values, &self.rates]
                .map(|all| all.iter().map(|x| x[k] + share * (x[k + 1] - x[k])).collect()),
        )
    }
}
