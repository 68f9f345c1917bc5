//! The public error type.
//!
//! Each module has a typed error of its own, which carries the offending values. It becomes an
//! [`Error`] where its place in a file is added, or where it leaves the library.

use std::fmt::Display;

/// What went wrong, in words that name the file, the field and the cause.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file, an argument or a parameter is wrong. Programs exit with status 2.
    #[error("{}", printable(.0))]
    Input(String),
    /// The input was fine, but the job could not be done. Programs exit with status 1.
    #[error("{}", printable(.0))]
    Failed(String),
}

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn input(message: impl Display) -> Self {
        Self::Input(message.to_string())
    }

    pub(crate) fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    /// Prefixes the file or field in which the error lies.
    pub(crate) fn within(self, place: impl Display) -> Self {
        match self {
            Self::Input(message) => Self::Input(format!("{place}: {message}")),
            Self::Failed(message) => Self::Failed(format!("{place}: {message}")),
        }
    }

    pub(crate) fn exit_status(&self) -> u8 {
        match self {
            Self::Input(_) => 2,
            Self::Failed(_) => 1,
        }
    }
}

/// The text with each control character but a line's end written out, as JSON would. A name from a
/// file must not steer a terminal, and r2r panics on a zero byte.
pub(crate) fn printable(text: impl ToString) -> String {
    let (text, is_control) = (text.to_string(), |c: char| c.is_control() && c != '\n');
    let written = |c| if is_control(c) { format!("\\u{:04x}", u32::from(c)) } else { c.into() };
    if text.contains(is_control) { text.chars().map(written).collect() } else { text }
}

/// Adds the place of an error to a result.
pub(crate) trait Within<T> {
    fn within(self, place: impl Display) -> Result<T>;
    /// For an error that already starts with a key: `rate_hz: …` becomes `section.rate_hz: …`.
    fn within_field(self, section: &str) -> Result<T>;
}

impl<T, E: Into<Error>> Within<T> for Result<T, E> {
    fn within(self, place: impl Display) -> Result<T> {
        self.map_err(|error| error.into().within(place))
    }

    fn within_field(self, section: &str) -> Result<T> {
        self.map_err(|error| Error::input(format!("{section}.{}", error.into())))
    }
}

/// Returns an [`Error::Input`] unless the condition holds. A comparison with NaN does not hold.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::Input(format!($($message)+)));
        }
    };
}
pub(crate) use require;

/// Returns a typed error unless the condition holds. A comparison with NaN does not hold.
macro_rules! ensure {
    ($condition:expr, $error:expr $(,)?) => {
        let holds: bool = $condition;
        if !holds {
            return Err($error.into());
        }
    };
}
pub(crate) use ensure;

/// Makes each of these types an [`Error::Input`].
macro_rules! input_errors {
    ($($typed:ty),+) => {$(
        impl From<$typed> for $crate::error::Error {
            fn from(error: $typed) -> Self {
                Self::input(error)
            }
        }
    )+};
}
pub(crate) use input_errors;

/// Makes each of these types an [`Error::Failed`].
macro_rules! failures {
    ($($typed:ty),+) => {$(
        impl From<$typed> for $crate::error::Error {
            fn from(error: $typed) -> Self {
                Self::failed(error)
            }
        }
    )+};
}
pub(crate) use failures;
