//! The code that a new child runs, from its first instruction to `execve`.
//!
//! The child may be running in its parent's memory, at the same time as the parent. So the parent
//! prepares all that the child needs in a [`ChildPlan`]. Apart from `ChildPlan::new`, which the
//! parent runs, **the code here must not allocate or panic**, and must make its system calls
//! through `raw::call`, because the C library's wrappers would write to the parent's `errno`.

use std::cell::Cell;
use std::ffi::{CStr, CString, c_char, c_int, c_long, c_ulong};
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::net::UnixDatagram;
use std::rc::Rc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::{iter, ptr};

use super::raw::call;
use super::report::{SpawnReport, SpawnStep, StepError};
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

/// The settings that are the same for every child.
pub(super) struct SpawnDefaults {
    pub environment: Vec<&'static CStr>,
    /// The descriptor limit that the child restores before `execve`.
    pub file_limit: FileLimit,
    /// The signals that the parent handles or ignores, and that the child resets.
    pub altered_signals: Vec<c_int>,
    /// The socket to which children write their reports. It is in blocking mode, so no report is
    /// lost.
    pub report_sender: UnixDatagram,
}

/// Everything that one child needs in order to execute its program.
pub(super) struct ChildPlan {
    defaults: Rc<SpawnDefaults>,
    sharing: Sharing,
    gate: Gate,
    path: &'static CStr,
    argv: Vec<*const c_char>,
    /// The environment. It ends in `MAX_PID_VARIABLES + 1` nulls: spare slots, which the child
    /// fills with the variables that hold its pid, and the terminator.
    envp: Vec<Cell<*const c_char>>,
    /// Owns the strings that `argv` and `envp` point to.
    _strings: [Vec<CString>; 2],
    pid_variables: [Option<&'static str>; MAX_PID_VARIABLES],
    directory: RawFd,
    subdirectory: Option<&'static CStr>,
    cgroup: Option<CString>,
    /// The descriptors that stay open, including the report socket, in ascending order of their
    /// original numbers.
    descriptors: Vec<KeptFd>,
    /// The current descriptor number of the report socket.
    report_sender: Cell<RawFd>,
    makes_blocking: bool,
    announce_detachment: bool,
    /// The kernel sets this word to zero when the child stops using its parent's memory, at
    /// `execve` or exit. See set_tid_address(2).
    in_use: AtomicU32,
}

/// A descriptor that stays open in the child.
struct KeptFd {
    /// The current descriptor number. It changes if the child has to move the descriptor out of the
    /// way.
    fd: Cell<RawFd>,
    placement: FdPlacement,
}

impl ChildPlan {
    pub fn new(spec: SpawnSpec, defaults: Rc<SpawnDefaults>, sharing: Sharing, gate: Gate) -> Self {
        let arguments = spec.arguments.iter().map(|argument| argument.as_ptr());
        let argv = iter::once(spec.path.as_ptr())
            .chain(arguments)
            .chain([ptr::null()])
            .collect();

        let mut envp = Vec::with_capacity(
            defaults.environment.len() + spec.variables.len() + MAX_PID_VARIABLES + 1,
        );
        for variable in &defaults.environment {
            envp.push(Cell::new(variable.as_ptr()));
        }
        for variable in &spec.variables {
            envp.push(Cell::new(variable.as_ptr()));
        }
        envp.extend([ptr::null(); MAX_PID_VARIABLES + 1].map(Cell::new));

        let report_sender = (defaults.report_sender.as_fd(), FdPlacement::UntilExecuted);
        let given = spec.descriptors.iter().chain([&report_sender]);
        let mut descriptors: Vec<_> = given
            .map(|(fd, placement)| KeptFd {
                fd: Cell::new(fd.as_raw_fd()),
                placement: *placement,
            })
            .collect();
        sort_by(&mut descriptors, |a, b| a.fd.cmp(&b.fd));

        Self {
            sharing,
            gate,
            path: spec.path,
            argv,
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

    /// True while a child that shares our memory may still read this plan.
    pub fn is_in_use(&self) -> bool {
        self.in_use.load(Ordering::Acquire) != 0
    }

    /// The child's main function. It executes the program, or exits with `CANNOT_EXECUTE`.
    ///
    /// # Safety
    ///
    /// The caller must be a new child that has every signal blocked, and that shares no more with
    /// its parent than `self.sharing` says.
    pub unsafe fn run(&self) -> ! {
        if self.sharing == Sharing::Memory {
            // SAFETY: the parent keeps the plan until this word is zero or the child has ended.
            let _ = unsafe { call(libc::SYS_set_tid_address, [self.in_use.as_ptr() as usize]) };
        }
        let pid = call_without_pointers(libc::SYS_getpid, []).unwrap_or(0);
        if let Err(error) = self.run_steps(pid) {
            self.report(pid, Some(error));
        }
        loop {
            let _ = call_without_pointers(libc::SYS_exit, [CANNOT_EXECUTE.into()]);
        }
    }

    /// Does not return if `execve` succeeds. Returns `Ok` if the parent died without opening the
    /// gate.
    fn run_steps(&self, pid: usize) -> Result<(), StepError> {
        self.isolate(pid)?;
        if !self.gate.pass() {
            return Ok(());
        }
        self.prepare(pid)?;
        Err(self.execute(pid))
    }

    /// The steps before the gate: a new session, the working directory and a private descriptor
    /// table.
    fn isolate(&self, pid: usize) -> Result<(), StepError> {
        call_without_pointers(libc::SYS_setsid, [])
            .map_err(|errno| SpawnStep::Session.failed(errno))?;
        call_without_pointers(libc::SYS_fchdir, [self.directory])
            .map_err(|errno| SpawnStep::Directory.failed(errno))?;
        self.detach(pid)
            .map_err(|errno| SpawnStep::Descriptors.failed(errno))
    }

    /// The steps between the gate and `execve`.
    fn prepare(&self, pid: usize) -> Result<(), StepError> {
        if let Some(procs) = &self.cgroup
            && let Err(errno) = join_cgroup(procs)
        {
            self.report(pid, Some(SpawnStep::Cgroup.failed(errno)));
        }
        if let Some(path) = self.subdirectory {
            // SAFETY: the path is a C string that outlives the call.
            unsafe { call(libc::SYS_chdir, [path.as_ptr() as usize]) }
                .map_err(|errno| SpawnStep::Directory.failed(errno))?;
        }
        self.place_descriptors()
            .map_err(|errno| SpawnStep::Descriptors.failed(errno))?;
        self.restore_limit();
        self.restore_signals()
            .map_err(|errno| SpawnStep::Signals.failed(errno))
    }

    /// Gives the child a private descriptor table. Besides 0, 1 and 2, the table holds only
    /// descriptors that are close-on-exec.
    fn detach(&self, pid: usize) -> Result<(), i32> {
        let shared = self.sharing != Sharing::Nothing;
        if shared && let Some(highest) = self.descriptors.last() {
            // The kernel unshares first, and copies only what is to stay open.
            let flags = libc::CLOSE_RANGE_UNSHARE as c_int;
            call_without_pointers(
                libc::SYS_close_range,
                [highest.fd.get().saturating_add(1), RawFd::MAX, flags],
            )?;
        }
        if self.announce_detachment {
            self.report(pid, None);
        }
        if shared {
            self.close_unwanted_descriptors()?;
        }
        Ok(())
    }

    /// Closes the ranges between the descriptors that are kept.
    fn close_unwanted_descriptors(&self) -> Result<(), i32> {
        let mut first = FIRST_NON_STANDARD;
        for descriptor in &self.descriptors {
            let kept = descriptor.fd.get();
            if first < kept {
                call_without_pointers(libc::SYS_close_range, [first, kept.saturating_sub(1), 0])?;
            }
            first = kept.saturating_add(1);
        }
        Ok(())
    }

    /// True if one of the descriptors is to end up with this number.
    fn is_target(&self, number: RawFd) -> bool {
        self.descriptors
            .iter()
            .any(|kept| kept.placement == FdPlacement::Number(number))
    }

    /// Gives each descriptor the number under which the program expects it.
    fn place_descriptors(&self) -> Result<(), i32> {
        // `dup3` would overwrite a descriptor that has a target number now, so such descriptors are
        // moved first. A copy may land on another target number, hence the inner loop.
        for KeptFd { fd, .. } in &self.descriptors {
            while self.is_target(fd.get()) {
                let old = fd.get();
                let copy = call_without_pointers(
                    libc::SYS_fcntl,
                    [old, libc::F_DUPFD_CLOEXEC, FIRST_NON_STANDARD],
                )? as RawFd;
                fd.set(copy);
                if old == self.report_sender.get() {
                    self.report_sender.set(copy);
                }
            }
        }
        for kept in &self.descriptors {
            let FdPlacement::Number(number) = kept.placement else {
                continue;
            };
            let fd = kept.fd.get();
            // An earlier process may have left the file non-blocking, which the new program would
            // not expect.
            if self.makes_blocking {
                call_without_pointers(libc::SYS_fcntl, [fd, libc::F_SETFL, 0])?;
            }
            call_without_pointers(libc::SYS_dup3, [fd, number, 0])?;
        }
        Ok(())
    }

    /// Restores the original descriptor limit as far as possible: the hard limit may have been
    /// lowered since, or a sandbox may deny the call.
    fn restore_limit(&self) {
        let prlimit = |new: *const [u64; 2], old: *mut [u64; 2]| {
            // SAFETY: each pointer is null, or points to an array below that outlives the call.
            unsafe {
                call(
                    libc::SYS_prlimit64,
                    [0, libc::RLIMIT_NOFILE as usize, new as usize, old as usize],
                )
            }
        };
        let original = self.defaults.file_limit.for_kernel();
        let mut current = [0; 2];
        if prlimit(&original, ptr::null_mut()).is_err()
            && prlimit(ptr::null(), &mut current).is_ok()
        {
            let [_, hard] = current;
            let _ = prlimit(&original.map(|limit| limit.min(hard)), ptr::null_mut());
        }
    }

    /// Resets the parent's handled and ignored signals to their defaults, and then unblocks all
    /// signals.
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

    /// Calls `execve`, and returns only if that fails.
    fn execute(&self, pid: usize) -> StepError {
        let mut variables = [[0; PID_VARIABLE_LEN]; MAX_PID_VARIABLES];
        // The variables are written on the child's own stack, and the spare slots of `envp` point
        // to them.
        let first_spare_slot = self.envp.len().saturating_sub(MAX_PID_VARIABLES + 1);
        let slots = self.envp.iter().skip(first_spare_slot);
        let names = self.pid_variables.iter().flatten();
        for ((name, variable), slot) in names.zip(&mut variables).zip(slots) {
            slot.set(write_variable(variable, name, pid));
        }
        let arguments = [
            self.path.as_ptr() as usize,
            self.argv.as_ptr() as usize,
            self.envp.as_ptr() as usize,
        ];
        // SAFETY: both lists end in a null, and point to C strings that outlive the call.
        let result = unsafe { call(libc::SYS_execve, arguments) };
        SpawnStep::Execute.failed(result.err().unwrap_or(0))
    }

    /// Sends a report to the parent. `None` reports that the child has detached.
    fn report(&self, pid: usize, failure: Option<StepError>) {
        let socket = self.report_sender.get();
        let datagram = SpawnReport::encode(pid as i32, failure);
        // SAFETY: the call reads `datagram`, and no more than its size.
        let _ = unsafe {
            call(
                libc::SYS_write,
                [
                    socket as usize,
                    datagram.as_ptr() as usize,
                    size_of_val(&datagram),
                ],
            )
        };
    }
}

/// Moves this process into a cgroup. The file is left open, because `execve` closes it.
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

/// Makes a system call whose arguments are all integers.
fn call_without_pointers<const N: usize>(
    number: c_long,
    arguments: [c_int; N],
) -> Result<usize, i32> {
    // SAFETY: the call takes no pointer. Any descriptor that it closes is the child's own copy,
    // which nothing else uses.
    unsafe { call(number, arguments.map(|argument| argument as usize)) }
}

/// Writes `name=number` backwards from the NUL that ends `buffer`, and returns a pointer to the
/// start of the string.
fn write_variable(buffer: &mut [u8; PID_VARIABLE_LEN], name: &str, number: usize) -> *const c_char {
    // Iterators take the place of indexing, which could panic.
    let mut slots = buffer.iter_mut().rev().skip(1);
    let mut written = 0;
    let mut prepend = |byte| {
        if let Some(slot) = slots.next() {
            *slot = byte;
            written += 1;
        }
    };
    let mut rest = number;
    loop {
        prepend(b'0' + (rest % 10) as u8);
        rest /= 10;
        if rest == 0 {
            break;
        }
    }
    prepend(b'=');
    for byte in name.bytes().rev() {
        prepend(byte);
    }
    buffer
        .as_ptr()
        .wrapping_add(PID_VARIABLE_LEN - 1 - written)
        .cast()
}
