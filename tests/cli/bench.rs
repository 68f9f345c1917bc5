//! `gp-clf bench`.
