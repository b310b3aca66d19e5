//! perphup: makes perpd scan its base, or shut down.

use nix::sys::signal::Signal;

use super::line;
use super::site::Site;
use crate::cli::{self, Arguments, Exit, Outcome, Program, flag};

pub(crate) const PROGRAM: Program = Program {
    name: "perphup",
    about: "Make perpd scan its base directory, or shut down.",
    usage: "perphup [-hV] [-q] [-t] [basedir]",
    notes: "The base is the operand, else $PERP_BASE, else /etc/perp.",
    options: || {
        vec![
            flag('q', "quiet", "Say nothing on success"),
            flag('t', "terminate", "Send SIGTERM: stop every service, then perpd"),
        ]
    },
    body: run,
};

fn run(arguments: &Arguments) -> Outcome {
    let (signal, report) = if arguments.flag("terminate") {
        (Signal::SIGTERM, "perphup: SIGTERM for perpd on ")
    } else {
        (Signal::SIGHUP, "perphup: perpd rescan triggered on ")
    };
    let site = Site::from_operand(arguments)?;
    site.signal(signal)?;
    if !arguments.flag("quiet") {
        cli::remark(&line(report, site.base().as_os_str(), ""));
    }
    Ok(Exit::Success)
}
