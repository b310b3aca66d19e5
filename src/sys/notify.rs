//! The receiving end of sd_notify(3).

use std::ffi::OsStr;
use std::fs;
use std::mem::{self, ManuallyDrop};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, UnixAddr, sockopt};
use nix::sys::stat::{Mode, umask};
use nix::unistd::Uid;

use super::alarm_timeout::AlarmTimeout;
use super::process::Pid;
use super::retry_on_eintr;

/// The maximum length of a message, which is the same as systemd's.
pub(crate) const MAX_MESSAGE_LEN: usize = 4096;

/// A directory whose name ends in this suffix was created for notify sockets, and is removed with
/// the last of them.
pub(crate) const DIRECTORY_SUFFIX: &str = ".notify";

/// A socket to which any user can send. A name that begins with a slash is a path, and any other is
/// in the abstract namespace.
///
/// Reading from the socket or closing it also closes any descriptors that were sent to it. One of
/// those may be a socket with SO_LINGER, whose close blocks until a signal arrives. So both
/// operations run under an [`AlarmTimeout`].
pub(crate) struct NotifySocket {
    socket: ManuallyDrop<OwnedFd>,
    name: Vec<u8>,
    alarm: AlarmTimeout,
}

/// The sender of a message, as reported by the kernel.
#[derive(Clone, Copy)]
pub(crate) struct NotifySender {
    pub pid: Pid,
    pub user: Uid,
}

/// A buffer that fits only the credentials, so that the kernel closes any descriptors that follow
/// them.
#[repr(C)]
struct ControlBuffer {
    header: libc::cmsghdr,
    credentials: libc::ucred,
}

fn as_path(name: &[u8]) -> Option<&Path> {
    if name.starts_with(b"/") {
        Some(Path::new(OsStr::from_bytes(name)))
    } else {
        None
    }
}

/// Removes the file of a socket with this name, if there is one and it is our user's.
pub(crate) fn remove_file(name: &[u8]) {
    let Some(path) = as_path(name) else { return };
    let Ok(file) = fs::symlink_metadata(path) else {
        return;
    };
    if file.file_type().is_socket() && file.uid() == Uid::effective().as_raw() {
        // If the removal fails, the stale file does no harm.
        let _ = fs::remove_file(path);
    }
}

fn bound_socket(address: &UnixAddr) -> nix::Result<OwnedFd> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let socket = socket::socket(AddressFamily::Unix, SockType::Datagram, flags, None)?;
    socket::setsockopt(&socket, sockopt::PassCred, &true)?;
    // The mode is set through the umask, since a later chmod could follow someone else's link.
    let inherited = umask(Mode::S_IXUSR | Mode::S_IXGRP | Mode::S_IXOTH);
    let bound = socket::bind(socket.as_raw_fd(), address);
    umask(inherited);
    bound?;
    Ok(socket)
}

impl NotifySocket {
    /// Binds to a free abstract name, which the kernel chooses: five hexadecimal digits.
    pub fn bind_abstract() -> nix::Result<Self> {
        let socket = bound_socket(&UnixAddr::new_unnamed())?;
        let address: UnixAddr = socket::getsockname(socket.as_raw_fd())?;
        Self::from_bound(socket, address.as_abstract().ok_or(Errno::EINVAL)?.to_vec())
    }

    pub fn bind(name: &[u8]) -> nix::Result<Self> {
        let address = match as_path(name) {
            Some(path) => UnixAddr::new(path)?,
            None => UnixAddr::new_abstract(name)?,
        };
        Self::from_bound(bound_socket(&address)?, name.to_vec())
    }

    pub fn from_bound(socket: OwnedFd, name: Vec<u8>) -> nix::Result<Self> {
        let alarm = AlarmTimeout::new()?;
        Ok(Self {
            socket: ManuallyDrop::new(socket),
            name,
            alarm,
        })
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// The value of `NOTIFY_SOCKET`.
    pub fn address(&self) -> Vec<u8> {
        if as_path(&self.name).is_some() {
            self.name.clone()
        } else {
            [b"@", &self.name[..]].concat()
        }
    }

    /// Receives one message, or fails with EAGAIN if none is waiting. Returns `None` for a message
    /// that is too long, or that comes from outside our PID namespace.
    pub fn receive<'a>(
        &self,
        buffer: &'a mut [u8; MAX_MESSAGE_LEN],
    ) -> nix::Result<Option<(NotifySender, &'a [u8])>> {
        // SAFETY: the struct holds only integers and pointers, for which zeros are valid.
        let mut message: libc::msghdr = unsafe { mem::zeroed() };
        // SAFETY: the struct holds only integers, for which zeros are valid.
        let mut control: ControlBuffer = unsafe { mem::zeroed() };
        let mut part = libc::iovec {
            iov_base: buffer.as_mut_ptr().cast(),
            iov_len: buffer.len(),
        };
        message.msg_iov = &raw mut part;
        message.msg_iovlen = 1;
        message.msg_control = (&raw mut control).cast();
        message.msg_controllen = size_of::<ControlBuffer>() as _;
        // SAFETY: all that `message` points to outlives the call, and is as large as it says. nix's
        // wrapper is not used because it withholds the credentials when descriptors were dropped.
        let receive =
            || Errno::result(unsafe { libc::recvmsg(self.socket.as_raw_fd(), &mut message, 0) });
        let len = self.alarm.during(|| retry_on_eintr(receive))?;

        let ControlBuffer {
            header,
            credentials,
        } = control;
        let has_credentials =
            header.cmsg_level == libc::SOL_SOCKET && header.cmsg_type == libc::SCM_CREDENTIALS;
        let is_truncated = message.msg_flags & libc::MSG_TRUNC != 0;
        if !has_credentials || is_truncated {
            return Ok(None);
        }
        let Some(pid) = Pid::from_raw(credentials.pid) else {
            return Ok(None);
        };
        let sender = NotifySender {
            pid,
            user: credentials.uid.into(),
        };
        Ok(buffer.get(..len.unsigned_abs()).map(|text| (sender, text)))
    }
}

impl AsFd for NotifySocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for NotifySocket {
    fn drop(&mut self) {
        // SAFETY: nothing uses the socket after this.
        self.alarm
            .during(|| unsafe { ManuallyDrop::drop(&mut self.socket) });
        remove_file(&self.name);
        if let Some(directory) = as_path(&self.name).and_then(Path::parent)
            && directory
                .as_os_str()
                .as_bytes()
                .ends_with(DIRECTORY_SUFFIX.as_bytes())
        {
            // This fails while other services' sockets are in it.
            let _ = fs::remove_dir(directory);
        }
    }
}
