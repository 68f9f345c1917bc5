//! Stored models and bags still open.
