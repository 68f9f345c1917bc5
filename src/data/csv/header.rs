//! Finds the header, the separator and the columns.

use std::io::{BufRead, Read};

use super::number::is_number;
use super::text::{MAX_ROW, Text};
use crate::error::{Error, Result};

const SEPARATORS: [u8; 5] = *b",;\t| ";
/// The header must be among this many lines at the top.
const MAX_PREAMBLE: u64 = 1000;

/// A column to look for.
#[derive(Clone, Copy)]
pub struct Column<'a> {
    pub name: &'a str,
    /// The header may give this unit, as in `theta [rad]`. Another unit is refused.
    pub unit: Option<&'a str>,
    pub required: bool,
}

impl<'a> Column<'a> {
    pub fn required(name: &'a str, unit: &'a str) -> Self {
        Self { name, unit: Some(unit), required: true }
    }
}

pub struct Header {
    pub line: u64,
    pub separator: u8,
    pub cells: Vec<String>,
    /// The cell of each column that was looked for.
    pub places: Vec<Option<usize>>,
}

pub fn reader<R: Read>(source: R, separator: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(source)
}

/// A record's cells, without the spaces and stray marks around them.
pub fn cells(
    record: &csv::ByteRecord,
    separator: u8,
) -> impl Iterator<Item = std::borrow::Cow<'_, str>> {
    fn trim(cell: &str) -> &str {
        // A power loss leaves zeros at a file's end, and DOS leaves 0x1a.
        let stray = ['"', '\0', '\u{1a}', '\u{feff}', '\u{200b}'];
        cell.trim_matches(|c: char| c.is_whitespace() || stray.contains(&c))
    }
    let cells = record.iter().map(|bytes| match str::from_utf8(bytes) {
        Ok(cell) => trim(cell).into(),
        // Not UTF-8, so probably Latin-1 or a code page like it.
        Err(_) => {
            trim(&bytes.iter().map(|&byte| char::from(byte)).collect::<String>()).to_owned().into()
        }
    });
    // Columns that are lined up with spaces have runs of them.
    cells.filter(move |cell: &std::borrow::Cow<str>| separator != b' ' || !cell.is_empty())
}

/// `theta [rad]` gives (`theta`, `rad`).
pub fn name_and_unit(cell: &str) -> (&str, Option<&str>) {
    let split = cell.strip_suffix([']', ')']).and_then(|rest| rest.split_once(['[', '(']));
    let (name, unit) = split.map_or((cell, None), |(name, unit)| (name, Some(unit.trim())));
    (name.trim().trim_matches('\''), unit)
}

/// The cells that name a column. Letter case counts only where it has to, as between `v` and `V`.
fn matches(cells: &[String], column: &Column, all: &[Column]) -> Vec<usize> {
    let named = |test: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..cells.len()).filter(|&cell| test(name_and_unit(&cells[cell]).0)).collect()
    };
    let exact = named(&|name| name == column.name);
    if !exact.is_empty() {
        return exact;
    }
    let lower = column.name.to_lowercase();
    named(&|name| name.to_lowercase() == lower && all.iter().all(|other| other.name != name))
}

/// Reads up to the first line that names every required column.
///
/// The writer of a `live` text may be waiting for the answer to a row, so there the search also ends
/// at a row of numbers after which nothing has arrived.
pub fn find(text: &mut Text<impl Read>, columns: &[Column], live: bool) -> Result<Header> {
    let mut closest: Option<((usize, usize), Vec<String>, &str)> = None;
    let mut bytes = Vec::new();
    let mut record = csv::ByteRecord::new();
    let mut total = 0;
    for line in 1..=MAX_PREAMBLE {
        bytes.clear();
        total +=
            text.take(MAX_ROW as u64 + 1).read_until(b'\n', &mut bytes).map_err(Error::input)?;
        if bytes.len() > MAX_ROW {
            return Err(Error::input(format!("line {line} is over the limit of 1 MiB")));
        }
        if bytes.is_empty() {
            break;
        }
        let start = bytes.iter().position(|byte| !b"#%/ ".contains(byte)).unwrap_or(0);
        let mut is_row = false;
        for separator in SEPARATORS {
            if separator != b',' && !bytes.contains(&separator) {
                continue;
            }
            reader(&bytes[start..], separator)
                .read_byte_record(&mut record)
                .map_err(Error::input)?;
            let mut names: Vec<String> = cells(&record, separator).map(Into::into).collect();
            // A spreadsheet keeps the comment mark inside the first cell's quotes.
            if let Some(first) = names.first_mut() {
                *first = first.trim_start_matches(['#', ' ']).to_owned();
            }
            let numbers = names.iter().filter(|name| is_number(name)).count();
            is_row |= numbers >= columns.len() && !bytes.starts_with(b"#");
            let found: Vec<_> = columns.iter().map(|c| matches(&names, c, columns)).collect();
            let mut absent =
                columns.iter().zip(&found).filter(|(c, at)| c.required && at.is_empty());
            let score =
                (found.iter().filter(|at| !at.is_empty()).count(), usize::from(separator != b' '));
            match absent.next() {
                None if separator == b' ' && is_prose(&names, score.0, text)? => {}
                None => return header(line, separator, names, columns, &found),
                Some((column, _)) if closest.as_ref().is_none_or(|(best, ..)| score > *best) => {
                    closest = Some((score, names, column.name));
                }
                Some(_) => {}
            }
        }
        if total > 4 * MAX_ROW || live && is_row && text.unread().is_empty() {
            break;
        }
    }
    let Some((_, names, absent)) = closest else { return Err(Error::input("the file is empty")) };
    let shown =
        |name: &String| name.chars().take(40).collect::<String>().escape_debug().to_string();
    let names: Vec<String> = names.iter().take(40).map(shown).collect();
    Err(Error::input(format!("no column `{absent}` (the header has: {})", names.join(", "))))
}

/// Whether words that include the columns' names are a title, going by the line that follows.
fn is_prose(words: &[String], named: usize, text: &mut Text<impl Read>) -> Result<bool> {
    let next = text.peek_line().map_err(Error::input)?;
    let numbers = next.split_whitespace().filter(|word| is_number(word.trim_matches('"')));
    Ok(words.len() > named && numbers.count() < named)
}

fn header(
    line: u64,
    separator: u8,
    cells: Vec<String>,
    columns: &[Column],
    found: &[Vec<usize>],
) -> Result<Header> {
    for (Column { name, unit, .. }, places) in columns.iter().zip(found) {
        if let [first, second, ..] = places[..] {
            let (first, second) = (first + 1, second + 1);
            let why = format!("columns {first} and {second} are both named `{name}`; rename one");
            return Err(Error::input(why).within(format_args!("line {line}")));
        }
        if let Some(given) = places.first().and_then(|&place| name_and_unit(&cells[place]).1) {
            check_unit(name, given, *unit)
                .map_err(|error| error.within(format_args!("line {line}")))?;
        }
    }
    Ok(Header {
        line,
        separator,
        cells,
        places: found.iter().map(|at| at.first().copied()).collect(),
    })
}

/// Refuses a unit that is not the expected one. Where none is expected, degrees are still refused,
/// since the equations' angles are in radians.
pub fn check_unit(name: &str, given: &str, expected: Option<&str>) -> Result<()> {
    let plain = |unit: &str| {
        let unit = unit.to_lowercase().replace(|c: char| " ·⋅*.-^[]()".contains(c), "");
        unit.replace("seconds", "s").replace("sec", "s").replace("radians", "rad").replace('²', "2")
    };
    let (found, expected) = (plain(given), expected.filter(|unit| !unit.is_empty()));
    let wrong = match expected {
        Some(unit) => plain(unit) != found,
        None => found.starts_with("deg") || found.starts_with('°') || found == "rpm",
    };
    if found.is_empty() || !wrong {
        return Ok(());
    }
    Err(Error::input(format!(
        "column `{name}` is in `{}`, and must be in {}",
        given.escape_debug(),
        expected.unwrap_or("radians")
    )))
}
