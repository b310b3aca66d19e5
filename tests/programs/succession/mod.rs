//! Services outlive perpd. With `FULL=1`, the trials by the thousand have their full size.

mod adoption;
mod chaos;
mod exhaustion;
mod faults;
mod record;
mod soak;
mod surroundings;
mod upgrade;
mod windows;

use std::fs;
use std::path::PathBuf;

use crate::support::{Base, Ran, Shell, program, write_file};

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

/// Puts a file where `installed_perpd` is, as a package manager would.
fn install(base: &Base, content: &[u8]) -> PathBuf {
    let path = base.scratch.path().join("perpd");
    write_file(&path, content, 0o755);
    path
}

/// A copy that can be replaced.
fn installed_perpd(base: &Base) -> PathBuf {
    install(base, &fs::read(program("perpd")).unwrap())
}

/// Runs a script in namespaces of its own, in which `await` waits for a condition.
fn run_in_namespaces(sh: &Shell, script: &str) {
    sh.write(
        ".script",
        format!("await() {{ until eval \"$1\"; do sleep 0.02; done; }}\n{script}\nkill $perpd; wait $perpd"),
    );
    let line =
        "exec timeout -s KILL 60 unshare --pid --fork --kill-child --mount-proc sh -ex .script";
    let ran = Ran::of(&mut sh.isolated(line));
    assert_eq!(ran.code, 0, "{}\n{}", ran.stderr, sh.read(".log"));
}

/// A xorshift generator, with the seed that `SEED` gives.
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
