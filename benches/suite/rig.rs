//! A scratch base of trivial services, and the two ways to start them.

use std::fs::{self, Permissions};
use std::io::{self, PipeReader, Read};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

pub struct Base {
    pub directory: TempDir,
    pub services: Vec<PathBuf>,
}

impl Base {
    pub fn new(count: usize) -> Self {
        let directory = TempDir::with_prefix("perp-bench-").unwrap();
        let program = directory.path().join(".service");
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/suite/service.c");
        assert!(
            Command::new("cc")
                .args(["-O2", "-static", source, "-o"])
                .arg(&program)
                .status()
                .unwrap()
                .success()
        );
        let services: Vec<_> =
            (0..count).map(|number| directory.path().join(format!("s{number:05}"))).collect();
        for service in &services {
            fs::create_dir(service).unwrap();
            symlink(&program, service.join("rc.main")).unwrap();
            fs::set_permissions(service, Permissions::from_mode(0o1755)).unwrap();
        }
        Self { directory, services }
    }

    /// How long `posix_spawn` in a loop takes to have them all running.
    pub fn spawn_loop(&self) -> Duration {
        let (mut starts, output) = io::pipe().unwrap();
        let began = Instant::now();
        let spawn = |service: &PathBuf| {
            let mut command = Command::new(service.join("rc.main"));
            command.arg("start").current_dir(service).stdout(output.try_clone().unwrap()).spawn().unwrap()
        };
        let mut children: Vec<_> = self.services.iter().map(spawn).collect();
        starts.read_exact(&mut vec![0; children.len()]).unwrap();
        let took = began.elapsed();
        children.iter_mut().for_each(|child| child.kill().unwrap());
        children.iter_mut().for_each(|child| drop(child.wait()));
        took
    }

    /// Returns once they are all running.
    pub fn supervise(&self, programs: &Path) -> Daemon {
        self.supervise_with(programs, &[])
    }

    pub fn supervise_with(&self, programs: &Path, options: &[&str]) -> Daemon {
        let (mut starts, output) = io::pipe().unwrap();
        let began = Instant::now();
        let mut perpd = Command::new(programs.join("perpd"));
        let child = perpd
            .args(options)
            .arg(self.directory.path())
            .stdout(output)
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        drop(perpd);
        starts.read_exact(&mut vec![0; self.services.len()]).unwrap();
        Daemon { child, starts, start_up: began.elapsed() }
    }
}

pub struct Daemon {
    child: Child,
    starts: PipeReader,
    pub start_up: Duration,
}

impl Daemon {
    /// Taken once it has settled.
    pub fn private_kilobytes(&self) -> f64 {
        thread::sleep(Duration::from_millis(500));
        let maps = fs::read_to_string(format!("/proc/{}/smaps_rollup", self.child.id())).unwrap();
        let line = maps.lines().find_map(|line| line.strip_prefix("Anonymous:")).unwrap();
        line.trim_end_matches("kB").trim().parse().unwrap()
    }

    /// From a KILL, through the reset, until the service runs again.
    pub fn restart(&mut self, service: perp::proto::Pid) -> Duration {
        let began = Instant::now();
        kill(Pid::from_raw(service.get().cast_signed()), Signal::SIGKILL).unwrap();
        self.starts.read_exact(&mut [0]).unwrap();
        began.elapsed()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = kill(Pid::from_raw(self.child.id().cast_signed()), Signal::SIGTERM);
        let _ = self.child.wait();
    }
}
