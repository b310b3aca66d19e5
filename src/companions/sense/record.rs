//! What a sensor records. perpsense(8) lists the members of each type.

use std::time::SystemTime;

use crate::lasagna::tain::Tain;
use crate::log::stamp::Stamp;
use crate::proto::{Pid, State};
use crate::text::json::Value;
use crate::text::json_string;

/// A main process or a logger, as perpd last told of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ProcessState {
    pub state: State,
    pub pid: Option<Pid>,
}

/// A record that has no number yet.
pub(super) struct NewRecord {
    kind: &'static str,
    time: Tain,
    members: Value,
    raw: Option<Vec<u8>>,
}

impl From<Pid> for Value {
    fn from(pid: Pid) -> Self {
        Self::literal(pid)
    }
}

impl NewRecord {
    pub fn new(kind: &'static str, members: Value) -> Self {
        Self {
            kind,
            time: Tain::now(),
            members,
            raw: None,
        }
    }

    pub fn state(
        time: Tain,
        is_logger: bool,
        ProcessState { state, pid }: ProcessState,
        reason: Option<&str>,
    ) -> Self {
        let members = Value::object().with("process", if is_logger { "log" } else { "main" });
        Self {
            time,
            ..Self::new(
                "state",
                members
                    .with("state", state.to_string())
                    .with("pid", pid)
                    .with("reason", reason),
            )
        }
    }

    pub fn gap(reason: &str) -> Self {
        Self::new("gap", Value::object().with("reason", reason))
    }

    pub fn raw(pid: Pid, bytes: Vec<u8>) -> Self {
        let members = Value::object()
            .with("length", bytes.len() as u64)
            .with("pid", pid);
        Self {
            raw: Some(bytes),
            ..Self::new("raw", members)
        }
    }

    /// About that of its record.
    pub fn size(&self) -> usize {
        100 + self.members.to_string().len() + self.raw.as_ref().map_or(0, Vec::len)
    }

    pub fn numbered(self, number: u64) -> SensorRecord {
        let time =
            Stamp::at(self.time.to_system_time().unwrap_or(SystemTime::UNIX_EPOCH)).to_rfc3339();
        let mut whole = Value::object()
            .with("number", number)
            .with("time", time)
            .with("type", self.kind);
        if let (Value::Object(all), Value::Object(own)) = (&mut whole, self.members) {
            all.extend(own);
        }
        SensorRecord {
            json: whole.to_string().as_str().into(),
            raw: self.raw.map(Vec::into_boxed_slice),
        }
    }
}

pub(super) struct SensorRecord {
    pub json: Box<str>,
    /// The bytes that follow its line.
    pub raw: Option<Box<[u8]>>,
}

impl SensorRecord {
    /// The memory that it takes.
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.json.len() + self.raw.as_ref().map_or(0, |raw| raw.len())
    }

    /// `key=value` where it has that key, and otherwise a part of its text, with or without JSON's escapes.
    pub fn matches_filter(&self, filter: &str) -> bool {
        let has = |part: &str| {
            let quoted =
                || Some(json_string(part)).filter(|it| self.json.contains(&it[1..it.len() - 1]));
            part.len() <= self.json.len() && (self.json.contains(part) || quoted().is_some())
        };
        // Most records fail here, and need not be parsed.
        let by_member = filter
            .split_once('=')
            .filter(|(key, wanted)| has(key) && has(wanted))
            .and_then(|(key, wanted)| {
                let record = Value::parse(self.json.as_bytes())?;
                let value = record.get(key)?;
                let items = value.items().unwrap_or(std::slice::from_ref(value));
                Some(items.iter().any(|item| item.word() == Some(wanted)))
            });
        by_member.unwrap_or_else(|| has(filter))
    }
}
