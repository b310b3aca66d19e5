//! perpboot: keeps perpd, and a logger for it, running.

use std::env;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;

use nix::unistd::{dup2_stdin, dup2_stdout};

use crate::base::{self, BOOT_DIRECTORY};
use crate::cli::{Arguments, Exit, Outcome, Program, flag};
use crate::invocation::{Invocation, detach};
use crate::keeper::{Keeper, Pair, Shutdown};
use crate::sys::descriptors::close_all_on_exec;
use crate::sys::process::Fork;
use crate::text::{Context, shown};

pub(crate) const PROGRAM: Program = Program {
    name: "perpboot",
    about: "Keep rc.perp, which runs perpd, and its logger rc.log running.",
    usage: "perpboot [-hV] [-d] [-x] [basedir]",
    notes: "\
The base is the operand, else $PERP_BASE, else /etc/perp. The two scripts are in
its .boot, which perp-setup makes.",
    options: || {
        vec![
            flag('d', "detach", "Go on in the background, in a new session"),
            flag('x', "exec", "Start rc.log and become rc.perp; restart neither"),
        ]
    },
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let keeper = Keeper::new()?;
    let base = base::absolute(base::from_operand(arguments.operands().next()))?;
    base::enter(&base)?;
    env::set_current_dir(BOOT_DIRECTORY).context(format_args!(
        "cannot enter {}, which perp-setup makes",
        shown(&base.join(BOOT_DIRECTORY))
    ))?;
    // They stay open here: one may be a lock that we were started to hold.
    close_all_on_exec();
    let null = File::options().read(true).write(true).open("/dev/null").context("cannot open /dev/null")?;

    if arguments.flag("detach") {
        if let Fork::Parent { .. } = detach()? {
            return Ok(Exit::Success);
        }
        dup2_stdin(&null).and_then(|()| dup2_stdout(&null)).context("cannot let go of stdin and stdout")?;
    }
    let script = |path: &str| {
        let mut invocation = Invocation::new(path);
        invocation.environment.change(base::VARIABLE.as_bytes(), Some(base.as_os_str().as_bytes().to_vec()));
        invocation.prepare()
    };
    let pair =
        Pair { program: script("./rc.perp")?, logger: script("./rc.log")?, seclusion: Some(null.into()) };
    if arguments.flag("exec") { pair.hand_over() } else { pair.supervise(&keeper, Shutdown::Logged) }
}
