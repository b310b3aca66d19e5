//! `lint`: what would keep definitions from working, with the remedies. It runs nothing.

use std::ffi::{OsStr, OsString};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::rc::Rc;
use std::{env, fs};

use nix::fcntl::AT_FDCWD;

use super::{SharedOptions, complain, enter, line};
use crate::cli::{Exit, Outcome};
use crate::collections::{Map, sort};
use crate::definition::diagnosis::precheck;
use crate::definition::load::{SettingsError, read_defaults, read_settings};
use crate::definition::settings::{Ready, Settings};
use crate::definition::shell::{Analysis, Command, Doubt, Script, Start};
use crate::definition::{DEFAULT_LOG_SCRIPT, Layout, cycles};
use crate::error::{Context, OsError};
use crate::exec::{DEFAULT_PATH, is_on_path, is_path};
use crate::proto::ServiceKey;
use crate::sys::descriptors::open_dir_path;
use crate::text::{escaped, positions_of};
use crate::tools::common::operand;
use crate::{base, cli};

const WORLD_WRITABLE: u32 = 0o002;

/// Each costs a look at every name.
const MOST_SUGGESTIONS: usize = 20;

#[derive(Default)]
struct Findings {
    text: Vec<u8>,
    has_error: bool,
    unknown_needs: usize,
}

impl Findings {
    fn error(&mut self, name: &OsStr, problem: impl std::fmt::Display) {
        self.has_error = true;
        self.text
            .extend(line("error: ", name, format_args!(": {problem}")));
    }

    fn warning(&mut self, name: &OsStr, problem: impl std::fmt::Display) {
        self.text
            .extend(line("warning: ", name, format_args!(": {problem}")));
    }
}

/// A directory of the base.
struct Entry {
    name: OsString,
    key: ServiceKey,
    is_active: bool,
    layout: Layout,
    settings: Result<Rc<Settings>, String>,
}

impl Entry {
    fn read(name: &OsStr, directory: &fs::Metadata, defaults: &Rc<Settings>) -> Self {
        let has = |file| Path::new(name).join(file).symlink_metadata().is_ok();
        // A `run` that is not executable shows what was meant.
        let layout = if !has("rc.main") && has("run") {
            Layout::Foreign
        } else {
            Layout::Perp
        };
        let held =
            open_dir_path(name).map_err(|errno| format!("cannot open it: {}", OsError(errno)));
        let settings =
            held.and_then(|held| read_settings(held.as_fd(), layout, defaults).map_err(in_words));
        Self {
            name: name.to_owned(),
            key: directory.into(),
            is_active: base::is_active(directory),
            layout,
            settings,
        }
    }

    fn needs(&self) -> &[Rc<OsStr>] {
        self.settings
            .as_ref()
            .map_or(&[], |settings| &settings.needs)
    }
}

fn in_words(trouble: SettingsError) -> String {
    match trouble {
        SettingsError::Malformed(error) => error.to_string(),
        SettingsError::Transient(errno) => format!("cannot read its settings: {}", OsError(errno)),
    }
}

pub(crate) const USAGE: &str = "perpctl lint [options] [sv ...]";

pub(crate) const NOTES: &str = "\
It runs nothing and needs no perpd. It exits 1 if it finds an error.

Examples:
  perpctl lint
  perpctl lint web && perpctl restart web";

pub(crate) fn run(named: &[OsString], shared: &SharedOptions) -> Outcome {
    let site = enter(shared)?;
    let (mut findings, defaults_name) = (Findings::default(), OsStr::new(".default"));
    let defaults = Rc::new(
        read_defaults()
            .map_err(|trouble| findings.error(defaults_name, in_words(trouble)))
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
        .context(format_args!("cannot read {}", site.described()))?;
    sort(&mut names);
    let read = |name: &OsString| Some(Entry::read(name, &operand::examine(name).ok()?, &defaults));
    let all: Vec<_> = names.iter().filter_map(read).collect();
    let relations = Relations::new(&all);

    let (mut checked, mut has_strays) = (0, false);
    if named.is_empty() {
        let is_meant = |entry: &&Entry| {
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
                &Entry::read(name, &directory, &defaults),
                &relations,
                &mut findings,
            ),
            Err(problem) => {
                complain(name, problem);
                has_strays = true;
            }
        }
        checked += 1;
    }
    cli::print(&findings.text)?;
    if !findings.has_error && !has_strays && !shared.quiet {
        let plural = if checked == 1 { "" } else { "s" };
        cli::eprint(
            format!(
                "no error in {checked} service{plural} of {}\n",
                site.described()
            )
            .as_bytes(),
        );
    }
    Ok(match (has_strays, findings.has_error) {
        (true, _) => Exit::System,
        (false, true) => Exit::No,
        (false, false) => Exit::Success,
    })
}

/// How the entries of the base are related: by their needs, and by being one directory.
struct Relations<'a> {
    /// In the order of their names.
    all: &'a [Entry],
    /// Spelt out, for each service whose needs lead back to it.
    cycles: Map<ServiceKey, Rc<str>>,
    /// Every name that the base has for each directory.
    names: Map<ServiceKey, Vec<&'a OsStr>>,
}

impl<'a> Relations<'a> {
    fn new(all: &'a [Entry]) -> Self {
        let mut relations = Self {
            all,
            cycles: Map::default(),
            names: Map::default(),
        };
        let edges: Vec<Vec<_>> = all
            .iter()
            .map(|entry| {
                entry
                    .needs()
                    .iter()
                    .filter_map(|need| relations.place(need))
                    .collect()
            })
            .collect();
        let (component, mut spelt) = (cycles::components(&edges), Map::default());
        for (place, entry) in all.iter().enumerate() {
            let cycle = spelt.entry(component[place]).or_insert_with(|| {
                let names: Vec<_> = cycles::cycle_near(place, &edges, &component)?
                    .iter()
                    .map(|&member| &all[member].name)
                    .collect();
                Some(Rc::<str>::from(cycles::spell(&names)))
            });
            relations
                .cycles
                .extend(cycle.clone().map(|cycle| (entry.key, cycle)));
            relations
                .names
                .entry(entry.key)
                .or_default()
                .push(&entry.name);
        }
        relations
    }

    /// Another name for the entry's directory, if the base has several.
    fn alias_of(&self, entry: &Entry) -> Option<&OsStr> {
        let names = self.names.get(&entry.key)?;
        // An operand such as `./web` differs from the base's only name for it, and is no alias.
        if names.len() < 2 {
            return None;
        }
        names
            .iter()
            .copied()
            .find(|&name| Path::new(&entry.name).file_name() != Some(name))
    }

    fn place(&self, name: &OsStr) -> Option<usize> {
        self.all
            .binary_search_by(|entry| (*entry.name).cmp(name))
            .ok()
    }
}

fn check(entry: &Entry, relations: &Relations, findings: &mut Findings) {
    let name = &*entry.name;
    if let Ok(directory) = open_dir_path(name) {
        check_scripts(entry, directory.as_fd(), findings);
    }
    if let Err(problem) = &entry.settings {
        findings.error(name, problem);
    }
    for need in entry.needs() {
        match relations.place(need).map(|place| &relations.all[place]) {
            None => {
                findings.unknown_needs += 1;
                let suggestion =
                    (findings.unknown_needs <= MOST_SUGGESTIONS).then(|| operand::suggestion(need));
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

fn check_scripts(entry: &Entry, directory: BorrowedFd, findings: &mut Findings) {
    let (name, home) = (&*entry.name, Path::new(&entry.name));
    let (main, check, optional): (_, _, &[_]) = match entry.layout {
        Layout::Perp => ("rc.main", "rc.check", &["rc.log"]),
        Layout::Foreign => (
            "run",
            "check",
            &["finish", "log/run", "log/finish", "rc.log"],
        ),
    };
    let is_checked = entry.settings.as_ref().is_ok_and(|settings| {
        settings.ready == Ready::Check || settings.health_interval().is_some()
    });
    let present = optional
        .iter()
        .copied()
        .filter(|script| home.join(script).symlink_metadata().is_ok());
    for script in [main]
        .into_iter()
        .chain(is_checked.then_some(check))
        .chain(present)
    {
        check_script(name, directory, home, script, findings);
    }
    check_modes(name, findings);
    if entry.layout == Layout::Perp
        && let Some(script) = Script::read(directory, main)
        && script.is_shell
        && !analyse(&script, home, main).may_use_first_argument
    {
        findings.error(
            name,
            "rc.main ignores $1, so it runs its program as the reset too, where a stop does not reach it; \
             add the line: [ \"$1\" = start ] || exit 0",
        );
    }
}

/// `directory` and `home` are the same place.
fn check_script(
    name: &OsStr,
    directory: BorrowedFd,
    home: &Path,
    script: &str,
    findings: &mut Findings,
) {
    let defect = precheck(directory, Path::new(script));
    if let Some(defect) = &defect {
        findings.error(name, format_args!("{script} {defect}; {}", defect.remedy()));
    }
    if is_world_writable(&home.join(script)) {
        findings.error(
            name,
            format_args!(
                "anyone may write {script}, and so run programs as perpd's user; use 'chmod o-w' on it"
            ),
        );
    }
    let Some(text) = Script::read(directory, script) else {
        return;
    };
    if text.is_shell
        && defect.is_none()
        && fs::read(home.join(script))
            .is_ok_and(|bytes| positions_of("\r\n", &bytes).next().is_some())
    {
        findings.warning(
            name,
            format_args!(
                "{script} has lines that end in a carriage return; save it with LF line endings"
            ),
        );
    }
    for program in missing_programs(&text, home, script) {
        let program = escaped(&program);
        findings.warning(
            name,
            format_args!(
                "{script} runs {program}, which is not to be found here; install it, or correct its name"
            ),
        );
    }
}

/// Follows the script `name` of the service in `home`, as perpd would start it with our own `PATH`.
fn analyse(script: &Script, home: &Path, name: &str) -> Analysis {
    let base = env::current_dir().unwrap_or_default();
    let file = base.join(home).join(name);
    let own_name = Path::new(".").join(file.file_name().unwrap_or_default());
    let search_path = env::var_os("PATH").unwrap_or_else(|| DEFAULT_PATH.into());
    let mut variables = vec![
        ("PERP_BASE", base.as_os_str().as_bytes()),
        ("PATH", search_path.as_bytes()),
    ];
    // The default logger runs in each service's directory, and every other script in its own.
    if name != DEFAULT_LOG_SCRIPT
        && let Some(directory) = file.parent()
    {
        variables.push(("PWD", directory.as_os_str().as_bytes()));
        variables.push(("0", own_name.as_os_str().as_bytes()));
    }
    script.analyse(&Start {
        variables: &variables,
        doubt: Doubt::Unknown,
    })
}

/// The programs that the script would certainly fail to find.
fn missing_programs(script: &Script, home: &Path, name: &str) -> Vec<OsString> {
    let mut missing = Vec::new();
    if let Some(interpreter) = &script.sought_interpreter {
        let interpreter = OsStr::from_bytes(interpreter);
        let is_missing = match home.join(name).parent() {
            _ if !is_path(interpreter) || Path::new(interpreter).is_absolute() => {
                !is_on_path(interpreter)
            }
            Some(directory) if name != DEFAULT_LOG_SCRIPT => {
                !is_on_path(directory.join(interpreter).as_os_str())
            }
            _ => false,
        };
        if is_missing {
            missing.push(interpreter.to_owned());
        }
    }
    if !script.is_shell {
        return missing;
    }
    for command in analyse(script, home, name).commands {
        if let [Some(verb), Some(program), ..] = &command.words[..]
            && verb == b"exec"
            && !program.starts_with(b"-")
            && !command.is_guarded_by_test_of(program)
        {
            let program = OsStr::from_bytes(program);
            if !missing.iter().any(|known| known == program) && !may_find(&command, program) {
                missing.push(program.to_owned());
            }
        }
    }
    missing
}

/// False only if `command` would certainly not find `program`.
fn may_find(command: &Command, program: &OsStr) -> bool {
    let may_be_at = |path: &Path| match &command.directory {
        _ if path.is_absolute() => is_on_path(path.as_os_str()),
        Some(directory) => is_on_path(
            Path::new(OsStr::from_bytes(directory))
                .join(path)
                .as_os_str(),
        ),
        None => true,
    };
    if is_path(program) {
        return may_be_at(Path::new(program));
    }
    let Some(search_path) = &command.search_path else {
        return true;
    };
    env::split_paths(OsStr::from_bytes(search_path))
        .any(|directory| may_be_at(&directory.join(program)))
}

fn check_modes(name: &OsStr, findings: &mut Findings) {
    for (file, what) in [(".", "in its directory"), ("service.conf", "service.conf")] {
        if is_world_writable(&Path::new(name).join(file)) {
            findings.error(
                name,
                format_args!("anyone may write {what}; use 'chmod o-w' on it"),
            );
        }
    }
}

fn is_world_writable(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.mode() & WORLD_WRITABLE != 0)
}
