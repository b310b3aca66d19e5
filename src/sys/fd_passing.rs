//! Sending and receiving on a Unix stream socket, together with descriptors (`SCM_RIGHTS`) and the
//! sender's ids (`SCM_CREDENTIALS`).

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::{mem, ptr};

use nix::errno::Errno;
use nix::sys::socket::MsgFlags;
use nix::unistd::{Gid, Uid};

use super::retry_on_eintr;

/// An aligned buffer for control messages. It fits the 253 descriptors that the kernel passes at
/// once, plus credentials.
type ControlBuffer = [u64; CONTROL_WORDS];

const CONTROL_WORDS: usize = 140;

/// The real uid and gid of the sending process. The kernel supplies them only to a socket with
/// `SO_PASSCRED`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sender {
    pub uid: Uid,
    pub gid: Gid,
}

pub(crate) struct Received {
    /// The number of bytes received. Zero means end of file.
    pub len: usize,
    pub files: Vec<OwnedFd>,
    pub sender: Option<Sender>,
}

fn header(
    vector: &mut libc::iovec,
    control: &mut ControlBuffer,
    control_len: usize,
) -> libc::msghdr {
    // SAFETY: zeros are a valid `msghdr`, whose padding differs between C libraries.
    let mut header: libc::msghdr = unsafe { mem::zeroed() };
    header.msg_iov = vector;
    header.msg_iovlen = 1;
    header.msg_control = control.as_mut_ptr().cast();
    header.msg_controllen = control_len as _;
    header
}

/// Sends `bytes`, with `files` attached to the first byte. If no byte is sent, neither are the
/// files. A closed peer gives EPIPE and no SIGPIPE.
pub(crate) fn send(
    socket: BorrowedFd,
    bytes: &[u8],
    files: &[impl AsFd],
    flags: MsgFlags,
) -> nix::Result<usize> {
    let numbers: Vec<RawFd> = files.iter().map(|file| file.as_fd().as_raw_fd()).collect();
    let len = size_of_val(&numbers[..]);
    let space = if len == 0 {
        0
    } else {
        // SAFETY: the macro only computes.
        unsafe { libc::CMSG_SPACE(len as _) as usize }
    };
    if space > size_of::<ControlBuffer>() {
        return Err(Errno::EINVAL);
    }
    let mut vector = libc::iovec {
        iov_base: bytes.as_ptr().cast_mut().cast(),
        iov_len: bytes.len(),
    };
    let mut control = [0; CONTROL_WORDS];
    let header = header(&mut vector, &mut control, space);
    // SAFETY: `control` has room for one block with these numbers, and there is none if there are
    // none.
    unsafe {
        if let Some(block) = libc::CMSG_FIRSTHDR(&header).as_mut() {
            block.cmsg_level = libc::SOL_SOCKET;
            block.cmsg_type = libc::SCM_RIGHTS;
            block.cmsg_len = libc::CMSG_LEN(len as _) as _;
            ptr::copy_nonoverlapping(
                numbers.as_ptr().cast(),
                libc::CMSG_DATA(libc::CMSG_FIRSTHDR(&header)),
                len,
            );
        }
    }
    let flags = (flags | MsgFlags::MSG_NOSIGNAL).bits();
    // SAFETY: the call only reads what `header` points to, all of which outlives it.
    retry_on_eintr(|| Errno::result(unsafe { libc::sendmsg(socket.as_raw_fd(), &header, flags) }))
        .map(isize::cast_unsigned)
}

/// Receives bytes and any descriptors. Fails with EMFILE if the kernel had to drop descriptors; in
/// that case nix's wrapper would leak the ones that did arrive.
pub(crate) fn receive(
    socket: BorrowedFd,
    buffer: &mut [u8],
    flags: MsgFlags,
) -> nix::Result<Received> {
    let mut vector = libc::iovec {
        iov_base: buffer.as_mut_ptr().cast(),
        iov_len: buffer.len(),
    };
    let mut control = [0; CONTROL_WORDS];
    let mut header = header(&mut vector, &mut control, size_of::<ControlBuffer>());
    let flags = (flags | MsgFlags::MSG_CMSG_CLOEXEC).bits();
    let len = retry_on_eintr(|| {
        // SAFETY: the call writes only within `buffer` and `control`, which outlive it.
        Errno::result(unsafe { libc::recvmsg(socket.as_raw_fd(), &mut header, flags) })
    })?;
    let mut received = Received {
        len: len.cast_unsigned(),
        files: Vec::new(),
        sender: None,
    };
    // SAFETY: the kernel has laid out these blocks. Each descriptor in them is new, so nothing else
    // owns it.
    unsafe {
        let mut block = libc::CMSG_FIRSTHDR(&header);
        while !block.is_null() {
            let data = libc::CMSG_DATA(block);
            let end = block.cast::<u8>().add((*block).cmsg_len as _);
            match ((*block).cmsg_level, (*block).cmsg_type) {
                (libc::SOL_SOCKET, libc::SCM_RIGHTS) => {
                    let count = (end.addr() - data.addr()) / size_of::<RawFd>();
                    received.files.reserve(count);
                    for index in 0..count {
                        let number = data.cast::<RawFd>().add(index).read_unaligned();
                        received.files.push(OwnedFd::from_raw_fd(number));
                    }
                }
                (libc::SOL_SOCKET, libc::SCM_CREDENTIALS) => {
                    let ids = data.cast::<libc::ucred>().read_unaligned();
                    received.sender = Some(Sender {
                        uid: Uid::from_raw(ids.uid),
                        gid: Gid::from_raw(ids.gid),
                    });
                }
                _ => {}
            }
            block = libc::CMSG_NXTHDR(&header, block);
        }
    }
    if header.msg_flags & libc::MSG_CTRUNC == 0 {
        Ok(received)
    } else {
        Err(Errno::EMFILE)
    }
}
