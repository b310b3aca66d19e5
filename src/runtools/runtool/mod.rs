//! runtool: most of the other runtools in one, with their steps in a fixed order.

mod options;

use std::ffi::OsString;

use clap::Parser;
use nix::sys::stat::umask;
use nix::unistd::{chdir, chroot};

use super::operands;
use super::steps::argument_file::{self, ArgumentPosition};
use super::steps::lock::{IfTaken, Lock};
use super::steps::redirection::RedirectionError;
use super::steps::variables;
use crate::cli::{CliResult, CommandLine, Failure, Program, warn};
use crate::error::{Context, SystemError};
use crate::exec::identity::SupplementaryGroups;
use crate::exec::{
    Environment, Executable, Invocation, WaitingParent, begin_session, run_detached,
};
use crate::text::escaped;
use crate::text_file::Source;
use options::CheckedOptions;

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runtool");

const USAGE: &str = "runtool [-hV] [options] program [arg ...]";

const NOTES: &str = "Example: runtool -e ./env -P /run/web.pid -R o=4096 -u www httpd -f";

/// Run a program after any of these changes, which are made in this order.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Run the program under this name
    #[arg(short = '0', long, value_name = "NAME")]
    argv0: Option<OsString>,
    /// Put a file's arguments before the others
    #[arg(short, long, value_name = "FILE", overrides_with = "args_after")]
    args: Option<OsString>,
    /// Put a file's arguments after the others
    #[arg(short = 'A', long, value_name = "FILE")]
    args_after: Option<OsString>,
    /// Set environment variables from a file or directory
    #[arg(short, long, value_name = "SOURCE", overrides_with = "env_only")]
    env: Option<OsString>,
    /// Like -e, but start from an empty environment
    #[arg(short = 'E', long, value_name = "SOURCE")]
    env_only: Option<OsString>,
    /// Set UID and GID to an account's numbers
    #[arg(short = 'U', long, value_name = "ACCOUNT")]
    ids_of: Option<OsString>,
    /// Run in the background, in a new session
    #[arg(short, long)]
    detach: bool,
    /// Start a new session
    #[arg(short, long)]
    session: bool,
    /// Lock a file; with : before its name, wait for it
    #[arg(short = 'L', long, value_name = "FILE", conflicts_with = "pid_lock")]
    lock: Option<OsString>,
    /// Like -L, and write the pid into the file
    #[arg(short = 'P', long, value_name = "FILE")]
    pid_lock: Option<OsString>,
    /// Set the umask
    #[arg(short = 'm', long, value_name = "OCTAL")]
    umask: Option<OsString>,
    /// Redirect, as in 0<%:1+./log:2=1:3=!
    #[arg(short = 'F', long, value_name = "LIST")]
    descriptors: Option<OsString>,
    /// Set soft limits, as in o=4096:c=!
    #[arg(short = 'R', long, value_name = "LIST")]
    limits: Option<OsString>,
    /// Change the working directory
    #[arg(short, long, value_name = "DIR")]
    chdir: Option<OsString>,
    /// Change the root directory
    #[arg(short = 'C', long, value_name = "DIR")]
    chroot: Option<OsString>,
    /// Run as this user
    #[arg(short, long, value_name = "ACCOUNT")]
    user: Option<OsString>,
    /// Wait this long, or until SIGALRM; 0 means no timeout
    #[arg(short = 'z', long, value_name = "SECS")]
    pause: Option<OsString>,
    /// Look for the program in these directories, not in PATH
    #[arg(short = 'S', long, value_name = "LIST")]
    search: Option<OsString>,
    /// Warn if starting a session or closing a descriptor fails
    #[arg(short = 'W', long)]
    warn: bool,
    /// The program to run, and its arguments
    #[arg(trailing_var_arg = true, value_name = "PROGRAM")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([], invocation) = operands(&self.operands, [])?;
        let options = CheckedOptions::check(&self)?;
        let program = prepare_program(invocation, &self, &options)?;
        let finish =
            |parent: &mut WaitingParent| change_and_execute(&program, &self, options, parent);
        if self.detach {
            run_detached(finish)
        } else {
            finish(&mut WaitingParent::default())
        }
    }
}

/// Applies the options that affect only the program's name, arguments and environment, and not this
/// process.
fn prepare_program(
    mut invocation: Invocation,
    arguments: &Arguments,
    options: &CheckedOptions,
) -> Result<Executable, Failure> {
    if let Some(alias) = &arguments.argv0 {
        invocation.argv0 = alias.clone();
    }
    if let Some(file) = &arguments.args {
        argument_file::insert(
            &mut invocation,
            Source::Path(file.as_ref()),
            ArgumentPosition::First,
        )?;
    }
    if let Some(file) = &arguments.args_after {
        argument_file::insert(
            &mut invocation,
            Source::Path(file.as_ref()),
            ArgumentPosition::Last,
        )?;
    }
    if arguments.env_only.is_some() {
        invocation.environment = Environment::empty();
    }
    if let Some(source) = arguments.env.as_ref().or(arguments.env_only.as_ref()) {
        variables::load(&mut invocation.environment, Source::Path(source.as_ref()))?;
    }
    if let Some(account) = &options.ids_account {
        variables::set_uid_and_gid(&mut invocation.environment, account);
    }
    invocation.search_path = arguments.search.clone();
    Ok(invocation.prepare()?)
}

/// Applies the options that change this process, and executes the program.
fn change_and_execute(
    program: &Executable,
    arguments: &Arguments,
    options: CheckedOptions,
    parent: &mut WaitingParent,
) -> CliResult {
    let tolerate = |error: SystemError| {
        if arguments.warn {
            warn(error);
        }
    };
    if arguments.session
        && !arguments.detach
        && let Err(error) = begin_session()
    {
        tolerate(error);
    }
    let lock = take_lock(&options, parent)?;
    if let Some(mask) = options.umask {
        umask(mask);
    }
    for redirection in &options.redirections {
        if parent.descriptor().is_some() && redirection.may_wait() {
            parent.release();
        }
        let own_descriptors = [parent.descriptor(), lock.as_ref().map(Lock::descriptor)];
        match redirection.apply(&own_descriptors) {
            Ok(()) => {}
            Err(RedirectionError::Close(error)) => tolerate(error),
            Err(RedirectionError::Fatal(error)) => return Err(error.into()),
        }
    }
    // Closing any descriptor of a file releases its lock, and a redirection may have done that.
    if let Some(lock) = &lock {
        lock.ensure_held()?;
    }
    for (kind, value) in options.limits {
        kind.set(value)?;
    }
    if let Some(directory) = &arguments.chdir {
        chdir(&**directory).context(format_args!("cannot enter {}", escaped(directory)))?;
    }
    if let Some(root) = &arguments.chroot {
        chroot(&**root).context(format_args!("cannot make {} the root", escaped(root)))?;
    }
    if let Some(user) = options.user {
        let account = user.into_account()?;
        account.switch_to(SupplementaryGroups::Listed(Vec::new()))?;
    }
    if let Some(pause) = options.pause {
        pause.wait(|| parent.release())?;
    }
    parent.execute(program)
}

fn take_lock<'a>(
    options: &CheckedOptions<'a>,
    parent: &mut WaitingParent,
) -> Result<Option<Lock<'a>>, SystemError> {
    let Some(request) = &options.lock else {
        return Ok(None);
    };
    if request.if_taken == IfTaken::Wait {
        parent.release();
    }
    let lock = Lock::take(request.path, request.if_taken)?;
    if request.with_pid {
        lock.write_pid()?;
    }
    Ok(Some(lock))
}
