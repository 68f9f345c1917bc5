//! One HTML page that needs no other file. Any text that it is given stays text.

use std::path::Path;

use super::Table;
use super::plot::{Figure, legend};
use crate::error::Result;

/// Each page starts with this, which tells it from a file of the user's.
const START: &str = "<!DOCTYPE html>\n<!-- A report by gp-clf. -->\n";
/// Nothing may be fetched.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'";

pub fn escape(text: &str) -> String {
    let entities = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    entities.iter().fold(text.into(), |text, (from, to)| text.replace(*from, to))
}

/// Whether gp-clf wrote the file, so that a new report may replace it.
pub fn is_report(path: &Path) -> bool {
    let mut start = [0; START.len()];
    let read = |mut file| std::io::Read::read_exact(&mut file, &mut start);
    path.is_file() && std::fs::File::open(path).and_then(read).is_ok() && start == START.as_bytes()
}

pub struct Page(String);

impl Page {
    pub fn new(title: &str) -> Self {
        let (title, style) = (escape(title), include_str!("page.css"));
        Self(format!(
            "{START}<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{title}</h1>\n"
        ))
    }

    pub fn heading(&mut self, text: &str) {
        self.markup(&format!("<h2>{}</h2>", escape(text)));
    }

    pub fn text(&mut self, text: &str) {
        self.markup(&format!("<p>{}</p>", escape(text)));
    }

    pub fn warning(&mut self, text: &str) {
        self.markup(&format!("<p class=\"warning\">{}</p>", escape(text)));
    }

    pub fn table(&mut self, table: &Table) {
        let row = |tag: &str, cells: &[String]| {
            let cell = |cell: &String| format!("<{tag}>{}</{tag}>", escape(cell));
            format!("<tr>{}</tr>\n", cells.iter().map(cell).collect::<String>())
        };
        let body: String = table.rows.iter().map(|cells| row("td", cells)).collect();
        self.markup(&match &table.header {
            Some(header) => {
                format!("<div class=\"table\"><table>\n{}{body}</table></div>", row("th", header))
            }
            None => format!("<table class=\"facts\">\n{body}</table>"),
        });
    }

    /// Each figure has its legend, unless they all have the same one.
    pub fn figures(&mut self, figures: &[Figure]) -> Result<()> {
        let mut legends: Vec<_> = figures.iter().map(legend).collect();
        if legends.len() > 1 && legends.iter().all(|legend| *legend == legends[0]) {
            self.markup(&legends[0]);
            legends.fill(String::new());
        }
        let panel = |(figure, legend): (&Figure, String)| {
            Ok((figure.title.clone(), legend + &figure.svg()?))
        };
        self.panels(&figures.iter().zip(legends).map(panel).collect::<Result<Vec<_>>>()?);
        Ok(())
    }

    /// Each title, over its markup.
    pub(super) fn panels(&mut self, panels: &[(String, String)]) {
        let panel = |(title, html): &(String, String)| {
            format!("<figure><figcaption>{}</figcaption>\n{html}</figure>\n", escape(title))
        };
        let panels: String = panels.iter().map(panel).collect();
        self.markup(&format!("<div class=\"figures\">\n{panels}</div>"));
    }

    /// `html` is not escaped.
    pub(super) fn markup(&mut self, html: &str) {
        self.0 += html;
        self.0.push('\n');
    }

    pub fn finish(self) -> String {
        let version = env!("CARGO_PKG_VERSION");
        self.0 + &format!("<footer>gp-clf {version}</footer>\n</body>\n</html>\n")
    }
}
