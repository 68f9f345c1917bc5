//! One storage file, whatever its format and compression, and the limits on it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::error::BagError;
use super::{mcap, sqlite};
use crate::error::{Result, ensure};

/// The largest message that is read. Messages on other topics are skipped, and have no limit.
pub const MAX_MESSAGE: u64 = 16 << 20;
pub const MAX_TOPICS: usize = 10_000;
/// The longest name of a topic or a type, in bytes.
pub const MAX_NAME: usize = 1024;
/// A file may unpack to this many times its size, or to `MIN_UNPACKED` if that is more.
const MAX_RATIO: u64 = 1000;
const MIN_UNPACKED: u64 = 4 << 30;

pub const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
pub const SQLITE_MAGIC: &[u8] = b"SQLite format 3\0";

/// Takes what a storage file holds, in the order in which it was written.
pub trait Visitor {
    /// Returns the number by which the other methods name this topic.
    fn topic(&mut self, name: &str, type_name: &str) -> Result<usize>;
    /// Whether `message` needs the bytes. If not, it gets none.
    fn wants(&self, topic: usize) -> bool;
    fn message(&mut self, topic: usize, time: i64, bytes: &[u8]) -> Result<()>;
}

/// What a file may still unpack to.
pub struct Allowance {
    left: u64,
}

impl Allowance {
    pub fn for_file(size: u64) -> Self {
        Self { left: size.saturating_mul(MAX_RATIO).max(MIN_UNPACKED) }
    }

    pub fn spend(&mut self, bytes: u64) -> Result<()> {
        let too_large =
            BagError::UnpacksTooLarge { gibibytes: MIN_UNPACKED >> 30, ratio: MAX_RATIO };
        self.left = self.left.checked_sub(bytes).ok_or(too_large)?;
        Ok(())
    }
}

pub fn check_message_size(bytes: u64) -> Result<()> {
    ensure!(bytes <= MAX_MESSAGE, BagError::MessageTooLarge { mebibytes: MAX_MESSAGE >> 20 });
    Ok(())
}

/// The first bytes of a stream; fewer if it ends or is damaged before.
pub fn head(stream: impl Read, length: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    stream.take(length).read_to_end(&mut bytes).ok();
    bytes
}

/// Reads what is whole, and returns a description of the damage if there is any.
/// The format is told from the contents, since names and metadata can be wrong.
pub fn scan(path: &Path, visitor: &mut dyn Visitor) -> Result<Option<String>> {
    let size = path.metadata().map_err(BagError::Io)?.len();
    let mut allowance = Allowance::for_file(size);
    let packed = head(File::open(path).map_err(BagError::Io)?, 4) == ZSTD_MAGIC;
    let open = || -> io::Result<Box<dyn Read>> {
        let file = File::open(path)?;
        Ok(if packed { Box::new(zstd::Decoder::new(file)?) } else { Box::new(file) })
    };
    let start = head(open().map_err(BagError::Io)?, 16);
    if start.starts_with(::mcap::MAGIC) {
        mcap::scan(&open, &mut allowance, visitor)
    } else if start == SQLITE_MAGIC && packed {
        sqlite::scan_packed(open().map_err(BagError::Io)?, &mut allowance, visitor)
    } else if start == SQLITE_MAGIC {
        sqlite::scan(path, visitor)
    } else if start.starts_with(b"#ROSBAG") {
        Err(BagError::Ros1.into())
    } else if packed && start.is_empty() {
        Err(BagError::DamagedStart.into())
    } else if size == 0 {
        Err(BagError::Empty.into())
    } else {
        Err(BagError::UnknownFormat.into())
    }
}
