//! Soft resource limits.

use std::fmt;

use nix::sys::resource::Resource;

use crate::error::{Context, SystemError};
use crate::sys::limits;

/// One resource limit, with the option and the names that select it.
pub(crate) struct LimitKind {
    pub letter: char,
    pub option: &'static str,
    pub help: &'static str,
    /// The limit's names in a file or in the environment. Messages use the first.
    pub names: &'static [&'static str],
    resource: Resource,
}

macro_rules! kinds {
    ($($letter:literal $option:literal $resource:ident $($alias:literal)?: $help:literal,)*) => {
        [$(LimitKind {
            letter: $letter,
            option: $option,
            help: $help,
            names: &[stringify!($resource), $($alias)?],
            resource: Resource::$resource,
        }),*]
    };
}

pub(crate) static LIMIT_KINDS: [LimitKind; 10] = kinds![
    'a' "address-space" RLIMIT_AS "RLIMIT_VMEM": "Bytes of address space",
    'c' "core" RLIMIT_CORE: "Bytes in a core dump",
    'd' "data" RLIMIT_DATA: "Bytes of data",
    'f' "file-size" RLIMIT_FSIZE: "Bytes in a file",
    'l' "locked" RLIMIT_MEMLOCK: "Bytes of locked memory",
    'o' "open-files" RLIMIT_NOFILE: "Open descriptors",
    'p' "processes" RLIMIT_NPROC: "Processes of the user",
    'r' "resident" RLIMIT_RSS: "Bytes of resident memory",
    's' "stack" RLIMIT_STACK: "Bytes of stack",
    't' "cpu" RLIMIT_CPU: "Seconds of processor time",
];

/// The option letter that selects all the memory limits at once: `a`, `d`, `l` and `s`.
pub(crate) const MEMORY_LETTER: char = 'm';

#[derive(Clone, Copy)]
pub(crate) enum LimitValue {
    Number(u64),
    Hard,
}

impl LimitKind {
    pub fn is_selected_by(&self, letter: char) -> bool {
        letter == self.letter || (letter == MEMORY_LETTER && "adls".contains(self.letter))
    }

    pub fn hard(&self) -> Result<u64, SystemError> {
        limits::hard(self.resource).context(format_args!("cannot read {self}"))
    }

    /// Sets the soft limit, but no higher than the hard limit, which stays unchanged.
    pub fn set(&self, value: LimitValue) -> Result<(), SystemError> {
        let hard = self.hard()?;
        let soft = match value {
            LimitValue::Number(number) => number.min(hard),
            LimitValue::Hard => hard,
        };
        limits::set(self.resource, soft, hard).context(format_args!("cannot set {self}"))
    }
}

impl fmt::Display for LimitKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.names.first().unwrap_or(&""))
    }
}
