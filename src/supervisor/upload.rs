//! A model file that arrives in parts, any of which may come twice.

use super::error::RuntimeError;
use crate::error::ensure;
use crate::model::MAX_MODEL_BYTES;

#[derive(Default)]
pub struct Upload(Vec<u8>);

impl Upload {
    /// Takes what is new in a part of a file of `size` bytes, and returns how many it has now. A
    /// part that leaves a gap, as after a restart, adds nothing.
    pub fn append(&mut self, size: u64, offset: u64, data: &[u8]) -> Result<u64, RuntimeError> {
        let limit = MAX_MODEL_BYTES as u64;
        ensure!(size <= limit, RuntimeError::UploadTooLarge { size, limit });
        let end = offset.saturating_add(data.len() as u64);
        ensure!(end <= size, RuntimeError::PartPastEnd { end, size });
        let known = self.0.len().checked_sub(offset as usize);
        self.0.extend(known.and_then(|known| data.get(known..)).unwrap_or_default());
        Ok(self.0.len() as u64)
    }

    /// What has arrived. This leaves nothing behind.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.0)
    }
}
