//! `perpctl reexec`: a child, the *probe*, first checks that the new program can load the handover.
//! Only then is the program executed in this process.
//!
//! Supervision continues during the probe. If anything fails, up to and including the `execve`,
//! this perpd keeps running.

use std::borrow::Cow;
use std::ffi::{CStr, CString, OsStr};
use std::fs::{self, File};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::OnceLock;
use std::time::Duration;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, OFlag};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{SigSet, Signal};
use nix::unistd::{pipe2, read};

use super::handover;
use super::handover::Handover;
use crate::daemon::context::Daemon;
use crate::daemon::env::{HANDOVER_VARIABLE, variable};
use crate::daemon::log::error;
use crate::daemon::process::probe::UpgradeProbe;
use crate::daemon::{clock, signals};
use crate::definition::diagnosis::diagnose;
use crate::error::{Context, SystemError};
use crate::supervisor::MonoTime;
use crate::sys::descriptors::open_dir_path;
use crate::sys::exec::Image;
use crate::sys::process::{Exit, Pid, SignalNumber};
use crate::sys::spawn::{FdPlacement, SpawnSpec};
use crate::sys::{entry, environment};
use crate::text::duration::HumanDuration;
use crate::text::escaped;

/// The option with which the new program is probed, and the line that it must print. No release may
/// change either.
pub const PROBE_OPTION: &str = "check-state";
pub const PROBE_OK: &str = "this perpd can take over\n";

const PROBE_TIMEOUT: Duration = Duration::from_secs(10);

/// How long supervision may pause for children that still share perpd's descriptor table.
const SETTLING_TIMEOUT: Duration = Duration::from_secs(2);
const SETTLING_POLL_INTERVAL: Duration = Duration::from_millis(1);

/// The file that holds the handover on a kernel without `memfd_create`.
const SCRATCH_FILE: &str = ".control/perpd.handover";

/// Enough of a file's metadata to show that it has been replaced or written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct FileFingerprint {
    device: u64,
    inode: u64,
    len: u64,
    ctime: i64,
    ctime_nsec: i64,
}

impl FileFingerprint {
    fn of(program: &Path) -> Result<Self, SystemError> {
        let file =
            fs::metadata(program).context(format_args!("cannot examine {}", escaped(program)))?;
        Ok(Self {
            device: file.dev(),
            inode: file.ino(),
            len: file.len(),
            ctime: file.ctime(),
            ctime_nsec: file.ctime_nsec(),
        })
    }
}

/// How far an upgrade has got.
#[derive(Default)]
pub enum Upgrade {
    #[default]
    Idle,
    /// The probe is running.
    Probing {
        fingerprint: FileFingerprint,
        until: MonoTime,
        output: OwnedFd,
        /// The probe's descriptors stay open, because the child may not have taken its copies yet.
        _lent: [OwnedFd; 3],
    },
    /// The probe has passed, and perpd waits until no child shares its descriptor table. Nothing is
    /// started meanwhile.
    Settling {
        fingerprint: FileFingerprint,
        until: MonoTime,
    },
}

impl Upgrade {
    pub fn is_settling(&self) -> bool {
        matches!(self, Self::Settling { .. })
    }

    pub fn deadline(&self) -> Option<MonoTime> {
        match self {
            Self::Idle => None,
            Self::Probing { until, .. } => Some(*until),
            Self::Settling { .. } => Some(clock::now() + SETTLING_POLL_INTERVAL),
        }
    }
}

/// Takes the next step of an upgrade, and does not return if that is a successful exec. Call this
/// after the queued messages have been sent to clients. Returns true if the upgrade has failed,
/// which queues more messages.
pub fn advance(upgrade: &mut Upgrade, daemon: &mut Daemon) -> bool {
    let Err(reason) = try_to_upgrade(upgrade, daemon) else {
        return false;
    };
    if let Some(UpgradeProbe {
        pid, exit: None, ..
    }) = daemon.services.upgrade_probe.take()
    {
        let _ = pid.signal_group(Signal::SIGKILL.into());
    }
    *upgrade = Upgrade::Idle;
    error!(daemon.log, "cannot upgrade: {reason}");
    daemon.services.waiters.finish_upgrade(Err(&reason));
    true
}

fn try_to_upgrade(upgrade: &mut Upgrade, daemon: &mut Daemon) -> Result<(), String> {
    let program = escaped(&daemon.options.program);
    let wants_upgrade = daemon.services.waiters.wants_upgrade;
    if wants_upgrade && daemon.services.supervisor.is_finished() {
        return Err("its last service has stopped, and it is about to exit".to_owned());
    }
    match upgrade {
        Upgrade::Idle if wants_upgrade => {
            *upgrade = start_probe(daemon).map_err(|error| error.to_string())?;
        }
        Upgrade::Probing {
            fingerprint,
            until,
            output,
            ..
        } => {
            let probe = daemon.services.upgrade_probe.as_ref();
            if let Some(errno) = probe.and_then(|probe| probe.cannot_execute) {
                return Err(why_not_executed(daemon, errno));
            }
            if let Some(exit) = probe.and_then(|probe| probe.exit) {
                check_probe_result(exit, output)
                    .map_err(|finding| format!("{program} cannot take over: it {finding}"))?;
                daemon.services.upgrade_probe = None;
                *upgrade = Upgrade::Settling {
                    fingerprint: *fingerprint,
                    until: clock::now() + SETTLING_TIMEOUT,
                };
            } else if *until <= clock::now() {
                return Err(format!(
                    "{program} has not said within {} whether it can take over",
                    HumanDuration(PROBE_TIMEOUT)
                ));
            }
        }
        Upgrade::Idle | Upgrade::Settling { .. } => {}
    }
    match *upgrade {
        Upgrade::Settling { fingerprint, .. }
            if daemon.services.launcher.spawner.all_children_detached() =>
        {
            Err(exec_new_binary(daemon, fingerprint))
        }
        Upgrade::Settling { until, .. } if until <= clock::now() => {
            Err("a child is stuck on the way to its script, perhaps on a hung mount".to_owned())
        }
        _ => Ok(()),
    }
}

fn start_probe(daemon: &mut Daemon) -> Result<Upgrade, SystemError> {
    const CANNOT: &str = "cannot try the new program";
    let fingerprint = FileFingerprint::of(&daemon.options.program)?;
    let (_, state, directory) = write_handover(daemon)?;
    let (output, input) = pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK).context(CANNOT)?;
    let streams = [state.as_fd(), input.as_fd(), input.as_fd()];
    let program = SpawnSpec {
        path: program_path(daemon),
        arguments: CString::new(format!("--{PROBE_OPTION}"))
            .into_iter()
            .collect(),
        variables: Vec::new(),
        pid_variables: Default::default(),
        directory: directory.as_fd(),
        subdirectory: None,
        cgroup: None,
        descriptors: streams
            .into_iter()
            .zip((0..).map(FdPlacement::Number))
            .collect(),
        makes_blocking: true,
        announce_detachment: false,
    };
    let (pid, gate) = daemon
        .services
        .launcher
        .launch(program, &daemon.services.adopted_processes)
        .context(CANNOT)?;
    gate.open();
    daemon.services.upgrade_probe = Some(UpgradeProbe {
        pid,
        cannot_execute: None,
        exit: None,
    });
    Ok(Upgrade::Probing {
        fingerprint,
        until: clock::now() + PROBE_TIMEOUT,
        output,
        _lent: [state.into(), input, directory],
    })
}

/// Executes the new program in this process. Returns only if that fails, with the reason.
fn exec_new_binary(daemon: &mut Daemon, fingerprint: FileFingerprint) -> String {
    // Signals stay pending for the re-executed perpd from here on. Any that were caught but not
    // handled are raised again.
    if let Err(error) = SigSet::all().thread_block().context("cannot block signals") {
        return error.to_string();
    }
    for number in daemon.signals.pending() {
        // A process may always signal itself.
        let _ = Pid::own().signal(SignalNumber(number as u8));
    }
    let reason = execute(daemon, fingerprint).unwrap_or_else(|error| error.to_string());
    // Only invalid arguments can make this fail, and perpd cannot work with every signal blocked.
    while signals::set_usual_mask().is_err() {}
    reason
}

/// Writes the handover and calls `execve`. Both `Ok` and `Err` say why the program was not
/// executed.
fn execute(daemon: &mut Daemon, fingerprint: FileFingerprint) -> Result<String, SystemError> {
    let (handover, state, _base) = write_handover(daemon)?;
    let mut to_keep = handover.to_keep();
    to_keep.0.extend(
        daemon
            .services
            .launcher
            .spawner
            .marked_close_on_exec
            .iter()
            .copied(),
    );
    to_keep.0.push(state.as_raw_fd());
    let mut variables = Vec::new();
    for inherited in environment::variables() {
        if environment::name_of(inherited) != HANDOVER_VARIABLE.as_bytes() {
            variables.push(Cow::from(inherited));
        }
    }
    variables.push(variable(HANDOVER_VARIABLE, state.as_raw_fd()).into());
    let arguments = entry::command_line()
        .iter()
        .map(|&argument| argument.to_owned())
        .collect();
    let image = Image::new(arguments, variables);
    if FileFingerprint::of(&daemon.options.program)? != fingerprint {
        return Ok(format!(
            "{} has changed since it was tried; try again",
            escaped(&daemon.options.program)
        ));
    }
    let path = program_path(daemon);
    Ok(why_not_executed(
        daemon,
        to_keep.during(|| image.execute(path)),
    ))
}

/// Writes the handover to an unnamed file, whose offset stays at the start. Returns the handover,
/// the file, and the descriptor of the base directory that the handover refers to.
fn write_handover(daemon: &Daemon) -> Result<(Handover, File, OwnedFd), SystemError> {
    let write = || -> std::io::Result<_> {
        let file = create_unnamed_file()?;
        let base = open_dir_path(OsStr::new("."))?;
        let handover = handover::capture(daemon, base.as_fd())?;
        file.write_all_at(&handover.encode(), 0)?;
        Ok((handover, file, base))
    };
    write().context("cannot write the handover state")
}

fn create_unnamed_file() -> std::io::Result<File> {
    if let Ok(fd) = memfd_create(c"perpd.handover", MFdFlags::MFD_CLOEXEC) {
        return Ok(File::from(fd));
    }
    let _ = fs::remove_file(SCRATCH_FILE);
    let file = File::options()
        .read(true)
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(SCRATCH_FILE)?;
    fs::remove_file(SCRATCH_FILE)?;
    Ok(file)
}

/// The program's path. The string is static, because a child that shares perpd's memory may read it
/// at any later time.
fn program_path(daemon: &Daemon) -> &'static CStr {
    static PATH: OnceLock<CString> = OnceLock::new();
    PATH.get_or_init(|| {
        CString::new(daemon.options.program.as_os_str().as_bytes()).unwrap_or_default()
    })
}

fn why_not_executed(daemon: &Daemon, errno: Errno) -> String {
    let program = &daemon.options.program;
    let problem = match diagnose(AT_FDCWD, program, errno) {
        Some(defect) => defect.to_string(),
        None => "cannot be executed".to_owned(),
    };
    SystemError::new(format_args!("{} {problem}", escaped(program)), errno).to_string()
}

/// Checks the probe's exit status and output. A program that merely exits 0 is not a perpd. The
/// error completes the sentence "it ...".
fn check_probe_result(exit: Exit, output: &OwnedFd) -> Result<(), String> {
    let mut buffer = [0; 4096];
    let len = read(output, &mut buffer).unwrap_or(0);
    let printed = &buffer[..len];
    if exit == Exit::Code(0) && printed.ends_with(PROBE_OK.as_bytes()) {
        return Ok(());
    }
    let first_line = printed
        .split(|&byte| byte == b'\n')
        .find(|line| !line.is_empty());
    match first_line {
        Some(line) => Err(format!(
            "{exit}, and said: {}",
            escaped(OsStr::from_bytes(line))
        )),
        None => Err(format!("{exit}, and said nothing")),
    }
}
