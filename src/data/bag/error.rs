//! What can be wrong with a bag. The caller adds which bag or file it is.

use std::io;

use crate::error::{failures, input_errors};

#[derive(Debug, thiserror::Error)]
pub enum BagError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("no bag is there (a bag is a .db3 or .mcap file, or a folder of them)")]
    NoBag,
    #[error("no bag is there (a .db3 or .mcap file, or a folder of them), and no .csv file")]
    NoLog,
    #[error("there are more files than the limit of {0}")]
    TooManyFiles(usize),
    #[error("the bag has no .db3 or .mcap file")]
    NoStorage,
    #[error("it is a ROS 1 bag; convert it to ROS 2 first, as rosbags-convert does")]
    Ros1,
    #[error(
        "it is an MCAP file of ROS 1 messages; convert the ROS 1 bag to ROS 2, as rosbags-convert does"
    )]
    Ros1Messages,
    #[error("it is damaged or cut short at its very start")]
    DamagedStart,
    #[error("it is empty")]
    Empty,
    #[error("it is neither an SQLite nor an MCAP file")]
    UnknownFormat,
    #[error("its SQLite header is damaged or cut short")]
    DamagedHeader,
    #[error("it is damaged, or not a rosbag2 database ({0})")]
    DamagedDatabase(rusqlite::Error),
    #[error("a chunk is damaged, and too large to leave out")]
    DamagedChunk,
    #[error("the compression `{}` is not zstd or lz4", .0.escape_debug())]
    UnknownCompression(String),
    #[error("it has more topics than the limit of {0}")]
    TooManyTopics(usize),
    #[error("it has more types than the limit of {0}")]
    TooManyTypes(usize),
    #[error("a name is over the limit of {0} bytes")]
    NameTooLong(usize),
    #[error("a message to be read is over the limit of {mebibytes} MiB")]
    MessageTooLarge { mebibytes: u64 },
    #[error(
        "it unpacks to more than the limit, which is {gibibytes} GiB or {ratio} times its size"
    )]
    UnpacksTooLarge { gibibytes: u64, ratio: u64 },
    #[error("it exists already, and a bag is never overwritten")]
    Exists,
    #[error("this is no name for a bag")]
    BadName,
}

/// The bag is not to blame, so no reader may pass over it as a bad one.
#[derive(Debug, thiserror::Error)]
pub enum BagFailure {
    #[error("can't unpack it in the temporary folder: {0}")]
    Unpack(io::Error),
    #[error("there are no samples to write")]
    NoSamples,
    #[error("can't write the bag: {0}")]
    Write(Box<dyn std::error::Error>),
}

input_errors!(BagError);
failures!(BagFailure);
