//! Starting a process as a `spawn` asks.

use std::ffi::OsStr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::parent_id;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::prctl::set_pdeathsig;
use nix::sys::signal::Signal;
use nix::sys::termios::{InputFlags, SetArg, tcgetattr, tcsetattr};
use nix::unistd::{Gid, chdir, fchown, pipe2, setgroups, setresgid, setresuid, write};

use crate::cli::Exit;
use crate::companions::shell::message::Spawn;
use crate::error::{Context, SystemError};
use crate::exec::{Environment, Invocation, Streams, begin_session};
use crate::sys::descriptors::STDIN;
use crate::sys::process::{Fork, Pid, fork};
use crate::sys::terminal::{self, Size};
use crate::sys::{accounts, signals};
use crate::text::escaped;

const INITIAL_SIZE: Size = Size {
    columns: 80,
    rows: 24,
};

/// For a uid that has no account, so that it does not keep root's group.
const NO_GROUP: Gid = Gid::from_raw(65534);

/// One side of a process's streams.
pub(super) enum StdioEnds {
    /// Of stdin, stdout and stderr.
    Pipes([OwnedFd; 3]),
    Terminal(OwnedFd),
}

/// A child that has yet to become the program. None of these descriptors blocks.
pub(super) struct Launched {
    pub pid: Pid,
    pub ends: StdioEnds,
    /// It closes at the exec, or says why there was none.
    pub exec_status: OwnedFd,
}

pub(super) fn launch(spawn: &Spawn) -> Result<Launched, SystemError> {
    let program = invocation(spawn).prepare()?;
    let (ours, theirs) = if spawn.pty {
        terminal().context("cannot make a terminal")?
    } else {
        pipes().context("cannot make a pipe")?
    };
    let (exec_status, exec_status_writer) =
        pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).context("cannot make a pipe")?;
    let server = Pid::own();
    match fork().context("cannot fork")? {
        Fork::Parent { child } => Ok(Launched {
            pid: child,
            ends: ours,
            exec_status,
        }),
        Fork::Child => {
            let failure = prepare_child(spawn, &theirs, server)
                .err()
                .unwrap_or_else(|| program.execute());
            let _ = write(exec_status_writer, failure.to_string().as_bytes());
            std::process::exit(Exit::System.code().into())
        }
    }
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

fn pipes() -> nix::Result<(StdioEnds, StdioEnds)> {
    let pipe = || pipe2(OFlag::O_CLOEXEC);
    let (stdin, stdout, stderr) = (pipe()?, pipe()?, pipe()?);
    let ours = [stdin.1, stdout.0, stderr.0];
    ours.iter()
        .try_for_each(|end| fcntl(end, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).map(drop))?;
    Ok((
        StdioEnds::Pipes(ours),
        StdioEnds::Pipes([stdin.0, stdout.1, stderr.1]),
    ))
}

fn terminal() -> nix::Result<(StdioEnds, StdioEnds)> {
    let (master, slave) = terminal::open_pair()?;
    INITIAL_SIZE.apply(master.as_fd())?;
    let mut modes = tcgetattr(&slave)?;
    modes.input_flags |= InputFlags::IUTF8;
    tcsetattr(&slave, SetArg::TCSANOW, &modes)?;
    Ok((StdioEnds::Terminal(master), StdioEnds::Terminal(slave)))
}

/// All that the child does before the exec.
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
    .begin_afresh()
    .context("cannot set up the streams")?;
    if spawn.pty {
        terminal::take_control(STDIN).context("cannot take the terminal")?;
    }
    change_identity(spawn, [stdin, stdout, stderr].into_iter().flatten())?;
    if let Some(directory) = spawn.cwd.as_deref().map(OsStr::from_bytes) {
        chdir(directory).context(format_args!("cannot enter {}", escaped(directory)))?;
    }
    match (spawn.detached, spawn.pty) {
        // This comes last, since a change of identity would undo it.
        (false, _) => set_pdeathsig(Signal::SIGKILL).and_then(|()| {
            if parent_id() == server.get() {
                Ok(())
            } else {
                Err(Errno::ESRCH)
            }
        }),
        // Its terminal hangs up when perpshd ends.
        (true, true) => signals::ignore(Signal::SIGHUP),
        (true, false) => Ok(()),
    }
    .context("cannot settle how it is to end")
}

fn change_identity(
    spawn: &Spawn,
    streams: impl Iterator<Item = impl AsFd>,
) -> Result<(), SystemError> {
    let gid = match (spawn.gid, spawn.uid) {
        (None, None) => return Ok(()),
        (Some(gid), _) => gid,
        (None, Some(uid)) => {
            let account =
                accounts::user_numbered(uid).context(format_args!("cannot look up uid {uid}"))?;
            account.map_or(NO_GROUP, |account| account.gid)
        }
    };
    // So that it may open /dev/stdout and its terminal by name. It can run without.
    streams.for_each(|stream| _ = fchown(stream, spawn.uid, None));
    setgroups(&[]).context("cannot clear the supplementary groups")?;
    setresgid(gid, gid, gid).context(format_args!("cannot take gid {gid}"))?;
    spawn.uid.map_or(Ok(()), |uid| {
        setresuid(uid, uid, uid).context(format_args!("cannot take uid {uid}"))
    })
}
