//! Runscripts: which file is run for each role, with which arguments and environment, and how a
//! failure to execute it is explained. A *foreign* layout is that of runit, s6 or nitro.

use std::ffi::{CStr, CString, OsStr};
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;

use crate::base;
use crate::daemon::env::{HANDOVER_VARIABLE, c_string, variable};
use crate::definition::diagnosis::{Defect, diagnose};
use crate::definition::layout::Stage;
use crate::definition::{DEFAULT_LOG_SCRIPT, Definition, Layout, Logger, has_file};
use crate::error::SystemError;
use crate::supervisor::{Role, Script, ServiceView};
use crate::sys::environment;
use crate::sys::process::{Exit, Pid};
use crate::sys::spawn::{SpawnSpec, SpawnStep};
use crate::text::{escaped, nearest_second};

const PID_VARIABLE: &str = "PERP_SVPID";
const UPTIME_VARIABLE: &str = "PERP_SVSECS";

/// The variables that an init system sets for perpd alone. A service that inherited them would send
/// notifications in perpd's name, or take itself for a systemd unit.
const MANAGER_VARIABLES: [&str; 15] = [
    "NOTIFY_SOCKET",
    "WATCHDOG_USEC",
    "WATCHDOG_PID",
    "LISTEN_FDS",
    "LISTEN_PID",
    "LISTEN_FDNAMES",
    "LISTEN_PIDFDID",
    "FDSTORE",
    "SYSTEMD_EXEC_PID",
    "MANAGERPID",
    "MANAGERPIDFDID",
    "INVOCATION_ID",
    "JOURNAL_STREAM",
    "MEMORY_PRESSURE_WATCH",
    "MEMORY_PRESSURE_WRITE",
];

/// The environment that every script gets: perpd's own, without the variables that an outer perpd
/// or systemd set for perpd.
pub(crate) fn environment(base: &Path) -> Vec<&'static CStr> {
    let is_ours = |variable: &CStr| {
        let name = environment::name_of(variable);
        [
            base::VARIABLE,
            HANDOVER_VARIABLE,
            PID_VARIABLE,
            UPTIME_VARIABLE,
        ]
        .iter()
        .chain(&MANAGER_VARIABLES)
        .any(|ours| name == ours.as_bytes())
    };
    let base =
        leak_c_string([base::VARIABLE.as_bytes(), b"=", base.as_os_str().as_bytes()].concat());
    environment::variables()
        .filter(|variable| !is_ours(variable))
        .chain([base])
        .collect()
}

/// The scripts of the services in one base.
pub(crate) struct Runscripts {
    /// The path is absolute, because a service's directory may be anywhere.
    default_logger: &'static CStr,
}

/// Why a script could not be executed.
pub(crate) struct ExecFailure {
    pub error: SystemError,
    /// The way to fix the error, if one is known.
    pub remedy: Option<&'static str>,
}

/// Where a script is, and by whose conventions it is called.
#[derive(Clone, Copy)]
pub(crate) struct Runscript {
    subdirectory: Option<&'static CStr>,
    path: &'static CStr,
    layout: Layout,
}

impl Runscripts {
    pub fn new(base: &Path) -> Self {
        Self {
            default_logger: leak_c_string(base.join(DEFAULT_LOG_SCRIPT).as_os_str().as_bytes()),
        }
    }

    pub fn find(&self, definition: Definition, role: Role, stage: Stage) -> Runscript {
        let logger = definition.logger.unwrap_or(Logger::Own);
        let file = match role {
            Role::Main => definition.layout.main_script(stage),
            Role::Check => definition.layout.check_script(),
            Role::Logger => logger.script(stage),
        };
        let path = if role == Role::Logger && logger == Logger::Default {
            self.default_logger
        } else {
            file.exec_path
        };
        Runscript {
            subdirectory: file.subdirectory,
            path,
            layout: file.layout,
        }
    }
}

impl Runscript {
    /// The script's path, relative to the service directory.
    fn location(self) -> PathBuf {
        let path = |name: &'static CStr| Path::new(OsStr::from_bytes(name.to_bytes()));
        let script = path(self.path).strip_prefix(".").unwrap_or(path(self.path));
        self.subdirectory.map_or(Path::new(""), path).join(script)
    }

    /// True if the script is optional and absent. Only the `finish` script of a foreign layout is
    /// optional.
    pub fn is_skipped(self, script: Script, directory: BorrowedFd) -> bool {
        self.layout == Layout::Foreign
            && script != Script::Start
            && !has_file(directory, &c_string(self.location().as_os_str().as_bytes()))
    }

    /// Describes how to spawn the script; the caller adds the descriptors. `main` is the pid of the
    /// running main process, which is passed to a check.
    pub fn spawn_spec<'a>(
        self,
        service: &ServiceView,
        role: Role,
        script: Script,
        main: Option<Pid>,
        directory: BorrowedFd<'a>,
    ) -> SpawnSpec<'a> {
        let name = c_string(service.name.as_bytes());
        let arguments = match (self.layout, script) {
            (Layout::Perp, Script::Start) if role == Role::Check => vec![name],
            (Layout::Perp, Script::Start) => vec![c_string("start"), name],
            (Layout::Perp, Script::Reset(exit_info)) => [c_string("reset"), name]
                .into_iter()
                .chain(reset_arguments(exit_info.exit))
                .collect(),
            (Layout::Foreign, Script::Start) => Vec::new(),
            (Layout::Foreign, Script::Reset(exit_info)) => finish_arguments(exit_info.exit),
        };
        let is_own_pid = script == Script::Start && role != Role::Check;
        let variables = match script {
            Script::Start => match main {
                Some(pid) if !is_own_pid => vec![variable(PID_VARIABLE, pid)],
                _ => Vec::new(),
            },
            Script::Reset(exit_info) => {
                vec![
                    variable(PID_VARIABLE, exit_info.pid),
                    variable(UPTIME_VARIABLE, nearest_second(exit_info.uptime)),
                ]
            }
        };
        SpawnSpec {
            path: self.path,
            arguments,
            variables,
            pid_variables: [is_own_pid.then_some(PID_VARIABLE), None, None],
            directory,
            subdirectory: self.subdirectory,
            cgroup: None,
            descriptors: Vec::new(),
            makes_blocking: true,
            announce_detachment: false,
        }
    }

    /// Explains why spawning the script failed at `step`.
    pub fn explain(self, directory: BorrowedFd, step: SpawnStep, errno: Errno) -> ExecFailure {
        let script = self.location();
        let defect = if step == SpawnStep::Execute {
            diagnose(directory, &script, errno)
        } else {
            None
        };
        let rc_main = Layout::Perp.main_script(Stage::Startup);
        let run = Layout::Foreign.main_script(Stage::Startup);
        let is_late_run = script == Path::new(rc_main.name) && has_file(directory, run.exec_path);
        let (problem, remedy) = match (step, &defect) {
            (SpawnStep::Cgroup, _) => ("cannot join its cgroup", None),
            (SpawnStep::Session, _) => ("cannot be given a session", None),
            (SpawnStep::Directory, _) => ("cannot be run in its directory", None),
            (SpawnStep::Descriptors, _) => ("cannot be given its descriptors", None),
            (SpawnStep::Signals, _) => ("cannot be given default signals", None),
            (SpawnStep::Execute, None) => ("cannot be executed", None),
            (SpawnStep::Execute, Some(Defect::Missing)) if is_late_run => (
                "is missing, and run was not executable when the service was activated",
                Some("make run executable, and use 'perpctl X' before the next start"),
            ),
            (SpawnStep::Execute, Some(defect)) => (&*defect.to_string(), Some(defect.remedy())),
        };
        ExecFailure {
            error: SystemError::new(format_args!("{} {problem}", escaped(&script)), errno),
            remedy,
        }
    }
}

/// The arguments that tell perp's reset script how the process exited.
fn reset_arguments(exit: Exit) -> Vec<CString> {
    match exit {
        Exit::Code(code) => vec![c_string("exit"), c_string(code.to_string())],
        Exit::Signal(signal) => {
            vec![
                c_string("signal"),
                c_string(signal.0.to_string()),
                c_string(signal.name()),
            ]
        }
    }
}

/// The arguments that tell a foreign `finish` script how the process exited.
fn finish_arguments(exit: Exit) -> Vec<CString> {
    match exit {
        Exit::Code(code) => vec![c_string(code.to_string()), c_string("0")],
        Exit::Signal(signal) => vec![c_string("-1"), c_string(signal.0.to_string())],
    }
}

fn leak_c_string(bytes: impl Into<Vec<u8>>) -> &'static CStr {
    Box::leak(c_string(bytes).into_boxed_c_str())
}
