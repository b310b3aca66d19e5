//! A scratch base directory, with methods that create services in it and run programs on it.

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

use super::{RunResult, Service, nix_pid, procfs, program};

/// The user and group `nobody`, which need no entry in any database.
const NOBODY: u32 = 65534;

/// A base directory inside a temporary directory, which is removed when the test ends.
pub struct Base {
    /// The temporary directory. It also holds files that do not belong in the base, such as `perpd.log`.
    pub scratch: TempDir,
    /// The absolute path of the base directory.
    pub path: PathBuf,
    /// True if scripts may outlive their perpd, and so must be found and killed at the end.
    has_orphans: AtomicBool,
}

impl Base {
    pub fn new() -> Self {
        Self::at("base")
    }

    /// Creates the base at a given path below the temporary directory.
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

    /// Creates an active service whose main process runs the shell code `start`. Its reset does nothing.
    pub fn service(&self, name: impl AsRef<OsStr>, start: &str) -> Service {
        self.directory(name).main(start, ":")
    }

    /// Creates an active service directory with nothing in it.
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

    /// Returns a command for any program. `PERP_BASE` is set, so that nothing uses the machine's own base.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .current_dir(self.scratch.path())
            .env("PERP_BASE", &self.path)
            .env_remove("PERPLS_COLORS");
        command
    }

    /// Returns a command for one of the built programs.
    pub fn tool(&self, name: &str) -> Command {
        self.command(program(name))
    }

    /// Runs one of the built programs to its end. The command line is split at spaces, without a shell.
    #[track_caller]
    pub fn run(&self, line: &str) -> RunResult {
        let mut words = line.split(' ');
        RunResult::of(self.tool(words.next().unwrap()).args(words))
    }

    /// Returns a command that runs a line of shell, such as `ulimit -n 64`, and then executes perpd.
    pub fn perpd_after(&self, shell: &str) -> Command {
        let mut command = self.command("sh");
        command
            .arg("-c")
            .arg(format!("{shell}; exec \"$@\""))
            .arg("sh")
            .arg(program("perpd"));
        command
    }

    /// Copies a built program into the temporary directory, and returns an `unprivileged` command for it.
    pub fn unprivileged_tool(&self, name: &str) -> Command {
        // The unprivileged user may have no access to the build directory.
        let copy = self.scratch.path().join(name);
        write_file(&copy, &fs::read(program(name)).unwrap(), 0o755);
        self.unprivileged(copy)
    }

    /// Returns a command that runs as a user to whom permissions and limits apply: `nobody` if the
    /// tests run as root, and otherwise the current user.
    pub fn unprivileged(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.command(program);
        if Uid::effective().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    /// Opens `perpd.log` for appending. Every perpd of this base writes its stderr there.
    pub fn daemon_log(&self) -> File {
        File::options()
            .append(true)
            .create(true)
            .open(self.scratch.path().join("perpd.log"))
            .unwrap()
    }

    /// Arranges for scripts that outlive their perpd to be killed when the test ends.
    pub fn expect_orphans(&self) {
        self.has_orphans.store(true, Relaxed);
    }

    /// Returns the running scripts that any perpd of this base has started, and their descendants.
    /// Such a process is recognized by its environment.
    pub fn scripts(&self) -> Vec<Pid> {
        let mark = format!("PERP_BASE={}\0", self.path.display());
        let is_ours = |environment: String| {
            environment.contains(&mark) && environment.contains("PERP_SVPID=")
        };
        procfs::all()
            .filter(|&pid| is_ours(procfs::file(pid, "environ")))
            .collect()
    }

    /// Kills the scripts if orphans are expected. Returns true if any was found.
    pub(super) fn kill_orphans(&self) -> bool {
        if !self.has_orphans.load(Relaxed) {
            return false;
        }
        let orphans = self.scripts();
        for &pid in &orphans {
            let _ = kill(nix_pid(pid), Signal::SIGKILL);
        }
        !orphans.is_empty()
    }

    /// Makes the unprivileged user the owner of everything that is in the base so far.
    pub fn chown_to_unprivileged_user(&self) {
        if Uid::effective().is_root() {
            let mut chown = self.command("chown");
            chown.args(["-R", &NOBODY.to_string()]).arg(&self.path);
            assert_eq!(RunResult::of(&mut chown).code, 0);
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

/// Creates or atomically replaces a file.
///
/// A child process does the writing. If the file were open in this process, a child that another
/// test is just starting could inherit it, and executing the file would then fail with ETXTBSY.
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
