//! Detecting that a program was started from an interactive shell.

use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;
use nix::unistd::{getpid, tcgetpgrp};

use super::descriptors::{STDERR, STDIN, STDOUT};

/// True if this process leads its terminal's foreground process group. An interactive shell makes
/// a group for each command that is typed; the commands of a script stay in the script's group.
pub(crate) fn leads_foreground_group() -> bool {
    for stream in [STDIN, STDOUT, STDERR] {
        if let Ok(group) = tcgetpgrp(stream) {
            return group == getpid();
        }
    }
    // All three streams may be redirected.
    let terminal = open(
        "/dev/tty",
        OFlag::O_RDONLY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC,
        Mode::empty(),
    );
    terminal.and_then(tcgetpgrp) == Ok(getpid())
}
