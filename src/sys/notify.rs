//! The receiving end of sd_notify(3).

use std::mem::{self, ManuallyDrop};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, UnixAddr, sockopt};
use nix::unistd::Uid;

use super::impatience::Impatience;
use super::process::Pid;
use super::uninterrupted;

/// As long as a message to systemd may be.
pub(crate) const MOST_BYTES: usize = 4096;

/// A socket in the abstract namespace, which any user can reach and which needs no writable place.
///
/// Reading or closing it closes any descriptors that were sent to it. One of those may be a socket
/// that is set to linger, and only a signal ends that wait.
pub(crate) struct NotifySocket(ManuallyDrop<OwnedFd>, Impatience);

/// Who sent a message, as the kernel vouches.
#[derive(Clone, Copy)]
pub(crate) struct Sender {
    pub pid: Pid,
    pub user: Uid,
}

/// Room for the credentials and no more, so the kernel closes any descriptors that follow them.
#[repr(C)]
struct Control {
    header: libc::cmsghdr,
    credentials: libc::ucred,
}

impl NotifySocket {
    /// Without a name, the kernel chooses one that is free: five hexadecimal digits.
    pub fn bind(name: Option<&[u8]>) -> nix::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let socket = socket::socket(AddressFamily::Unix, SockType::Datagram, flags, None)?;
        socket::setsockopt(&socket, sockopt::PassCred, &true)?;
        socket::bind(socket.as_raw_fd(), &name.map_or(Ok(UnixAddr::new_unnamed()), UnixAddr::new_abstract)?)?;
        Self::from_bound(socket)
    }

    pub fn from_bound(socket: OwnedFd) -> nix::Result<Self> {
        let impatience = Impatience::new()?;
        Ok(Self(ManuallyDrop::new(socket), impatience))
    }

    pub fn name(&self) -> nix::Result<Vec<u8>> {
        let address: UnixAddr = socket::getsockname(self.0.as_raw_fd())?;
        address.as_abstract().map(<[u8]>::to_vec).ok_or(Errno::EINVAL)
    }

    /// EAGAIN if none waits. `None` for one that is too long, or from outside our PID namespace.
    pub fn receive<'a>(&self, buffer: &'a mut [u8; MOST_BYTES]) -> nix::Result<Option<(Sender, &'a [u8])>> {
        // SAFETY: both hold only integers and pointers, for which zeros are valid.
        let (mut message, mut control): (libc::msghdr, Control) = unsafe { (mem::zeroed(), mem::zeroed()) };
        let mut part = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
        (message.msg_iov, message.msg_iovlen) = (&raw mut part, 1);
        (message.msg_control, message.msg_controllen) =
            ((&raw mut control).cast(), size_of::<Control>() as _);
        // SAFETY: all that `message` points to outlives the call, and is as large as it says. nix's
        // wrapper is not used because it withholds the credentials when descriptors were dropped.
        let receive = || Errno::result(unsafe { libc::recvmsg(self.0.as_raw_fd(), &mut message, 0) });
        let len = self.1.during(|| uninterrupted(receive))?;

        let Control { header, credentials } = control;
        let is_sound = (header.cmsg_level, header.cmsg_type) == (libc::SOL_SOCKET, libc::SCM_CREDENTIALS)
            && message.msg_flags & libc::MSG_TRUNC == 0;
        let sender = Pid::from_raw(credentials.pid).map(|pid| Sender { pid, user: credentials.uid.into() });
        Ok(sender.filter(|_| is_sound).zip(buffer.get(..len.unsigned_abs())))
    }
}

impl AsFd for NotifySocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Drop for NotifySocket {
    fn drop(&mut self) {
        // SAFETY: nothing uses it after this.
        self.1.during(|| unsafe { ManuallyDrop::drop(&mut self.0) });
    }
}
