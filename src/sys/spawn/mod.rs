//! Starting a program, without waiting for it and at a cost that does not grow with the parent.
//!
//! `fork` copies the page tables and the descriptor table, so starting n services costs n². `vfork`
//! and `posix_spawn` wait for the child's `execve`, which a hung mount can hold up. Here the child
//! shares what the system lets it share safely, and the parent goes on at once.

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
pub(crate) use report::{SpawnReport, Step};

use super::descriptors::{self, FileLimit};
use super::process::{self, Fork, Pid};
use super::signals;
use child::{ChildPlan, SpawnDefaults};
use gate::Gates;
use report::ReportBytes;
use stack::Stack;

/// The exit code of a child that could not become its program.
pub(crate) const CANNOT_EXECUTE: u8 = 111;

/// Before this, a signal that dumps a child's core kills all that share its memory.
const MIN_KERNEL_FOR_SHARED_MEMORY: (u32, u32) = (5, 16);

/// With this many children still on their way, they need the processor more than we do.
const YIELD_THRESHOLD: usize = 4;

/// A program to run in a new session, with default signals and no descriptor above 2 but those given.
///
/// Its descriptors must stay open until the child has announced its detachment, or has ended.
pub(crate) struct SpawnSpec<'a> {
    /// Relative to its working directory. It is `argv[0]` too.
    pub path: &'static CStr,
    pub arguments: Vec<CString>,
    /// Added to the environment.
    pub variables: Vec<CString>,
    /// The names of more, which get the child's own pid.
    pub pid_variables: [Option<&'static str>; MAX_PID_VARIABLES],
    pub directory: BorrowedFd<'a>,
    /// Where it works, if that is below `directory`.
    pub subdirectory: Option<&'static CStr>,
    /// The `cgroup.procs` that it is to join. If it cannot, it reports that and goes on.
    pub cgroup: Option<CString>,
    /// The child copies the parent's descriptors up to the highest of these, so low ones are cheaper.
    pub descriptors: Vec<(BorrowedFd<'a>, FdPlacement)>,
    /// Whether those are put in blocking mode. All that share an open file share its mode.
    pub makes_blocking: bool,
    pub announce_detachment: bool,
}

const MAX_PID_VARIABLES: usize = 3;

/// What becomes of a descriptor that a child is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FdPlacement {
    /// The program has it under this number.
    Number(RawFd),
    /// It closes at the `execve`, which its other end thereby learns of.
    UntilExecuted,
}

/// What a child has in common with its parent at first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sharing {
    /// The descriptor table until it has detached, and memory until `execve`.
    Memory,
    /// The descriptor table until it has detached.
    Descriptors,
    /// It is a plain fork, and every descriptor above 2 is marked close-on-exec.
    Nothing,
}

impl Sharing {
    /// Detaching takes `close_range`, which is from Linux 5.9 and which containers may deny.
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

/// A child that may still be running in our memory, and the parts of it that it uses.
struct SharedVmChild {
    pid: Pid,
    plan: Rc<ChildPlan>,
    _stack: Stack,
}

pub(crate) struct Spawner {
    sharing: Sharing,
    defaults: Rc<SpawnDefaults>,
    report_receiver: UnixDatagram,
    shared_vm_children: Vec<SharedVmChild>,
    gates: Gates,
    /// Inherited descriptors that had to be marked close-on-exec, to keep them from children.
    pub concealed: Vec<RawFd>,
}

impl Spawner {
    /// To be made once signals are set up. `line` is a pair of sockets with low numbers, for reports.
    pub fn new(
        environment: Vec<&'static CStr>,
        file_limit: FileLimit,
        report_sockets: [UnixDatagram; 2],
    ) -> io::Result<Self> {
        let sharing = Sharing::for_this_system();
        let [report_receiver, report_sender] = report_sockets;
        let concealed = if sharing == Sharing::Nothing {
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
            concealed,
        })
    }

    pub fn shares_descriptors(&self) -> bool {
        self.sharing != Sharing::Nothing
    }

    /// The child executes nothing until its gate is opened.
    pub fn spawn(&mut self, spec: SpawnSpec) -> nix::Result<(Pid, Gate)> {
        self.tidy();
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
        // Until the child has dropped our handlers, a signal meant for it must wait.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
        let outcome = match self.sharing {
            Sharing::Nothing => fork(&plan),
            Sharing::Memory | Sharing::Descriptors => match self.clone_child(&plan) {
                // Emulators and sandboxes may know only the flags of a plain fork.
                Err(Errno::EINVAL | Errno::ENOSYS | Errno::EPERM) => fork(&plan),
                outcome => outcome,
            },
        };
        // A child exists whatever this returns, and a valid mask cannot be refused.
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
        // SAFETY: the child either has its own copy of the plan and the stack, or becomes a `SharedVmChild`
        // for which they are kept. Meanwhile we touch nothing of either but the atomic word.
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

    /// Frees what was kept for children that have become their programs.
    pub fn tidy(&mut self) {
        self.shared_vm_children
            .retain(|child| child.plan.is_in_use());
        self.shared_vm_children
            .shrink_to(2 * YIELD_THRESHOLD.max(self.shared_vm_children.len()));
    }

    pub fn has_guests(&self) -> bool {
        !self.shared_vm_children.is_empty()
    }

    /// To be called for a child that has been collected, and for no other.
    pub fn ended(&mut self, pid: Pid) {
        self.shared_vm_children.retain(|child| child.pid != pid);
        self.gates.ended(pid);
    }

    /// Whether no child shares our descriptors. An `execve` would leave our locks with one that does.
    pub fn is_alone(&self) -> bool {
        self.gates.are_all_passed()
    }

    /// As it was given. The first is readable when `next_report` has one.
    pub fn line(&self) -> [BorrowedFd<'_>; 2] {
        [
            self.report_receiver.as_fd(),
            self.defaults.report_sender.as_fd(),
        ]
    }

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
        // Any that are left may still be running on what they hold.
        mem::forget(mem::take(&mut self.shared_vm_children));
    }
}

fn fork(plan: &ChildPlan) -> nix::Result<Pid> {
    match process::fork()? {
        Fork::Parent { child } => Ok(child),
        // SAFETY: this is the new child, which shares nothing, and `spawn` has blocked every signal.
        Fork::Child => unsafe { plan.run() },
    }
}
