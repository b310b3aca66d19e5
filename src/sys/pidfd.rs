//! A pidfd is a descriptor that refers to one process. The process need not be our child, and the
//! reuse of its pid does not affect the descriptor.
//!
//! Each of these calls is missing from some kernels, and denied in some containers.

use std::ffi::c_long;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::ptr;

use nix::errno::Errno;

use super::process::{Exit, Pid, SignalNumber};

/// A pidfd, which becomes readable when the process exits.
pub(crate) struct Pidfd(pub OwnedFd);

impl Pidfd {
    /// Opens a pidfd. This needs Linux 5.3.
    pub fn open(pid: Pid) -> nix::Result<Self> {
        // SAFETY: the call takes no pointer, and returns a new descriptor.
        unsafe { into_owned_fd(libc::syscall(libc::SYS_pidfd_open, pid.get(), 0)) }.map(Self)
    }

    pub fn signal(&self, SignalNumber(number): SignalNumber) -> nix::Result<()> {
        let fd = self.0.as_raw_fd();
        let number = libc::c_int::from(number);
        // SAFETY: the only pointer is null, which the call allows.
        let result = unsafe {
            libc::syscall(
                libc::SYS_pidfd_send_signal,
                fd,
                number,
                ptr::null::<u8>(),
                0,
            )
        };
        Errno::result(result).map(drop)
    }

    /// Duplicates one of the process's descriptors into our table. This needs Linux 5.6, and
    /// permission to trace the process.
    pub fn copy_descriptor(&self, number: RawFd) -> nix::Result<OwnedFd> {
        // SAFETY: the call takes no pointer, and returns a new descriptor.
        unsafe {
            into_owned_fd(libc::syscall(
                libc::SYS_pidfd_getfd,
                self.0.as_raw_fd(),
                number,
                0,
            ))
        }
    }

    /// How the process ended. This needs Linux 6.15, and is known only after the process's parent
    /// has reaped it.
    pub fn exit(&self) -> Option<Exit> {
        /// The first version of the kernel's `struct pidfd_info`.
        #[repr(C)]
        #[derive(Default)]
        struct Info {
            mask: u64,
            identities: [u32; 13],
            status: i32,
        }
        const EXIT: u64 = 1 << 3;
        let request = nix::request_code_readwrite!(0xff, 11, size_of::<Info>());
        let mut info = Info {
            mask: EXIT,
            ..Info::default()
        };
        // SAFETY: the request names the size of `info`, which outlives the call.
        let result = unsafe { libc::ioctl(self.0.as_raw_fd(), request as _, &mut info) };
        if result != 0 || info.mask & EXIT == 0 {
            return None;
        }
        Exit::from_status(info.status)
    }
}

/// # Safety
///
/// `result` must be -1, or a descriptor that nothing owns.
unsafe fn into_owned_fd(result: c_long) -> nix::Result<OwnedFd> {
    // SAFETY: the caller guarantees that nothing else owns the descriptor.
    Errno::result(result).map(|fd| unsafe { OwnedFd::from_raw_fd(fd as RawFd) })
}
