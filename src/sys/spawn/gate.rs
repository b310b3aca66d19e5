//! Where a new child waits until its parent has noted it down. If the parent dies first, so does the child.
//!
//! A gate is a word of shared memory, so it costs no descriptor, and no system call unless the child is
//! there first.

use std::ffi::c_long;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use nix::errno::Errno;
use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous};

use super::raw::call;
use crate::sys::process::{self, Pid};

/// So many children may be on their way at once.
const MAX_GATES: usize = 16 << 10;
const LEN: NonZeroUsize = NonZeroUsize::new(size_of::<[AtomicU32; MAX_GATES]>()).unwrap();

const PASSED: u32 = 0;
const CLOSED: u32 = 1;
const CHILD_WAITING: u32 = 2;
const OPEN: u32 = 3;

/// How soon a waiting child notices that it is an orphan, as the kernel's `timespec`.
static POLL_INTERVAL: [c_long; 2] = [0, 20_000_000];

pub(super) struct Gates {
    words: &'static [AtomicU32; MAX_GATES],
    /// The last child at each.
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
        // SAFETY: the kernel chooses the address. Zeros are valid words, and they are never unmapped.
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

    /// It is free again unless `assign` follows.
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

    pub fn ended(&mut self, child: Pid) {
        for occupant in &mut self.children {
            if *occupant == Some(child) {
                *occupant = None;
            }
        }
    }

    pub fn are_all_passed(&self) -> bool {
        let mut gates = self.children.iter().zip(self.words);
        gates.all(|(occupant, word)| {
            word.load(SeqCst) == PASSED || occupant.is_none_or(process::has_ended)
        })
    }
}

impl Gate {
    pub fn open(self) {
        if self.word.swap(OPEN, SeqCst) == CHILD_WAITING {
            // SAFETY: the word is mapped for ever. Should this fail, the child looks by itself.
            let _ = unsafe {
                call(
                    libc::SYS_futex,
                    [self.word.as_ptr() as usize, libc::FUTEX_WAKE as usize, 1],
                )
            };
        }
    }

    /// For the child. `false` if it will never be opened.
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
            // SAFETY: the word and the timeout are mapped for ever.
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
