//! `gp-clf demo`.
