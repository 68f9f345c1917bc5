//! Rust values as ROS parameter values. An integer is taken wherever a double is wanted.

use r2r::ParameterValue as Given;
use r2r::rcl_interfaces::msg::ParameterValue as Message;

use crate::error::{Error, Result};

// The constants of rcl_interfaces/msg/ParameterType.
const BOOL: u8 = 1;
const INTEGER: u8 = 2;
const DOUBLE: u8 = 3;
const STRING: u8 = 4;
const BYTES: u8 = 5;
const BOOLS: u8 = 6;
const INTEGERS: u8 = 7;
const DOUBLES: u8 = 8;
const STRINGS: u8 = 9;

/// A type that a parameter can have. Numbers are always finite.
pub(crate) trait Value: Send + Sync + Sized + 'static {
    fn read(message: &Message) -> Result<Self>;
    fn write(&self) -> Message;
}

pub(super) fn message(value: &Given) -> Message {
    let empty = Message::default();
    match value.clone() {
        Given::NotSet => empty,
        Given::Bool(bool_value) => Message { type_: BOOL, bool_value, ..empty },
        Given::Integer(integer_value) => Message { type_: INTEGER, integer_value, ..empty },
        Given::Double(double_value) => Message { type_: DOUBLE, double_value, ..empty },
        Given::String(string_value) => Message { type_: STRING, string_value, ..empty },
        Given::ByteArray(list) => Message { type_: BYTES, byte_array_value: list, ..empty },
        Given::BoolArray(list) => Message { type_: BOOLS, bool_array_value: list, ..empty },
        Given::IntegerArray(list) => {
            Message { type_: INTEGERS, integer_array_value: list, ..empty }
        }
        Given::DoubleArray(list) => Message { type_: DOUBLES, double_array_value: list, ..empty },
        Given::StringArray(list) => Message { type_: STRINGS, string_array_value: list, ..empty },
    }
}

fn mismatch<T>(wanted: &str, message: &Message) -> Result<T> {
    let found = match message.type_ {
        BOOL => "a boolean".into(),
        INTEGER => format!("the integer {}", message.integer_value),
        DOUBLE => format!("the number {:?}", message.double_value),
        STRING => format!("the text `{}`", message.string_value),
        BYTES..=STRINGS => "a list".into(),
        _ => "no value".into(),
    };
    Err(Error::input(format!("expected {wanted}, got {found}")))
}

fn finite(value: f64) -> Result<f64> {
    if value.is_finite() { Ok(value) } else { Err(Error::input(format!("{value} is not finite"))) }
}

/// For a type that is read from one kind of value only.
macro_rules! plain {
    ($type:ty, $kind:ident, $field:ident, $wanted:literal) => {
        impl Value for $type {
            fn read(message: &Message) -> Result<Self> {
                match message.type_ {
                    $kind => Ok(message.$field.to_owned()),
                    _ => mismatch($wanted, message),
                }
            }

            fn write(&self) -> Message {
                Message { type_: $kind, $field: self.to_owned(), ..Message::default() }
            }
        }
    };
}

plain!(bool, BOOL, bool_value, "true or false");
plain!(i64, INTEGER, integer_value, "an integer");
plain!(String, STRING, string_value, "text");

impl Value for f64 {
    fn read(message: &Message) -> Result<Self> {
        match message.type_ {
            DOUBLE => finite(message.double_value),
            INTEGER => Ok(message.integer_value as f64),
            _ => mismatch("a number", message),
        }
    }

    fn write(&self) -> Message {
        message(&Given::Double(*self))
    }
}

/// A number that may have no default. Once given, it cannot be taken away.
impl Value for Option<f64> {
    fn read(message: &Message) -> Result<Self> {
        f64::read(message).map(Some)
    }

    fn write(&self) -> Message {
        self.as_ref().map(f64::write).unwrap_or_default()
    }
}

/// One number is taken as a list of one.
impl Value for Vec<f64> {
    fn read(message: &Message) -> Result<Self> {
        match message.type_ {
            DOUBLES => message.double_array_value.iter().copied().map(finite).collect(),
            INTEGERS => Ok(message.integer_array_value.iter().map(|&value| value as f64).collect()),
            DOUBLE | INTEGER => Ok(vec![f64::read(message)?]),
            _ => mismatch("a list of numbers", message),
        }
    }

    fn write(&self) -> Message {
        message(&Given::DoubleArray(self.clone()))
    }
}

/// A number, or a list of several. It reads back in the form in which it was given.
#[derive(Clone)]
pub(crate) enum Numbers {
    One(f64),
    List(Vec<f64>),
}

impl Numbers {
    pub fn values(&self) -> &[f64] {
        match self {
            Self::One(value) => std::slice::from_ref(value),
            Self::List(values) => values,
        }
    }
}

impl Value for Numbers {
    fn read(message: &Message) -> Result<Self> {
        match message.type_ {
            DOUBLE | INTEGER => f64::read(message).map(Self::One),
            DOUBLES | INTEGERS => match Vec::<f64>::read(message)? {
                values if values.len() == 1 => {
                    mismatch("a single number without brackets", message)
                }
                values => Ok(Self::List(values)),
            },
            _ => mismatch("a number or a list of numbers", message),
        }
    }

    fn write(&self) -> Message {
        match self {
            Self::One(value) => value.write(),
            Self::List(values) => values.write(),
        }
    }
}

/// One string is taken as a list of one.
impl Value for Vec<String> {
    fn read(message: &Message) -> Result<Self> {
        match message.type_ {
            STRINGS => Ok(message.string_array_value.clone()),
            STRING => Ok(vec![String::read(message)?]),
            _ => mismatch("a list of names", message),
        }
    }

    fn write(&self) -> Message {
        message(&Given::StringArray(self.clone()))
    }
}
