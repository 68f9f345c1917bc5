//! Tables of numbers, as people and their programs save them.

mod column;
mod header;
mod number;
mod source;
#[cfg(test)]
mod tests;
mod text;

use std::borrow::Cow;
use std::io::Read;

pub use column::{Column, Heading};
use header::Header;
use number::{Numbers, is_blank, is_number};
pub use source::Source;
use text::{Metered, Text};

use crate::error::{Error, Result};

enum Row {
    Numbers,
    /// Nothing, a comment, a note, or the header again.
    Remark,
    /// The units, under the header.
    Units,
}

pub struct Table<'a, R> {
    reader: csv::Reader<Metered<Text<R>>>,
    record: csv::ByteRecord,
    pub columns: &'a [Column<'a>],
    header: Header,
    numbers: Numbers,
    row: Vec<Option<f64>>,
    rows: u64,
    /// The line of the last row, if that has too few cells, as when its writer was killed.
    pub cut_short: Option<u64>,
    /// Whether such a row is an error even as the last.
    refuses_short_rows: bool,
}

impl<'a, R: Read> Table<'a, R> {
    pub fn new(source: R, columns: &'a [Column<'a>]) -> Result<Self> {
        Self::open(source, columns, false)
    }

    fn open(source: R, columns: &'a [Column<'a>], live: bool) -> Result<Self> {
        let mut source = Text::new(source).map_err(Error::input)?;
        let header = header::find(&mut source, columns, live)?;
        Ok(Self {
            reader: header::reader(Metered { source, taken: 0 }, header.separator),
            record: csv::ByteRecord::new(),
            columns,
            header,
            numbers: Numbers::default(),
            row: Vec::new(),
            rows: 0,
            cut_short: None,
            refuses_short_rows: false,
        })
    }

    pub fn has(&self, column: usize) -> bool {
        self.header.places[column].is_some()
    }

    /// From now on this column is not read, whatever it holds.
    pub fn ignore(&mut self, column: usize) {
        self.header.places[column] = None;
    }

    /// The line on which the last row ended.
    pub fn line(&self) -> u64 {
        self.header.line + self.reader.position().line() - 1
    }

    /// The value in each column, or `None` where the cell is empty or the column absent.
    pub fn next_row(&mut self) -> Result<Option<&[Option<f64>]>> {
        loop {
            self.reader.get_mut().taken = 0;
            let more = self.reader.read_byte_record(&mut self.record);
            let line = self.line();
            let here = |error: Error| error.within(format_args!("line {line}"));
            if !more.map_err(|why| here(Error::input(why)))? {
                return Ok(None);
            }
            let cells: Vec<_> = header::cells(&self.record, self.header.separator).collect();
            match self.kind_of(&cells) {
                Row::Numbers => {}
                Row::Remark => continue,
                Row::Units => {
                    self.header.take_units(&cells, self.columns).map_err(here)?;
                    continue;
                }
            }
            let is_short = self.header.places.iter().flatten().any(|&place| place >= cells.len());
            if let Some(line) =
                self.cut_short.or((is_short && self.refuses_short_rows).then_some(line))
            {
                let (count, separator) =
                    (self.header.cells.len(), char::from(self.header.separator));
                return Err(Error::input(format!(
                    "line {line} has too few cells: the header has {count}, separated by {separator:?}"
                )));
            }
            if is_short {
                self.cut_short = Some(line);
                continue;
            }
            self.check_width(&cells).map_err(here)?;
            self.row.clear();
            for (place, conversion) in self.header.places.iter().zip(&self.header.conversions) {
                let Some(place) = place.filter(|&place| !is_blank(&cells[place])) else {
                    self.row.push(None);
                    continue;
                };
                let number = self.numbers.read(&cells[place], line).map_err(|error| {
                    let heading = self.header.cells[place].escape_debug();
                    here(error.within(format_args!("column `{heading}`")))
                })?;
                self.row.push(Some(conversion.map_or(number, |by| by.apply(number))));
            }
            self.rows += 1;
            return Ok(Some(&self.row));
        }
    }

    fn kind_of(&self, cells: &[Cow<str>]) -> Row {
        let filled = || cells.iter().filter(|cell| !cell.is_empty());
        let Some(first) = filled().next() else { return Row::Remark };
        if cells[0].starts_with('#') && !is_blank(&cells[0]) || cells[0].starts_with("//") {
            return Row::Remark;
        }
        let mut used =
            self.header.places.iter().filter_map(|&place| Some((cells.get(place?)?, place?)));
        // Right under the header, a dash says that a column has no unit.
        let no_value = is_blank(first) && (self.rows > 0 || first != "-");
        if no_value || used.clone().any(|(cell, ..)| is_number(cell)) {
            return Row::Numbers;
        }
        let is_note = self.header.cells.len() > 1
            && filled().count() == 1
            && !first.starts_with(|c: char| c.is_ascii_digit())
            && first.contains(char::is_alphabetic);
        let is_rule = filled().all(|cell| cell.chars().all(|c| "-=:+|` ".contains(c)));
        if is_note || is_rule || used.all(|(cell, place)| *cell == self.header.cells[place]) {
            return Row::Remark;
        }
        let is_units = self.rows == 0 && !filled().any(|cell| is_number(cell));
        if is_units { Row::Units } else { Row::Numbers }
    }

    /// Refuses a row whose cells may have slid into the wrong columns, or that has swallowed others.
    fn check_width(&self, cells: &[Cow<str>]) -> Result<()> {
        let (named, separator) = (self.header.cells.len(), char::from(self.header.separator));
        let swallows = |cell: &Cow<str>| {
            cell.lines()
                .skip(1)
                .any(|line| line.split(separator).filter(|c| is_number(c.trim())).count() > 1)
        };
        if cells.iter().any(swallows) {
            return Err(Error::input("a quotation mark before this line is never closed"));
        }
        // Numbers beyond the header's end could be the halves of decimal commas, or be pushed there
        // by row names that have no heading. A note there does no harm.
        if cells.iter().skip(named).any(|cell| is_number(cell)) {
            let hint = match separator {
                ',' => "if the commas are decimal marks, separate the columns with `;`",
                _ => "give each column a name",
            };
            let count = cells.len();
            return Err(Error::input(format!(
                "the row has {count} cells and the header {named}; {hint}"
            )));
        }
        Ok(())
    }
}
