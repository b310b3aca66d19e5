//! Guards that kill a background process and all its descendants, however the test ends.

use std::process::{Child, Command, ExitStatus};

use nix::sys::signal::{Signal, kill, killpg};
use perp::proto::Pid;

use super::{nix_pid, procfs, wait_for};

/// A child process of the test that runs in the background.
pub struct Job {
    pub child: Child,
}

impl Job {
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        Self {
            child: command.spawn().unwrap(),
        }
    }

    pub fn pid(&self) -> Pid {
        Pid::new(self.child.id()).unwrap()
    }

    pub fn signal(&self, signal: Signal) {
        kill(nix_pid(self.pid()), signal).unwrap();
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Sends SIGTERM, and asserts that the process exits 0.
    #[track_caller]
    pub fn terminate(&mut self) {
        self.signal(Signal::SIGTERM);
        assert_eq!(self.await_exit().code(), Some(0));
    }

    pub fn signal_group(&self, signal: Signal) {
        killpg(nix_pid(self.pid()), signal).unwrap();
    }

    #[track_caller]
    pub fn await_exit(&mut self) -> ExitStatus {
        wait_for(|| self.child.try_wait().unwrap())
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            kill_tree(self.pid());
            let _ = self.child.wait();
        }
    }
}

/// A process that is not a child of the test, such as a daemon or a service's worker.
/// Dropping the guard kills the process and its descendants.
pub struct ProcessGuard(pub Pid);

impl ProcessGuard {
    pub fn signal(&self, signal: Signal) {
        kill(nix_pid(self.0), signal).unwrap();
    }

    /// Waits for the process to exit. The guard then sends no signal, because the pid may be reused.
    #[track_caller]
    pub fn await_end(self) {
        super::until(|| !procfs::is_alive(self.0));
        std::mem::forget(self);
    }
}

impl Drop for ProcessGuard {
    fn drop(&mut self) {
        kill_tree(self.0);
    }
}

/// Sends SIGSTOP, and waits until the process has stopped.
#[track_caller]
pub fn suspend(process: Pid) {
    kill(nix_pid(process), Signal::SIGSTOP).unwrap();
    super::until(|| procfs::is_stopped(process));
}

/// Kills a process and its descendants. Each is stopped first, so that it can neither fork nor
/// reap a child while its children are being listed.
fn kill_tree(root: Pid) {
    let _ = kill(nix_pid(root), Signal::SIGSTOP);
    for child in procfs::children(root) {
        kill_tree(child);
    }
    let _ = kill(nix_pid(root), Signal::SIGKILL);
}
