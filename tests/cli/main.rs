//! Runs the built `gp-clf` command, as a user would.

mod support;
mod systems;
