//! A client of `runcap`'s broker, which opens files for a program that has no right to them itself.
//!
//! A server that is run as `runcap --root /etc/tls --read-only runuid www server` can read its key
//! afresh whenever it likes:
//!
//! ```no_run
//! use std::io::read_to_string;
//! use perp::capability::Broker;
//!
//! let mut broker = Broker::inherited()?;
//! let key = read_to_string(broker.open("/server.key")?)?;
//! for name in broker.list("/trusted")? {
//!     println!("trusting {name:?}");
//! }
//! # Ok::<(), std::io::Error>(())
//! ```

pub(crate) mod fields;
pub(crate) mod frame;

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, OwnedFd, RawFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::sys::socket::{MsgFlags, UnixAddr, getpeername};

use crate::sys::descriptors::{copy_inherited, is_ready};
use crate::sys::{environment, fd_passing};
use crate::text::decimal;
use fields::{FieldReader, Tag};
use frame::{CapPacket, ExportIndex, ExportUse, FrameDecoder, ObjectId};

pub(crate) const SOCKET_VARIABLE: &str = "PLASH_COMM_FD";
pub(crate) const OBJECTS_VARIABLE: &str = "PLASH_CAPS";

/// The limit on the size of a reply. Only a directory listing comes near it.
pub(crate) const MAX_REPLY_LEN: usize = 8 << 20;

/// The kernel's `PATH_MAX`, without the final NUL.
pub(crate) const MAX_PATH_LEN: usize = 4095;

/// The export that receives the answer to a call. Each answer frees it, so all users of a
/// connection can use the same index.
const CONTINUATION: ExportIndex = ExportIndex(0);

/// A blocking client connection to the broker.
///
/// Paths start at the broker's root. A failed request returns the `errno` that the broker gave. A
/// relative path fails with `EACCES`, unless another user of the connection has set a current
/// directory.
///
/// Every `Broker` in a process and its descendants shares one socket, so only one of them may make
/// a request at a time.
#[doc(alias = "BrokerClient")]
#[derive(Debug)]
pub struct Broker {
    socket: OwnedFd,
    fs_op: ExportIndex,
}

struct BrokerAnswer {
    tag: Tag,
    results: Vec<u8>,
    files: Vec<OwnedFd>,
}

fn invalid_answer(what: impl std::fmt::Display) -> io::Error {
    io::Error::new(
        ErrorKind::InvalidData,
        format!("invalid answer from the broker: {what}"),
    )
}

impl Broker {
    /// Connects to the broker that `PLASH_COMM_FD` and `PLASH_CAPS` name. The inherited descriptor
    /// is duplicated, and stays open.
    ///
    /// Fails with [`ErrorKind::NotFound`] if the program was not run under a broker.
    #[doc(alias("connect", "from_env"))]
    pub fn inherited() -> io::Result<Self> {
        let absent = |what: String| {
            io::Error::new(ErrorKind::NotFound, format!("there is no broker: {what}"))
        };
        let number = inherited_fd_number()
            .ok_or_else(|| absent(format!("{SOCKET_VARIABLE} is not set to a number")))?;
        let names = environment::non_empty(OBJECTS_VARIABLE).unwrap_or_default();
        let fs_op = names
            .as_bytes()
            .split(|&byte| byte == b';')
            .position(|name| name == b"fs_op");
        let fs_op =
            ExportIndex(fs_op.ok_or_else(|| absent(format!("{OBJECTS_VARIABLE} has no fs_op")))?);
        getpeername::<UnixAddr>(number)
            .map_err(|_| absent(format!("descriptor {number} is no connection")))?;
        Ok(Self {
            socket: copy_inherited(number)?,
            fs_op,
        })
    }

    /// Opens a file for reading. A directory gives `EISDIR`.
    pub fn open(&mut self, path: impl AsRef<Path>) -> io::Result<File> {
        self.open_with(path, libc::O_RDONLY, 0)
    }

    /// Opens a file with the flags and the mode of `open(2)`. The file is always close-on-exec.
    pub fn open_with(&mut self, path: impl AsRef<Path>, flags: i32, mode: u32) -> io::Result<File> {
        let mut answer = self.call(
            &[*b"Open", flags.to_ne_bytes(), mode.to_ne_bytes()],
            path.as_ref(),
        )?;
        match (&answer.tag, answer.files.pop()) {
            (b"ROpn", Some(file)) => Ok(file.into()),
            (b"RDfd", _) => Err(Errno::EISDIR.into()),
            _ => Err(invalid_answer(answer.tag.escape_ascii())),
        }
    }

    /// Returns the names in a directory, without `.` and `..`, in no particular order.
    #[doc(alias = "read_dir")]
    pub fn list(&mut self, path: impl AsRef<Path>) -> io::Result<Vec<OsString>> {
        let answer = self.call(&[*b"Dlst"], path.as_ref())?;
        let invalid = || invalid_answer(answer.tag.escape_ascii());
        if answer.tag != *b"RDls" {
            return Err(invalid());
        }
        let mut entries = FieldReader(&answer.results);
        let mut names = Vec::new();
        while !entries.0.is_empty() {
            let entry = entries.entry().ok_or_else(invalid)?;
            names.push(OsString::from_vec(entry.name));
        }
        Ok(names)
    }

    pub(crate) fn has_current_directory(&mut self) -> bool {
        self.call(&[*b"Gcwd"], Path::new(""))
            .is_ok_and(|answer| answer.tag == *b"RCwd")
    }

    pub(crate) fn into_socket(self) -> OwnedFd {
        self.socket
    }

    /// Calls a method of fs_op and waits for the answer. `words` are the method's tag and its int
    /// arguments.
    fn call(&mut self, words: &[[u8; 4]], path: &Path) -> io::Result<BrokerAnswer> {
        if path.as_os_str().len() > MAX_PATH_LEN {
            return Err(Errno::ENAMETOOLONG.into());
        }
        let data = [b"Call", words.as_flattened(), path.as_os_str().as_bytes()].concat();
        let objects = vec![ObjectId::SenderExport {
            index: CONTINUATION,
            usage: ExportUse::Once,
        }];
        self.send(&CapPacket::Invoke {
            target: self.fs_op,
            objects,
            data,
        })?;
        let mut decoder = FrameDecoder::new(2 * MAX_REPLY_LEN);
        let (objects, data, files) = loop {
            match decoder.next().map_err(invalid_answer)? {
                Some((
                    CapPacket::Invoke {
                        target: CONTINUATION,
                        objects,
                        data,
                    },
                    files,
                )) => {
                    break (objects, data, files);
                }
                Some((CapPacket::Drop(CONTINUATION), _)) => {
                    return Err(invalid_answer("it has dropped the call"));
                }
                // Any other packet concerns an export of an earlier user of the connection.
                Some(_) => {}
                None => self.receive(&mut decoder)?,
            }
        };
        for id in objects {
            if let ObjectId::SenderExport { index, .. } = id {
                self.send(&CapPacket::Drop(index))?;
            }
        }
        let mut fields = FieldReader(&data);
        match fields.tag().ok_or_else(|| invalid_answer("it is empty"))? {
            tag if tag == *b"Fail" => Err(fields
                .int()
                .map_or_else(|| invalid_answer("Fail"), io::Error::from_raw_os_error)),
            tag => Ok(BrokerAnswer {
                tag,
                results: fields.rest().to_vec(),
                files,
            }),
        }
    }

    fn send(&self, packet: &CapPacket) -> nix::Result<()> {
        let frame = packet.to_frame(0);
        let mut unsent = &frame[..];
        while !unsent.is_empty() {
            let sent = self.retry_when_ready(PollFlags::POLLOUT, || {
                fd_passing::send(
                    self.socket.as_fd(),
                    unsent,
                    &[] as &[OwnedFd],
                    MsgFlags::empty(),
                )
            })?;
            unsent = &unsent[sent..];
        }
        Ok(())
    }

    fn receive(&self, decoder: &mut FrameDecoder<OwnedFd>) -> nix::Result<()> {
        let mut buffer = [0; 4096];
        let received = self.retry_when_ready(PollFlags::POLLIN, || {
            fd_passing::receive(self.socket.as_fd(), &mut buffer, MsgFlags::empty())
        })?;
        decoder.push(&buffer[..received.len], received.files);
        if received.len == 0 {
            Err(Errno::ECONNRESET)
        } else {
            Ok(())
        }
    }

    /// Repeats `attempt` until it does not fail with EAGAIN. Another user of the socket may have
    /// made it non-blocking.
    fn retry_when_ready<T>(
        &self,
        operation: PollFlags,
        mut attempt: impl FnMut() -> nix::Result<T>,
    ) -> nix::Result<T> {
        loop {
            match attempt() {
                Err(Errno::EAGAIN) => is_ready(self.socket.as_fd(), operation, Duration::MAX)?,
                result => return result,
            };
        }
    }
}

/// Returns the descriptor number in `PLASH_COMM_FD`.
pub(crate) fn inherited_fd_number() -> Option<RawFd> {
    decimal(&environment::non_empty(SOCKET_VARIABLE)?)
}
