//! Process ids, forking, signalling and reaping.

use std::num::NonZeroU32;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, io};

use nix::errno::Errno;
use nix::sys::signal::{Signal, kill, killpg};
use signal_hook_registry::register_sigaction;

/// A process id. It is above zero, and stays so as a `pid_t`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pid(NonZeroU32);

impl Pid {
    /// `None` for zero, which on the wire means that there is no process, and above `i32::MAX`.
    pub fn new(number: u32) -> Option<Self> {
        NonZeroU32::new(number).filter(|_| i32::try_from(number).is_ok()).map(Self)
    }

    /// The number.
    pub fn get(self) -> u32 {
        self.0.get()
    }

    /// `None` for the numbers that `kill(2)` would take to mean many processes.
    pub(crate) fn from_raw(number: libc::pid_t) -> Option<Self> {
        Self::new(number.try_into().ok()?)
    }

    fn to_nix(self) -> nix::unistd::Pid {
        nix::unistd::Pid::from_raw(self.get().cast_signed())
    }

    pub(crate) fn signal(self, signal: Signal) -> nix::Result<()> {
        kill(self.to_nix(), signal)
    }

    /// Signals the group that this child leads, or the child alone if it has yet to make it.
    pub(crate) fn signal_group(self, signal: Signal) -> nix::Result<()> {
        match killpg(self.to_nix(), signal) {
            Err(Errno::ESRCH) => self.signal(signal),
            result => result,
        }
    }
}

impl fmt::Display for Pid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// How a process ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    Code(u8),
    Signal(SignalNumber),
}

/// Any signal, the real-time ones included, which [`Signal`] lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SignalNumber(pub u8);

impl SignalNumber {
    /// The name that a reset script is given.
    pub fn name(self) -> &'static str {
        match Signal::try_from(i32::from(self.0)).map(Signal::as_str) {
            // perp 2.07 has no name for this one, which the kernel never sends.
            Ok("SIGSTKFLT") | Err(_) => "SIGUNKNOWN",
            Ok(name) => name,
        }
    }
}

impl fmt::Display for Exit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(code) => write!(f, "exited {code}"),
            Self::Signal(signal) => write!(f, "ended by signal {} {}", signal.0, signal.name()),
        }
    }
}

/// Which side of a fork this is.
pub(crate) enum Fork {
    Parent { child: Pid },
    Child,
}

pub(crate) fn fork() -> nix::Result<Fork> {
    // SAFETY: there is one thread, so the child finds no lock held and may do anything.
    let result = Errno::result(unsafe { libc::fork() })?;
    Ok(Pid::from_raw(result).map_or(Fork::Child, |child| Fork::Parent { child }))
}

static LAST_SIGCHLD_SENDER: AtomicI32 = AtomicI32::new(0);

/// Makes `take_last_ended` work.
pub(crate) fn note_ended_children() -> io::Result<()> {
    // SAFETY: the handler only stores an integer, and any bits in that field are a valid one.
    unsafe { register_sigaction(libc::SIGCHLD, |signal| LAST_SIGCHLD_SENDER.store(signal.si_pid(), Relaxed)) }
        .map(drop)
}

/// Whom the last SIGCHLD named. It is only a hint: anyone may have sent it, and for a mere stop.
pub(crate) fn take_last_ended() -> Option<Pid> {
    Pid::from_raw(LAST_SIGCHLD_SENDER.swap(0, Relaxed))
}

/// Collects the given child, or any, if it has ended. It does not wait.
pub(crate) fn reap(child: Option<Pid>) -> nix::Result<Option<(Pid, Exit)>> {
    collect(child, libc::WNOHANG)
}

pub(crate) fn await_exit(child: Pid) -> nix::Result<Exit> {
    let (_, exit) = super::uninterrupted(|| collect(Some(child), 0))?.ok_or(Errno::ECHILD)?;
    Ok(exit)
}

fn collect(child: Option<Pid>, flags: libc::c_int) -> nix::Result<Option<(Pid, Exit)>> {
    let which = child.map_or(-1, |pid| pid.get().cast_signed());
    loop {
        let mut status = 0;
        // SAFETY: `status` outlives the call. nix's wrapper is not used because it fails on a
        // real-time signal, after the child has been collected.
        let result = unsafe { libc::waitpid(which, &mut status, flags) };
        let pid = match Errno::result(result).map(Pid::from_raw) {
            Ok(Some(pid)) => pid,
            Ok(None) | Err(Errno::ECHILD) => return Ok(None),
            Err(errno) => return Err(errno),
        };
        if libc::WIFEXITED(status) {
            return Ok(Some((pid, Exit::Code(libc::WEXITSTATUS(status) as u8))));
        }
        if libc::WIFSIGNALED(status) {
            return Ok(Some((pid, Exit::Signal(SignalNumber(libc::WTERMSIG(status) as u8)))));
        }
        // A child that asked to be traced reports its stops even without WUNTRACED.
    }
}
