//! A scratch base directory, and the services in it.

use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Uid;
use perp::proto::Pid;
use tempfile::TempDir;

use super::{Ran, Service, for_nix, procfs, program};

/// The user and group `nobody`, which need no entry in any database.
const NOBODY: u32 = 65534;

pub struct Base {
    pub scratch: TempDir,
    pub path: PathBuf,
    has_orphans: AtomicBool,
}

impl Base {
    pub fn new() -> Self {
        Self::at("base")
    }

    pub fn at(relative: impl AsRef<Path>) -> Self {
        let scratch = TempDir::with_prefix("perp-test-").unwrap();
        chmod(scratch.path(), 0o755);
        let path = scratch.path().canonicalize().unwrap().join(relative);
        fs::create_dir_all(&path).unwrap();
        chmod(&path, 0o755);
        Self {
            scratch,
            path,
            has_orphans: AtomicBool::new(false),
        }
    }

    /// An active service whose start runs `start`, and whose reset does nothing.
    pub fn service(&self, name: impl AsRef<OsStr>, start: &str) -> Service {
        self.directory(name).main(start, ":")
    }

    /// An active directory with nothing in it.
    pub fn directory(&self, name: impl AsRef<OsStr>) -> Service {
        let service = Service {
            path: self.path.join(name.as_ref()),
        };
        fs::create_dir(&service.path).unwrap();
        service.set_active(true);
        service
    }

    /// Creates `count` active services, named `copy0000` and up, with the same scripts as `model`.
    pub fn copies(&self, model: &Service, count: usize) -> Vec<Service> {
        let mut copies = Vec::new();
        for number in 0..count {
            let service = Service {
                path: self.path.join(format!("copy{number:04}")),
            };
            fs::create_dir(&service.path).unwrap();
            for script in ["rc.main", "rc.log"] {
                if model.file(script).exists() {
                    symlink(model.file(script), service.file(script)).unwrap();
                }
            }
            service.set_active(true);
            copies.push(service);
        }
        copies
    }

    /// Any program, with `$PERP_BASE` set so that nothing falls back on the machine's own base.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.scratch.path())
            .env("PERP_BASE", &self.path)
            .env_remove("PERPLS_COLORS");
        command
    }

    pub fn tool(&self, name: &str) -> Command {
        self.command(program(name))
    }

    /// Runs a command line of the suite, split at blanks.
    #[track_caller]
    pub fn run(&self, line: &str) -> Ran {
        let mut words = line.split(' ');
        Ran::of(self.tool(words.next().unwrap()).args(words))
    }

    /// perpd, after a line of shell that sets up what it inherits.
    pub fn perpd_after(&self, shell: &str) -> Command {
        let mut command = self.command("sh");
        command
            .arg("-c")
            .arg(format!("{shell}; exec \"$@\""))
            .arg("sh")
            .arg(program("perpd"));
        command
    }

    /// A program of the suite, run by a user whom permissions and limits bind.
    pub fn unprivileged_tool(&self, name: &str) -> Command {
        // The build directory may be closed to that user.
        let copy = self.scratch.path().join(name);
        write_file(&copy, &fs::read(program(name)).unwrap(), 0o755);
        self.unprivileged(copy)
    }

    pub fn unprivileged(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.command(program);
        if Uid::effective().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    /// For the stderr of each perpd in turn.
    pub fn daemon_log(&self) -> File {
        File::options()
            .append(true)
            .create(true)
            .open(self.scratch.path().join("perpd.log"))
            .unwrap()
    }

    pub fn expect_orphans(&self) {
        self.has_orphans.store(true, Relaxed);
    }

    /// The scripts that any perpd of this base has started, and their descendants.
    pub fn scripts(&self) -> Vec<Pid> {
        let mark = format!("PERP_BASE={}\0", self.path.display());
        let is_ours = |environment: String| {
            environment.contains(&mark) && environment.contains("PERP_SVPID=")
        };
        procfs::all()
            .filter(|&pid| is_ours(procfs::file(pid, "environ")))
            .collect()
    }

    /// `false` if there were none.
    pub(super) fn kill_orphans(&self) -> bool {
        if !self.has_orphans.load(Relaxed) {
            return false;
        }
        let orphans = self.scripts();
        for &pid in &orphans {
            let _ = kill(for_nix(pid), Signal::SIGKILL);
        }
        !orphans.is_empty()
    }

    /// Makes all that is in the base so far the unprivileged user's.
    pub fn give_away(&self) {
        if Uid::effective().is_root() {
            let mut chown = self.command("chown");
            chown.args(["-R", &NOBODY.to_string()]).arg(&self.path);
            assert_eq!(Ran::of(&mut chown).code, 0);
        }
    }
}

impl Drop for Base {
    fn drop(&mut self) {
        while self.kill_orphans() {}
    }
}

pub(super) fn chmod(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// Another process does the writing. Were the file open here, a child that another test is just
/// starting could hold it open too, and executing it would fail with ETXTBSY.
pub fn write_file(path: &Path, content: &[u8], mode: u32) {
    let draft = path.with_file_name(".draft");
    let mut writer = Command::new("sh")
        .args(["-c", "cat > \"$0\""])
        .arg(&draft)
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    writer.stdin.take().unwrap().write_all(content).unwrap();
    assert!(writer.wait().unwrap().success());
    chmod(&draft, mode);
    fs::rename(draft, path).unwrap();
}
