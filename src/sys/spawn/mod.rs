//! Starting a program, without waiting for it and at a cost that does not grow with the parent.
//!
//! `fork` copies the page tables and the descriptor table, so starting n services costs n². `vfork`
//! and `posix_spawn` wait for the child's `execve`, which a hung mount can hold up. Here the child
//! shares what the system lets it share safely, and the parent goes on at once.
//!
//! The parent describes the program in a [`SpawnSpec`] and calls [`Spawner::spawn`]. The child
//! first *detaches*: it replaces the shared descriptor table with a private one. It then waits at
//! its *gate* (see `gate.rs`) until the parent has recorded its pid, and finally calls `execve`. If
//! a step fails, the child sends a *report* (see `report.rs`) over a socket that all children
//! share.

mod child;
mod gate;
mod raw;
mod report;
mod stack;

use std::ffi::{CStr, CString, c_int, c_void};
use std::os::fd::{AsFd, BorrowedFd, RawFd};
use std::os::unix::net::UnixDatagram;
use std::rc::Rc;
use std::{io, mem, thread};

use nix::errno::Errno;
use nix::sys::signal::{SigSet, SigmaskHow};
use nix::sys::utsname::uname;

pub(crate) use gate::Gate;
pub(crate) use report::{SpawnReport, SpawnStep};

use super::descriptors::{self, FileLimit};
use super::process::{self, Fork, Pid};
use super::signals;
use child::{ChildPlan, SpawnDefaults};
use gate::Gates;
use report::ReportBytes;
use stack::Stack;

/// The exit code of a child that could not execute its program.
pub(crate) const CANNOT_EXECUTE: u8 = 111;

/// On older kernels, a signal that makes a child dump core kills every process that shares its
/// memory, which would include the parent.
const MIN_KERNEL_FOR_SHARED_MEMORY: (u32, u32) = (5, 16);

/// When this many children have yet to reach `execve`, the parent yields the CPU to them before it
/// spawns another.
const YIELD_THRESHOLD: usize = 4;

/// A program to run in a new session, with default signal dispositions and no descriptor above 2
/// except those in `descriptors`.
///
/// The parent must keep the descriptors open until the child has reported that it has detached, or
/// has exited.
pub(crate) struct SpawnSpec<'a> {
    /// The program's path, relative to the child's working directory. It is also used as `argv[0]`.
    pub path: &'static CStr,
    pub arguments: Vec<CString>,
    /// `NAME=value` strings to add to the environment.
    pub variables: Vec<CString>,
    /// The names of further variables, whose value will be the child's own pid.
    pub pid_variables: [Option<&'static str>; MAX_PID_VARIABLES],
    /// The child's working directory.
    pub directory: BorrowedFd<'a>,
    /// A path below `directory` that the child enters instead.
    pub subdirectory: Option<&'static CStr>,
    /// The `cgroup.procs` file of the cgroup to join. If joining fails, the child reports that and
    /// continues.
    pub cgroup: Option<CString>,
    /// The descriptors to pass. The child copies the parent's table up to the highest of them, so
    /// low numbers are cheaper.
    pub descriptors: Vec<(BorrowedFd<'a>, FdPlacement)>,
    /// True to put the passed descriptors in blocking mode. This affects every process that shares
    /// the open file.
    pub makes_blocking: bool,
    /// True if the child is to send a report as soon as it has detached.
    pub announce_detachment: bool,
}

const MAX_PID_VARIABLES: usize = 3;

/// The treatment of a descriptor that is passed to a child.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FdPlacement {
    /// The program gets the descriptor under this number.
    Number(RawFd),
    /// The descriptor is closed by `execve`, which lets the holder of its other end detect that
    /// moment.
    UntilExecuted,
}

/// How much a new child shares with its parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sharing {
    /// The child shares the descriptor table until it detaches, and memory until `execve`.
    Memory,
    /// The child shares the descriptor table until it detaches.
    Descriptors,
    /// The child comes from a plain `fork`. Every descriptor above 2 is marked close-on-exec
    /// beforehand.
    Nothing,
}

impl Sharing {
    /// Chooses the most sharing that is safe here. Detaching needs `close_range`, which exists
    /// since Linux 5.9 and which containers may deny.
    fn for_this_system() -> Self {
        let arguments = [
            RawFd::MAX as usize,
            RawFd::MAX as usize,
            libc::CLOSE_RANGE_UNSHARE as usize,
        ];
        // SAFETY: no descriptor has this number, and nothing shares the table yet.
        if unsafe { raw::call(libc::SYS_close_range, arguments) }.is_err() {
            return Self::Nothing;
        }
        let can_share_memory =
            raw::PRESERVES_ERRNO && kernel_version() >= Some(MIN_KERNEL_FOR_SHARED_MEMORY);
        if can_share_memory {
            Self::Memory
        } else {
            Self::Descriptors
        }
    }
}

/// The running kernel's major and minor version.
fn kernel_version() -> Option<(u32, u32)> {
    let system = uname().ok()?;
    let mut numbers = system
        .release()
        .to_str()?
        .split(|c: char| !c.is_ascii_digit())
        .map(str::parse);
    let major = numbers.next()?.ok()?;
    let minor = numbers.next()?.ok()?;
    Some((major, minor))
}

/// A child that may still be running in our memory. Its plan and stack must not be freed until it
/// has called `execve` or exited.
struct SharedVmChild {
    pid: Pid,
    plan: Rc<ChildPlan>,
    _stack: Stack,
}

/// Starts children, and keeps what they need until they have executed their programs.
pub(crate) struct Spawner {
    sharing: Sharing,
    defaults: Rc<SpawnDefaults>,
    report_receiver: UnixDatagram,
    shared_vm_children: Vec<SharedVmChild>,
    gates: Gates,
    /// Inherited descriptors that had to be marked close-on-exec, to keep them from children.
    pub marked_close_on_exec: Vec<RawFd>,
}

impl Spawner {
    /// Call this after signal handlers are installed, because it records which signals a child must
    /// reset. `report_sockets` is a connected pair, the receiving end first. Both should have low
    /// descriptor numbers, since every child copies the table up to the sending end.
    pub fn new(
        environment: Vec<&'static CStr>,
        file_limit: FileLimit,
        report_sockets: [UnixDatagram; 2],
    ) -> io::Result<Self> {
        let sharing = Sharing::for_this_system();
        let [report_receiver, report_sender] = report_sockets;
        let marked_close_on_exec = if sharing == Sharing::Nothing {
            descriptors::close_each_on_exec()
        } else {
            Vec::new()
        };
        report_receiver.set_nonblocking(true)?;
        let defaults = Rc::new(SpawnDefaults {
            environment,
            file_limit,
            altered_signals: signals::altered(),
            report_sender,
        });
        Ok(Self {
            sharing,
            defaults,
            report_receiver,
            shared_vm_children: Vec::new(),
            gates: Gates::new()?,
            marked_close_on_exec,
        })
    }

    pub fn shares_descriptors(&self) -> bool {
        self.sharing != Sharing::Nothing
    }

    /// Starts a child. The child does not execute its program until the caller opens the returned
    /// gate.
    pub fn spawn(&mut self, spec: SpawnSpec) -> nix::Result<(Pid, Gate)> {
        self.free_finished();
        if self.shared_vm_children.len() >= YIELD_THRESHOLD {
            thread::yield_now();
        }
        let gate = self.gates.allocate()?;
        let plan = Rc::new(ChildPlan::new(
            spec,
            Rc::clone(&self.defaults),
            self.sharing,
            gate,
        ));
        // Signals stay blocked until the child has reset our handlers, which must never run in the
        // child.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
        let outcome = match self.sharing {
            Sharing::Nothing => fork(&plan),
            Sharing::Memory | Sharing::Descriptors => match self.clone_child(&plan) {
                // Emulators and sandboxes may know only the flags of a plain fork.
                Err(Errno::EINVAL | Errno::ENOSYS | Errno::EPERM) => fork(&plan),
                outcome => outcome,
            },
        };
        // The result is ignored: the child already exists, and setting a valid mask cannot fail.
        let _ = mask.thread_set_mask();
        let pid = outcome?;
        self.gates.assign(gate, pid);
        Ok((pid, gate))
    }

    fn clone_child(&mut self, plan: &Rc<ChildPlan>) -> nix::Result<Pid> {
        extern "C" fn enter(plan: *mut c_void) -> c_int {
            // SAFETY: this is the new child, and the pointer is the one given to `clone` below.
            unsafe { (*plan.cast::<ChildPlan>()).run() }
        }
        let stack = Stack::new()?;
        let memory = if self.sharing == Sharing::Memory {
            libc::CLONE_VM
        } else {
            0
        };
        let flags = memory | libc::CLONE_FILES | libc::SIGCHLD;
        // SAFETY: the child either has its own copy of the plan and the stack, or becomes a
        // `SharedVmChild` for which they are kept. Meanwhile we touch nothing of either but the
        // atomic word.
        let result = unsafe {
            libc::clone(
                enter,
                stack.top(),
                flags,
                Rc::as_ptr(plan).cast_mut().cast(),
            )
        };
        let pid = Pid::from_raw(result).ok_or_else(Errno::last)?;
        if self.sharing == Sharing::Memory {
            self.shared_vm_children.push(SharedVmChild {
                pid,
                plan: Rc::clone(plan),
                _stack: stack,
            });
        }
        Ok(pid)
    }

    /// Frees the plans and stacks of children that no longer use our memory.
    pub fn free_finished(&mut self) {
        self.shared_vm_children
            .retain(|child| child.plan.is_in_use());
        self.shared_vm_children
            .shrink_to(2 * YIELD_THRESHOLD.max(self.shared_vm_children.len()));
    }

    /// True if a plan and a stack are still kept for some child.
    pub fn has_shared_vm_children(&self) -> bool {
        !self.shared_vm_children.is_empty()
    }

    /// Frees what was kept for a child. Call this only after the child has been reaped.
    pub fn ended(&mut self, pid: Pid) {
        self.shared_vm_children.retain(|child| child.pid != pid);
        self.gates.ended(pid);
    }

    /// True if no child shares our descriptor table. If the parent called `execve` while one did,
    /// that child would keep the parent's file locks.
    pub fn all_children_detached(&self) -> bool {
        self.gates.are_all_passed()
    }

    /// The two report sockets, in the order given to `new`. The first is readable when a report is
    /// waiting.
    pub fn line(&self) -> [BorrowedFd<'_>; 2] {
        [
            self.report_receiver.as_fd(),
            self.defaults.report_sender.as_fd(),
        ]
    }

    /// Returns the next report that is waiting, without blocking.
    pub fn next_report(&self) -> Option<SpawnReport> {
        let mut datagram = ReportBytes::default();
        self.report_receiver
            .recv(datagram.as_flattened_mut())
            .ok()?;
        SpawnReport::decode(datagram)
    }
}

impl Drop for Spawner {
    fn drop(&mut self) {
        // These children may still be running on their stacks, so the memory is leaked on purpose.
        mem::forget(mem::take(&mut self.shared_vm_children));
    }
}

fn fork(plan: &ChildPlan) -> nix::Result<Pid> {
    match process::fork()? {
        Fork::Parent { child } => Ok(child),
        // SAFETY: this is the new child, which shares nothing, and `spawn` has blocked every
        // signal.
        Fork::Child => unsafe { plan.run() },
    }
}
