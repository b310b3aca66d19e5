//! The tokens under which descriptors are registered with mio. Each kind has its own range.

use mio::Token;

pub(crate) const SIGNALS: Token = Token(0);
pub(crate) const CHILD_REPORTS: Token = Token(1);
pub(crate) const STDERR: Token = Token(2);
pub(crate) const BASE_CHANGES: Token = Token(3);

/// The control socket.
pub(crate) const LISTENER: Token = Token(16);

/// A client's token is this plus the index of its connection.
pub(crate) const FIRST_CLIENT: usize = LISTENER.0 + 1;

/// The token of a service's notify socket and readiness pipe is this plus the service's index.
pub(crate) const FIRST_SERVICE: usize = 1 << 16;

/// The token of an adopted process's pidfd is this plus its pid.
pub(crate) const FIRST_ADOPTED: usize = 1 << 30;
