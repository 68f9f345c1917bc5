//! Results go to standard output, as text or JSON. Progress and warnings go to standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::{Error, Result, printable};
use crate::system::System;

pub struct Output {
    pub is_json: bool,
}

impl Output {
    /// Prints a line in either mode. A reader that has left, such as `head`, is no error.
    pub fn print(&self, text: impl Display) -> Result<()> {
        self.send(text).map(drop)
    }

    /// The same for a stream, which may never end, and so breaks off when the reader has left.
    pub fn send(&self, text: impl Display) -> Result<ControlFlow<()>> {
        let mut stdout = io::stdout().lock();
        match writeln!(stdout, "{}", printable(text)).and_then(|()| stdout.flush()) {
            Ok(()) => Ok(ControlFlow::Continue(())),
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(ControlFlow::Break(())),
            Err(error) => Err(Error::failed(format!("standard output: {error}"))),
        }
    }

    /// Prints the document, if `--json` was given.
    pub fn json(&self, document: serde_json::Value) -> Result<()> {
        if self.is_json { self.print(format_args!("{document:#}")) } else { Ok(()) }
    }

    /// Prints a line, unless `--json` was given.
    pub fn text(&self, text: impl Display) -> Result<()> {
        if self.is_json { Ok(()) } else { self.print(text) }
    }

    pub fn warn(&self, warning: impl Display) {
        // There is nowhere left to report a failure of standard error.
        let _ = writeln!(io::stderr(), "warning: {}", printable(warning));
    }

    pub fn error(&self, error: &Error) {
        let _ = writeln!(io::stderr(), "error: {error}");
    }

    /// A bar that hears a stage's name and the share of it that is done. It shows on a terminal
    /// only, and clears itself when it is dropped.
    pub fn progress(&self) -> impl FnMut(&str, f64) + use<> {
        let style = ProgressStyle::with_template("{msg:24} {bar:30} {elapsed}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(1000).with_style(style).with_finish(ProgressFinish::AndClear);
        move |stage, share| {
            bar.set_message(stage.to_owned());
            bar.set_position((1000.0 * share) as u64);
        }
    }

    /// Reads a system file, and warns of whatever in it will keep the controller from its job.
    pub fn load_system(&self, path: &Path) -> Result<System> {
        let system = System::load(path)?;
        system
            .warnings()
            .iter()
            .for_each(|warning| self.warn(format_args!("{}: {warning}", path.display())));
        Ok(system)
    }
}
