//! How a runscript is called, and what to say when that fails.

use std::ffi::{CStr, CString, OsStr};
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::errno::Errno;

use crate::base;
use crate::definition::diagnosis::diagnose;
use crate::definition::{LOG_SCRIPT, MAIN_SCRIPT};
use crate::supervisor::{Role, Script};
use crate::sys::environment;
use crate::sys::process::Exit;
use crate::sys::spawn::{Program, Step, Stream};
use crate::text::{SystemError, nearest_second, shown};

const PID_VARIABLE: &str = "PERP_SVPID";
const UPTIME_VARIABLE: &str = "PERP_SVSECS";

/// What every script gets: perpd's own environment, less what an outer perpd said to it.
pub(super) fn environment(base: &Path) -> Vec<&'static CStr> {
    let is_ours = |variable: &CStr| {
        let name = environment::name_of(variable);
        [base::VARIABLE, PID_VARIABLE, UPTIME_VARIABLE].iter().any(|ours| name == ours.as_bytes())
    };
    let base = c_string([base::VARIABLE.as_bytes(), b"=", base.as_os_str().as_bytes()].concat());
    let base: &CStr = Box::leak(base.into_boxed_c_str());
    environment::variables().filter(|variable| !is_ours(variable)).chain([base]).collect()
}

/// `pipe` becomes main's stdout, or the logger's stdin.
pub(super) fn program<'a>(
    service: &OsStr,
    role: Role,
    script: Script,
    directory: BorrowedFd<'a>,
    pipe: Option<BorrowedFd<'a>>,
) -> Program<'a> {
    let stream = if role == Role::Main { Stream::Stdout } else { Stream::Stdin };
    let name = c_string(service.as_bytes());
    let (arguments, variables) = match script {
        Script::Start => (vec![c_string("start"), name], Vec::new()),
        Script::Reset(ending) => (
            [c_string("reset"), name].into_iter().chain(how_it_ended(ending.exit)).collect(),
            vec![
                c_string(format!("{PID_VARIABLE}={}", ending.pid)),
                c_string(format!("{UPTIME_VARIABLE}={}", nearest_second(ending.uptime))),
            ],
        ),
    };
    Program {
        path: path(role),
        arguments,
        variables,
        pid_variable: (script == Script::Start).then_some(PID_VARIABLE),
        directory,
        redirection: pipe.map(|pipe| (pipe, stream)),
        announce_detachment: false,
    }
}

fn how_it_ended(exit: Exit) -> Vec<CString> {
    match exit {
        Exit::Code(code) => vec![c_string("exit"), c_string(code.to_string())],
        Exit::Signal(signal) => {
            vec![c_string("signal"), c_string(signal.0.to_string()), c_string(signal.name())]
        }
    }
}

fn path(role: Role) -> &'static CStr {
    if role == Role::Main { MAIN_SCRIPT } else { LOG_SCRIPT }
}

pub(super) fn explain(role: Role, directory: BorrowedFd, step: Step, errno: Errno) -> SystemError {
    let script = Path::new(OsStr::from_bytes(path(role).to_bytes()));
    let problem = match step {
        Step::Session => "cannot be given a session".to_owned(),
        Step::Directory => "cannot be run in the service directory".to_owned(),
        Step::Descriptors => "cannot be given its descriptors".to_owned(),
        Step::Signals => "cannot be given default signals".to_owned(),
        Step::Execute => diagnose(directory, script, errno)
            .map_or_else(|| "cannot be executed".to_owned(), |defect| defect.to_string()),
    };
    SystemError::new(format_args!("{} {problem}", shown(script.file_name().unwrap_or_default())), errno)
}

/// For file names, variables and numbers, none of which can hold a NUL.
fn c_string(bytes: impl Into<Vec<u8>>) -> CString {
    CString::new(bytes).unwrap_or_default()
}
