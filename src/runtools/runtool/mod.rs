//! runtool: most of the other runtools in one, with their steps in a fixed order.

mod plan;

use std::ffi::OsString;

use clap::Parser;
use nix::sys::stat::umask;
use nix::unistd::{chdir, chroot};

use super::operands;
use super::steps::argument_file::{self, Place};
use super::steps::lock::{IfTaken, Lock};
use super::steps::variables;
use crate::cli::{CommandLine, Failure, Outcome, Program, warn};
use crate::error::{Context, SystemError};
use crate::exec::identity::Supplement;
use crate::exec::{Caller, Environment, Executable, Invocation, begin_session, run_detached};
use crate::text::escaped;
use crate::text_file::Source;
use plan::{Plan, User};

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
    /// Put them after
    #[arg(short = 'A', long, value_name = "FILE")]
    args_after: Option<OsString>,
    /// Change the environment as a file or directory says
    #[arg(short, long, value_name = "SOURCE", overrides_with = "env_only")]
    env: Option<OsString>,
    /// The same, from an empty environment
    #[arg(short = 'E', long, value_name = "SOURCE")]
    env_only: Option<OsString>,
    /// Set UID and GID to an account's numbers
    #[arg(short = 'U', long, value_name = "ACCOUNT")]
    ids_of: Option<OsString>,
    /// Go on in the background, in a new session
    #[arg(short, long)]
    detach: bool,
    /// Begin a new session
    #[arg(short, long)]
    session: bool,
    /// Lock a file; with : before its name, wait for it
    #[arg(short = 'L', long, value_name = "FILE", conflicts_with = "pid_lock")]
    lock: Option<OsString>,
    /// The same, and write the pid into it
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
    /// Become this user
    #[arg(short, long, value_name = "ACCOUNT")]
    user: Option<OsString>,
    /// Wait this long, or for SIGALRM; 0 is for ever
    #[arg(short = 'z', long, value_name = "SECS")]
    pause: Option<OsString>,
    /// Look for the program in these directories, not in PATH
    #[arg(short = 'S', long, value_name = "LIST")]
    search: Option<OsString>,
    /// Warn of a failure to begin a session or close a descriptor
    #[arg(short = 'W', long)]
    warn: bool,
    /// The program to run, and its arguments
    #[arg(trailing_var_arg = true, value_name = "PROGRAM")]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> Outcome {
        let ([], invocation) = operands(&self.operands, [])?;
        let plan = Plan::check(&self)?;
        let program = compose(invocation, &self, &plan)?;
        let finish = |caller: &mut Caller| change_and_execute(&program, &self, plan, caller);
        if self.detach {
            run_detached(finish)
        } else {
            finish(&mut Caller::default())
        }
    }
}

/// The steps that change what the program is given, and nothing about this process.
fn compose(
    mut invocation: Invocation,
    arguments: &Arguments,
    plan: &Plan,
) -> Result<Executable, Failure> {
    if let Some(alias) = &arguments.argv0 {
        invocation.alias = alias.clone();
    }
    for (file, place) in [
        (&arguments.args, Place::First),
        (&arguments.args_after, Place::Last),
    ] {
        if let Some(file) = file {
            argument_file::insert(&mut invocation, Source::Path(file.as_ref()), place)?;
        }
    }
    if arguments.env_only.is_some() {
        invocation.environment = Environment::empty();
    }
    if let Some(source) = arguments.env.as_ref().or(arguments.env_only.as_ref()) {
        variables::load(&mut invocation.environment, Source::Path(source.as_ref()))?;
    }
    if let Some(account) = &plan.announced {
        variables::announce(&mut invocation.environment, account);
    }
    invocation.search_path = arguments.search.clone();
    Ok(invocation.prepare()?)
}

fn change_and_execute(
    program: &Executable,
    arguments: &Arguments,
    plan: Plan,
    caller: &mut Caller,
) -> Outcome {
    let tolerate =
        |result: Result<(), SystemError>| result.err().filter(|_| arguments.warn).map_or((), warn);
    if arguments.session && !arguments.detach {
        tolerate(begin_session());
    }
    let lock = take_lock(&plan, caller)?;
    plan.umask.map(umask);
    for redirection in &plan.redirections {
        if caller.descriptor().is_some() && redirection.may_wait() {
            caller.release();
        }
        tolerate(redirection.apply(&[caller.descriptor(), lock.as_ref().map(Lock::descriptor)])?);
    }
    // One of those may have been to the locked file.
    lock.as_ref().map(Lock::confirm).transpose()?;
    for (kind, value) in plan.limits {
        kind.set(value)?;
    }
    if let Some(directory) = &arguments.chdir {
        chdir(&**directory).context(format_args!("cannot enter {}", escaped(directory)))?;
    }
    if let Some(root) = &arguments.chroot {
        chroot(&**root).context(format_args!("cannot make {} the root", escaped(root)))?;
    }
    if let Some(account) = plan.user.map(User::into_account).transpose()? {
        account.assume(Supplement::These(Vec::new()))?;
    }
    plan.pause
        .map(|pause| pause.take(|| caller.release()))
        .transpose()?;
    caller.execute(program)
}

fn take_lock<'a>(plan: &Plan<'a>, caller: &mut Caller) -> Result<Option<Lock<'a>>, SystemError> {
    let Some(request) = &plan.lock else {
        return Ok(None);
    };
    if request.if_taken == IfTaken::Wait {
        caller.release();
    }
    let lock = Lock::take(request.path, request.if_taken)?;
    if request.with_pid {
        lock.write_pid()?;
    }
    Ok(Some(lock))
}
