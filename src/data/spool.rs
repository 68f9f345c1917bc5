//! Blocks of bytes in an anonymous temporary file, for data that must not grow in memory.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use crate::error::failures;

#[derive(Debug, thiserror::Error)]
pub enum SpoolFailure {
    #[error("cannot keep the data in a temporary file (see TMPDIR): {0}")]
    Events(String),
    #[error("can't keep the readings in the temporary folder: {0}")]
    Readings(io::Error),
}

failures!(SpoolFailure);

/// The file is made with the first block. Several readers may share it.
#[derive(Debug, Default)]
pub struct Spool {
    file: Option<File>,
    /// Where each block ends.
    ends: Vec<u64>,
}

impl Spool {
    pub fn blocks(&self) -> usize {
        self.ends.len()
    }

    pub fn push(&mut self, block: &[u8]) -> io::Result<()> {
        let start = self.start(self.blocks());
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(tempfile::tempfile()?),
        };
        file.write_all_at(block, start)?;
        self.ends.push(start + block.len() as u64);
        Ok(())
    }

    /// Replaces the contents of `block`. `index` is below [`Self::blocks`].
    pub fn read(&self, index: usize, block: &mut Vec<u8>) -> io::Result<()> {
        let start = self.start(index);
        block.resize((self.ends[index] - start) as usize, 0);
        self.file.as_ref().ok_or(io::ErrorKind::NotFound)?.read_exact_at(block, start)
    }

    fn start(&self, index: usize) -> u64 {
        self.ends[..index].last().copied().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_of_any_length_come_back_in_any_order() {
        let blocks: [&[u8]; 4] = [b"first", b"", b"a longer one", b"x"];
        let mut spool = Spool::default();
        blocks.iter().for_each(|block| spool.push(block).unwrap());
        let mut block = Vec::new();
        for index in [2, 0, 3, 1, 2] {
            spool.read(index, &mut block).unwrap();
            assert_eq!(block, blocks[index]);
        }
    }
}
