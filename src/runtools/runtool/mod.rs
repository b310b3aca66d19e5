//! runtool: most of the other runtools in one, with their steps in a fixed order.

mod plan;

use nix::sys::stat::umask;
use nix::unistd::{chdir, chroot};

use super::operands;
use super::steps::argument_file::{self, Place};
use super::steps::identity::Supplement;
use super::steps::lock::{IfTaken, Lock};
use super::steps::variables;
use crate::cli::{Arguments, Failure, Outcome, Program, flag, option, warn};
use crate::invocation::{Caller, Environment, Executable, Invocation, begin_session, run_detached};
use crate::text::{Context, SystemError, shown};
use crate::text_file::Source;
use plan::{Plan, User};

pub(crate) const PROGRAM: Program = Program {
    name: "runtool",
    about: "Run a program after any of these changes, which are made in this order.",
    usage: "runtool [-hV] [options] program [arg ...]",
    notes: "Example: runtool -e ./env -P /run/web.pid -R o=4096 -u www httpd -f",
    options: || {
        vec![
            option('0', "argv0", "NAME", "Give the program this argv[0]"),
            option('a', "args", "FILE", "Put a file's arguments before the others"),
            option('A', "args-after", "FILE", "Put them after"),
            option('e', "env", "SOURCE", "Change the environment as a file or directory says"),
            option('E', "env-only", "SOURCE", "The same, from an empty environment"),
            option('U', "ids-of", "ACCOUNT", "Set UID and GID to an account's numbers"),
            flag('d', "detach", "Go on in the background, in a new session"),
            flag('s', "session", "Begin a new session"),
            option('L', "lock", "FILE", "Lock a file; with : before its name, wait for it"),
            option('P', "pid-lock", "FILE", "The same, and write the pid into it"),
            option('m', "umask", "OCTAL", "Set the umask"),
            option('F', "descriptors", "LIST", "Redirect, as in 0<%:1+./log:2=1:3=!"),
            option('R', "limits", "LIST", "Set soft limits, as in o=4096:c=!"),
            option('c', "chdir", "DIR", "Change the working directory"),
            option('C', "chroot", "DIR", "Change the root directory"),
            option('u', "user", "ACCOUNT", "Become this user"),
            option('z', "pause", "SECS", "Wait this long, or for SIGALRM; 0 is for ever"),
            option('S', "search", "LIST", "Look for the program in these directories, not in PATH"),
            flag('W', "warn", "Warn of a failure to begin a session or close a descriptor"),
        ]
    },
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let ([], invocation) = operands(arguments, [])?;
    let plan = Plan::check(arguments)?;
    let program = compose(invocation, arguments, &plan)?;
    let finish = |caller: &mut Caller| change_and_execute(&program, arguments, plan, caller);
    if arguments.flag("detach") { run_detached(finish) } else { finish(&mut Caller::default()) }
}

/// The steps that change what the program is given, and nothing about this process.
fn compose(mut invocation: Invocation, arguments: &Arguments, plan: &Plan) -> Result<Executable, Failure> {
    if let Some(alias) = arguments.value("argv0") {
        invocation.alias = alias.clone();
    }
    if let Some((option, Some(file))) = arguments.last_of(&["args", "args-after"]) {
        let place = if option == "args" { Place::First } else { Place::Last };
        argument_file::insert(&mut invocation, Source::Path(file.as_ref()), place)?;
    }
    if let Some((option, Some(source))) = arguments.last_of(&["env", "env-only"]) {
        if option == "env-only" {
            invocation.environment = Environment::empty();
        }
        variables::load(&mut invocation.environment, Source::Path(source.as_ref()))?;
    }
    if let Some(account) = &plan.announced {
        variables::announce(&mut invocation.environment, account);
    }
    invocation.search_path = arguments.value("search").cloned();
    Ok(invocation.prepare()?)
}

fn change_and_execute(
    program: &Executable,
    arguments: &Arguments,
    plan: Plan,
    caller: &mut Caller,
) -> Outcome {
    let tolerate =
        |result: Result<(), SystemError>| result.err().filter(|_| arguments.flag("warn")).map_or((), warn);
    if arguments.flag("session") && !arguments.flag("detach") {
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
    if let Some(directory) = arguments.value("chdir") {
        chdir(&**directory).context(format_args!("cannot enter {}", shown(directory)))?;
    }
    if let Some(root) = arguments.value("chroot") {
        chroot(&**root).context(format_args!("cannot make {} the root", shown(root)))?;
    }
    if let Some(account) = plan.user.map(User::into_account).transpose()? {
        account.assume(Supplement::These(Vec::new()))?;
    }
    plan.pause.map(|pause| pause.take(|| caller.release())).transpose()?;
    caller.execute(program)
}

fn take_lock<'a>(plan: &Plan<'a>, caller: &mut Caller) -> Result<Option<Lock<'a>>, SystemError> {
    let Some(request) = &plan.lock else { return Ok(None) };
    if request.if_taken == IfTaken::Wait {
        caller.release();
    }
    let lock = Lock::take(request.path, request.if_taken)?;
    if request.with_pid {
        lock.write_pid()?;
    }
    Ok(Some(lock))
}
