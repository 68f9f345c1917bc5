//! Runs the built `gp-clf` command, as a user would.

mod arms;
mod barriers;
mod bench;
mod certify;
mod commands;
mod demo;
mod docs;
mod dynamics;
mod evaluate;
mod formats;
mod learning;
mod pid;
mod released;
mod simulation;
mod streams;
mod support;
mod systems;
mod urdfs;
