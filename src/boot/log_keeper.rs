//! The *keeper* is the process that keeps `rc.log` running for `perpboot -x`, where perpboot
//! replaces itself with perpd.
//!
//! Services write to perpd's stderr, and outlive a perpd that crashes. So the pipe and its logger
//! must last for as long as anything can write to the pipe, and the next perpd must get the same
//! pipe.

use std::ffi::CStr;
use std::fs::{self, File};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::path::Path;
use std::process;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::sys::prctl;
use nix::sys::signal::Signal;
use nix::unistd::{dup2_stdin, dup2_stdout, getuid, pipe2, setsid};

use crate::base::{self, PID_FILE};
use crate::cli::{Exit, warn};
use crate::error::{Context, OsError, SystemError};
use crate::exec::{Executable, Streams};
use crate::respawn::{RespawnedChild, SignalWaiter};
use crate::sys::descriptors::{self, STDIN};
use crate::sys::file_id::FileId;
use crate::sys::process::{Fork, Pid, fork};
use crate::sys::{pipe, procfs};
use crate::text::decimal;

/// The process name by which the next perpboot finds a keeper. The kernel names a process after the
/// last part of a path, so another user cannot give this name to a set-user-id program.
const NAME: &CStr = c"perpboot/log";

/// The name of a keeper that is about to exit, and must not be joined.
const EXITING_NAME: &CStr = c"perpboot/exit";

/// Returns the write end of the log pipe, and starts a keeper unless an earlier perpboot left one.
///
/// The working directory must be `.boot`.
pub(super) fn connect(
    signals: &SignalWaiter,
    logger: Executable,
    base: &Path,
    null: BorrowedFd,
) -> Result<OwnedFd, SystemError> {
    if let Some(write_end) = join_keeper() {
        return Ok(write_end);
    }
    let (read_end, write_end) = match take_over_pipe_without_keeper(base) {
        Some(ends) => ends,
        None => pipe2(OFlag::O_CLOEXEC).context("cannot make a pipe")?,
    };
    if let Fork::Parent { .. } = fork().context("cannot fork for ./rc.log")? {
        return Ok(write_end);
    }
    drop(write_end);
    if let Err(errno) = become_keeper(read_end, null) {
        warn(format_args!(
            "cannot prepare to run ./rc.log: {}",
            OsError(errno)
        ));
        process::exit(Exit::System.code().into());
    }
    keep_running(signals, RespawnedChild::new(logger), null);
    process::exit(0)
}

/// Makes the pipe this process's stdin, closes other inherited descriptors, and starts a new
/// session.
fn become_keeper(read_end: OwnedFd, null: BorrowedFd) -> nix::Result<()> {
    dup2_stdin(read_end)?;
    dup2_stdout(null)?;
    descriptors::close_all_except(null);
    // sysvinit stops perpd by signalling its whole process group.
    setsid()?;
    set_name(NAME);
    Ok(())
}

/// Keeps the logger running, and returns once the pipe has no writer and the logger has exited.
/// Signals other than SIGKILL are ignored.
fn keep_running(signals: &SignalWaiter, mut logger: RespawnedChild, null: BorrowedFd) {
    let streams = Streams {
        stdin: None,
        stdout: None,
        stderr: Some(null),
    };
    let mut is_last_run = false;
    logger.start_if_due(streams);
    loop {
        // A running logger is marked as not wanted, so that `wait` prints no warning when it exits.
        // Exiting is normal once it has read all its input.
        logger.wanted = logger.pid().is_none();
        signals.wait(&mut [&mut logger], None);
        if logger.pid().is_some() {
            continue;
        }
        let mut has_writer = pipe::has_writer(STDIN);
        if !has_writer && (is_last_run || pipe::unread_bytes(STDIN) == Ok(0)) {
            // `join_keeper` opens the pipe and then reads the name. The keeper changes its name and
            // then checks the pipe again. So either the keeper sees the new writer, or
            // `join_keeper` sees the new name.
            set_name(EXITING_NAME);
            has_writer = pipe::has_writer(STDIN);
            if !has_writer {
                return;
            }
            set_name(NAME);
        }
        if !logger.wanted {
            warn("./rc.log has ended, and will be restarted");
            logger.wanted = true;
        }
        logger.start_if_due(streams);
        is_last_run = !has_writer && logger.pid().is_some();
    }
}

fn set_name(name: &CStr) {
    if let Err(errno) = prctl::set_name(name) {
        warn(format_args!(
            "cannot set the name of the logger's parent: {}",
            OsError(errno)
        ));
    }
}

/// Opens the pipe of this base's keeper for writing, if there is a keeper.
fn join_keeper() -> Option<OwnedFd> {
    let boot_directory = FileId::of(&fs::metadata(".").ok()?);
    let is_keeper = |pid| {
        procfs::name(pid).is_some_and(|name| name == NAME.to_bytes())
            && procfs::user(pid) == Some(getuid())
            && fs::metadata(format!("/proc/{pid}/cwd"))
                .is_ok_and(|cwd| FileId::of(&cwd) == boot_directory)
    };
    for pid in procfs::all() {
        if is_keeper(pid)
            && let Some((_, write_end)) = open_stdin_pipe(pid)
            && is_keeper(pid)
        {
            return Some(write_end);
        }
    }
    None
}

/// Takes the pipe from a logger that has no keeper, and tells that logger to stop.
///
/// perp-rs 0.1 and perp 2.07 start such a logger, and it stays when perpd is upgraded in place. The
/// logger is recognised by being in the session of the perpd that has died, which no service is in.
/// The pid file may be from an earlier boot, so the logger must also have this base in its
/// environment.
fn take_over_pipe_without_keeper(base: &Path) -> Option<(OwnedFd, OwnedFd)> {
    let pid_text = fs::read_to_string(Path::new("..").join(PID_FILE)).ok()?;
    let dead_perpd = Pid::new(decimal(pid_text.trim_end().as_ref())?)?;
    if dead_perpd.session() != Err(Errno::ESRCH) {
        return None;
    }
    let mut taken = None;
    for pid in procfs::all() {
        if pid.session() == Ok(Some(dead_perpd))
            && procfs::variable(pid, base::VARIABLE).is_some_and(|value| value == base)
            && fs::read_link(format!("/proc/{pid}/fd/2"))
                .is_ok_and(|stderr| stderr == Path::new("/dev/null"))
            && let Some(ends) = open_stdin_pipe(pid)
        {
            taken.get_or_insert(ends);
            if let Err(errno) = pid.signal(Signal::SIGTERM) {
                warn(format_args!(
                    "cannot stop the earlier logger, pid {pid}: {}",
                    OsError(errno)
                ));
            }
        }
    }
    taken
}

/// The read end and the write end of a process's stdin, if that is a pipe.
fn open_stdin_pipe(pid: Pid) -> Option<(OwnedFd, OwnedFd)> {
    let path = format!("/proc/{pid}/fd/0");
    // Opening a named FIFO could block, and opening a device could have effects.
    let target = fs::read_link(&path).ok()?;
    if !target.as_os_str().as_encoded_bytes().starts_with(b"pipe:") {
        return None;
    }
    let read_end = File::open(&path).ok()?;
    let write_end = File::options().write(true).open(&path).ok()?;
    Some((read_end.into(), write_end.into()))
}
