//! Tests that services outlive perpd, whether it crashes, is upgraded or runs out of resources.
//!
//! After a crash, the next perpd *adopts* the running services that are listed in the *state file*,
//! `.control/perpd.state`. In an *upgrade* (`perpctl reexec`), perpd executes a new program and
//! passes its state on in a *handover*.
//!
//! The randomized trials are short by default. `FULL=1` runs them at their full size, and `SEED`
//! chooses another random sequence.

mod adoption;
mod chaos;
mod environments;
mod exhaustion;
mod faults;
mod soak;
mod state_file;
mod upgrade;
mod windows;

use std::fs;
use std::path::PathBuf;

use crate::support::{Base, RunResult, Shell, program, write_file};

/// Returns `full` if `FULL` is set in the environment, and `short` otherwise.
fn trial_size(short: usize, full: usize) -> usize {
    if std::env::var_os("FULL").is_some() {
        full
    } else {
        short
    }
}

fn state_file(base: &Base) -> PathBuf {
    base.path.join(".control/perpd.state")
}

/// Atomically replaces the scratch copy of perpd, as a package manager would. Returns its path.
fn install(base: &Base, content: &[u8]) -> PathBuf {
    let path = base.scratch.path().join("perpd");
    write_file(&path, content, 0o755);
    path
}

/// Installs a scratch copy of the real perpd, which a test can replace later. Returns its path.
fn installed_perpd(base: &Base) -> PathBuf {
    install(base, &fs::read(program("perpd")).unwrap())
}

/// Runs a shell script in new mount and PID namespaces, and asserts that it succeeds.
///
/// The script can call `await CONDITION`. It must leave the pid of its last perpd in `$perpd`, which
/// is shut down afterwards, and should send perpd's stderr to `.log`, which is shown on a failure.
fn run_in_namespaces(sh: &Shell, script: &str) {
    sh.write(
        ".script",
        format!("await() {{ until eval \"$1\"; do sleep 0.02; done; }}\n{script}\nkill $perpd; wait $perpd"),
    );
    let line =
        "exec timeout -s KILL 60 unshare --pid --fork --kill-child --mount-proc sh -ex .script";
    let ran = RunResult::of(&mut sh.isolated(line));
    assert_eq!(ran.code, 0, "{}\n{}", ran.stderr, sh.read(".log"));
}

/// A xorshift random number generator, seeded from `SEED` in the environment.
struct Random(u64);

impl Random {
    fn new() -> Self {
        let seed: u64 = match std::env::var("SEED") {
            Ok(text) => text.parse().unwrap(),
            Err(_) => 207,
        };
        // The multiplication spreads a small seed over all bits. The state must not be zero.
        Self(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1)
    }

    fn below(&mut self, bound: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 16) as usize % bound
    }
}
