//! Why a whole bag or file gives no data. The caller adds which one it is.

use std::io;

use crate::error::input_errors;

const TIME_UNIT: &str =
    "state its unit, as in the heading `t [ms]` or the system file's `csv: {time: {unit: ms}}`";

/// A list of topics is in words already, shortened and escaped.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("no interval between two states can be used (there is only one state)")]
    OneState,
    /// Each reason for dropping intervals, with their count.
    #[error("no interval between two states can be used ({})", .0.join("; "))]
    NoInterval(Vec<String>),
    #[error("no topic `{name}` (it has: {has})")]
    NoTopic { name: String, has: String },
    #[error("`{name}` could be any of {matches}; give the full name in the system file")]
    AmbiguousTopic { name: String, matches: String },
    #[error("{} has no messages", .0.escape_debug())]
    EmptyTopic(String),
    #[error(
        "{} has the type {}, and the system file asks for {wanted}",
        topic.escape_debug(),
        found.escape_debug()
    )]
    TopicType { topic: String, found: String, wanted: String },
    #[error(
        "it has samples of several robots ({0}); give the state's topics in full in the system file"
    )]
    SeveralRobots(String),
    #[error("no sample in it is whole")]
    NoWholeSample,
    #[error("no message with the state or the command is whole")]
    NoWholeMessage,
    #[error("`{state}` is never a finite number on {topic}{}", if *is_imu { " (an Imu flags a vector as absent with a covariance of -1)" } else { "" })]
    NeverFinite { state: String, topic: String, is_imu: bool },
    #[error("they never change")]
    StillEfforts,
    #[error("no command on {topic} has the joint `{joint}`")]
    NoCommandedJoint { joint: String, topic: String },
    #[error(
        "no column `z` (a label) or `t` (a raw log's time); `csv.time` in the system file can name another"
    )]
    NoLabelOrTime,
    #[error("no row has a finite number for `{0}`")]
    EmptyColumn(String),
    #[error("no row has a finite number for each state, each input and `z`")]
    NoWholeRow,
    #[error("no row has a time and a value for `{0}`")]
    NoReading(String),
    #[error("no column `{0}`; a velocity is estimated only in a raw log that has its position")]
    NoVelocity(String),
    #[error(
        "`{0}` can't be estimated: the readings of its position are too few, their times stand \
         still, or they are more than `controller.state_timeout` apart"
    )]
    NoEstimate(String),
    #[error("the time {0:e} is not in seconds; {TIME_UNIT}")]
    NotSeconds(f64),
    #[error(
        "the rows are {period:.2} s apart, and the controller runs at {rate_hz} Hz; give the time in seconds, or {TIME_UNIT}"
    )]
    RowsTooFarApart { period: f64, rate_hz: f64 },
    #[error(
        "the log has {count} times, so it needs {count} × {width} values of the {name}, and has {found}"
    )]
    Shape { name: &'static str, count: usize, width: usize, found: usize },
}

input_errors!(LoadError);
