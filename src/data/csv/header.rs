//! Finds the header, the separator and the columns.

use std::borrow::Cow;
use std::io::{BufRead, Read};

use super::column::{Cell, Column, Heading, LEADERS, unit_in};
use super::number::is_number;
use super::text::{MAX_ROW, Text};
use crate::error::{Error, Result, Within, require};
use crate::system::csv::Conversion;

const SEPARATORS: [u8; 5] = *b",;\t| ";
/// The header must be among this many lines at the top.
const MAX_PREAMBLE: u64 = 1000;

pub struct Header {
    pub line: u64,
    pub separator: u8,
    pub cells: Vec<String>,
    /// The cell of each column that was looked for.
    pub places: Vec<Option<usize>>,
    pub conversions: Vec<Option<Conversion>>,
}

/// For each column, the heading that a line has and where.
type Found<'a> = Vec<Option<(&'a Heading, Vec<usize>)>>;

impl Header {
    pub fn take_units(&mut self, row: &[Cow<str>], columns: &[Column]) -> Result<()> {
        for ((column, place), known) in columns.iter().zip(&self.places).zip(&mut self.conversions)
        {
            if let Some(unit) = place.and_then(|place| row.get(place)) {
                *known = column.in_unit(unit, *known)?;
            }
        }
        Ok(())
    }
}

pub fn reader<R: Read>(source: R, separator: u8) -> csv::Reader<R> {
    csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(source)
}

/// A record's cells, without the spaces and stray marks around them.
pub fn cells(record: &csv::ByteRecord, separator: u8) -> impl Iterator<Item = Cow<'_, str>> {
    fn trim(cell: &str) -> &str {
        // A power loss leaves zeros at a file's end, and DOS leaves 0x1a.
        let stray = ['"', '\0', '\u{1a}', '\u{feff}', '\u{200b}'];
        cell.trim_matches(|c: char| c.is_whitespace() || stray.contains(&c))
    }
    let cells = record.iter().map(|bytes| match String::from_utf8_lossy(bytes) {
        Cow::Borrowed(cell) => trim(cell).into(),
        Cow::Owned(cell) => trim(&cell).to_owned().into(),
    });
    // Columns that are lined up with spaces have runs of them.
    cells.filter(move |cell: &Cow<str>| separator != b' ' || !cell.is_empty())
}

/// Reads up to the first line that names every required column.
///
/// The writer of a `live` text may be waiting for the answer to a row, so there the search also ends
/// at a row of numbers after which nothing has arrived.
pub fn find(text: &mut Text<impl Read>, columns: &[Column], live: bool) -> Result<Header> {
    let mut closest: Option<((usize, usize), Vec<String>, &Column)> = None;
    // Whether the first line that is no comment is mostly numbers.
    let mut starts_with_row = None;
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
        let start = bytes.iter().position(|&byte| !LEADERS.contains(&byte.into())).unwrap_or(0);
        let (mut is_row, mut is_numbers) = (false, false);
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
            let filled = || names.iter().enumerate().filter(|(_, name)| !name.is_empty());
            let words = filled().filter(|(_, name)| !is_number(name));
            let numbers = filled().count() - words.clone().count();
            is_row |= numbers >= columns.len() && !bytes.starts_with(b"#");
            is_numbers |= numbers > words.count();
            let cells: Vec<_> = filled().map(|(place, name)| Cell::new(place, name)).collect();
            let found: Found = columns.iter().map(|column| column.find(&cells, columns)).collect();
            let mut absent =
                columns.iter().zip(&found).filter(|(c, at)| c.required && at.is_none());
            let score = (found.iter().flatten().count(), usize::from(separator != b' '));
            match absent.next() {
                None if separator == b' ' && is_prose(&names, score.0, text)? => {}
                None => {
                    return header(line, separator, names, columns, &found)
                        .within(format_args!("line {line}"));
                }
                Some((column, _)) if closest.as_ref().is_none_or(|(best, ..)| score > *best) => {
                    closest = Some((score, names, column));
                }
                Some(_) => {}
            }
        }
        if start == 0 && !bytes.trim_ascii().is_empty() || is_numbers {
            starts_with_row.get_or_insert(is_numbers);
        }
        if total > 4 * MAX_ROW || live && is_row && text.unread().is_empty() {
            break;
        }
    }
    let Some(((named, _), names, absent)) = closest else {
        return Err(Error::input("the file is empty"));
    };
    require!(
        named > 0 || starts_with_row != Some(true),
        "the file has no header: add a first line that names its columns, such as `{}`. \
         `ros2 topic echo --csv` writes none, and only one topic; record a bag instead",
        absent.name
    );
    Err(lacking(absent, &names))
}

fn lacking(column: &Column, header: &[String]) -> Error {
    let shown =
        |name: &String| name.chars().take(60).collect::<String>().escape_debug().to_string();
    let has = header.iter().take(40).map(shown).collect::<Vec<_>>().join(", ");
    let name = column.headings.first().map_or(column.name, |heading| &heading.text);
    let path = column.headings.iter().find(|heading| heading.is_path());
    let advice = path.map(|path| {
        format!(", nor `{}`; `csv.columns` in the system file can name another", path.text)
    });
    Error::input(format!(
        "no column `{name}` (the header has: {has}){}",
        advice.unwrap_or_default()
    ))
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
    found: &Found,
) -> Result<Header> {
    let (mut places, mut conversions) = (Vec::new(), Vec::new());
    for (column, found) in columns.iter().zip(found) {
        let name = column.name;
        let mut conversion = None;
        if let Some((heading, at)) = found {
            let cell = cells[at[0]].escape_debug();
            if let [first, second, ..] = at[..] {
                require!(
                    !heading.is_path(),
                    "`{name}` could be `{cell}` or `{}`; give the full topic in the system file",
                    cells[second].escape_debug()
                );
                let (first, second) = (first + 1, second + 1);
                return Err(Error::input(format!(
                    "columns {first} and {second} are both named `{name}`; rename one"
                )));
            }
            if let Some(other) = places.iter().position(|&other| other == Some(at[0])) {
                let other = columns[other].name;
                require!(
                    heading.is_path() || other == name,
                    "the column `{cell}` would be both `{other}` and `{name}`; see `csv` in the system file"
                );
            }
            conversion =
                column.in_unit(unit_in(&cells[at[0]]).unwrap_or(""), heading.conversion)?;
        }
        places.push(found.as_ref().map(|(_, at)| at[0]));
        conversions.push(conversion);
    }
    Ok(Header { line, separator, cells, places, conversions })
}
