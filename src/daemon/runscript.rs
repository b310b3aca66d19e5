//! The child's side of running a script: from perpd's copy to the state that scripts expect.
//!
//! All that touches the service's files happens here, where a hung mount holds up nobody else.

use std::convert::Infallible;
use std::ffi::{CStr, CString, OsStr};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::{env, process};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::unistd::{dup2_stdin, dup2_stdout, execve, fchdir, setsid};

use crate::base;
use crate::definition::diagnosis::diagnose;
use crate::definition::{LOG_SCRIPT, MAIN_SCRIPT};
use crate::supervisor::{Role, Script};
use crate::sys::descriptors::FileLimit;
use crate::sys::fork::Child;
use crate::sys::process::Exit;
use crate::sys::signals::{self, AlteredSignals};
use crate::text::{Context, SystemError, nearest_second, shown};

/// The exit code of a script that could not be executed.
pub(super) const CANNOT_EXECUTE: u8 = 111;

const PID_VARIABLE: &str = "PERP_SVPID";
const UPTIME_VARIABLE: &str = "PERP_SVSECS";

/// What every script gets from perpd, and what it must not.
pub(super) struct Inheritance {
    environment: Vec<CString>,
    file_limit: FileLimit,
    altered_signals: AlteredSignals,
}

impl Inheritance {
    pub fn new(base: &Path, file_limit: FileLimit) -> Self {
        let is_ours =
            |name: &OsStr| [base::VARIABLE, PID_VARIABLE, UPTIME_VARIABLE].iter().any(|ours| name == *ours);
        let environment = env::vars_os()
            .filter(|(name, _)| !is_ours(name))
            .chain([(base::VARIABLE.into(), base.into())])
            .map(|(name, value)| c_string([name.as_bytes(), b"=", value.as_bytes()].concat()))
            .collect();
        Self { environment, file_limit, altered_signals: AlteredSignals::find() }
    }
}

/// One run of a script.
#[derive(Clone, Copy)]
pub(super) struct Runscript<'a> {
    pub role: Role,
    pub script: Script,
    pub service: &'a OsStr,
    pub directory: BorrowedFd<'a>,
    /// Main's stdout, or the logger's stdin.
    pub pipe: Option<BorrowedFd<'a>>,
}

impl Runscript<'_> {
    /// Returns only if the script could not be executed, with the reason. `keep` stays open till then.
    pub fn execute(
        &self,
        child: Child,
        inheritance: &Inheritance,
        keep: BorrowedFd,
        on_detached: impl Fn(),
    ) -> String {
        let Err(error) = self
            .prepare(child, inheritance, keep, on_detached)
            .and_then(|()| self.become_script(inheritance));
        let verb = if self.script == Script::Start { "start" } else { "reset" };
        format!("cannot {verb}: {error}")
    }

    fn prepare(
        &self,
        child: Child,
        inheritance: &Inheritance,
        keep: BorrowedFd,
        on_detached: impl Fn(),
    ) -> Result<(), SystemError> {
        setsid().context("setsid failed")?;
        fchdir(self.directory).context("the service directory cannot be entered")?;

        let highest = keep.as_raw_fd().max(self.pipe.map_or(0, |pipe| pipe.as_raw_fd()));
        let child = child.detach(highest).context("close_range failed")?;
        on_detached();
        self.connect_pipe().context("the log pipe cannot be connected")?;
        child.close_others(keep).context("close_range failed")?;

        inheritance.file_limit.apply().context("the descriptor limit cannot be put back")?;
        inheritance.altered_signals.restore_defaults();
        signals::unblock_all().context("signals cannot be unblocked")
    }

    fn connect_pipe(&self) -> nix::Result<()> {
        let Some(pipe) = self.pipe else { return Ok(()) };
        // An earlier process may have left it non-blocking, which would cost this one its output.
        fcntl(pipe, FcntlArg::F_SETFL(OFlag::empty()))?;
        match self.role {
            Role::Main => dup2_stdout(pipe),
            Role::Logger => dup2_stdin(pipe),
        }
    }

    fn become_script(&self, inheritance: &Inheritance) -> Result<Infallible, SystemError> {
        let path = match self.role {
            Role::Main => MAIN_SCRIPT,
            Role::Logger => LOG_SCRIPT,
        };
        let variables = self.variables();
        let environment: Vec<&CStr> =
            inheritance.environment.iter().chain(&variables).map(CString::as_c_str).collect();
        let Err(errno) = execve(path, &self.arguments(path), &environment);

        let path = Path::new(OsStr::from_bytes(path.to_bytes()));
        let file = shown(path.file_name().unwrap_or_default());
        Err(match diagnose(path, errno) {
            Some(defect) => SystemError::new(format_args!("{file} {defect}"), errno),
            None => SystemError::new(format_args!("{file} cannot be executed"), errno),
        })
    }

    fn arguments(&self, path: &CStr) -> Vec<CString> {
        let (path, name) = (path.to_owned(), c_string(self.service.as_bytes()));
        let Script::Reset(ending) = self.script else { return vec![path, c_string("start"), name] };
        let mut arguments = vec![path, c_string("reset"), name];
        match ending.exit {
            Exit::Code(code) => arguments.extend([c_string("exit"), c_string(code.to_string())]),
            Exit::Signal(signal) => {
                arguments.extend([
                    c_string("signal"),
                    c_string(signal.0.to_string()),
                    c_string(signal.name()),
                ]);
            }
        }
        arguments
    }

    fn variables(&self) -> Vec<CString> {
        match self.script {
            Script::Start => vec![c_string(format!("{PID_VARIABLE}={}", process::id()))],
            Script::Reset(ending) => vec![
                c_string(format!("{PID_VARIABLE}={}", ending.pid)),
                c_string(format!("{UPTIME_VARIABLE}={}", nearest_second(ending.uptime))),
            ],
        }
    }
}

/// For file names, variables and numbers, none of which can hold a NUL.
fn c_string(bytes: impl Into<Vec<u8>>) -> CString {
    CString::new(bytes).unwrap_or_default()
}
