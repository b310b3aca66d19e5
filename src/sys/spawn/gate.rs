//! A *gate* makes a new child wait until its parent has recorded its pid. If the parent dies before
//! it opens the gate, the child exits, so no service runs that the next perpd would not know about.
//!
//! A gate is a futex word in shared memory, so it costs no descriptor, and no system call unless
//! the child arrives before the gate is opened. The word goes from `CLOSED` to `OPEN` to `PASSED`,
//! by way of `CHILD_WAITING` if the child has to wait.

use std::ffi::c_long;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use nix::errno::Errno;
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};

use super::raw::call;
use crate::sys::process::{self, Pid};

/// The number of children that can be between `clone` and their gate at once.
const MAX_GATES: usize = 16 << 10;
const LEN: NonZeroUsize = NonZeroUsize::new(size_of::<[AtomicU32; MAX_GATES]>()).unwrap();

const PASSED: u32 = 0;
const CLOSED: u32 = 1;
const CHILD_WAITING: u32 = 2;
const OPEN: u32 = 3;

/// How often a waiting child checks that its parent is alive: 20 ms, as the kernel's `timespec`.
static POLL_INTERVAL: [c_long; 2] = [0, 20_000_000];

/// The parent's pool of gates.
pub(super) struct Gates {
    words: &'static [AtomicU32; MAX_GATES],
    /// For each gate in use so far, the child that it was last assigned to, unless that child has
    /// been reaped.
    children: Vec<Option<Pid>>,
    parent_pid: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Gate {
    word: &'static AtomicU32,
    index: usize,
    parent_pid: u32,
}

impl Gates {
    pub fn new() -> nix::Result<Self> {
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel chooses the address. Zeros are valid words, and they are never
        // unmapped.
        let words = unsafe {
            mmap_anonymous(None, LEN, access, MapFlags::MAP_SHARED)?
                .cast()
                .as_ref()
        };
        Ok(Self {
            words,
            children: Vec::new(),
            parent_pid: std::process::id(),
        })
    }

    /// Finds a free gate and closes it. The gate still counts as free until `assign` is called.
    pub fn allocate(&mut self) -> nix::Result<Gate> {
        let is_free = |(occupant, word): (&Option<Pid>, &AtomicU32)| {
            occupant.is_none() || word.load(SeqCst) == PASSED
        };
        let index = self
            .children
            .iter()
            .zip(self.words)
            .position(is_free)
            .unwrap_or(self.children.len());
        let word = self.words.get(index).ok_or(Errno::EAGAIN)?;
        self.children
            .resize(self.children.len().max(index + 1), None);
        self.children[index] = None;
        word.store(CLOSED, SeqCst);
        Ok(Gate {
            word,
            index,
            parent_pid: self.parent_pid,
        })
    }

    pub fn assign(&mut self, gate: Gate, child: Pid) {
        self.children[gate.index] = Some(child);
    }

    /// Frees the gate of a child that has been reaped.
    pub fn ended(&mut self, child: Pid) {
        for occupant in &mut self.children {
            if *occupant == Some(child) {
                *occupant = None;
            }
        }
    }

    /// True if every child has passed its gate or exited.
    pub fn are_all_passed(&self) -> bool {
        let mut gates = self.children.iter().zip(self.words);
        gates.all(|(occupant, word)| {
            word.load(SeqCst) == PASSED || occupant.is_none_or(process::has_ended)
        })
    }
}

impl Gate {
    /// Lets the child go on to execute its program.
    pub fn open(self) {
        if self.word.swap(OPEN, SeqCst) == CHILD_WAITING {
            // SAFETY: the word is never unmapped. If the wake-up fails, the child sees the open
            // gate after `POLL_INTERVAL`.
            let _ = unsafe {
                call(
                    libc::SYS_futex,
                    [self.word.as_ptr() as usize, libc::FUTEX_WAKE as usize, 1],
                )
            };
        }
    }

    /// Waits, in the child, until the gate is open. Returns false if the parent died without
    /// opening it. This must not allocate or panic.
    pub(super) fn pass(self) -> bool {
        let word = self.word.as_ptr() as usize;
        let timeout = POLL_INTERVAL.as_ptr() as usize;
        while self
            .word
            .compare_exchange(CLOSED, CHILD_WAITING, SeqCst, SeqCst)
            != Err(OPEN)
        {
            // SAFETY: the call takes no argument.
            let parent = unsafe { call(libc::SYS_getppid, []) };
            if parent.is_ok_and(|parent| parent != self.parent_pid as usize) {
                return self.word.load(SeqCst) == OPEN;
            }
            // SAFETY: the word and the timeout are never unmapped.
            let _ = unsafe {
                call(
                    libc::SYS_futex,
                    [
                        word,
                        libc::FUTEX_WAIT as usize,
                        CHILD_WAITING as usize,
                        timeout,
                    ],
                )
            };
        }
        self.word.store(PASSED, SeqCst);
        true
    }
}
