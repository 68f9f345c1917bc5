//! `gp-clf demo`

use super::Output;
use crate::error::{Error, Result};

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_: Args, _: &Output) -> Result<()> {
    Err(Error::failed("`demo` is not written yet"))
}
