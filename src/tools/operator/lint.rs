//! `lint`: what would keep definitions from working, with the remedies. It runs nothing.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::rc::Rc;

use nix::fcntl::AT_FDCWD;

use super::{complain, enter, operands};
use crate::base;
use crate::cli::{self, Arguments, Exit, Outcome};
use crate::definition::diagnosis::foresee;
use crate::definition::reading::{Trouble, read_defaults, read_settings};
use crate::definition::settings::{Ready, Settings};
use crate::definition::shell::Script;
use crate::definition::{DEFAULT_LOG_SCRIPT, Layout, cycles};
use crate::invocation::{is_on_path, is_path};
use crate::proto::ServiceKey;
use crate::sys::descriptors::hold_directory;
use crate::text::{Cause, Context, shown};
use crate::tools::{line, operand};

const WORLD_WRITABLE: u32 = 0o002;

#[derive(Default)]
struct Findings {
    text: Vec<u8>,
    has_error: bool,
}

impl Findings {
    fn error(&mut self, name: &OsStr, problem: impl std::fmt::Display) {
        self.has_error = true;
        self.text.extend(line("error: ", name, format_args!(": {problem}")));
    }

    fn warning(&mut self, name: &OsStr, problem: impl std::fmt::Display) {
        self.text.extend(line("warning: ", name, format_args!(": {problem}")));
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
        let layout = if !has("rc.main") && has("run") { Layout::Foreign } else { Layout::Perp };
        let held = hold_directory(name).map_err(|errno| format!("cannot open it: {}", Cause(errno)));
        let settings = held.and_then(|it| read_settings(it.as_fd(), layout, defaults).map_err(in_words));
        Self {
            name: name.to_owned(),
            key: directory.into(),
            is_active: base::is_active(directory),
            layout,
            settings,
        }
    }

    fn needs(&self) -> &[Rc<OsStr>] {
        self.settings.as_ref().map_or(&[], |settings| &settings.needs)
    }
}

fn in_words(trouble: Trouble) -> String {
    match trouble {
        Trouble::Malformed(error) => error.to_string(),
        Trouble::Shortage(errno) => format!("cannot read its settings: {}", Cause(errno)),
    }
}

pub(super) fn run(arguments: &Arguments) -> Outcome {
    let site = enter(arguments)?;
    let (mut findings, shared) = (Findings::default(), OsStr::new(".default"));
    let defaults =
        Rc::new(read_defaults().map_err(|it| findings.error(shared, in_words(it))).unwrap_or_default());
    if Path::new(DEFAULT_LOG_SCRIPT).symlink_metadata().is_ok() {
        check_script(shared, AT_FDCWD, Path::new(""), DEFAULT_LOG_SCRIPT, &mut findings);
    }

    let mut names =
        base::visible_names(Path::new(".")).context(format_args!("cannot read {}", site.described()))?;
    names.sort_unstable();
    let read = |name: &OsString| Some(Entry::read(name, &operand::examine(name).ok()?, &defaults));
    let all: Vec<_> = names.iter().filter_map(read).collect();
    let web = Web::new(&all);

    let (mut checked, mut has_strays) = (0, false);
    if operands(arguments).len() == 0 {
        let is_meant = |entry: &&Entry| {
            entry.is_active
                || ["rc.main", "run", "service.conf"]
                    .iter()
                    .any(|file| Path::new(&entry.name).join(file).symlink_metadata().is_ok())
        };
        checked = all.iter().filter(is_meant).map(|entry| check(entry, &web, &mut findings)).count();
    }
    for name in operands(arguments) {
        match operand::examine_or_suggest(name) {
            Ok(directory) => check(&Entry::read(name, &directory, &defaults), &web, &mut findings),
            Err(problem) => {
                complain(name, problem);
                has_strays = true;
            }
        }
        checked += 1;
    }
    cli::print(&findings.text)?;
    if !findings.has_error && !has_strays && !arguments.flag("quiet") {
        let plural = if checked == 1 { "" } else { "s" };
        cli::remark(format!("no error in {checked} service{plural} of {}\n", site.described()).as_bytes());
    }
    Ok(match (has_strays, findings.has_error) {
        (true, _) => Exit::System,
        (false, true) => Exit::No,
        (false, false) => Exit::Success,
    })
}

/// Who needs whom, in the whole base.
struct Web<'a> {
    /// In the order of their names.
    all: &'a [Entry],
    /// Spelt out, for each service whose needs lead back to it.
    cycles: BTreeMap<ServiceKey, Rc<str>>,
}

impl<'a> Web<'a> {
    fn new(all: &'a [Entry]) -> Self {
        let mut web = Self { all, cycles: BTreeMap::new() };
        let edges: Vec<Vec<_>> =
            all.iter().map(|it| it.needs().iter().filter_map(|need| web.place(need)).collect()).collect();
        let (component, mut spelt) = (cycles::components(&edges), BTreeMap::new());
        for (place, entry) in all.iter().enumerate() {
            let cycle = spelt.entry(component[place]).or_insert_with(|| {
                let names: Vec<_> =
                    cycles::cycle_near(place, &edges, &component)?.iter().map(|&it| &all[it].name).collect();
                Some(Rc::<str>::from(cycles::spell(&names)))
            });
            web.cycles.extend(cycle.clone().map(|cycle| (entry.key, cycle)));
        }
        web
    }

    fn place(&self, name: &OsStr) -> Option<usize> {
        self.all.binary_search_by(|entry| (*entry.name).cmp(name)).ok()
    }
}

fn check(entry: &Entry, web: &Web, findings: &mut Findings) {
    let name = &*entry.name;
    if let Ok(directory) = hold_directory(name) {
        check_scripts(entry, directory.as_fd(), findings);
    }
    if let Err(problem) = &entry.settings {
        findings.error(name, problem);
    }
    for need in entry.needs() {
        match web.place(need).map(|place| &web.all[place]) {
            None => findings.error(
                name,
                format_args!(
                    "it needs {}, which is not in the base; {}",
                    shown(&**need),
                    operand::suggestion(need)
                ),
            ),
            Some(other) if entry.is_active && !other.is_active => {
                findings.warning(
                    name,
                    format_args!(
                        "it needs {}, which is not active; 'perpctl start' activates both",
                        shown(&**need)
                    ),
                );
            }
            Some(_) => {}
        }
    }
    if let Some(cycle) = web.cycles.get(&entry.key) {
        findings.error(
            name,
            format_args!("needs form a cycle: {cycle}; take one of these out of 'needs' in its service.conf"),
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
        Layout::Foreign => ("run", "check", &["finish", "log/run", "log/finish", "rc.log"]),
    };
    let is_checked =
        entry.settings.as_ref().is_ok_and(|it| it.ready == Ready::Check || it.health_interval().is_some());
    let present = optional.iter().copied().filter(|script| home.join(script).symlink_metadata().is_ok());
    for script in [main].into_iter().chain(is_checked.then_some(check)).chain(present) {
        check_script(name, directory, home, script, findings);
    }
    if is_world_writable(&home.join("service.conf")) {
        findings.error(name, "anyone may write service.conf; use 'chmod o-w' on it");
    }
    if entry.layout == Layout::Perp
        && Script::read(directory, main).is_some_and(|it| it.is_shell && !it.may_use_first_argument())
    {
        findings.error(
            name,
            "rc.main ignores $1, so it runs its program as the reset too, where a stop does not reach it; \
             add the line: [ \"$1\" = start ] || exit 0",
        );
    }
}

/// `directory` and `home` are the same place.
fn check_script(name: &OsStr, directory: BorrowedFd, home: &Path, script: &str, findings: &mut Findings) {
    if let Some(defect) = foresee(directory, Path::new(script)) {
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
    let reading =
        Script::read(directory, script).filter(|it| it.is_shell).map(|it| it.run(&[])).unwrap_or_default();
    for command in &reading.commands {
        let [Some(verb), Some(program), ..] = &command[..] else { continue };
        let program = OsStr::from_bytes(program);
        // What a script has done to its PATH or its directory is beyond this reading.
        let is_plain = if is_path(program) {
            Path::new(program).is_absolute()
        } else {
            !reading.variables.contains_key(&b"PATH"[..])
        };
        if verb == b"exec" && is_plain && !program.as_bytes().starts_with(b"-") && !is_on_path(program) {
            findings.warning(
                name,
                format_args!(
                    "{script} runs {}, which is not to be found here; install it, or correct its name",
                    shown(program)
                ),
            );
        }
    }
}

fn is_world_writable(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.mode() & WORLD_WRITABLE != 0)
}
