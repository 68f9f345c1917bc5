//! The controller node's keeper of models. Nothing here runs on the control thread.

use super::controller::Handle;
use super::node::Node;
use crate::control::{Law, Learned};
use crate::data::Sample;
use crate::error::{Result, Within};
use crate::model::Model;

pub(crate) struct Host;

impl Host {
    /// Runs before the first step. An error ends the node before it has sent any command.
    pub async fn start(node: &mut Node, control: Handle, law: Law) -> Result<Self> {
        let path = node.parameters.fixed("model", String::new(), "A model file to start from")?;
        if !path.is_empty() {
            let learned =
                Learned::prepare(&node.system, &Model::load(&path)?, law).within(&path)?;
            control.swap(Some(learned)).await?;
        }
        Ok(Self)
    }

    /// Takes each new sample. The status and the diagnostics wait meanwhile.
    pub fn offer(&mut self, _sample: Sample) {}
}
