//! The records that a sensor stores. perpsense(8) lists the members of each type of record.

use std::time::SystemTime;

use crate::lasagna::tain::Tain;
use crate::log::stamp::Stamp;
use crate::proto::{Pid, State};
use crate::text::json::Value;
use crate::text::json_string;

/// The state of a main process or a logger, as perpd last reported it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ProcessState {
    pub state: State,
    pub pid: Option<Pid>,
}

/// One of a service's two processes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ProcessRole {
    Main,
    Logger,
}

/// A record that has no number yet. It gets one when it is added to a ring.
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
        role: ProcessRole,
        process: ProcessState,
        reason: Option<&str>,
    ) -> Self {
        let role = match role {
            ProcessRole::Main => "main",
            ProcessRole::Logger => "log",
        };
        let members = Value::object()
            .with("process", role)
            .with("state", process.state.to_string())
            .with("pid", process.pid)
            .with("reason", reason);
        Self {
            time,
            ..Self::new("state", members)
        }
    }

    /// Makes a record which says that changes of state may be missing at this point.
    pub fn gap(reason: &str) -> Self {
        Self::new("gap", Value::object().with("reason", reason))
    }

    /// Makes a record for a command line that is not UTF-8, and so cannot be put in JSON exactly.
    pub fn raw(pid: Pid, bytes: Vec<u8>) -> Self {
        let members = Value::object()
            .with("length", bytes.len() as u64)
            .with("pid", pid);
        Self {
            raw: Some(bytes),
            ..Self::new("raw", members)
        }
    }

    /// Estimates the size that the numbered record will have.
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
    /// Raw data, which is sent after the record's line.
    pub raw: Option<Box<[u8]>>,
}

impl SensorRecord {
    /// Returns the bytes of memory that the record uses.
    pub fn size(&self) -> usize {
        size_of::<Self>() + self.json.len() + self.raw.as_ref().map_or(0, |raw| raw.len())
    }

    /// True if the record matches `filter`.
    ///
    /// A filter of the form `key=value` compares that member, if the record has it. Any other
    /// filter matches if it occurs in the record's text.
    pub fn matches_filter(&self, filter: &str) -> bool {
        // Most records fail the two text searches, and so need not be parsed.
        if let Some((key, wanted)) = filter.split_once('=')
            && self.contains_text(key)
            && self.contains_text(wanted)
            && let Some(record) = Value::parse(self.json.as_bytes())
            && let Some(value) = record.get(key)
        {
            // An array matches if any of its items does.
            let items = value.items().unwrap_or(std::slice::from_ref(value));
            return items.iter().any(|item| item.word() == Some(wanted));
        }
        self.contains_text(filter)
    }

    /// True if `text` occurs in the record's JSON, either as it is or with JSON's escapes.
    fn contains_text(&self, text: &str) -> bool {
        if text.len() > self.json.len() {
            return false;
        }
        if self.json.contains(text) {
            return true;
        }
        let quoted = json_string(text);
        let without_quotes = &quoted[1..quoted.len() - 1];
        self.json.contains(without_quotes)
    }
}
