//! CSV files: rows that are labelled with `z`, or a raw log with times in `t`.

use std::io::Read;

use super::Feed;
use super::columns::Layout;
use super::error::LoadError;
use crate::data::Recording;
use crate::data::align::{Log, Quantity};
use crate::data::csv::Table;
use crate::data::wire::is_constant;
use crate::error::{Result, Within, ensure};
use crate::robot::VelocityEstimator;
use crate::system::{System, Target};

/// Seconds; nanoseconds since 1970 stay inside an `i64` with room to spare.
const TIMES: std::ops::Range<f64> = -1e9..4.6e9;
/// The control periods between rows at which their time is not taken for seconds: if they are a
/// second or more apart, and if less, as in a log of over 1 kHz in milliseconds.
const FAR_APART: [f64; 2] = [10.0, 100.0];

pub(super) fn load_table(system: &System, source: impl Read, feed: &mut Feed) -> Result<()> {
    let layout = Layout::new(system);
    let Layout { columns, label, time, .. } = &layout;
    let mut table = Table::new(source, columns)?;
    ensure!(table.has(*label) || table.has(*time), LoadError::NoLabelOrTime);
    // A file with a time is a raw log, whose `z` is more likely a height than a label.
    let is_labelled = !table.has(*time);
    let may_be_meant = system.learning.target == Target::Decay && system.csv.time.column.is_none();
    if !is_labelled && table.has(*label) && may_be_meant {
        feed.warn("the column `z` is not read, since a file with a time is a raw log");
    }
    table.ignore(if is_labelled { *time } else { *label });
    let estimator = system.estimator(|state| table.has(state));
    let (mut velocities, mut positions) = (Vec::new(), Vec::new());
    for state in (0..*label).filter(|&state| !table.has(state)) {
        let name = columns[state].name;
        let position = estimator.source(state).filter(|_| !is_labelled);
        let position = position.ok_or_else(|| LoadError::NoVelocity(name.into()))?;
        // The column may only be misspelt.
        if system.ros.as_ref().is_none_or(|topics| topics.gives(state)) {
            velocities.push(name);
            positions.push(columns[position].name);
        }
    }
    match (&velocities[..], &positions[..]) {
        ([], _) => {}
        ([name], [position]) => {
            feed.warn(format!("no column `{name}`, so it is estimated from `{position}`"))
        }
        _ => feed.warn(format!(
            "no columns `{}`, so each is estimated from its position",
            velocities.join("`, `")
        )),
    }
    if is_labelled {
        labelled(system.robot.states.len(), &mut table, *label, feed)?;
    } else {
        raw(Rows::new(system, estimator), &mut table, &layout, feed)?;
    }
    if let Some(line) = table.cut_short {
        feed.warn(format!("the last row, on line {line}, is cut short and was left out"));
    }
    Ok(())
}

/// The states and the inputs are the columns before `z`.
fn labelled(states: usize, table: &mut Table<impl Read>, z: usize, feed: &mut Feed) -> Result<()> {
    // A file that is refused on a later line must leave nothing in the recording.
    let (mut rows, mut dropped) = (Vec::new(), 0);
    let mut unfilled: Vec<usize> = (0..=z).collect();
    while let Some(row) = table.next_row()? {
        unfilled.retain(|&column| !row[column].is_some_and(f64::is_finite));
        let cells = row[..=z].iter();
        let Some::<Vec<f64>>(values) = cells.map(|cell| cell.filter(|v| v.is_finite())).collect()
        else {
            dropped += 1;
            continue;
        };
        rows.extend(values);
    }
    if rows.is_empty() {
        let empty = unfilled.first().map(|&column| table.columns[column].name.into());
        return Err(empty.map_or(LoadError::NoWholeRow, LoadError::EmptyColumn).into());
    }
    for values in rows.chunks(z + 1) {
        let (x, u) = values[..z].split_at(states);
        feed.recording.labelled(x, u, values[z]);
    }
    feed.recording.dropped("a value is missing or not finite", dropped);
    Ok(())
}

/// An empty cell is no reading, so a log may hold each quantity at its own rate.
fn raw(
    mut rows: Rows,
    table: &mut Table<impl Read>,
    layout: &Layout,
    feed: &mut Feed,
) -> Result<()> {
    let states = rows.system.robot.states.len();
    while let Some(row) = table.next_row()? {
        let is_described = layout.constants.iter().all(|&(column, expected)| {
            row[column].is_none_or(|found| is_constant(found, expected))
        });
        let known = |(column, value): (usize, &Option<f64>)| {
            value.map(|value| if column < states || is_described { value } else { f64::NAN })
        };
        let pushed = rows.push(row[layout.time], row.iter().enumerate().map(known));
        pushed.map_err(|error| error.within(format_args!("line {}", table.line())))?;
    }
    rows.finish(feed)
}

/// A raw log in memory: its times, and a row of states and one of inputs for each.
pub fn load_rows(system: &System, log: [&[f64]; 3], recording: &mut Recording) -> Result<()> {
    let [times, states, inputs] = log;
    let (n, m) = (system.robot.states.len(), system.robot.inputs.len());
    for (name, values, width) in [("states", states, n), ("commands", inputs, m)] {
        let (count, found) = (times.len(), values.len());
        ensure!(found == count * width, LoadError::Shape { name, count, width, found });
    }
    let mut rows = Rows::new(system, VelocityEstimator::default());
    for (k, &time) in times.iter().enumerate() {
        let values = states[k * n..][..n].iter().chain(&inputs[k * m..][..m]);
        let pushed = rows.push(Some(time), values.copied().map(Some));
        pushed.map_err(|error| error.within(format_args!("the log: row {k}")))?;
    }
    rows.finish(&mut Feed::new("the log".as_ref(), recording)).within("the log")
}

/// The rows of a raw log.
struct Rows<'a> {
    system: &'a System,
    quantities: Vec<Quantity>,
    log: Log<'a>,
    untimed: u64,
}

impl<'a> Rows<'a> {
    fn new(system: &'a System, estimator: VelocityEstimator) -> Self {
        let states = (0..system.robot.states.len()).map(Quantity::State);
        let inputs = (0..system.robot.inputs.len()).map(Quantity::Input);
        Self {
            system,
            quantities: states.chain(inputs).collect(),
            log: Log::new(&system.robot, 0).estimating(estimator),
            untimed: 0,
        }
    }

    /// `values` are the states and then the inputs.
    fn push(
        &mut self,
        seconds: Option<f64>,
        values: impl Iterator<Item = Option<f64>>,
    ) -> Result<()> {
        let Some(seconds) = seconds.filter(|seconds| seconds.is_finite()) else {
            self.untimed += 1;
            return Ok(());
        };
        ensure!(TIMES.contains(&seconds), LoadError::NotSeconds(seconds));
        let time = seconds.trunc() as i64 * 1_000_000_000 + (seconds.fract() * 1e9).round() as i64;
        for (&quantity, value) in self.quantities.iter().zip(values) {
            value.map_or(Ok(()), |value| self.log.push(quantity, time, None, value))?;
        }
        Ok(())
    }

    fn finish(self, feed: &mut Feed) -> Result<()> {
        let Self { system, quantities, log, untimed } = self;
        // Milliseconds or row numbers would scale every label, and nothing else would show it.
        let period = quantities.iter().find_map(|&of| log.period(of)).unwrap_or(0) as f64 * 1e-9;
        let rate_hz = system.controller.rate_hz;
        let most = if period < 0.99 { FAR_APART[1] } else { FAR_APART[0] };
        ensure!(period * rate_hz < most, LoadError::RowsTooFarApart { period, rate_hz });
        let names = [system.state_names(), system.input_names()].concat();
        let unread = names.into_iter().zip(&quantities).filter(|&(_, &of)| log.count(of) == 0);
        if let Some((name, &of)) = unread.min_by_key(|&(_, &of)| log.is_estimated(of)) {
            let error =
                if log.is_estimated(of) { LoadError::NoEstimate } else { LoadError::NoReading };
            return Err(error(name.into()).into());
        }
        feed.align(&log)?;
        feed.recording.dropped("a row has no time", untimed);
        Ok(())
    }
}
