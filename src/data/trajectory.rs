//! A reference over time, from a CSV file.

use std::fs::File;
use std::path::Path;

use super::csv::{Column, Table};
use crate::error::{Error, Result, Within, require};
use crate::robot::Robot;

/// A file is kept in memory.
const MAX_ROWS: usize = 10_000_000;
/// Neighbouring steps that differ by up to this factor may be samples of one curve.
const UNEVEN: f64 = 4.0;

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
    /// Each position whose velocity comes from differences, with that velocity.
    differenced: Vec<(usize, usize)>,
}

/// The slope of the parabola through each value and its neighbours, unless the rows' own slopes
/// forbid it. By Hyman's filter (1983) it has their sign, and at most three times the size of either,
/// so a hold stays a hold beside a jump. A bend that goes on to both sides, as at the top of a sine,
/// loosens that.
fn differentiate(times: &[f64], values: &[f64]) -> Vec<f64> {
    let last = times.len() - 1;
    let span = |k: usize| times[k + 1] - times[k];
    let slope = |k: usize| (values[k + 1] - values[k]) / span(k);
    let bend = |k: usize| match (1..last).contains(&k) {
        true => (slope(k) - slope(k - 1)) / (span(k - 1) + span(k)),
        false => 0.0,
    };
    // The one that is nearest to zero, or zero if their signs differ.
    let minmod = |a: f64, b: f64| a.min(b).max(0.0) + a.max(b).min(0.0);
    let at = |k: usize| {
        let (before, after) = (k.saturating_sub(1), k.min(last - 1));
        let parabola = slope(before)
            + bend(k.min(last - 1).max(1)) * (2.0 * times[k] - times[before] - times[before + 1]);
        let most = 3.0 * minmod(slope(before), slope(after));
        let lasting = minmod(minmod(bend(before), bend(k)), bend(k + 1));
        let play = 2.0 * UNEVEN * lasting.abs() * span(before).min(span(after));
        parabola.max(most.min(0.0) - play).min(most.max(0.0) + play)
    };
    (0..=last).map(at).collect()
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
        let mut differenced = Vec::new();
        // A chain of integrators is followed link by link.
        for (i, j) in (0..n * n).filter_map(|i| Some((i % n, velocity(i % n)?))) {
            if values[j].is_empty() && !values[i].is_empty() {
                values[j] = if rates[i].is_empty() {
                    differenced.push((i, j));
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
        Ok(Self { values: values.into(), rates: rates.into(), differenced, times, still, lines })
    }

    /// The state and its rate, or `None` after the last row.
    pub fn at(&self, time: f64) -> Option<[Vec<f64>; 2]> {
        let last = self.times.len() - 1;
        (time <= self.times[last] * (1.0 + 1e-12)).then_some(())?;
        let k = self.times.partition_point(|&t| t <= time).clamp(1, last) - 1;
        let span = self.times[k + 1] - self.times[k];
        let share = (time - self.times[k]) / span;
        let [mut state, mut rate]: [Vec<_>; 2] = [&self.values, &self.rates]
            .map(|all| all.iter().map(|x| x[k] + share * (x[k + 1] - x[k])).collect());
        // Between two rows, the velocity covers just the way from one to the other.
        for &(i, j) in &self.differenced {
            let (x, v) = (&self.values[i], &self.values[j]);
            state[j] += (x[k + 1] - x[k]) / span - v[k].midpoint(v[k + 1]);
            rate[i] = state[j];
        }
        Some([state, rate])
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;
    use crate::system::System;

    /// The pendulum's angle, at times whose steps are drawn from `steps`.
    fn sampled(seed: u64, steps: [f64; 2], mut angle: impl FnMut(usize, f64) -> f64) -> Trajectory {
        let (mut rng, mut time) = (Pcg64::seed_from_u64(seed), 0.0);
        let mut text = String::from("t,theta\n");
        for row in 0..400 {
            text += &format!("{time},{}\n", angle(row, time));
            time += rng.random_range(steps[0].ln()..steps[1].ln()).exp();
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        Trajectory::read(file.path(), &System::example("pendulum").unwrap().robot, &[0.0; 2])
            .unwrap()
    }

    #[test]
    fn uneven_waypoints_rest_where_they_hold_and_move_at_their_own_slope() {
        for seed in 0..5 {
            let level = |row: usize| ((row / 2) as f64).sin();
            let trajectory = sampled(seed, [0.001, 3.0], |row, _| level(row));
            for (row, times) in trajectory.times.windows(2).enumerate() {
                let (span, way) = (times[1] - times[0], level(row + 1) - level(row));
                for share in [0.0, 0.3, 0.9] {
                    let [state, rate] = trajectory.at(times[0] + share * span).unwrap();
                    assert!((state[1] - way / span).abs() < 1e-9, "row {row}: {state:?}");
                    assert_eq!(rate, [state[1], 0.0], "row {row}");
                }
            }
        }
    }

    #[test]
    fn uneven_samples_of_a_sine_give_its_derivatives_at_its_tops_too() {
        for seed in 0..5 {
            let trajectory = sampled(seed, [0.005, 0.02], |_, time| (5.0 * time).sin());
            for time in (50..3500).map(|k| 1e-3 * f64::from(k)) {
                let [state, rate] = trajectory.at(time).unwrap();
                let (sin, cos) = (5.0 * time).sin_cos();
                assert!((state[1] - 5.0 * cos).abs() < 0.01, "at {time}: {state:?}");
                assert!((rate[1] + 25.0 * sin).abs() < 1.0, "at {time}: {rate:?}");
            }
        }
    }
}
