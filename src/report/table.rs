//! A table that reads the same on a terminal and on a page, and the numbers in it.

use std::fmt;

#[derive(Debug, Clone, Default)]
pub struct Table {
    /// Without one, each row is a name and a value.
    pub(super) header: Option<Vec<String>>,
    pub(super) rows: Vec<Vec<String>>,
}

impl Table {
    /// The first column names each row, and the others hold numbers.
    pub fn new(header: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { header: Some(header.into_iter().map(Into::into).collect()), rows: Vec::new() }
    }

    /// Says in its header whose figures these are.
    pub fn by(mut self, name: &str) -> Self {
        self.header.iter_mut().for_each(|header| header[1] += &format!(" of {name}"));
        self
    }

    pub fn row(&mut self, name: &str, cells: impl IntoIterator<Item = String>) {
        self.rows.push([name.into()].into_iter().chain(cells).collect());
    }

    pub fn fact(&mut self, name: &str, value: impl fmt::Display) {
        self.row(name, [value.to_string()]);
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let rows = || self.header.iter().chain(&self.rows);
        let width = |column: usize| {
            rows().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max()
        };
        let cell = |(column, cell): (usize, &String)| {
            let padding = " ".repeat(width(column).unwrap_or(0) - cell.chars().count());
            if column > 0 && self.header.is_some() {
                padding + cell
            } else {
                cell.clone() + &padding
            }
        };
        let line = |row: &Vec<String>| {
            row.iter().enumerate().map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned()
        };
        f.write_str(&rows().map(line).collect::<Vec<_>>().join("\n"))
    }
}

/// Three significant digits, or a dash for a figure that does not exist.
pub fn number(value: f64) -> String {
    match value.abs() {
        size if size.is_nan() => "–".into(),
        0.0 => "0".into(),
        size if (1e-3..1e6).contains(&size) => {
            format!("{value:.*}", (2.0 - size.log10().floor()).max(0.0) as usize)
        }
        _ => format!("{value:.2e}"),
    }
}

pub fn percent(share: f64) -> String {
    if share.is_finite() { format!("{:.1} %", 100.0 * share) } else { "–".into() }
}
