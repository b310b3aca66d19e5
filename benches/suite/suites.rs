//! What differs from one supervisor to another: its directories, and its command lines.

use std::env;
use std::fmt::{self, Display};
use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

#[derive(Clone, Copy, PartialEq)]
pub enum SuiteKind {
    Ours,
    Perp,
    Nitro,
    Dinit,
    Runit,
    S6,
}

impl SuiteKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Ours => "perp-rs",
            Self::Perp => "perp 2.07",
            Self::Nitro => "nitro",
            Self::Dinit => "dinit",
            Self::Runit => "runit",
            Self::S6 => "s6",
        }
    }

    /// Returns the command line that starts the supervisor. Paths in all command lines are relative
    /// to a scratch directory, which has the services in `base`.
    pub fn daemon(self) -> &'static str {
        match self {
            Self::Ours | Self::Perp => "perpd",
            Self::Nitro => "nitro base",
            Self::Dinit => "dinit --user --quiet -d base -p socket -l /dev/stdout boot",
            Self::Runit => "runsvdir base",
            Self::S6 => "s6-svscan base",
        }
    }

    pub fn status_of_one(self) -> &'static str {
        match self {
            Self::Ours | Self::Perp => "perpstat s00000",
            Self::Nitro => "nitroctl list s00000",
            Self::Dinit => "dinitctl -p socket status s00000",
            Self::Runit => "sv status ./base/s00000",
            Self::S6 => "s6-svstat base/s00000",
        }
    }

    pub fn status_of_all(self, names: &[String]) -> Option<String> {
        match self {
            Self::Ours | Self::Perp => Some("perpls".into()),
            Self::Dinit => Some("dinitctl -p socket list".into()),
            Self::Runit => Some(format!("sv status ./base/{}", names.join(" ./base/"))),
            // s6 has no such program, and nitro 0.8 does not survive a list of 200.
            Self::Nitro | Self::S6 => None,
        }
    }

    pub fn shutdown_signal(self) -> Signal {
        if self == Self::Runit {
            Signal::SIGHUP
        } else {
            Signal::SIGTERM
        }
    }

    /// True if the supervisor runs a script after a service has exited.
    pub fn has_reset(self) -> bool {
        self != Self::Dinit
    }

    /// Defines a service for each name in `base`, with `program` as all its scripts.
    pub fn lay_out(self, base: &Path, names: &[String], program: &Path) {
        let scripts: &[&str] = match self {
            Self::Ours | Self::Perp => &["rc.main"],
            Self::Nitro | Self::Runit | Self::S6 => &["run", "finish"],
            Self::Dinit => {
                let waits: String = names
                    .iter()
                    .map(|name| format!("waits-for = {name}\n"))
                    .collect();
                fs::write(base.join("boot"), format!("type = internal\n{waits}")).unwrap();
                let text = format!(
                    "type = process\ncommand = {}\nrestart = true\n",
                    program.display()
                );
                for name in names {
                    fs::write(base.join(name), &text).unwrap();
                }
                return;
            }
        };
        for service in names.iter().map(|name| base.join(name)) {
            fs::create_dir(&service).unwrap();
            for script in scripts {
                symlink(program, service.join(script)).unwrap();
            }
            if self == Self::S6 {
                // s6 delays each restart of a service that has not reported readiness.
                fs::write(service.join("notification-fd"), "3\n").unwrap();
            }
            fs::set_permissions(service, Permissions::from_mode(0o1755)).unwrap();
        }
    }
}

/// An installed supervisor.
#[derive(Clone)]
pub struct Suite {
    pub kind: SuiteKind,
    pub programs: PathBuf,
}

impl Suite {
    /// Returns perp-rs first, and then each peer that is in one of the directories in `PEERS`.
    pub fn find_all() -> Vec<Self> {
        let peers = env::var_os("PEERS").unwrap_or_default();
        let directories: Vec<_> = env::split_paths(&peers)
            .filter(|path| !path.as_os_str().is_empty())
            .map(|path| fs::canonicalize(path).expect("a directory in PEERS does not exist"))
            .collect();
        let mut suites = vec![Self {
            kind: SuiteKind::Ours,
            programs: install_ours(),
        }];
        for kind in [
            SuiteKind::Perp,
            SuiteKind::Nitro,
            SuiteKind::Dinit,
            SuiteKind::Runit,
            SuiteKind::S6,
        ] {
            let daemon = kind.daemon().split(' ').next().unwrap();
            if let Some(directory) = directories.iter().find(|path| path.join(daemon).is_file()) {
                suites.push(Self {
                    kind,
                    programs: directory.clone(),
                });
            }
        }
        suites
    }

    /// Builds a command from a line of words. Cargo's environment is cleared, because its library
    /// path alone slows each start by a tenth.
    pub fn command(&self, line: &str, scratch: &Path) -> Command {
        let mut words = line.split(' ');
        let mut command = Command::new(self.programs.join(words.next().unwrap()));
        command
            .args(words)
            .current_dir(scratch)
            .env_clear()
            .env("PATH", &self.programs);
        command
            .env("PERP_BASE", scratch.join("base"))
            .env("NITRO_SOCK", scratch.join("socket"));
        command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        command
    }
}

/// Copies the built programs into a directory, and returns it. A file as the linker wrote it causes
/// more page faults than a copy, and the peers are installed copies too.
fn install_ours() -> PathBuf {
    let built = Path::new(env!("CARGO_BIN_EXE_perpd")).parent().unwrap();
    let installed = Path::new(env!("CARGO_TARGET_TMPDIR")).join("installed");
    fs::create_dir_all(&installed).unwrap();
    for name in [
        "perpbox",
        "perpsense",
        "perpsh",
        "perpshd",
        "runagents",
        "runcap",
    ] {
        fs::copy(built.join(name), installed.join(name)).unwrap();
    }
    let mut install = Command::new(installed.join("perpbox"));
    install.arg("--install").arg(&installed);
    assert!(install.status().unwrap().success());
    installed
}

impl Display for Suite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.kind.name())
    }
}
