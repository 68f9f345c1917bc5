//! Numbers with a decimal point or a decimal comma.

use crate::error::{Error, Result};

const MARKS: [char; 2] = ['.', ','];

/// Reads one file's numbers. `1,234` may be a fraction or thousands; it is taken as a fraction,
/// and refused if the file shows elsewhere that its decimal mark is the other one.
#[derive(Default)]
pub struct Numbers {
    /// For each of `MARKS`, the first cell in which it can only be the decimal mark...
    certain: [Option<(u64, String)>; 2],
    /// ...and the first in which it could group thousands.
    doubtful: [Option<(u64, String)>; 2],
}

/// Whether a cell says that it has no value, as a person or a spreadsheet's failed formula does.
pub fn is_blank(cell: &str) -> bool {
    let words = ["", "-", "na", "n/a", "null", "none"];
    let errors = ["#n/a", "#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"];
    words.iter().chain(&errors).any(|word| cell.eq_ignore_ascii_case(word))
}

/// Whether this is a whole number with its digits in threes, such as `12,345,678`.
fn is_grouped(text: &str, mark: char) -> bool {
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let Some((first, rest)) = text.trim_start_matches(['-', '+']).split_once(mark) else {
        return false;
    };
    (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && digits(first)
        && rest.split(mark).all(|group| group.len() == 3 && digits(group))
}

/// The value, the index in `MARKS` of the decimal mark, and whether that mark could be a grouping.
fn parse(cell: &str) -> Option<(f64, Option<usize>, bool)> {
    if let Ok(value) = cell.parse() {
        return Some((value, cell.contains('.').then_some(0), is_grouped(cell, '.')));
    }
    // Spreadsheets put an apostrophe before a number that they keep as text.
    let text = cell.trim_start_matches('\'').replace(['−', '–'], "-");
    let text = text.replace(['\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'], " ");
    let last = text.rfind(MARKS).filter(|&at| text.matches(&text[at..=at]).count() == 1);
    let (whole, fraction) = last.map_or((&text[..], ""), |at| (&text[..at], &text[at + 1..]));
    let mark = last.map(|at| usize::from(text[at..].starts_with(',')));
    let grouping = [' ', '.', ','].into_iter().find(|&grouping| is_grouped(whole, grouping));
    let whole = grouping.map_or(whole.to_owned(), |grouping| whole.replace(grouping, ""));
    let value = if mark.is_some() { format!("{whole}.{fraction}") } else { whole }.parse().ok()?;
    Some((value, mark, mark.is_some_and(|mark| is_grouped(&text, MARKS[mark]))))
}

pub fn is_number(cell: &str) -> bool {
    parse(cell).is_some()
}

impl Numbers {
    pub fn read(&mut self, cell: &str, line: u64) -> Result<f64> {
        let Some((value, mark, doubtful)) = parse(cell) else {
            let shown: String = cell.chars().take(40).collect();
            return Err(Error::input(format!("`{}` is not a number", shown.escape_debug())));
        };
        let Some(mark) = mark else { return Ok(value) };
        let seen = if doubtful { &mut self.doubtful } else { &mut self.certain };
        seen[mark].get_or_insert_with(|| (line, cell.chars().take(40).collect()));
        for mark in 0..2 {
            let other = self.certain[1 - mark].as_ref().or(self.doubtful[1 - mark].as_ref());
            if let (Some((line, cell)), Some((other_line, other))) = (&self.doubtful[mark], other) {
                return Err(Error::input(format!(
                    "`{cell}` on line {line} is ambiguous beside `{other}` on line {other_line}: \
                     use one decimal mark, and no thousands separator"
                )));
            }
        }
        Ok(value)
    }
}
