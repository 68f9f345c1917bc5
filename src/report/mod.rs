//! Tables, plots and HTML pages.

mod efforts;
mod evaluation;
mod findings;
mod page;
mod plot;
mod study;
mod table;

pub use evaluation::EvaluationReport;
pub use findings::{errors, findings};
pub use page::is_report;
pub use study::{ArmStudy, SoftStudy, Study};
pub use table::{Table, number, percent};
