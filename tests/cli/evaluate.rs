//! `gp-clf evaluate`.
