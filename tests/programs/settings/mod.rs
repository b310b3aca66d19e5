//! `service.conf`. The supervisor's own tests have the timing of these rules.

mod defaults;
mod errors;
mod health;
mod needs;
mod notify;
mod readiness;
mod restarts;
mod sockets;
mod stops;

use crate::support::{Base, SLEEP, Service};

/// A service that starts when `need` is ready, and so shows when that is.
fn follower(base: &Base, need: &str) -> Service {
    base.service(format!("after-{need}"), SLEEP).conf(&format!("needs = {need}"))
}

/// A command that sends its first argument as sd_notify(3) does, and then runs any others.
const NOTIFY: &str = r#"perl -MSocket -e '
    socket S, AF_UNIX, SOCK_DGRAM, 0;
    send S, shift, 0, pack("S", AF_UNIX) . $ENV{NOTIFY_SOCKET} =~ s/^@/\0/r or die $!;
    exec @ARGV if @ARGV'"#;
