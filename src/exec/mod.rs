//! Running another program, either in place of this process or as a child. perpd does not use this
//! for services; see `sys::spawn`.
//!
//! An [`Invocation`] collects the program's name, arguments and environment. `prepare` turns it
//! into an [`Executable`], which is ready for `execve`.

pub(crate) mod account_lookup;
mod child;
mod detach;
mod environment;
pub(crate) mod identity;
#[cfg(feature = "companions")]
pub(crate) mod reporting_child;

use std::env;
use std::ffi::{CStr, CString, OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::AT_FDCWD;

pub(crate) use child::{SUPERVISOR_SIGNALS, Streams};
pub(crate) use detach::{WaitingParent, begin_session, detach, run_detached};
pub(crate) use environment::Environment;

use crate::cli::CliResult;
use crate::definition::diagnosis::{Defect, diagnose};
use crate::definition::{is_not_found, is_program};
use crate::error::SystemError;
use crate::sys::exec::Image;
use crate::text::escaped;

pub(crate) const DEFAULT_PATH: &str = "/bin:/usr/bin";

/// A program to run, with arguments and an environment that can still be changed.
pub(crate) struct Invocation {
    program: OsString,
    /// The value of `argv[0]`.
    pub argv0: OsString,
    pub arguments: Vec<OsString>,
    pub environment: Environment,
    /// A list of directories to search instead of our own `PATH`.
    pub search_path: Option<OsString>,
}

impl Invocation {
    pub fn new(program: impl Into<OsString>) -> Self {
        let program = program.into();
        Self {
            argv0: program.clone(),
            program,
            arguments: Vec::new(),
            environment: Environment::default(),
            search_path: None,
        }
    }

    /// Takes the first word as the program, and the rest as its arguments. Returns `None` if there
    /// are no words.
    pub fn from_words(words: impl IntoIterator<Item = OsString>) -> Option<Self> {
        let mut words = words.into_iter();
        let mut invocation = Self::new(words.next()?);
        invocation.arguments = words.collect();
        Some(invocation)
    }

    /// Replaces this process with the program, and returns only on failure.
    pub fn execute(self) -> CliResult {
        Err(self.prepare()?.execute().into())
    }

    pub fn prepare(self) -> Result<Executable, SystemError> {
        let Self {
            program,
            argv0,
            arguments,
            environment,
            search_path,
        } = self;
        let image = build_image(argv0, arguments, environment);
        let candidates = candidates(&program, search_path);
        // Both calls fail only on a NUL byte, which no source of arguments or variables allows.
        let (Some(image), Some(candidates)) = (image, candidates) else {
            return Err(SystemError::new(
                format_args!("cannot execute {}", escaped(&program)),
                Errno::EINVAL,
            ));
        };
        Ok(Executable {
            program,
            candidates,
            image,
        })
    }
}

/// Returns `None` if an argument or a variable contains a NUL byte.
fn build_image(
    argv0: OsString,
    arguments: Vec<OsString>,
    environment: Environment,
) -> Option<Image> {
    let mut argv = Vec::with_capacity(1 + arguments.len());
    for word in [argv0].into_iter().chain(arguments) {
        argv.push(CString::new(word.into_vec()).ok()?);
    }
    Some(Image::new(argv, environment.into_variables()?))
}

/// True if a search of `PATH` finds an executable file for `program`.
pub(crate) fn is_on_path(program: &OsStr) -> bool {
    candidates(program, None)
        .unwrap_or_default()
        .iter()
        .any(|path| is_program(as_path(path)) == Ok(true))
}

pub(crate) fn contains_slash(program: &OsStr) -> bool {
    program.as_bytes().contains(&b'/')
}

/// The paths at which to try `program`, in order. Returns `None` if one contains a NUL byte.
fn candidates(program: &OsStr, search_path: Option<OsString>) -> Option<Vec<CString>> {
    if contains_slash(program) {
        return Some(vec![CString::new(program.as_bytes()).ok()?]);
    }
    let list = search_path
        .or_else(|| env::var_os("PATH"))
        .unwrap_or_else(|| DEFAULT_PATH.into());
    if list.is_empty() || program.is_empty() {
        return Some(Vec::new());
    }
    let mut paths = Vec::new();
    for directory in list.as_bytes().split(|&byte| byte == b':') {
        let directory = if directory.is_empty() {
            b"."
        } else {
            directory
        };
        let path = [directory, b"/", program.as_bytes()].concat();
        paths.push(CString::new(path).ok()?);
    }
    Some(paths)
}

/// A prepared invocation. Its strings are laid out in advance, because a resource limit that is set
/// later may make allocation fail.
pub(crate) struct Executable {
    program: OsString,
    candidates: Vec<CString>,
    image: Image,
}

impl Executable {
    /// Executes the first candidate that works, and returns only on failure. Unlike `execvp`, this
    /// never falls back on a shell.
    pub fn execute(&self) -> SystemError {
        let mut skipped = Vec::new();
        for candidate in &self.candidates {
            let errno = self.image.execute(candidate);
            if contains_slash(&self.program) || !(is_not_found(errno) || errno == Errno::EACCES) {
                return exec_error(as_path(candidate), errno);
            }
            skipped.push((as_path(candidate), errno));
        }
        // A file that exists but could not be executed explains more than "not found" would.
        for (path, errno) in skipped {
            if path.symlink_metadata().is_ok() {
                return exec_error(path, errno);
            }
        }
        SystemError::new(
            format_args!(
                "cannot find '{}' on the search path",
                escaped(&self.program)
            ),
            Errno::ENOENT,
        )
    }

    pub fn name(&self) -> &OsStr {
        &self.program
    }
}

fn as_path(candidate: &CStr) -> &Path {
    Path::new(OsStr::from_bytes(candidate.to_bytes()))
}

/// Describes a failed `execve`, with the likely reason if examining the file reveals one.
fn exec_error(path: &Path, errno: Errno) -> SystemError {
    match diagnose(AT_FDCWD, path, errno) {
        None | Some(Defect::Missing) => {
            SystemError::new(format_args!("cannot execute {}", escaped(path)), errno)
        }
        Some(defect) => SystemError::new(format_args!("{} {defect}", escaped(path)), errno),
    }
}
