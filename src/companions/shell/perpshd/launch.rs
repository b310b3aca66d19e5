//! Forks and executes the process that a `spawn` request describes.

use std::ffi::OsStr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::signal::Signal;
use nix::sys::termios::{InputFlags, SetArg, tcgetattr, tcsetattr};
use nix::unistd::{Gid, chdir, fchown, pipe2};

use crate::companions::shell::message::Spawn;
use crate::error::{Context, SystemError};
use crate::exec::identity::set_ids;
use crate::exec::reporting_child::{ExecErrorPipe, die_with_parent};
use crate::exec::{Environment, Invocation, Streams, begin_session};
use crate::sys::descriptors::STDIN;
use crate::sys::process::Pid;
use crate::sys::terminal::{self, TerminalSize};
use crate::sys::{accounts, signals};
use crate::text::escaped;

const INITIAL_SIZE: TerminalSize = TerminalSize {
    columns: 80,
    rows: 24,
};

/// The group for a uid that has no account, so that the process does not keep root's group.
const NO_GROUP: Gid = Gid::from_raw(65534);

/// One side of a process's standard streams: perpshd's ends or the child's.
pub(super) enum StdioEnds {
    /// The pipes for stdin, stdout and stderr, in that order.
    Pipes([OwnedFd; 3]),
    Terminal(OwnedFd),
}

/// A child that has been forked, but may not have called exec yet. All the descriptors are
/// non-blocking.
pub(super) struct Launched {
    pub pid: Pid,
    pub ends: StdioEnds,
    /// A pipe that closes when the exec succeeds, or carries an error text if the start fails.
    pub exec_status: OwnedFd,
}

/// Both sides of a process's standard streams.
struct StdioPair {
    parent: StdioEnds,
    child: StdioEnds,
}

pub(super) fn launch(spawn: &Spawn) -> Result<Launched, SystemError> {
    let program = invocation(spawn).prepare()?;
    let stdio = if spawn.pty {
        terminal().context("cannot make a terminal")?
    } else {
        pipes().context("cannot make a pipe")?
    };
    let server = Pid::own();
    let child = ExecErrorPipe::new()?.fork(|| {
        let failure = match prepare_child(spawn, &stdio.child, server) {
            Ok(()) => program.execute(),
            Err(error) => error,
        };
        failure.to_string().into_bytes()
    })?;
    Ok(Launched {
        pid: child.pid,
        ends: stdio.parent,
        exec_status: child.exec_errors,
    })
}

fn invocation(spawn: &Spawn) -> Invocation {
    let mut invocation = Invocation::new(OsStr::from_bytes(&spawn.path));
    invocation.arguments = spawn
        .args
        .iter()
        .map(|word| OsStr::from_bytes(word).to_owned())
        .collect();
    invocation.environment = spawn
        .env
        .as_deref()
        .map(Environment::of)
        .unwrap_or_default();
    invocation
}

fn pipes() -> nix::Result<StdioPair> {
    let (stdin_reader, stdin_writer) = pipe2(OFlag::O_CLOEXEC)?;
    let (stdout_reader, stdout_writer) = pipe2(OFlag::O_CLOEXEC)?;
    let (stderr_reader, stderr_writer) = pipe2(OFlag::O_CLOEXEC)?;
    let parent_ends = [stdin_writer, stdout_reader, stderr_reader];
    for end in &parent_ends {
        fcntl(end, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
    }
    Ok(StdioPair {
        parent: StdioEnds::Pipes(parent_ends),
        child: StdioEnds::Pipes([stdin_reader, stdout_writer, stderr_writer]),
    })
}

fn terminal() -> nix::Result<StdioPair> {
    let (master, slave) = terminal::open_pair()?;
    INITIAL_SIZE.apply(master.as_fd())?;
    let mut modes = tcgetattr(&slave)?;
    modes.input_flags |= InputFlags::IUTF8;
    tcsetattr(&slave, SetArg::TCSANOW, &modes)?;
    Ok(StdioPair {
        parent: StdioEnds::Terminal(master),
        child: StdioEnds::Terminal(slave),
    })
}

/// Does everything that the child must do between fork and exec.
fn prepare_child(spawn: &Spawn, ends: &StdioEnds, server: Pid) -> Result<(), SystemError> {
    begin_session()?;
    let [stdin, stdout, stderr] = match ends {
        StdioEnds::Pipes(pipes) => pipes.each_ref().map(|pipe| Some(pipe.as_fd())),
        StdioEnds::Terminal(terminal) => [Some(terminal.as_fd()); 3],
    };
    Streams {
        stdin,
        stdout,
        stderr,
    }
    .set_up_for_exec()
    .context("cannot set up the streams")?;
    if spawn.pty {
        terminal::set_controlling_terminal(STDIN).context("cannot take the terminal")?;
    }
    change_identity(spawn, [stdin, stdout, stderr].into_iter().flatten())?;
    if let Some(directory) = spawn.cwd.as_deref().map(OsStr::from_bytes) {
        chdir(directory).context(format_args!("cannot enter {}", escaped(directory)))?;
    }
    // This step comes last, because a change of identity clears the parent-death signal.
    set_up_lifetime(spawn, server).context("cannot settle how it is to end")
}

/// Arranges for the child to be killed when perpshd exits or, if it is detached, to survive that.
fn set_up_lifetime(spawn: &Spawn, server: Pid) -> nix::Result<()> {
    if !spawn.detached {
        die_with_parent(server)?;
    } else if spawn.pty {
        // The terminal hangs up when perpshd exits.
        signals::ignore(Signal::SIGHUP)?;
    }
    Ok(())
}

/// Switches to the requested uid and gid, if the `spawn` has either option.
fn change_identity(
    spawn: &Spawn,
    streams: impl Iterator<Item = impl AsFd>,
) -> Result<(), SystemError> {
    let gid = match (spawn.gid, spawn.uid) {
        (None, None) => return Ok(()),
        (Some(gid), _) => gid,
        (None, Some(uid)) => {
            let account =
                accounts::user_by_uid(uid).context(format_args!("cannot look up uid {uid}"))?;
            account.map_or(NO_GROUP, |account| account.gid)
        }
    };
    // The process must own its streams to open /dev/stdout or its terminal by name. It can run
    // without that, so errors are ignored.
    for stream in streams {
        let _ = fchown(stream, spawn.uid, None);
    }
    set_ids(spawn.uid, gid, &[])
}
