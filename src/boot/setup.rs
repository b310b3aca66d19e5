//! perp-setup: creates a base directory from which perpboot can start, and adds perpboot to the
//! init's configuration.

use std::env;
use std::ffi::OsString;
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use clap::Parser;

use super::init_hook;
use super::progress::report_progress;
use crate::base::{self, BOOT_DIRECTORY, CONTROL_DIRECTORY};
use crate::cli::{CliResult, CommandLine, Exit, Failure, Program};
use crate::error::{Context, SystemError};
use crate::sys::environment::non_empty;
use crate::text::{escaped, shell_word};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("perp-setup");

const USAGE: &str = "perp-setup [-hV] [basedir [ctldir]]";

const NOTES: &str = "\
The defaults are $PERP_BASE, else /etc/perp, and $PERP_CTL, else /var/run/perp.
It adds to /etc/inittab or /etc/rc.local, unless $NO_INIT or $DESTDIR is set.
It starts nothing, and keeps the base's existing files.";

/// Prepare a base directory, and have perpboot started at boot.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// The base directory, and where its control files go
    #[arg(trailing_var_arg = true, num_args = 1.., value_names = ["BASEDIR", "CTLDIR"])]
    operands: Vec<OsString>,
}

const DEFAULT_CONTROL: &str = "/var/run/perp";
const DEFAULT_PROGRAMS_DIRECTORY: &str = "/usr/sbin";

/// In the templates, this text stands for the directory that holds the suite's programs.
const PLACEHOLDER: &str = "@SBIN@";

const DATA_MODE: u32 = 0o644;
const SCRIPT_MODE: u32 = 0o755;

/// A file that is installed in `.boot`.
struct BootFile {
    name: &'static str,
    mode: u32,
    template: &'static str,
}

const BOOT_FILES: [BootFile; 3] = [
    BootFile {
        name: "rlimit.conf",
        mode: DATA_MODE,
        template: include_str!("templates/rlimit.conf"),
    },
    BootFile {
        name: "rc.perp",
        mode: SCRIPT_MODE,
        template: include_str!("templates/rc.perp"),
    },
    BootFile {
        name: "rc.log",
        mode: SCRIPT_MODE,
        template: include_str!("templates/rc.log"),
    },
];

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        // perp 2.07's perp-setup exits 1 on failure, not 111 as the other programs do, and scripts
        // rely on that.
        match set_up(&self.operands) {
            Ok(()) => Ok(Exit::Success),
            Err(failure) => {
                failure.report();
                Ok(Exit::Negative)
            }
        }
    }
}

fn set_up(operands: &[OsString]) -> Result<(), Failure> {
    let mut operands = operands.iter();
    let base = base::from_operand(operands.next());
    let control = match operands.next() {
        Some(path) if !path.is_empty() => path.clone(),
        _ => non_empty("PERP_CTL").unwrap_or_else(|| DEFAULT_CONTROL.into()),
    };
    let staging = non_empty("DESTDIR").map(PathBuf::from);
    let destination = match &staging {
        Some(root) => root.join(base.strip_prefix("/").unwrap_or(&base)),
        None => base.clone(),
    };
    let programs =
        programs_directory(staging.as_deref()).unwrap_or_else(|| DEFAULT_PROGRAMS_DIRECTORY.into());

    let boot = destination.join(BOOT_DIRECTORY);
    DirBuilder::new()
        .recursive(true)
        .mode(0o755)
        .create(&boot)
        .context(format_args!("cannot make {}", escaped(&boot)))?;
    link_control(&destination.join(CONTROL_DIRECTORY), &control)?;
    for file in BOOT_FILES {
        let pieces: Vec<_> = file
            .template
            .split(PLACEHOLDER)
            .map(str::as_bytes)
            .collect();
        let content = pieces.join(&shell_word(programs.as_os_str())[..]);
        install(boot.join(file.name), file.mode, &content)?;
    }
    if staging.is_some() || non_empty("NO_INIT").is_some() {
        report_progress("the init's configuration was not changed");
        return Ok(());
    }
    init_hook::install(&programs.join("perpboot"), &base::absolute(base)?)
}

/// The directory of this program, as the target system will see it. `staging` is `$DESTDIR`.
fn programs_directory(staging: Option<&Path>) -> Option<PathBuf> {
    let mut own = env::current_exe().ok()?;
    if let Some(root) = staging {
        let below_root = own.strip_prefix(root.canonicalize().ok()?).ok()?;
        own = Path::new("/").join(below_root);
    }
    Some(own.parent()?.to_owned())
}

fn link_control(link: &Path, target: &OsString) -> Result<(), SystemError> {
    if link.symlink_metadata().is_ok() {
        report_progress(format_args!("kept {}", escaped(link)));
        return Ok(());
    }
    symlink(target, link).context(format_args!("cannot make the link {}", escaped(link)))?;
    report_progress(format_args!(
        "linked {} to {}",
        escaped(link),
        escaped(target)
    ));
    Ok(())
}

/// Writes a file. If one exists at `path`, it is kept, and the content goes to `PATH.new`, which is
/// not executable.
fn install(mut path: PathBuf, mut mode: u32, content: &[u8]) -> Result<(), SystemError> {
    if path.symlink_metadata().is_ok() {
        report_progress(format_args!("kept {}", escaped(&path)));
        path.as_mut_os_string().push(".new");
        mode = DATA_MODE;
    }
    write_atomically(&path, mode, content)
        .context(format_args!("cannot write {}", escaped(&path)))?;
    report_progress(format_args!("wrote {}", escaped(&path)));
    Ok(())
}

/// Writes through a temporary file and a rename. The next run would keep a half-written script, as
/// if it were the user's own.
fn write_atomically(path: &Path, mode: u32, content: &[u8]) -> io::Result<()> {
    let temporary = path.with_file_name(".perp-setup.draft");
    let _ = fs::remove_file(&temporary);
    let mut file = File::options()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(&temporary)?;
    let mut write_and_rename = || {
        file.write_all(content)?;
        file.set_permissions(Permissions::from_mode(mode))?;
        file.sync_all()?;
        fs::rename(&temporary, path)
    };
    let result = write_and_rename();
    if result.is_err() {
        let _ = fs::remove_file(&temporary);
    }
    result
}
