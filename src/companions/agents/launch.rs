//! Sets up a program's streams, limits, user, directory and environment, and executes it.

use std::ffi::OsString;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use nix::sys::resource::Resource;
use nix::sys::signal::Signal;
use nix::unistd::{Uid, User, chdir, getgid};

use super::command_line::ProgramGroup;
use super::options::{BaseEnvironment, ProgramSettings};
use crate::cli::Failure;
use crate::error::{Context, SystemError};
use crate::exec::identity::{Account, SupplementaryGroups, require_root};
use crate::exec::reporting_child::die_with_parent;
use crate::exec::{Environment, Executable, Invocation, Streams, begin_session, contains_slash};
use crate::sys::process::Pid;
use crate::sys::{descriptors, limits, procfs, signals};
use crate::text::escaped;

/// The `PATH` of `-env=user-default`.
const USER_PATH: &str = "/usr/local/bin:/usr/bin:/bin";

/// Everything about a program that can be looked up before any process is started.
pub(super) struct LaunchSpec<'a> {
    pub settings: &'a ProgramSettings,
    executable: Executable,
    /// The account to switch to, or `None` if the user stays the same.
    pub account: Option<Account>,
    /// The number of programs in the whole run.
    pub program_count: usize,
}

impl<'a> LaunchSpec<'a> {
    pub fn new(group: &'a ProgramGroup, program_count: usize) -> Result<Self, Failure> {
        let ProgramGroup {
            program,
            arguments,
            settings,
        } = group;
        if !procfs::lists_children() {
            return Err(Failure::fatal(
                "no limit can be enforced, since /proc does not list children",
            ));
        }
        if settings.limits.written.is_some() && procfs::bytes_written(Pid::own()).is_none() {
            return Err(Failure::fatal(
                "-wl cannot be enforced, since /proc does not count writes",
            ));
        }
        let mut account = None;
        if let Some(user) = settings.user.as_deref() {
            let found = Account::find(user, None)?;
            if found.uid != Uid::current() || found.gid != getgid() {
                require_root("run a program as another user")?;
                account = Some(found);
            }
        }
        let use_as_given = settings.searches_path || contains_slash(program);
        let mut invocation =
            Invocation::new(Path::new(if use_as_given { "" } else { "." }).join(program));
        invocation.argv0.clone_from(program);
        invocation.arguments.clone_from(arguments);
        invocation.environment = environment(
            settings,
            account
                .as_ref()
                .map_or(Uid::current(), |account| account.uid),
        )?;
        Ok(Self {
            program_count,
            settings,
            executable: invocation.prepare()?,
            account,
        })
    }

    /// Turns this process, a child of `monitor`, into the program. It stops itself before the exec,
    /// and returns only on failure.
    pub fn execute(&self, streams: &[OwnedFd; 3], monitor: Pid) -> SystemError {
        match self.set_up_process(streams, monitor) {
            Ok(()) => self.executable.execute(),
            Err(error) => error,
        }
    }

    fn set_up_process(&self, streams: &[OwnedFd; 3], monitor: Pid) -> Result<(), SystemError> {
        begin_session()?;
        let [stdin, stdout, stderr] = streams.each_ref().map(|stream| Some(stream.as_fd()));
        Streams {
            stdin,
            stdout,
            stderr,
        }
        .set_up_for_exec()
        .context("cannot set up the streams")?;
        descriptors::close_all_on_exec();
        if let Some(limit) = self.settings.limits.written {
            limit_file_size(limit.saturating_add(1)).context("cannot limit the size of files")?;
        }
        if let Some(account) = &self.account {
            account.switch_to(SupplementaryGroups::Memberships)?;
        }
        if let Some(directory) = self.settings.directory.as_deref() {
            chdir(directory).context(format_args!("cannot enter {}", escaped(directory)))?;
        }
        // This comes last, because a change of user clears the parent-death signal.
        stop_until_resumed(monitor).context("cannot wait for the start")
    }
}

/// Ties this process's life to the monitor's, and stops until runagents sends SIGCONT.
fn stop_until_resumed(monitor: Pid) -> nix::Result<()> {
    die_with_parent(monitor)?;
    Pid::own().signal(Signal::SIGSTOP)
}

/// Sets `RLIMIT_FSIZE`, so that the program cannot fill a disk between two measurements.
fn limit_file_size(bytes: u64) -> nix::Result<()> {
    let bytes = bytes.min(limits::hard(Resource::RLIMIT_FSIZE)?);
    limits::set(Resource::RLIMIT_FSIZE, bytes, bytes)?;
    signals::restore_default(Signal::SIGXFSZ)
}

fn environment(settings: &ProgramSettings, uid: Uid) -> Result<Environment, SystemError> {
    let mut environment = match settings.environment {
        BaseEnvironment::Inherit => Environment::default(),
        BaseEnvironment::Clear | BaseEnvironment::UserDefault => Environment::empty(),
    };
    if let BaseEnvironment::UserDefault = settings.environment {
        let mut set = |name: &str, value: OsString| {
            environment.change(name.as_bytes(), Some(value.into_vec()))
        };
        set("PATH", USER_PATH.into());
        if let Some(user) = User::from_uid(uid).context(format_args!("cannot look up uid {uid}"))? {
            set("HOME", user.dir.into());
            set("SHELL", user.shell.into());
            set("USER", user.name.clone().into());
            set("LOGNAME", user.name.into());
        }
    }
    for (name, value) in &settings.variables {
        environment.change(name, Some(value.clone()));
    }
    Ok(environment)
}
