//! A program in the background, which is ended with all its descendants however its test ends.

use std::process::{Child, Command, ExitStatus};

use nix::sys::signal::{Signal, kill, killpg};
use perp::proto::Pid;

use super::{for_nix, procfs, wait_for};

pub struct Job {
    pub child: Child,
}

impl Job {
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        Self { child: command.spawn().unwrap() }
    }

    pub fn pid(&self) -> Pid {
        Pid::new(self.child.id()).unwrap()
    }

    pub fn signal_group(&self, signal: Signal) {
        killpg(for_nix(self.pid()), signal).unwrap();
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

/// Each is stopped first, so that it can neither start nor collect another.
fn kill_tree(root: Pid) {
    let _ = kill(for_nix(root), Signal::SIGSTOP);
    procfs::children(root).into_iter().for_each(kill_tree);
    let _ = kill(for_nix(root), Signal::SIGKILL);
}
