//! A table in a file, or one that arrives row by row.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::ops::ControlFlow;
use std::os::fd::AsFd;
use std::path::Path;

use super::{Column, Table};
use crate::error::{Error, Result, Within};

pub struct Source {
    file: File,
    /// For errors.
    name: String,
}

impl Source {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Self> {
        let (file, name) = if path == Path::new("-") {
            (io::stdin().as_fd().try_clone_to_owned().map(File::from), "standard input".into())
        } else {
            (File::open(path), path.display().to_string())
        };
        Ok(Self { file: file.map_err(Error::input).within(&name)?, name })
    }

    /// Whether it is a pipe, a terminal or the like, whose writer may wait for an answer to each row.
    pub fn is_live(&self) -> bool {
        self.file.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
    }

    /// Reads a file through for its errors, and goes back. A live source is left as it is.
    pub fn check(&self, columns: &[Column]) -> Result<()> {
        if self.is_live() {
            return Ok(());
        }
        let seek = |to| (&self.file).seek(to).map_err(Error::input).within(&self.name);
        let start = seek(SeekFrom::Current(0))?;
        self.read_columns(columns, |_| Ok(ControlFlow::Continue(())))?;
        seek(SeekFrom::Start(start)).map(drop)
    }

    /// Calls `each_row` with these columns of each row, as soon as the row has arrived. `nan` and
    /// `inf` pass through, and an empty cell is NaN.
    pub fn read_columns(
        &self,
        columns: &[Column],
        mut each_row: impl FnMut(&[f64]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut table = Table::open(&self.file, columns, self.is_live()).within(&self.name)?;
        table.refuses_short_rows = true;
        let mut values = Vec::new();
        while let Some(row) = table.next_row().within(&self.name)? {
            values.clear();
            values.extend(row.iter().map(|value| value.unwrap_or(f64::NAN)));
            if each_row(&values)?.is_break() {
                break;
            }
        }
        Ok(())
    }
}
