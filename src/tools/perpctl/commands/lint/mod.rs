//! `perpctl lint`: finds the errors in service directories, and prints each with its remedy. It
//! runs no script, and needs no perpd.

mod entries;
mod findings;
mod scripts;

use std::ffi::OsStr;
use std::os::fd::AsFd;
use std::path::Path;
use std::rc::Rc;

use nix::fcntl::AT_FDCWD;

use super::selection::Services;
use super::{SharedOptions, enter, report_error};
use crate::cli::{CliResult, Exit};
use crate::collections::sort;
use crate::definition::layout::{DEFAULTS_DIRECTORY, has_entry, looks_like_service};
use crate::definition::load::read_defaults;
use crate::definition::settings::Settings;
use crate::definition::{DEFAULT_LOG_SCRIPT, cycles};
use crate::error::Context;
use crate::sys::descriptors::open_dir_path;
use crate::text::escaped;
use crate::tools::common::operand;
use crate::{base, cli};
use entries::{BaseEntry, Relations, describe_error};
use findings::Findings;
use scripts::{check_modes, check_script, check_scripts};

/// Only this many missing dependencies get a suggestion, because each one reads the whole base.
const MAX_SUGGESTIONS: usize = 20;

pub(crate) const USAGE: &str = "perpctl lint [options] [sv ...]";

pub(crate) const NOTES: &str = "\
It runs nothing and needs no perpd. It exits 1 if it finds an error.

Examples:
  perpctl lint
  perpctl lint web && perpctl restart web";

pub(crate) fn run(services: &Services, shared: &SharedOptions) -> CliResult {
    let daemon = enter(shared)?;
    let named = &services.names_unless_all(None)?;
    let mut findings = Findings::default();
    let defaults = Rc::new(check_defaults(&mut findings));

    let mut names = base::visible_names(Path::new("."))
        .context(format_args!("cannot read {}", daemon.described()))?;
    sort(&mut names);
    let mut entries = Vec::new();
    for name in &names {
        if let Ok(directory) = operand::examine(name) {
            entries.push(BaseEntry::read(name, &directory, &defaults));
        }
    }
    let relations = Relations::new(&entries);

    let mut checked = 0;
    let mut has_invalid_operands = false;
    if named.is_empty() {
        for entry in &entries {
            if entry.is_active || looks_like_service(Path::new(&entry.name)) {
                check(entry, &relations, &mut findings);
                checked += 1;
            }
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
    if has_invalid_operands {
        return Ok(Exit::System);
    }
    if findings.has_error {
        return Ok(Exit::Negative);
    }
    if !shared.quiet {
        let plural = if checked == 1 { "" } else { "s" };
        let base = daemon.described();
        cli::eprint(format!("no error in {checked} service{plural} of {base}\n").as_bytes());
    }
    Ok(Exit::Success)
}

/// Checks `.default`, and returns the default settings: the built-in ones if the base's are
/// invalid.
fn check_defaults(findings: &mut Findings) -> Settings {
    let name = OsStr::new(DEFAULTS_DIRECTORY);
    let defaults = match read_defaults() {
        Ok(defaults) => defaults,
        Err(error) => {
            findings.error(name, describe_error(error));
            Settings::default()
        }
    };
    check_modes(name, findings);
    let base = Path::new("");
    if has_entry(base, DEFAULT_LOG_SCRIPT) {
        check_script(name, AT_FDCWD, base, DEFAULT_LOG_SCRIPT, findings);
    }
    defaults
}

fn check(entry: &BaseEntry, relations: &Relations, findings: &mut Findings) {
    let name = &*entry.name;
    if let Ok(directory) = open_dir_path(name) {
        check_scripts(entry, directory.as_fd(), findings);
    }
    if let Err(problem) = &entry.settings {
        findings.error(name, problem);
    }
    for dependency in entry.dependencies() {
        check_dependency(entry, dependency, relations, findings);
    }
    if let Some(cycle) = relations.cycle_of(entry) {
        let problem = cycles::describe(cycle, None);
        findings.error(name, format_args!("{problem}; {}", cycles::REMEDY));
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

fn check_dependency(
    entry: &BaseEntry,
    dependency: &OsStr,
    relations: &Relations,
    findings: &mut Findings,
) {
    let shown = escaped(dependency);
    match relations.find(dependency) {
        None => {
            findings.missing_dependencies += 1;
            let remedy = if findings.missing_dependencies <= MAX_SUGGESTIONS {
                operand::suggestion(dependency)
            } else {
                "correct 'needs' in its service.conf".to_owned()
            };
            let problem = format!("it needs {shown}, which is not in the base; {remedy}");
            findings.error(&entry.name, problem);
        }
        Some(other) if entry.is_active && !other.is_active => {
            let problem =
                format!("it needs {shown}, which is not active; 'perpctl start' activates both");
            findings.warning(&entry.name, problem);
        }
        Some(_) => {}
    }
}
