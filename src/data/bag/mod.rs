//! rosbag2 bags: finding them, reading them in bounded memory, and writing them.

mod definitions;
mod error;
mod find;
mod mcap;
mod read;
mod salvage;
mod sqlite;
mod storage;
#[cfg(test)]
mod tests;
mod write;

pub use find::{BagFiles, find_bags, find_logs, is_storage};
pub use read::{Bag, Topic};
pub use write::write;
