//! A root directory in a scratch folder, entered in namespaces of its own.

use std::fs;
use std::path::Path;
use std::process::Command;

use nix::unistd::geteuid;

use crate::support::{Shell, program};

/// The directory of the perp programs inside the scratch root.
pub const PROGRAMS: &str = "/opt/perp";

/// The script that enters the scratch root. It mounts the machine's programs and libraries
/// read-only, but leaves `/sbin` to the test.
const ENTER: &str = r#"
for name in usr bin lib lib32 lib64; do
    if [ -L "/$name" ]; then
        [ -L "$name" ] || cp -P "/$name" .
    elif [ -d "/$name" ]; then
        mkdir -p "$name"
        mount --rbind "/$name" "$name"
        mount -o remount,bind,ro "$name"
    fi
done
mount --bind "$1" opt/perp
mount -o remount,bind,ro opt/perp
mount --bind /dev/null dev/null
mount -t proc proc proc
exec env -i PATH=/opt/perp:/usr/sbin:/usr/bin:/sbin:/bin chroot . /bin/sh -ec "$2"
"#;

/// The user ids that exist inside.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Users {
    /// Only uid 0 exists, and it has no privilege outside the namespace.
    OnlyRoot,
    /// All uids exist if the test runs as root. Otherwise only uid 0 does.
    AllIfPossible,
}

pub struct ScratchRoot {
    /// The directory of this shell becomes `/`.
    pub sh: Shell,
}

impl ScratchRoot {
    pub fn new() -> Self {
        let sh = Shell::new();
        sh.output(
            "umask 22; mkdir -p dev etc opt/perp proc run sbin tmp var/log; ln -s ../run var/run",
        );
        sh.write("dev/null", "");
        sh.write("dev/console", "");
        sh.write("etc/passwd", "root:x:0:0::/:/bin/sh\n");
        sh.write("etc/group", "root:x:0:\n");
        Self { sh }
    }

    /// Copies the program `name` from the test's own `PATH` to `destination` in the scratch root.
    #[track_caller]
    pub fn install(&self, name: &str, destination: &str) {
        let search_path = std::env::var_os("PATH").unwrap();
        let mut candidates =
            std::env::split_paths(&search_path).map(|directory| directory.join(name));
        let Some(file) = candidates.find(|file| file.is_file()) else {
            panic!("{name} is not on PATH")
        };
        self.sh
            .write_with_mode(destination, fs::read(file).unwrap(), 0o755);
    }

    /// Runs `line` as process 1 of a new PID namespace. Nothing in there outlives the command.
    pub fn command(&self, users: Users, line: &str) -> Command {
        let mut command = self.sh.command("exec \"$@\"");
        command.args(["sh", "unshare"]);
        if users == Users::OnlyRoot || !geteuid().is_root() {
            command.arg("--map-root-user");
        }
        command.args([
            "--mount",
            "--pid",
            "--net",
            "--ipc",
            "--uts",
            "--fork",
            "--kill-child",
        ]);
        command.args(["/bin/sh", "-ec", ENTER, "sh"]);
        command
            .arg(program("perpd").parent().unwrap_or(Path::new(".")))
            .arg(line);
        command
    }
}
