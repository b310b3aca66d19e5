//! The colours of the clients: perpls's colour table, and the simpler scheme of `perpctl status`
//! and perptop.

use std::os::unix::ffi::OsStringExt;

use crate::proto::State;
use crate::sys::environment;

const BUILT_IN: &str =
    "df=00:na=00:an=01:ar=01;33:ap=01;33:ad=01;34:wu=01;33:wd=01;33:er=01;31:ex=01;31";

/// The states of a service that have their own entry in perpls's colour table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ColourClass {
    Error,
    Deactivating,
    NotActive,
    /// Wanted up, but not running.
    WantsUp,
    /// Wanted down, but still running.
    WantsDown,
    Down,
    Paused,
    Resetting,
    Normal,
}

impl ColourClass {
    fn key(self) -> &'static [u8] {
        match self {
            Self::Error => b"er=",
            Self::Deactivating => b"ex=",
            Self::NotActive => b"na=",
            Self::WantsUp => b"wu=",
            Self::WantsDown => b"wd=",
            Self::Down => b"ad=",
            Self::Paused => b"ap=",
            Self::Resetting => b"ar=",
            Self::Normal => b"an=",
        }
    }
}

/// perpls's colour table: `key=code` items joined by colons. Each code is the parameters of a
/// terminal's SGR escape sequence, and the key `df` gives the default.
pub(crate) struct ColourTable(Vec<u8>);

impl ColourTable {
    pub fn from_environment() -> Option<Self> {
        environment::non_empty("PERPLS_COLORS").map(|table| Self(table.into_vec()))
    }

    pub fn built_in() -> Self {
        Self(BUILT_IN.into())
    }

    pub fn text(&self) -> &[u8] {
        &self.0
    }

    /// Wraps `text` in the escape sequences for the colour of `class`.
    pub fn paint(&self, class: ColourClass, text: &[u8]) -> Vec<u8> {
        let look_up = |key: &[u8]| {
            self.0
                .split(|&byte| byte == b':')
                .find_map(|item| item.strip_prefix(key))
        };
        let code = look_up(class.key())
            .or_else(|| look_up(b"df="))
            .unwrap_or(b"0");
        [b"\x1b[00m\x1b[", code, b"m", text, b"\x1b[00m"].concat()
    }
}

/// Whether output is coloured.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ColourMode {
    Coloured,
    Monochrome,
}

impl ColourMode {
    /// Follows the convention that a non-empty `NO_COLOR` turns colours off.
    pub fn from_environment() -> Self {
        match environment::non_empty("NO_COLOR") {
            Some(_) => Self::Monochrome,
            None => Self::Coloured,
        }
    }
}

/// The groups of states that share a colour in `perpctl status` and perptop.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Severity {
    Plain,
    Good,
    Transitional,
    Bad,
}

impl Severity {
    pub fn of(state: State) -> Self {
        match state {
            State::Inactive | State::Down => Self::Plain,
            State::Up | State::Done => Self::Good,
            State::Waiting
            | State::Starting
            | State::Paused
            | State::Stopping
            | State::Resetting => Self::Transitional,
            State::Backoff | State::Failed => Self::Bad,
        }
    }

    /// Returns the SGR parameter for green, yellow or red, or `None` for the default colour.
    pub fn code(self) -> Option<u8> {
        match self {
            Self::Plain => None,
            Self::Good => Some(32),
            Self::Transitional => Some(33),
            Self::Bad => Some(31),
        }
    }
}
