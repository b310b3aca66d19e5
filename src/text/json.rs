//! JSON output for all programs. serde_json is not used, because released output must keep its
//! spacing, its trailing zeros, and the escapes that make it safe on a terminal.

use std::ffi::OsStr;
use std::fmt::{self, Display};

use super::{json_string, unicode};

/// A JSON value. An object keeps its members in the order in which they were added.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Value {
    /// A number, `true`, `false` or `null`, as it was written.
    Literal(String),
    Text(String),
    #[cfg_attr(not(feature = "companions"), allow(dead_code))]
    Array(Vec<Value>),
    Object(Vec<(String, Value)>),
}

impl Value {
    pub const fn object() -> Self {
        Self::Object(Vec::new())
    }

    pub fn literal(number: impl Display) -> Self {
        Self::Literal(number.to_string())
    }

    /// Adds a member to an object.
    pub fn with(mut self, key: &str, value: impl Into<Self>) -> Self {
        if let Self::Object(members) = &mut self {
            members.push((key.to_owned(), value.into()));
        }
        self
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

/// Each byte that is not UTF-8 becomes `\xNN`.
impl From<&OsStr> for Value {
    fn from(text: &OsStr) -> Self {
        Self::Text(unicode(text))
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<u64> for Value {
    fn from(number: u64) -> Self {
        Self::literal(number)
    }
}

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        match value {
            Some(value) => value.into(),
            None => Self::literal("null"),
        }
    }
}

/// Strict JSON, on one line.
impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let comma = |index| if index > 0 { ", " } else { "" };
        match self {
            Self::Literal(word) => f.write_str(word),
            Self::Text(text) => f.write_str(&json_string(text)),
            Self::Array(items) => {
                f.write_str("[")?;
                for (index, item) in items.iter().enumerate() {
                    write!(f, "{}{item}", comma(index))?;
                }
                f.write_str("]")
            }
            Self::Object(members) => {
                f.write_str("{")?;
                for (index, (key, value)) in members.iter().enumerate() {
                    write!(f, "{}{}: {value}", comma(index), json_string(key))?;
                }
                f.write_str("}")
            }
        }
    }
}
