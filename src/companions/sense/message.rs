//! Requests as types, and the envelope of every message. perpsense(8) describes them.

use std::fmt::Display;

use crate::text::decimal;
use crate::text::json::Value;

const VERSION_KEY: &str = "Virtue-protocol-version";

/// As most of the published examples have it.
const MISSPELT_VERSION_KEY: &str = "Virtue-protocol-verion";
const VERSION: f64 = 0.1;

pub(crate) const MAX_REQUEST_LEN: usize = 16 << 10;
const MAX_NONCE_LEN: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SensorLevel {
    Low,
    Default,
    High,
    Adversarial,
}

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

/// What can be asked of one sensor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Query {
    Command(SensorCommand),
    Records,
    Record(u64),
    Filter(String),
}

impl Query {
    /// One of those that come before the sensor.
    pub fn command(word: &str) -> Option<Self> {
        let command = COMMANDS
            .into_iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(word));
        command.map(|(_, command)| Self::Command(command)).or(word
            .eq_ignore_ascii_case("records")
            .then_some(Self::Records))
    }

    /// One of those that come after it.
    pub fn selection(words: &str) -> Option<Self> {
        let (verb, object) = words
            .split_once(' ')
            .map(|(verb, object)| (verb.to_ascii_lowercase(), object.trim_ascii()))?;
        let unquoted = object
            .strip_prefix('\'')
            .and_then(|rest| rest.strip_suffix('\''));
        // A number too great for us is one that never existed.
        let too_great = || {
            (!object.is_empty() && object.bytes().all(|byte| byte.is_ascii_digit()))
                .then_some(u64::MAX)
        };
        match &*verb {
            "record" => decimal(object.as_ref())
                .or_else(too_great)
                .map(Self::Record),
            "filter" => Some(Self::Filter(unquoted.unwrap_or(object).to_owned())),
            _ => None,
        }
    }

    /// The items of the request after its nonce.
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
    /// `id` is the sensor as the client has named it.
    Query {
        nonce: &'a str,
        id: &'a str,
        sensor: S,
        query: Query,
    },
}

impl<'a, S> SenseRequest<'a, S> {
    /// A sensor may have a command's name, so it takes `find` to tell which item is which.
    pub fn read(message: &'a Value, find: impl Fn(&str) -> Option<S>) -> Option<Self> {
        let is_our_version = is_our_version(message)?;
        let items = match message.get("request") {
            None if matches!(message, Value::Object(members) if members.len() == 1) => {
                return Some(Self::Handshake { is_our_version });
            }
            request => request.filter(|_| is_our_version)?.items()?,
        };
        let [nonce, rest @ ..] = items else {
            return Some(Self::Empty);
        };
        let nonce = nonce
            .word()
            .filter(|nonce| (1..=MAX_NONCE_LEN).contains(&nonce.len()))?;
        let (second, third) = (rest.first()?.word()?, rest.get(1));
        let about = |id, query: Option<Query>| {
            Some(Self::Query {
                nonce,
                id,
                query: query?,
                sensor: find(id)?,
            })
        };
        let last = third.and_then(Value::word);
        if second.eq_ignore_ascii_case("discovery") && third.is_some() {
            return Some(Self::Discovery { nonce });
        }
        let query = last.and_then(|last| {
            about(last, Query::command(second)).or_else(|| about(second, Query::selection(last)))
        });
        query.or(second
            .eq_ignore_ascii_case("connect")
            .then_some(Self::Connect))
    }
}

/// `None` if it names none.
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

/// A message up to its first item. `kind` is `request` or `reply`.
///
/// A long reply is sent in parts, so its brackets are written here and only its items by [`Value`].
pub(super) fn opening(kind: &str) -> String {
    format!("{{\"{VERSION_KEY}\": {VERSION}, \"{kind}\": [")
}

pub(super) const CLOSING: &str = "]}\n";

/// Each item displays as JSON.
pub(super) fn line(kind: &str, items: &[&dyn Display]) -> String {
    let items: Vec<_> = items.iter().map(ToString::to_string).collect();
    opening(kind) + &items.join(", ") + CLOSING
}
