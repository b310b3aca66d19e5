//! A child, from its first instruction to `execve`.
//!
//! It may be running in its parent's memory, beside the parent. So all that it needs is laid out
//! beforehand, and it allocates nothing, cannot panic, and makes its own system calls.

use std::cell::Cell;
use std::ffi::{CStr, CString, c_char, c_int, c_long, c_ulong};
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::net::UnixDatagram;
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::{iter, ptr};

use super::raw::call;
use super::report::{SpawnReport, Step};
use super::{CANNOT_EXECUTE, FdPlacement, Gate, MAX_PID_VARIABLES, Sharing, SpawnSpec};
use crate::collections::sort_by;
use crate::sys::descriptors::{FIRST_NON_STANDARD, FileLimit};

/// The size of the kernel's signal set, which is not that of the C library's.
const SIGNAL_SET_BYTES: usize = if cfg!(any(target_arch = "mips", target_arch = "mips64")) {
    16
} else {
    8
};

/// An empty signal set, and a `sigaction` of SIG_DFL, in every architecture's layout.
static ZEROS: [c_ulong; 8] = [0; 8];

/// Room for a variable's name, `=`, a pid and a NUL.
const PID_VARIABLE_LEN: usize = 48;

/// What is the same for every child.
pub(super) struct SpawnDefaults {
    pub environment: Vec<&'static CStr>,
    pub file_limit: FileLimit,
    pub altered_signals: Vec<c_int>,
    /// It blocks, so no report is lost.
    pub report_sender: UnixDatagram,
}

/// All that one child is to do.
pub(super) struct ChildPlan {
    defaults: Rc<SpawnDefaults>,
    sharing: Sharing,
    gate: Gate,
    path: &'static CStr,
    argv: Vec<*const c_char>,
    /// It ends in a null, and before that are more: places for the pid's variables.
    envp: Vec<Cell<*const c_char>>,
    /// What those two point into.
    _strings: [Vec<CString>; 2],
    pid_variables: [Option<&'static str>; MAX_PID_VARIABLES],
    directory: RawFd,
    subdirectory: Option<&'static CStr>,
    cgroup: Option<CString>,
    /// Those that stay open, in rising order, with the report line among them. The child may move them.
    descriptors: Vec<(Cell<RawFd>, FdPlacement)>,
    report_sender: Cell<RawFd>,
    makes_blocking: bool,
    announce_detachment: bool,
    /// The kernel zeroes this when the child lets go of its parent's memory.
    in_use: AtomicU32,
}

type StepError = (Step, i32);

impl ChildPlan {
    pub fn new(spec: SpawnSpec, defaults: Rc<SpawnDefaults>, sharing: Sharing, gate: Gate) -> Self {
        let arguments = spec.arguments.iter().map(|argument| argument.as_ptr());
        let added = spec.variables.iter().map(CString::as_c_str);
        let variables = defaults
            .environment
            .iter()
            .copied()
            .chain(added)
            .map(CStr::as_ptr);
        let mut envp = Vec::with_capacity(
            defaults.environment.len() + spec.variables.len() + MAX_PID_VARIABLES + 1,
        );
        envp.extend(
            variables
                .chain([ptr::null(); MAX_PID_VARIABLES + 1])
                .map(Cell::new),
        );

        let line = (defaults.report_sender.as_fd(), FdPlacement::UntilExecuted);
        let given = spec.descriptors.iter().chain([&line]);
        let mut descriptors: Vec<_> = given
            .map(|(fd, place)| (Cell::new(fd.as_raw_fd()), *place))
            .collect();
        sort_by(&mut descriptors, |a, b| a.0.cmp(&b.0));
        Self {
            sharing,
            gate,
            path: spec.path,
            argv: iter::once(spec.path.as_ptr())
                .chain(arguments)
                .chain([ptr::null()])
                .collect(),
            envp,
            _strings: [spec.arguments, spec.variables],
            pid_variables: spec.pid_variables,
            directory: spec.directory.as_raw_fd(),
            subdirectory: spec.subdirectory,
            cgroup: spec.cgroup,
            descriptors,
            report_sender: Cell::new(defaults.report_sender.as_raw_fd()),
            makes_blocking: spec.makes_blocking,
            announce_detachment: spec.announce_detachment,
            in_use: AtomicU32::new(1),
            defaults,
        }
    }

    pub fn is_in_use(&self) -> bool {
        self.in_use.load(Ordering::Acquire) != 0
    }

    /// # Safety
    ///
    /// Only for a new child, with every signal blocked, that shares no more than the plan says.
    pub unsafe fn run(&self) -> ! {
        if self.sharing == Sharing::Memory {
            // SAFETY: the parent keeps the plan until this word is zero or the child has ended.
            let _ = unsafe { call(libc::SYS_set_tid_address, [self.in_use.as_ptr() as usize]) };
        }
        let pid = call_without_pointers(libc::SYS_getpid, []).unwrap_or(0);
        let failure = match self.isolate(pid) {
            Ok(()) if self.gate.pass() => {
                Some(self.prepare(pid).err().unwrap_or_else(|| self.execute(pid)))
            }
            outcome => outcome.err(),
        };
        if failure.is_some() {
            self.report(pid, failure);
        }
        loop {
            let _ = call_without_pointers(libc::SYS_exit, [CANNOT_EXECUTE.into()]);
        }
    }

    fn isolate(&self, pid: usize) -> Result<(), StepError> {
        call_without_pointers(libc::SYS_setsid, []).map_err(|errno| (Step::Session, errno))?;
        call_without_pointers(libc::SYS_fchdir, [self.directory])
            .map_err(|errno| (Step::Directory, errno))?;
        self.detach(pid).map_err(|errno| (Step::Descriptors, errno))
    }

    fn prepare(&self, pid: usize) -> Result<(), StepError> {
        if let Some(Err(errno)) = self.cgroup.as_deref().map(join_cgroup) {
            self.report(pid, Some((Step::Cgroup, errno)));
        }
        if let Some(path) = self.subdirectory {
            // SAFETY: the path is a C string that outlives the call.
            unsafe { call(libc::SYS_chdir, [path.as_ptr() as usize]) }
                .map_err(|errno| (Step::Directory, errno))?;
        }
        self.place_descriptors()
            .map_err(|errno| (Step::Descriptors, errno))?;
        self.restore_limit();
        self.restore_signals()
            .map_err(|errno| (Step::Signals, errno))
    }

    /// Leaves a table of its own, with 0, 1 and 2, and others only where they close on `execve`.
    fn detach(&self, pid: usize) -> Result<(), i32> {
        let shared = self.sharing != Sharing::Nothing;
        if let (true, Some((highest, _))) = (shared, self.descriptors.last()) {
            // The kernel unshares first, and copies only what is to stay open.
            let flags = libc::CLOSE_RANGE_UNSHARE as c_int;
            call_without_pointers(
                libc::SYS_close_range,
                [highest.get().saturating_add(1), RawFd::MAX, flags],
            )?;
        }
        if self.announce_detachment {
            self.report(pid, None);
        }
        let mut first = FIRST_NON_STANDARD;
        for kept in self
            .descriptors
            .iter()
            .map(|(fd, _)| fd.get())
            .filter(|_| shared)
        {
            if first < kept {
                call_without_pointers(libc::SYS_close_range, [first, kept.saturating_sub(1), 0])?;
            }
            first = kept.saturating_add(1);
        }
        Ok(())
    }

    fn place_descriptors(&self) -> Result<(), i32> {
        let moves = || {
            self.descriptors
                .iter()
                .filter_map(|(fd, place)| match place {
                    FdPlacement::Number(number) => Some((fd.get(), *number)),
                    FdPlacement::UntilExecuted => None,
                })
        };
        // Any that stands where another is to go steps aside first, as often as that takes.
        for (fd, _) in &self.descriptors {
            while moves().any(|(_, number)| number == fd.get()) {
                let copy = call_without_pointers(
                    libc::SYS_fcntl,
                    [fd.get(), libc::F_DUPFD_CLOEXEC, FIRST_NON_STANDARD],
                )? as RawFd;
                if fd.replace(copy) == self.report_sender.get() {
                    self.report_sender.set(copy);
                }
            }
        }
        for (fd, number) in moves() {
            // An earlier process may have left it non-blocking, which this one would not expect.
            if self.makes_blocking {
                call_without_pointers(libc::SYS_fcntl, [fd, libc::F_SETFL, 0])?;
            }
            call_without_pointers(libc::SYS_dup3, [fd, number, 0])?;
        }
        Ok(())
    }

    /// As far as it can be: the hard limit may have been lowered, or a sandbox may deny the call.
    fn restore_limit(&self) {
        let exchange = |new: *const [u64; 2], old: *mut [u64; 2]| {
            // SAFETY: each is null, or points to an array below that outlives the call.
            unsafe {
                call(
                    libc::SYS_prlimit64,
                    [0, libc::RLIMIT_NOFILE as usize, new as usize, old as usize],
                )
            }
        };
        let (original, mut current) = (self.defaults.file_limit.for_kernel(), [0; 2]);
        if exchange(&original, ptr::null_mut()).is_err()
            && exchange(ptr::null(), &mut current).is_ok()
        {
            let [_, hard] = current;
            let _ = exchange(&original.map(|limit| limit.min(hard)), ptr::null_mut());
        }
    }

    fn restore_signals(&self) -> Result<(), i32> {
        let zeros = ZEROS.as_ptr() as usize;
        for &signal in &self.defaults.altered_signals {
            // SAFETY: `ZEROS` is larger than the kernel's struct, and installs no handler.
            // The size is the fourth argument, but on SPARC the fifth.
            unsafe {
                call(
                    libc::SYS_rt_sigaction,
                    [
                        signal as usize,
                        zeros,
                        0,
                        SIGNAL_SET_BYTES,
                        SIGNAL_SET_BYTES,
                    ],
                )
            }?;
        }
        // SAFETY: `ZEROS` is larger than the set, and no handler is left to run.
        unsafe {
            call(
                libc::SYS_rt_sigprocmask,
                [libc::SIG_SETMASK as usize, zeros, 0, SIGNAL_SET_BYTES],
            )
        }
        .map(drop)
    }

    fn execute(&self, pid: usize) -> StepError {
        let mut variables = [[0; PID_VARIABLE_LEN]; MAX_PID_VARIABLES];
        let places = self
            .envp
            .iter()
            .skip(self.envp.len().saturating_sub(MAX_PID_VARIABLES + 1));
        for ((name, variable), place) in self
            .pid_variables
            .iter()
            .flatten()
            .zip(&mut variables)
            .zip(places)
        {
            place.set(write_variable(variable, name, pid));
        }
        let arguments = [
            self.path.as_ptr() as usize,
            self.argv.as_ptr() as usize,
            self.envp.as_ptr() as usize,
        ];
        // SAFETY: both lists end in a null, and point to C strings that outlive the call.
        (
            Step::Execute,
            unsafe { call(libc::SYS_execve, arguments) }
                .err()
                .unwrap_or(0),
        )
    }

    fn report(&self, pid: usize, failure: Option<StepError>) {
        let (line, datagram) = (
            self.report_sender.get(),
            SpawnReport::encode(pid as i32, failure),
        );
        // SAFETY: the call reads `datagram`, and no more than its size.
        let _ = unsafe {
            call(
                libc::SYS_write,
                [
                    line as usize,
                    datagram.as_ptr() as usize,
                    size_of_val(&datagram),
                ],
            )
        };
    }
}

/// The file closes at `execve`.
fn join_cgroup(procs: &CStr) -> Result<usize, i32> {
    let flags = (libc::O_WRONLY | libc::O_CLOEXEC) as usize;
    // SAFETY: the path is a C string, and the one byte is in a literal. Both outlive the calls.
    unsafe {
        let file = call(
            libc::SYS_openat,
            [libc::AT_FDCWD as usize, procs.as_ptr() as usize, flags],
        )?;
        call(libc::SYS_write, [file, c"0".as_ptr() as usize, 1])
    }
}

/// A call that takes no pointer. What it closes is the child's own copy, which nothing else uses.
fn call_without_pointers<const N: usize>(
    number: c_long,
    arguments: [c_int; N],
) -> Result<usize, i32> {
    // SAFETY: see above.
    unsafe { call(number, arguments.map(|argument| argument as usize)) }
}

/// Writes `name=number` backwards from the NUL that ends `buffer`, and returns where it begins.
fn write_variable(buffer: &mut [u8; PID_VARIABLE_LEN], name: &str, number: usize) -> *const c_char {
    let digits = iter::successors(Some(number), |rest| (*rest >= 10).then_some(rest / 10));
    let backwards = digits
        .map(|rest| b'0' + (rest % 10) as u8)
        .chain([b'='])
        .chain(name.bytes().rev());
    let written = buffer
        .iter_mut()
        .rev()
        .skip(1)
        .zip(backwards)
        .map(|(place, byte)| *place = byte)
        .count();
    buffer
        .as_ptr()
        .wrapping_add(PID_VARIABLE_LEN - 1 - written)
        .cast()
}
