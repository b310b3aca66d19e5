//! Process ids, forking, signalling and reaping.

use std::num::NonZeroU32;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;
use std::{fmt, io};

use nix::errno::Errno;
use nix::sys::signal::Signal;
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::unistd::{getpgid, getsid};
use signal_hook_registry::register_sigaction;

use crate::text::decimal;

/// A process id. It is always above zero, also when converted to `pid_t`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Pid(NonZeroU32);

impl Pid {
    /// Returns `None` for zero, which in the protocol means "no process", and for numbers above
    /// `i32::MAX`.
    pub fn new(number: u32) -> Option<Self> {
        if i32::try_from(number).is_err() {
            return None;
        }
        NonZeroU32::new(number).map(Self)
    }

    /// The pid as a number.
    pub fn get(self) -> u32 {
        self.0.get()
    }

    /// Returns `None` for zero and negative numbers, with which kill(2) would signal many
    /// processes.
    pub(crate) fn from_raw(number: libc::pid_t) -> Option<Self> {
        Self::new(number.try_into().ok()?)
    }

    pub(crate) fn own() -> Self {
        Self(NonZeroU32::new(std::process::id()).unwrap_or(NonZeroU32::MIN))
    }

    fn raw(self) -> libc::pid_t {
        self.get().cast_signed()
    }

    fn to_nix(self) -> nix::unistd::Pid {
        nix::unistd::Pid::from_raw(self.raw())
    }

    pub(crate) fn signal(self, signal: impl Into<SignalNumber>) -> nix::Result<()> {
        kill(self.raw(), Some(signal.into()))
    }

    pub(crate) fn may_be_signalled(self) -> bool {
        kill(self.raw(), None).is_ok()
    }

    /// Signals the process group that this child leads, or only the child if it has not created its
    /// group yet.
    pub(crate) fn signal_group(self, signal: SignalNumber) -> nix::Result<()> {
        match kill(-self.raw(), Some(signal)) {
            Err(Errno::ESRCH) => self.signal(signal),
            result => result,
        }
    }

    /// Signals the remaining members of the process group that this process led, and returns
    /// whether there were any. With `None`, no signal is sent.
    pub(crate) fn signal_remaining_group(self, signal: Option<Signal>) -> bool {
        kill(-self.raw(), signal.map(Into::into)).is_ok()
    }

    /// The id of the process's group. Returns `None` once the process has been reaped.
    pub(crate) fn group(self) -> Option<Self> {
        let leader = getpgid(Some(self.to_nix())).ok()?;
        Self::from_raw(leader.as_raw())
    }

    /// The id of the process's session, or `None` if the leader is outside our PID namespace. Fails
    /// with ESRCH once the process has been reaped.
    pub(crate) fn session(self) -> nix::Result<Option<Self>> {
        getsid(Some(self.to_nix())).map(|leader| Self::from_raw(leader.as_raw()))
    }
}

/// If this is process 1, signals every other process in the PID namespace, and returns whether
/// there were any. With `None`, no signal is sent.
pub(crate) fn signal_namespace(signal: Option<Signal>) -> bool {
    std::process::id() == 1 && kill(-1, signal.map(Into::into)).is_ok()
}

fn kill(target: libc::pid_t, signal: Option<SignalNumber>) -> nix::Result<()> {
    // SAFETY: the call takes no pointer. nix's wrapper has no real-time signals.
    Errno::result(unsafe { libc::kill(target, signal.map_or(0, |signal| signal.0.into())) })
        .map(drop)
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

/// The number of any signal, including the real-time signals, which [`Signal`] lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SignalNumber(pub u8);

impl From<Signal> for SignalNumber {
    fn from(signal: Signal) -> Self {
        Self(signal as u8)
    }
}

impl PartialEq<Signal> for SignalNumber {
    fn eq(&self, signal: &Signal) -> bool {
        *self == Self::from(*signal)
    }
}

impl fmt::Display for SignalNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Signal::try_from(i32::from(self.0)) {
            Ok(signal) => signal.fmt(f),
            Err(_) => write!(f, "signal {}", self.0),
        }
    }
}

impl SignalNumber {
    /// Parses a number, a name in either case with or without `SIG`, or a form such as `RTMIN+3`.
    pub fn named(word: &str) -> Option<Self> {
        let word = word.to_ascii_uppercase();
        let name = word.strip_prefix("SIG").unwrap_or(&word);
        let offset = |rest: &str, sign| match rest {
            "" => Some(0),
            _ => decimal::<u8>(rest.strip_prefix(sign)?.as_ref()).map(i32::from),
        };
        let number = if let Some(rest) = name.strip_prefix("RTMIN") {
            libc::SIGRTMIN() + offset(rest, '+')?
        } else if let Some(rest) = name.strip_prefix("RTMAX") {
            let number = libc::SIGRTMAX() - offset(rest, '-')?;
            if number < libc::SIGRTMIN() {
                return None;
            }
            number
        } else if let Some(number) = decimal(word.as_ref()) {
            number
        } else {
            format!("SIG{name}").parse::<Signal>().ok()? as i32
        };
        if (1..=libc::SIGRTMAX()).contains(&number) {
            Some(Self(number as u8))
        } else {
            None
        }
    }

    /// The name that a reset script is given.
    pub fn name(self) -> &'static str {
        match Signal::try_from(i32::from(self.0)).map(Signal::as_str) {
            // perp 2.07 has no name for SIGSTKFLT, which the kernel never sends.
            Ok("SIGSTKFLT") | Err(_) => "SIGUNKNOWN",
            Ok(name) => name,
        }
    }
}

impl Exit {
    /// Decodes a wait status. Returns `None` if the process has only stopped or continued.
    pub(super) fn from_status(status: libc::c_int) -> Option<Self> {
        if libc::WIFEXITED(status) {
            return Some(Self::Code(libc::WEXITSTATUS(status) as u8));
        }
        if libc::WIFSIGNALED(status) {
            return Some(Self::Signal(SignalNumber(libc::WTERMSIG(status) as u8)));
        }
        None
    }

    /// The status as a shell reports it: the exit code, or 128 plus the signal's number.
    pub fn status(self) -> u8 {
        match self {
            Self::Code(code) => code,
            Self::Signal(signal) => signal.0.saturating_add(128),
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

/// The side of a `fork` on which the caller finds itself.
pub(crate) enum Fork {
    Parent { child: Pid },
    Child,
}

pub(crate) fn fork() -> nix::Result<Fork> {
    // SAFETY: there is one thread, so the child finds no lock held and may do anything.
    let result = Errno::result(unsafe { libc::fork() })?;
    match Pid::from_raw(result) {
        Some(child) => Ok(Fork::Parent { child }),
        None => Ok(Fork::Child),
    }
}

static LAST_SIGCHLD_SENDER: AtomicI32 = AtomicI32::new(0);

/// Installs a SIGCHLD handler that records the sender's pid for `take_sigchld_sender`.
pub(crate) fn record_sigchld_sender() -> io::Result<()> {
    // SAFETY: the handler only stores an integer, and any bits in that field are a valid one.
    unsafe {
        register_sigaction(libc::SIGCHLD, |signal| {
            LAST_SIGCHLD_SENDER.store(signal.si_pid(), Relaxed)
        })
    }
    .map(drop)
}

/// Returns and clears the pid in the most recent SIGCHLD. The pid is only a hint: any process may
/// have sent the signal, and a child that merely stops sends one too.
pub(crate) fn take_sigchld_sender() -> Option<Pid> {
    Pid::from_raw(LAST_SIGCHLD_SENDER.swap(0, Relaxed))
}

/// Reaps the given child, or any child for `None`, if it has exited. This does not block.
pub(crate) fn reap(child: Option<Pid>) -> nix::Result<Option<(Pid, Exit)>> {
    wait_for_exit(child, libc::WNOHANG)
}

/// True if the child has exited and can be reaped. This does not reap it.
pub(crate) fn has_ended(child: Pid) -> bool {
    let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
    // nix returns EINVAL if the child was killed by a real-time signal.
    let status = waitid(Id::Pid(child.to_nix()), flags);
    matches!(
        status,
        Ok(WaitStatus::Exited(..) | WaitStatus::Signaled(..)) | Err(Errno::EINVAL)
    )
}

/// Waits until the child has stopped or exited, without reaping it.
#[cfg(feature = "companions")]
pub(crate) fn await_stop(child: Pid) {
    let flags = WaitPidFlag::WEXITED | WaitPidFlag::WSTOPPED | WaitPidFlag::WNOWAIT;
    let _ = super::retry_on_eintr(|| waitid(Id::Pid(child.to_nix()), flags));
}

/// From here on, a child that stops or continues causes no SIGCHLD.
#[cfg(feature = "companions")]
pub(crate) fn set_nocldstop() -> nix::Result<()> {
    use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, sigaction};

    let action = SigAction::new(SigHandler::SigDfl, SaFlags::SA_NOCLDSTOP, SigSet::empty());
    // SAFETY: no handler is installed.
    unsafe { sigaction(Signal::SIGCHLD, &action) }.map(drop)
}

/// Waits until the child exits, and reaps it.
pub(crate) fn await_exit(child: Pid) -> nix::Result<Exit> {
    let (_, exit) =
        super::retry_on_eintr(|| wait_for_exit(Some(child), 0))?.ok_or(Errno::ECHILD)?;
    Ok(exit)
}

/// Like `reap(None)`, but returns the raw wait status.
#[cfg(feature = "companions")]
pub(crate) fn reap_status() -> nix::Result<Option<(Pid, libc::c_int)>> {
    wait_for_status(None, libc::WNOHANG)
}

fn wait_for_exit(child: Option<Pid>, flags: libc::c_int) -> nix::Result<Option<(Pid, Exit)>> {
    let Some((pid, status)) = wait_for_status(child, flags)? else {
        return Ok(None);
    };
    Ok(Exit::from_status(status).map(|exit| (pid, exit)))
}

fn wait_for_status(
    child: Option<Pid>,
    flags: libc::c_int,
) -> nix::Result<Option<(Pid, libc::c_int)>> {
    let which = child.map_or(-1, Pid::raw);
    loop {
        let mut status = 0;
        // SAFETY: `status` outlives the call. nix's wrapper is not used because it fails on a
        // real-time signal, after the child has been reaped.
        let result = unsafe { libc::waitpid(which, &mut status, flags) };
        let pid = match Errno::result(result).map(Pid::from_raw) {
            Ok(Some(pid)) => pid,
            Ok(None) | Err(Errno::ECHILD) => return Ok(None),
            Err(errno) => return Err(errno),
        };
        if Exit::from_status(status).is_some() {
            return Ok(Some((pid, status)));
        }
        // A child that asked to be traced reports its stops even without WUNTRACED.
    }
}
