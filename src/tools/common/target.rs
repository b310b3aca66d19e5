//! Finds the perpd of a base directory, connects to it or signals it, and words the errors of that.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use clap::Args;
use nix::errno::Errno;
use nix::sys::signal::Signal;

use crate::client::Client;
use crate::error::{Context, OsError, SystemError};
use crate::proto::ErrorCode;
use crate::sys::lock;
use crate::sys::lock::Holder;
use crate::text::escaped;
use crate::{base, client};

// The `-b` option of every client. This is not a doc comment, because clap would use that in place
// of each program's own description.
#[derive(Args)]
pub(crate) struct BaseOption {
    /// Base directory [default: $PERP_BASE, else the current directory]
    #[arg(
        id = "base",
        short = 'b',
        long = "base",
        value_name = "DIR",
        global = true
    )]
    pub directory: Option<OsString>,
}

impl BaseOption {
    /// Returns the base that the option names, or else the one that the environment names.
    pub fn chosen(&self) -> Option<PathBuf> {
        self.directory
            .as_ref()
            .map(PathBuf::from)
            .or_else(base::from_environment)
    }
}

/// The perpd that a client addresses, identified by its base directory. Creating a `DaemonTarget`
/// makes that base the working directory.
pub(crate) struct DaemonTarget {
    base: PathBuf,
    /// How the user of this program chooses another base, for use in error messages.
    base_option_name: &'static str,
    /// True if error messages include remedies. The classic commands' messages must not change.
    gives_remedies: bool,
}

impl DaemonTarget {
    /// Uses the base that `-b` names, or else `PERP_BASE`, or else the current directory.
    pub fn from_option(option: &BaseOption) -> Result<Self, SystemError> {
        match option.chosen() {
            Some(base) if !base.as_os_str().is_empty() => Self::enter(base, "-b"),
            _ => Ok(Self::current_directory()),
        }
    }

    /// Chooses the base as perpd itself does: the operand, or else `PERP_BASE`, or else
    /// `/etc/perp`.
    pub fn from_operand(operand: Option<&OsString>) -> Result<Self, SystemError> {
        Self::enter(base::from_operand(operand), "an operand")
    }

    pub fn current_directory() -> Self {
        Self {
            base: PathBuf::from("."),
            base_option_name: "-b",
            gives_remedies: false,
        }
    }

    fn enter(base: PathBuf, base_option_name: &'static str) -> Result<Self, SystemError> {
        let daemon = Self {
            base,
            base_option_name,
            gives_remedies: false,
        };
        match base::enter(&daemon.base) {
            Ok(()) => Ok(daemon),
            Err(error) => Err(SystemError::new(
                format_args!("{} {}", error.what, daemon.hint()),
                error.cause,
            )),
        }
    }

    /// Makes the error messages say what to do.
    pub fn with_remedies(self) -> Self {
        Self {
            gives_remedies: true,
            ..self
        }
    }

    pub fn base(&self) -> &Path {
        &self.base
    }

    pub fn connect(&self) -> Result<Client, SystemError> {
        Client::connect("").map_err(|error| self.failure(error))
    }

    /// Separates perpd's refusal, which concerns one service and becomes the inner error, from a
    /// failure that ends the program.
    pub fn answer<T>(
        &self,
        result: Result<T, client::Error>,
    ) -> Result<Result<T, ErrorCode>, SystemError> {
        match result {
            Ok(value) => Ok(Ok(value)),
            Err(client::Error::Refused(code)) => Ok(Err(code)),
            Err(error) => Err(self.failure(error)),
        }
    }

    /// Turns the error of a request into a message that names the base.
    pub fn failure(&self, error: client::Error) -> SystemError {
        let base = self.described();
        match error {
            client::Error::Connect(error) => self.unreachable(&error, base::SOCKET),
            client::Error::Io(error) => {
                SystemError::new(format_args!("no reply from perpd on {base}"), error)
            }
            client::Error::Refused(ErrorCode::EAGAIN) => SystemError::new(
                format_args!("perpd on {base} has too many clients that wait or follow events"),
                Errno::EAGAIN,
            ),
            client::Error::Refused(code) => SystemError::new(
                format_args!("error reported in reply from perpd on {base}"),
                code.errno(),
            ),
            client::Error::Unsupported => SystemError::new(
                format_args!(
                    "the perpd on {base} is too old for this, as perp 2.07's is; restart it as a newer one"
                ),
                Errno::ENOTSUP,
            ),
            client::Error::Protocol(error) => SystemError::new(
                format_args!("invalid reply from perpd on {base} ({error})"),
                Errno::EPROTO,
            ),
        }
    }

    /// Signals the process that holds the lock on the pid file. The number in that file is not
    /// used, because it may belong to an unrelated process by now.
    pub fn signal(&self, signal: Signal) -> Result<(), SystemError> {
        let file = File::options()
            .read(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(base::PID_FILE);
        let file = file.map_err(|error| self.unreachable(&error, base::PID_FILE))?;
        let cannot_signal = |errno| {
            let what = format!("cannot signal perpd on {}", self.described());
            SystemError::new(what, errno)
        };
        match lock::holder(&file) {
            Ok(Holder::Process(pid)) => pid.signal(signal).map_err(cannot_signal),
            Ok(Holder::Nobody) => Err(self.not_running(
                format_args!("no lock on {}", base::PID_FILE),
                Errno::ESRCH.into(),
            )),
            Ok(Holder::Unidentified) => Err(Errno::ESRCH).context(format_args!(
                "cannot signal perpd on {}: it is in another PID namespace",
                self.described()
            )),
            Err(errno) => Err(cannot_signal(errno)),
        }
    }

    /// Words the error of opening perpd's socket or pid file, which `file` names.
    fn unreachable(&self, error: &io::Error, file: &str) -> SystemError {
        match OsError::from(error) {
            cause @ OsError(Errno::ENOENT | Errno::ENOTDIR | Errno::ECONNREFUSED) => {
                self.not_running(file, cause)
            }
            cause @ OsError(Errno::EACCES) if self.gives_remedies => SystemError::new(
                format_args!(
                    "cannot reach perpd on {} (run this as perpd's user, or start perpd with -g and a group of yours): {file}",
                    self.described()
                ),
                cause,
            ),
            cause => SystemError::new(
                format_args!("cannot reach perpd on {}: {file}", self.described()),
                cause,
            ),
        }
    }

    fn not_running(&self, detail: impl std::fmt::Display, cause: OsError) -> SystemError {
        SystemError::new(
            format_args!(
                "perpd not running on {} {}: {detail}",
                self.described(),
                self.hint()
            ),
            cause,
        )
    }

    /// Returns the base as an absolute path for messages, since "." would not say which was tried.
    pub fn described(&self) -> String {
        if self.base.is_relative()
            && let Ok(absolute) = std::env::current_dir()
        {
            return escaped(&absolute).to_string();
        }
        escaped(&self.base).to_string()
    }

    /// Returns the advice, in parentheses, for a base that is missing or has no perpd.
    fn hint(&self) -> String {
        let start = if self.gives_remedies {
            "start 'perpd' there, or "
        } else {
            ""
        };
        format!(
            "({start}choose another base with {} or {})",
            self.base_option_name,
            base::VARIABLE
        )
    }
}
