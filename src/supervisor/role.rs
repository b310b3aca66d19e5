//! The three kinds of process that a service has.

use crate::serialize::stored;

/// Identifies one of a service's processes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Role {
    Main,
    Logger,
    /// The readiness or health check, `rc.check`. No reset script follows a check.
    Check,
}

stored!(enum Role { 0 => Main, 1 => Logger, 2 => Check });
