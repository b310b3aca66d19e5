//! The sensing protocol's requests as types, and the JSON object that wraps every message.
//!
//! A request is `{"Virtue-protocol-version": 0.1, "request": [nonce, second, third]}`. The *nonce*
//! is a string that the client chooses and each reply repeats. perpsense(8) has the details.

use std::fmt::Display;

use crate::text::decimal;
use crate::text::json::Value;

const VERSION_KEY: &str = "Virtue-protocol-version";

/// Most of the protocol's published examples have this spelling, so it is accepted too.
const MISSPELT_VERSION_KEY: &str = "Virtue-protocol-verion";
const VERSION: f64 = 0.1;

pub(crate) const MAX_REQUEST_LEN: usize = 16 << 10;
const MAX_NONCE_LEN: usize = 40;

/// How often a sensor samples, and in how much detail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SensorLevel {
    Low,
    Default,
    High,
    Adversarial,
}

impl SensorLevel {
    pub fn increased(self) -> Self {
        match self {
            Self::Low => Self::Default,
            Self::Default => Self::High,
            Self::High | Self::Adversarial => Self::Adversarial,
        }
    }

    pub fn decreased(self) -> Self {
        match self {
            Self::Low | Self::Default => Self::Low,
            Self::High => Self::Default,
            Self::Adversarial => Self::High,
        }
    }
}

/// A command that changes a sensor. No command affects the service itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SensorCommand {
    Off,
    On,
    Set(SensorLevel),
    Increase,
    Decrease,
    Reset,
}

const COMMANDS: [(&str, SensorCommand); 9] = [
    ("off", SensorCommand::Off),
    ("on", SensorCommand::On),
    ("low", SensorCommand::Set(SensorLevel::Low)),
    ("default", SensorCommand::Set(SensorLevel::Default)),
    ("high", SensorCommand::Set(SensorLevel::High)),
    ("adversarial", SensorCommand::Set(SensorLevel::Adversarial)),
    ("increase", SensorCommand::Increase),
    ("decrease", SensorCommand::Decrease),
    ("reset", SensorCommand::Reset),
];

impl SensorCommand {
    pub fn name(self) -> &'static str {
        COMMANDS
            .into_iter()
            .find(|&(_, command)| command == self)
            .map_or("", |(name, _)| name)
    }
}

/// A request that concerns one sensor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Query {
    Command(SensorCommand),
    Records,
    Record(u64),
    Filter(String),
}

impl Query {
    /// Parses a query that comes before the sensor in a request: a command or `records`.
    pub fn parse_command(word: &str) -> Option<Self> {
        if word.eq_ignore_ascii_case("records") {
            return Some(Self::Records);
        }
        for (name, command) in COMMANDS {
            if name.eq_ignore_ascii_case(word) {
                return Some(Self::Command(command));
            }
        }
        None
    }

    /// Parses a query that comes after the sensor in a request: `record NUMBER` or `filter TEXT`.
    pub fn parse_selection(words: &str) -> Option<Self> {
        let (verb, argument) = words.split_once(' ')?;
        let argument = argument.trim_ascii();
        if verb.eq_ignore_ascii_case("record") {
            if let Some(number) = decimal(argument.as_ref()) {
                return Some(Self::Record(number));
            }
            // A number that overflows is a valid request, for a record that never existed.
            if !argument.is_empty() && argument.bytes().all(|byte| byte.is_ascii_digit()) {
                return Some(Self::Record(u64::MAX));
            }
        } else if verb.eq_ignore_ascii_case("filter") {
            let unquoted = argument
                .strip_prefix('\'')
                .and_then(|rest| rest.strip_suffix('\''));
            return Some(Self::Filter(unquoted.unwrap_or(argument).to_owned()));
        }
        None
    }

    /// Returns the two items that follow the nonce in a request for this query.
    pub fn words(&self, sensor: &str) -> [String; 2] {
        let sensor = sensor.to_owned();
        match self {
            Self::Command(command) => [command.name().to_owned(), sensor],
            Self::Records => ["records".to_owned(), sensor],
            Self::Record(number) => [sensor, format!("record {number}")],
            Self::Filter(text) => [sensor, format!("filter '{text}'")],
        }
    }
}

/// A parsed request. `S` is the caller's handle for a sensor.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum SenseRequest<'a, S> {
    Handshake {
        is_our_version: bool,
    },
    Empty,
    Connect,
    Discovery {
        nonce: &'a str,
    },
    /// `id` is the name or UUID by which the client named the sensor.
    Query {
        nonce: &'a str,
        id: &'a str,
        sensor: S,
        query: Query,
    },
}

impl<'a, S> SenseRequest<'a, S> {
    /// Parses a request, or returns `None` if it is invalid.
    ///
    /// `find` looks up a sensor by name or UUID. It is needed to tell the sensor from the query,
    /// because a sensor may have the same name as a command.
    pub fn read(message: &'a Value, find: impl Fn(&str) -> Option<S>) -> Option<Self> {
        let is_our_version = is_our_version(message)?;
        let Some(request) = message.get("request") else {
            // A handshake has the version and nothing else.
            return match message {
                Value::Object(members) if members.len() == 1 => {
                    Some(Self::Handshake { is_our_version })
                }
                _ => None,
            };
        };
        if !is_our_version {
            return None;
        }
        let [nonce, rest @ ..] = request.items()? else {
            return Some(Self::Empty);
        };
        let nonce = nonce.word()?;
        if nonce.is_empty() || nonce.len() > MAX_NONCE_LEN {
            return None;
        }
        let second = rest.first()?.word()?;
        let third = rest.get(1);
        if second.eq_ignore_ascii_case("discovery") && third.is_some() {
            return Some(Self::Discovery { nonce });
        }
        if let Some(third) = third.and_then(Value::word) {
            if let Some(query) = Query::parse_command(second)
                && let Some(sensor) = find(third)
            {
                return Some(Self::Query {
                    nonce,
                    id: third,
                    sensor,
                    query,
                });
            }
            if let Some(query) = Query::parse_selection(third)
                && let Some(sensor) = find(second)
            {
                return Some(Self::Query {
                    nonce,
                    id: second,
                    sensor,
                    query,
                });
            }
        }
        if second.eq_ignore_ascii_case("connect") {
            return Some(Self::Connect);
        }
        None
    }
}

/// Returns whether the message has the supported version, or `None` if it has no version at all.
pub(super) fn is_our_version(message: &Value) -> Option<bool> {
    let version = message
        .get(VERSION_KEY)
        .or_else(|| message.get(MISSPELT_VERSION_KEY))?;
    Some(version.word().and_then(|word| word.parse().ok()) == Some(VERSION))
}

pub(super) fn handshake() -> String {
    format!(
        "{}\n",
        Value::object().with(VERSION_KEY, Value::literal(VERSION))
    )
}

/// Returns the text of a message up to its first item. `kind` is `request` or `reply`.
///
/// A long reply is sent in parts, so its brackets are written here and only its items by [`Value`].
pub(super) fn opening(kind: &str) -> String {
    format!("{{\"{VERSION_KEY}\": {VERSION}, \"{kind}\": [")
}

/// The text of a message after its last item.
pub(super) const CLOSING: &str = "]}\n";

/// Returns a complete message. Each item must display as JSON.
pub(super) fn line(kind: &str, items: &[&dyn Display]) -> String {
    let items: Vec<_> = items.iter().map(ToString::to_string).collect();
    opening(kind) + &items.join(", ") + CLOSING
}
