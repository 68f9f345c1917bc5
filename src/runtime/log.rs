//! Where a host puts words for its operator.

use std::sync::Arc;

type Sink = dyn Fn(bool, &str) + Send + Sync;

#[derive(Clone)]
pub struct Log(Arc<Sink>);

impl Log {
    /// `sink` hears whether it is a warning, and the text.
    pub fn new(sink: impl Fn(bool, &str) + Send + Sync + 'static) -> Self {
        Self(Arc::new(sink))
    }

    pub fn info(&self, text: impl ToString) {
        self.0(false, &text.to_string());
    }

    pub fn warn(&self, text: impl ToString) {
        self.0(true, &text.to_string());
    }
}
