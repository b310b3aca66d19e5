//! Reporting perpd's own status to the init system that runs it, such as systemd, as sd_notify(3)
//! describes.

use std::ffi::OsStr;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use nix::errno::Errno;

use super::clock::RETRY_DELAY;
use super::log::{DedupWarning, Log, warn};
use crate::error::{Context, OsError};
use crate::supervisor::MonoTime;
use crate::sys::environment;
use crate::sys::process::Pid;
use crate::text::{decimal, escaped};

/// The watchdog is pinged no more often than this, however short its period is.
const MIN_WATCHDOG_INTERVAL: Duration = Duration::from_millis(1);

/// The status that perpd reports to the init system.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum InitStatus {
    /// The base has been scanned, and clients are answered.
    Ready,
    Stopping,
}

struct Watchdog {
    interval: Duration,
    next: MonoTime,
}

pub(crate) struct InitNotifier {
    socket: UnixDatagram,
    address: SocketAddr,
    /// True if the init system started another process, such as perpboot, which then started perpd.
    is_wrapped: bool,
    reported: Option<InitStatus>,
    /// When to send again. Set while the init system's socket is full.
    retry_at: Option<MonoTime>,
    watchdog: Option<Watchdog>,
    warning: DedupWarning,
}

/// True if the variable is set to anything but perpd's own pid.
fn names_other_process(variable: &str) -> bool {
    environment::non_empty(variable).is_some_and(|pid| decimal(&pid) != Some(Pid::own().get()))
}

fn parse_address(text: &OsStr) -> io::Result<SocketAddr> {
    match text.as_bytes() {
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name),
        [b'/', ..] => SocketAddr::from_pathname(text),
        _ => Err(Errno::EAFNOSUPPORT.into()),
    }
}

impl InitNotifier {
    /// Returns `None` if `NOTIFY_SOCKET` is unset or unusable.
    pub fn from_environment(log: &mut Log) -> Option<Self> {
        let text = environment::non_empty("NOTIFY_SOCKET")?;
        match Self::new(&text).context(format_args!("cannot use NOTIFY_SOCKET={}", escaped(&text)))
        {
            Ok(init_notifier) => Some(init_notifier),
            Err(error) => {
                warn!(log, "{error}");
                None
            }
        }
    }

    fn new(address: &OsStr) -> io::Result<Self> {
        let address = parse_address(address)?;
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        let period = environment::non_empty("WATCHDOG_USEC").and_then(|text| decimal::<u64>(&text));
        let watchdog = match period {
            Some(microseconds @ 1..) if !names_other_process("WATCHDOG_PID") => {
                let interval = Duration::from_micros(microseconds / 2).max(MIN_WATCHDOG_INTERVAL);
                Some(Watchdog {
                    interval,
                    next: MonoTime::ORIGIN,
                })
            }
            _ => None,
        };
        Ok(Self {
            socket,
            address,
            is_wrapped: names_other_process("SYSTEMD_EXEC_PID"),
            reported: None,
            retry_at: None,
            watchdog,
            warning: DedupWarning::default(),
        })
    }

    /// Sends the messages that are due. Call this in every turn of the loop, so that the watchdog
    /// pings prove that the loop is running.
    pub fn report(&mut self, stage: InitStatus, now: MonoTime, log: &mut Log) {
        if self.retry_at.is_some_and(|at| now < at) {
            return;
        }
        self.retry_at = None;
        if self.reported != Some(stage) {
            let message = match stage {
                InitStatus::Ready => "READY=1\nSTATUS=Supervising\n",
                // The wrapper may start perpd again, and systemd has no way to undo STOPPING=1.
                InitStatus::Stopping if self.is_wrapped => "STATUS=Shutting down\n",
                InitStatus::Stopping => "STOPPING=1\nSTATUS=Shutting down\n",
            };
            self.send(message, now, log);
            if self.retry_at.is_none() {
                self.reported = Some(stage);
            }
        }
        if let Some(watchdog) = &mut self.watchdog
            && watchdog.next <= now
        {
            watchdog.next = now + watchdog.interval;
            self.send("WATCHDOG=1\n", now, log);
        }
    }

    fn send(&mut self, message: &str, now: MonoTime, log: &mut Log) {
        let sent = self.socket.send_to_addr(message.as_bytes(), &self.address);
        if let Err(error) = &sent
            && matches!(OsError::from(error).0, Errno::EAGAIN | Errno::ENOBUFS)
        {
            self.retry_at = Some(now + RETRY_DELAY);
        }
        self.warning
            .update(sent.context("cannot send to NOTIFY_SOCKET").err(), log);
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        self.retry_at
            .or(self.watchdog.as_ref().map(|watchdog| watchdog.next))
    }
}
