//! The settings of a service, as types. service.conf(5) describes what each one does.

use std::ffi::OsStr;
use std::net::SocketAddr;
use std::os::fd::RawFd;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;
use std::{fmt, ops};

use nix::sys::signal::Signal;

use crate::serialize::stored;
use crate::sys::descriptors::FIRST_NON_STANDARD;
use crate::sys::process::SignalNumber;
use crate::text::escaped;

/// The minimum time from one start of a process to the next, unless the settings say otherwise.
pub(crate) const RESTART_SPACING: Duration = Duration::from_secs(1);

/// The interval between health checks with `ready = check`, unless `check-interval` is set.
const DEFAULT_CHECK_INTERVAL: Duration = Duration::from_secs(10);

/// One field for each key of `service.conf`. The default values give perp 2.07's behaviour.
///
/// The settings are saved in the state file, so a new field must also be added to the `stored!`
/// list at the end of this file, as docs/state.md describes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Settings {
    /// The names of the service's dependencies.
    pub needs: Vec<Rc<OsStr>>,
    pub ready: Ready,
    pub ready_timeout: Option<Duration>,
    pub check_interval: CheckInterval,
    pub check_timeout: Duration,
    pub check_failures: u32,
    pub watchdog: Option<Duration>,
    /// `None` acts as `Always`, except that the exit of an essential service shuts perpd down.
    pub restart: Option<Restart>,
    pub restart_delay: Delay,
    pub restart_limit: Option<Limit>,
    pub stop_signal: SignalNumber,
    pub stop_timeout: Option<Duration>,
    pub reset_timeout: Option<Duration>,
    pub kill: KillScope,
    /// True for `stderr = log`.
    pub logs_stderr: bool,
    pub listen: Vec<Address>,
    pub essential: bool,
    pub notify_socket: NotifyAddress,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            needs: Vec::new(),
            ready: Ready::Started,
            ready_timeout: None,
            check_interval: CheckInterval::Unset,
            check_timeout: Duration::from_secs(5),
            check_failures: 3,
            watchdog: None,
            restart: None,
            restart_delay: Delay {
                min: RESTART_SPACING,
                max: RESTART_SPACING,
            },
            restart_limit: None,
            stop_signal: Signal::SIGTERM.into(),
            stop_timeout: None,
            reset_timeout: None,
            kill: KillScope::Process,
            logs_stderr: false,
            listen: Vec::new(),
            essential: false,
            notify_socket: NotifyAddress::default(),
        }
    }
}

impl Settings {
    /// Returns the interval between checks of a service that is ready, or `None` if it gets none.
    pub fn health_interval(&self) -> Option<Duration> {
        match self.check_interval {
            CheckInterval::Every(interval) => Some(interval),
            CheckInterval::Unset if self.ready == Ready::Check => Some(DEFAULT_CHECK_INTERVAL),
            CheckInterval::Unset | CheckInterval::Never => None,
        }
    }

    /// Returns the maximum time between two checks of a service that is not ready yet.
    pub fn max_check_interval(&self) -> Duration {
        self.health_interval().unwrap_or(DEFAULT_CHECK_INTERVAL)
    }

    pub fn uses_notify_socket(&self) -> bool {
        self.ready == Ready::Notify || self.watchdog.is_some()
    }

    /// Returns the descriptor numbers at which the main process receives its `listen` sockets.
    pub fn listen_descriptors(&self) -> ops::Range<RawFd> {
        FIRST_NON_STANDARD..FIRST_NON_STANDARD + self.listen.len() as RawFd
    }
}

/// How a service shows that it is ready.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ready {
    /// The service is ready once its main process has been started.
    Started,
    /// The service sends `READY=1` to its sd_notify socket.
    Notify,
    /// The service writes a newline to the descriptor with this number.
    Descriptor(RawFd),
    /// The service's check succeeds.
    Check,
    /// The service is a one-shot, and is ready once its main process has exited 0.
    Exit,
}

/// The kind of socket address that the main process gets in `NOTIFY_SOCKET`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum NotifyAddress {
    /// An abstract address still works after the service has changed its root directory.
    #[default]
    Abstract,
    /// A path works with libraries that do not support abstract addresses, and from another network
    /// namespace.
    Path,
}

/// The value of `check-interval`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CheckInterval {
    /// The key is not set, so the interval depends on `ready`. See [`Settings::health_interval`].
    Unset,
    /// `check-interval = none`.
    Never,
    Every(Duration),
}

/// When the main process is started again after it has exited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Restart {
    Always,
    OnFailure,
    Never,
}

/// The value of `restart-delay`: the lower and upper bounds of the back-off between starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Delay {
    pub min: Duration,
    pub max: Duration,
}

/// The value of `restart-limit`: perpd gives up after `count` failed starts within `window`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Limit {
    pub count: u32,
    pub window: Duration,
}

/// Which processes get a signal. Each scope includes the ones before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum KillScope {
    /// Only the process that perpd started.
    Process,
    /// The process group.
    Group,
    /// Every process in the service's cgroup.
    Tree,
}

/// An address on which perpd listens on behalf of a service.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Address {
    Tcp(SocketAddr),
    Udp(SocketAddr),
    /// A relative path begins at the service directory.
    Unix(PathBuf),
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => write!(f, "tcp:{address}"),
            Self::Udp(address) => write!(f, "udp:{address}"),
            Self::Unix(path) => write!(f, "unix:{}", escaped(path)),
        }
    }
}

stored!(struct Settings {
    needs, ready, ready_timeout, check_interval, check_timeout, check_failures, watchdog, restart, restart_delay,
    restart_limit, stop_signal, stop_timeout, reset_timeout, kill, logs_stderr, listen, essential
} since 2 { notify_socket });
stored!(enum NotifyAddress { 0 => Abstract, 1 => Path });
stored!(enum Ready { 0 => Started, 1 => Notify, 2 => Descriptor(number), 3 => Check, 4 => Exit });
stored!(enum CheckInterval { 0 => Unset, 1 => Never, 2 => Every(interval) });
stored!(enum Restart { 0 => Always, 1 => OnFailure, 2 => Never });
stored!(struct Delay { min, max });
stored!(struct Limit { count, window });
stored!(enum KillScope { 0 => Process, 1 => Group, 2 => Tree });
stored!(enum Address { 0 => Tcp(address), 1 => Udp(address), 2 => Unix(path) });
