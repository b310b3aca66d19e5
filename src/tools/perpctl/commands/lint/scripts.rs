//! The checks that `perpctl lint` makes on a service's scripts and on file permissions.

use std::ffi::{OsStr, OsString};
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::{env, fs};

use super::entries::BaseEntry;
use super::findings::Findings;
use crate::definition::diagnosis::precheck;
use crate::definition::layout::{SETTINGS_FILE, Stage, has_entry};
use crate::definition::settings::Ready;
use crate::definition::shell::{Analysis, BranchMerge, InitialState, ScriptCommand, ShellScript};
use crate::definition::{DEFAULT_LOG_SCRIPT, Layout};
use crate::exec::{DEFAULT_PATH, contains_slash, is_on_path};
use crate::text::{escaped, positions_of};

const WORLD_WRITABLE: u32 = 0o002;

/// Checks every script of a service that perpd would run, and the permissions of its files.
pub(super) fn check_scripts(entry: &BaseEntry, directory: BorrowedFd, findings: &mut Findings) {
    let name = &*entry.name;
    let service_path = Path::new(name);
    let main = entry.layout.main_script(Stage::Startup);
    check_script(name, directory, service_path, main.name, findings);
    if let Ok(settings) = &entry.settings
        && (settings.ready == Ready::Check || settings.health_interval().is_some())
    {
        let check = entry.layout.check_script();
        check_script(name, directory, service_path, check.name, findings);
    }
    for script in entry.layout.optional_scripts() {
        if has_entry(service_path, script.name) {
            check_script(name, directory, service_path, script.name, findings);
        }
    }
    check_modes(name, findings);
    // In perp's layout one script serves for both the start and the reset.
    if main.layout == Layout::Perp
        && let Some(script) = ShellScript::read(directory, main.name)
        && script.is_shell
        && !analyse(&script, service_path, main.name).may_use_first_argument
    {
        findings.error(
            name,
            "rc.main ignores $1, so it runs its program as the reset too, where a stop does not reach it; \
             add the line: [ \"$1\" = start ] || exit 0",
        );
    }
}

/// Checks one script of the service `name`. `directory` is an open descriptor of `service_path`.
pub(super) fn check_script(
    name: &OsStr,
    directory: BorrowedFd,
    service_path: &Path,
    script: &str,
    findings: &mut Findings,
) {
    let defect = precheck(directory, Path::new(script));
    if let Some(defect) = &defect {
        findings.error(name, format_args!("{script} {defect}; {}", defect.remedy()));
    }
    if is_world_writable(&service_path.join(script)) {
        findings.error(
            name,
            format_args!(
                "anyone may write {script}, and so run programs as perpd's user; use 'chmod o-w' on it"
            ),
        );
    }
    let Some(text) = ShellScript::read(directory, script) else {
        return;
    };
    if text.is_shell
        && defect.is_none()
        && fs::read(service_path.join(script))
            .is_ok_and(|bytes| positions_of("\r\n", &bytes).next().is_some())
    {
        findings.warning(
            name,
            format_args!(
                "{script} has lines that end in a carriage return; save it with LF line endings"
            ),
        );
    }
    for program in missing_programs(&text, service_path, script) {
        let program = escaped(&program);
        findings.warning(
            name,
            format_args!(
                "{script} runs {program}, which was not found; install it, or correct its name"
            ),
        );
    }
}

/// Analyses the script `name` of the service at `service_path`, as if perpd had started it with
/// this process's `PATH`.
fn analyse(script: &ShellScript, service_path: &Path, name: &str) -> Analysis {
    let base = env::current_dir().unwrap_or_default();
    let file = base.join(service_path).join(name);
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
    script.analyse(&InitialState {
        variables: &variables,
        branch_merge: BranchMerge::Unknown,
    })
}

/// Returns the programs that the script would certainly fail to find.
fn missing_programs(script: &ShellScript, service_path: &Path, name: &str) -> Vec<OsString> {
    let mut missing = Vec::new();
    if let Some(interpreter) = &script.env_interpreter {
        let interpreter = OsStr::from_bytes(interpreter);
        if !may_find_interpreter(interpreter, service_path, name) {
            missing.push(interpreter.to_owned());
        }
    }
    if !script.is_shell {
        return missing;
    }
    for command in analyse(script, service_path, name).commands {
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

/// False only if the script `name` would certainly not find the `interpreter` that it gives to
/// `env`.
fn may_find_interpreter(interpreter: &OsStr, service_path: &Path, name: &str) -> bool {
    if !contains_slash(interpreter) || Path::new(interpreter).is_absolute() {
        return is_on_path(interpreter);
    }
    // A relative path starts at the working directory, which for the default logger is unknown.
    if name == DEFAULT_LOG_SCRIPT {
        return true;
    }
    match service_path.join(name).parent() {
        Some(directory) => is_on_path(directory.join(interpreter).as_os_str()),
        None => true,
    }
}

/// False only if `command` would certainly not find `program`.
fn may_find(command: &ScriptCommand, program: &OsStr) -> bool {
    let may_be_at = |path: &Path| match &command.directory {
        _ if path.is_absolute() => is_on_path(path.as_os_str()),
        Some(directory) => is_on_path(
            Path::new(OsStr::from_bytes(directory))
                .join(path)
                .as_os_str(),
        ),
        None => true,
    };
    if contains_slash(program) {
        return may_be_at(Path::new(program));
    }
    let Some(search_path) = &command.search_path else {
        return true;
    };
    env::split_paths(OsStr::from_bytes(search_path))
        .any(|directory| may_be_at(&directory.join(program)))
}

/// Reports a directory or a `service.conf` that anyone may write.
pub(super) fn check_modes(name: &OsStr, findings: &mut Findings) {
    for (file, what) in [(".", "in its directory"), (SETTINGS_FILE, SETTINGS_FILE)] {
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
