//! `lint`: what would keep definitions from working, with the remedies. It runs nothing.

mod entries;
mod findings;
mod scripts;

use std::ffi::{OsStr, OsString};
use std::os::fd::AsFd;
use std::path::Path;
use std::rc::Rc;

use nix::fcntl::AT_FDCWD;

use super::{SharedOptions, report_error, enter};
use crate::cli::{Exit, Outcome};
use crate::collections::sort;
use crate::definition::DEFAULT_LOG_SCRIPT;
use crate::definition::load::read_defaults;
use crate::error::Context;
use crate::sys::descriptors::open_dir_path;
use crate::text::escaped;
use crate::tools::common::operand;
use crate::{base, cli};
use entries::{BaseEntry, Relations, describe_error};
use findings::Findings;
use scripts::{check_modes, check_script, check_scripts};

/// Each costs a look at every name.
const MAX_SUGGESTIONS: usize = 20;

pub(crate) const USAGE: &str = "perpctl lint [options] [sv ...]";

pub(crate) const NOTES: &str = "\
It runs nothing and needs no perpd. It exits 1 if it finds an error.

Examples:
  perpctl lint
  perpctl lint web && perpctl restart web";

pub(crate) fn run(named: &[OsString], shared: &SharedOptions) -> Outcome {
    let daemon = enter(shared)?;
    let (mut findings, defaults_name) = (Findings::default(), OsStr::new(".default"));
    let defaults = Rc::new(
        read_defaults()
            .map_err(|error| findings.error(defaults_name, describe_error(error)))
            .unwrap_or_default(),
    );
    check_modes(defaults_name, &mut findings);
    if Path::new(DEFAULT_LOG_SCRIPT).symlink_metadata().is_ok() {
        check_script(
            defaults_name,
            AT_FDCWD,
            Path::new(""),
            DEFAULT_LOG_SCRIPT,
            &mut findings,
        );
    }

    let mut names = base::visible_names(Path::new("."))
        .context(format_args!("cannot read {}", daemon.described()))?;
    sort(&mut names);
    let read = |name: &OsString| Some(BaseEntry::read(name, &operand::examine(name).ok()?, &defaults));
    let all: Vec<_> = names.iter().filter_map(read).collect();
    let relations = Relations::new(&all);

    let (mut checked, mut has_invalid_operands) = (0, false);
    if named.is_empty() {
        let is_meant = |entry: &&BaseEntry| {
            entry.is_active
                || ["rc.main", "run", "service.conf"]
                    .iter()
                    .any(|file| Path::new(&entry.name).join(file).symlink_metadata().is_ok())
        };
        for entry in all.iter().filter(is_meant) {
            check(entry, &relations, &mut findings);
            checked += 1;
        }
    }
    for name in named {
        match operand::examine_or_suggest(name) {
            Ok(directory) => check(
                &BaseEntry::read(name, &directory, &defaults),
                &relations,
                &mut findings,
            ),
            Err(problem) => {
                report_error(name, problem);
                has_invalid_operands = true;
            }
        }
        checked += 1;
    }
    cli::print(&findings.text)?;
    if !findings.has_error && !has_invalid_operands && !shared.quiet {
        let plural = if checked == 1 { "" } else { "s" };
        cli::eprint(
            format!(
                "no error in {checked} service{plural} of {}\n",
                daemon.described()
            )
            .as_bytes(),
        );
    }
    Ok(match (has_invalid_operands, findings.has_error) {
        (true, _) => Exit::System,
        (false, true) => Exit::No,
        (false, false) => Exit::Success,
    })
}

fn check(entry: &BaseEntry, relations: &Relations, findings: &mut Findings) {
    let name = &*entry.name;
    if let Ok(directory) = open_dir_path(name) {
        check_scripts(entry, directory.as_fd(), findings);
    }
    if let Err(problem) = &entry.settings {
        findings.error(name, problem);
    }
    for need in entry.needs() {
        match relations.index_of(need).map(|index_of| &relations.all[index_of]) {
            None => {
                findings.missing_dependencies += 1;
                let suggestion =
                    (findings.missing_dependencies <= MAX_SUGGESTIONS).then(|| operand::suggestion(need));
                let remedy = suggestion
                    .as_deref()
                    .unwrap_or("correct 'needs' in its service.conf");
                findings.error(
                    name,
                    format_args!(
                        "it needs {}, which is not in the base; {remedy}",
                        escaped(&**need)
                    ),
                );
            }
            Some(other) if entry.is_active && !other.is_active => {
                findings.warning(
                    name,
                    format_args!(
                        "it needs {}, which is not active; 'perpctl start' activates both",
                        escaped(&**need)
                    ),
                );
            }
            Some(_) => {}
        }
    }
    if let Some(cycle) = relations.cycles.get(&entry.key) {
        findings.error(
            name,
            format_args!(
                "needs form a cycle: {cycle}; take one of these out of 'needs' in its service.conf"
            ),
        );
    }
    if let Some(alias) = relations.alias_of(entry) {
        findings.warning(
            name,
            format_args!(
                "it is the same directory as {}, so perpd runs them as one service; \
                 remove one name, or copy the directory for a second service",
                escaped(alias)
            ),
        );
    }
    if !entry.is_active {
        findings.warning(
            name,
            "it has no sticky bit, so perpd will not run it; 'perpctl start' or 'chmod +t' sets that",
        );
    }
}
