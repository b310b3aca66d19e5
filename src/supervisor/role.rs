//! The three kinds of process that a service has.

use crate::serialize::stored;

/// One of a service's processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Role {
    Main,
    Logger,
    /// It has a start, and no reset.
    Check,
}

stored!(enum Role { 0 => Main, 1 => Logger, 2 => Check });
