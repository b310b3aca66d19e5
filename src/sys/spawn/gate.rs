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
const GATES: usize = 16 << 10;
const LEN: NonZeroUsize = NonZeroUsize::new(size_of::<[AtomicU32; GATES]>()).unwrap();

const PASSED: u32 = 0;
const SHUT: u32 = 1;
const WAITED_AT: u32 = 2;
const OPEN: u32 = 3;

/// How soon a waiting child notices that it is an orphan, as the kernel's `timespec`.
static LOOK_INTERVAL: [c_long; 2] = [0, 20_000_000];

pub(super) struct Gates {
    words: &'static [AtomicU32; GATES],
    /// The last child at each.
    users: Vec<Option<Pid>>,
    keeper: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Gate {
    word: &'static AtomicU32,
    index: usize,
    keeper: u32,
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
            users: Vec::new(),
            keeper: std::process::id(),
        })
    }

    /// It is free again unless `assign` follows.
    pub fn shut_one(&mut self) -> nix::Result<Gate> {
        let is_free = |(user, word): (&Option<Pid>, &AtomicU32)| {
            user.is_none() || word.load(SeqCst) == PASSED
        };
        let index = self
            .users
            .iter()
            .zip(self.words)
            .position(is_free)
            .unwrap_or(self.users.len());
        let word = self.words.get(index).ok_or(Errno::EAGAIN)?;
        self.users.resize(self.users.len().max(index + 1), None);
        self.users[index] = None;
        word.store(SHUT, SeqCst);
        Ok(Gate {
            word,
            index,
            keeper: self.keeper,
        })
    }

    pub fn assign(&mut self, gate: Gate, child: Pid) {
        self.users[gate.index] = Some(child);
    }

    pub fn ended(&mut self, child: Pid) {
        self.users
            .iter_mut()
            .for_each(|user| _ = user.take_if(|user| *user == child));
    }

    pub fn are_all_passed(&self) -> bool {
        let mut gates = self.users.iter().zip(self.words);
        gates.all(|(user, word)| word.load(SeqCst) == PASSED || user.is_none_or(process::has_ended))
    }
}

impl Gate {
    pub fn open(self) {
        if self.word.swap(OPEN, SeqCst) == WAITED_AT {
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
        let (word, timeout) = (self.word.as_ptr() as usize, LOOK_INTERVAL.as_ptr() as usize);
        while self.word.compare_exchange(SHUT, WAITED_AT, SeqCst, SeqCst) != Err(OPEN) {
            // SAFETY: the call takes no argument.
            if unsafe { call(libc::SYS_getppid, []) }
                .is_ok_and(|parent| parent != self.keeper as usize)
            {
                return self.word.load(SeqCst) == OPEN;
            }
            // SAFETY: the word and the timeout are mapped for ever.
            let _ = unsafe {
                call(
                    libc::SYS_futex,
                    [word, libc::FUTEX_WAIT as usize, WAITED_AT as usize, timeout],
                )
            };
        }
        self.word.store(PASSED, SeqCst);
        true
    }
}
