//! A client of the protocol, written independently of the library's so that each checks the other.

use std::io::{ErrorKind, IoSlice, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

use rustix::io::IoSliceMut;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
};

use crate::support::{TEST_TIMEOUT, uninterrupted};

/// An object's id, as it is on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Id(pub i32);

impl Id {
    /// Returns the id with which the test exports an object of its own.
    pub const fn ours(index: i32) -> Self {
        Self(index << 8 | 1)
    }

    /// Returns the id by which the receiver of this id refers to the same object.
    pub const fn received(self) -> Self {
        Self(self.0 & !0xff)
    }
}

pub const CONTINUATION: Id = Id(2);

pub fn ints(numbers: &[i32]) -> Vec<u8> {
    numbers
        .iter()
        .flat_map(|number| number.to_ne_bytes())
        .collect()
}

pub fn frame(payload: &[u8], files: i32) -> Vec<u8> {
    [
        b"MSG!",
        &ints(&[payload.len() as i32, files])[..],
        payload,
        &[0; 3][..(4 - payload.len() % 4) % 4],
    ]
    .concat()
}

#[derive(Clone, Default)]
pub struct Call<'a> {
    pub data: Vec<u8>,
    pub objects: Vec<Id>,
    pub files: Vec<BorrowedFd<'a>>,
}

impl<'a> Call<'a> {
    pub fn new(tag: &str) -> Self {
        Self::default().text(tag)
    }

    pub fn open(flags: i32, path: &str) -> Self {
        Self::new("Open").ints(&[flags, 0o640]).text(path)
    }

    pub fn text(mut self, text: impl AsRef<[u8]>) -> Self {
        self.data.extend(text.as_ref());
        self
    }

    pub fn ints(self, numbers: &[i32]) -> Self {
        self.text(ints(numbers))
    }

    pub fn counted(self, text: &str) -> Self {
        self.ints(&[text.len() as i32]).text(text)
    }

    pub fn object(mut self, object: Id) -> Self {
        self.objects.push(object);
        self
    }

    pub fn file(mut self, file: &'a impl AsFd) -> Self {
        self.files.push(file.as_fd());
        self
    }

    pub fn tree(self, tree: &Tree) -> Self {
        let mut blob = Vec::new();
        self.ints(&[tree.write(&mut blob)]).text(blob)
    }
}

#[derive(Clone)]
pub enum Tree<'a> {
    Int(i32),
    Text(&'a str),
    Array(Vec<Tree<'a>>),
    Object(i32),
    File(i32),
}

impl<'a> Tree<'a> {
    pub fn texts(texts: &[&'a str]) -> Self {
        Self::Array(texts.iter().map(|text| Self::Text(text)).collect())
    }

    pub fn named(pairs: impl IntoIterator<Item = (&'a str, Self)>) -> Self {
        Self::Array(
            pairs
                .into_iter()
                .map(|(name, value)| Self::Array(vec![Self::Text(name), value]))
                .collect(),
        )
    }

    fn write(&self, blob: &mut Vec<u8>) -> i32 {
        let (kind, bytes) = match self {
            Self::Object(index) => return index << 3 | 3,
            Self::File(index) => return index << 3 | 4,
            Self::Int(number) => (0, ints(&[*number])),
            Self::Text(text) => (1, Call::default().counted(text).data),
            Self::Array(items) => {
                let references: Vec<_> = items.iter().map(|item| item.write(blob)).collect();
                (2, [ints(&[items.len() as i32]), ints(&references)].concat())
            }
        };
        blob.extend(&bytes);
        ((blob.len() - bytes.len()) as i32) << 3 | kind
    }
}

/// Any frame from the broker. For a `Drop` packet, `tag` is `Drop`.
#[derive(Debug)]
pub struct Reply {
    pub target: Id,
    pub tag: String,
    pub data: Vec<u8>,
    pub objects: Vec<Id>,
    pub files: Vec<OwnedFd>,
}

fn int(bytes: &[u8]) -> i32 {
    i32::from_ne_bytes(bytes[..4].try_into().unwrap())
}

impl Reply {
    #[track_caller]
    pub fn expect(self, tag: &str) -> Self {
        assert_eq!(self.tag, tag, "{self:?}");
        self
    }

    #[track_caller]
    pub fn errno(self) -> i32 {
        assert!(self.files.is_empty() && self.objects.is_empty(), "{self:?}");
        self.expect("Fail").ints()[0]
    }

    pub fn ints(&self) -> Vec<i32> {
        self.data.chunks_exact(4).map(int).collect()
    }

    #[track_caller]
    pub fn text(self, tag: &str) -> String {
        String::from_utf8(self.expect(tag).data).unwrap()
    }

    #[track_caller]
    pub fn object(self) -> Id {
        self.expect("Okay").objects[0].received()
    }

    /// Reads the file that came with the reply.
    #[track_caller]
    pub fn contents(mut self) -> String {
        assert!(
            self.files.len() == 1 && ["ROpn", "Okay"].contains(&&*self.tag),
            "{self:?}"
        );
        super::text_of(self.files.remove(0))
    }

    /// Returns the name, type and inode of each entry, in the order of the reply.
    #[track_caller]
    pub fn entries(self) -> Vec<(String, i32, i32)> {
        assert!(["RDls", "Okay"].contains(&&*self.tag), "{self:?}");
        // An `Okay` starts with the number of entries.
        let start = if self.tag == "Okay" { 4 } else { 0 };
        let mut rest = &self.data[start..];
        let mut entries = Vec::new();
        while !rest.is_empty() {
            let (name, later) = rest[12..].split_at(int(&rest[8..]) as usize);
            entries.push((
                String::from_utf8(name.to_vec()).unwrap(),
                int(&rest[4..]),
                int(rest),
            ));
            rest = later;
        }
        assert!(self.tag == "RDls" || int(&self.data) as usize == entries.len());
        entries
    }

    #[track_caller]
    pub fn names(self) -> Vec<String> {
        let mut names: Vec<_> = self.entries().into_iter().map(|entry| entry.0).collect();
        names.sort();
        names
    }
}

/// Reads exactly `len` bytes, and the descriptors that come with them.
#[track_caller]
pub fn receive_with_files(socket: &UnixStream, len: usize) -> (Vec<u8>, Vec<OwnedFd>) {
    let mut bytes = vec![0; len];
    let mut filled = 0;
    let mut files = Vec::new();
    while filled < len {
        let mut room = [MaybeUninit::uninit(); 1024];
        let mut control = RecvAncillaryBuffer::new(&mut room);
        let count = uninterrupted(|| {
            Ok(recvmsg(
                socket,
                &mut [IoSliceMut::new(&mut bytes[filled..])],
                &mut control,
                RecvFlags::CMSG_CLOEXEC,
            )?)
        })
        .bytes;
        assert!(count > 0, "the broker has closed the connection");
        filled += count;
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(more) = message {
                files.extend(more);
            }
        }
    }
    (bytes, files)
}

pub struct Peer(pub UnixStream);

impl Peer {
    pub fn new(socket: OwnedFd) -> Self {
        let socket = UnixStream::from(socket);
        socket.set_read_timeout(Some(TEST_TIMEOUT)).unwrap();
        Self(socket)
    }

    /// Sends bytes and descriptors. Errors are ignored, because the next read shows a closed
    /// connection.
    pub fn send_bytes(&self, bytes: &[u8], files: &[BorrowedFd]) {
        let mut room = [MaybeUninit::uninit(); 2048];
        let mut control = SendAncillaryBuffer::new(&mut room);
        assert!(files.is_empty() || control.push(SendAncillaryMessage::ScmRights(files)));
        let sent = sendmsg(
            &self.0,
            &[IoSlice::new(bytes)],
            &mut control,
            SendFlags::NOSIGNAL,
        );
        if let Ok(sent) = sent {
            let _ = (&self.0).write_all(&bytes[sent..]);
        }
    }

    pub fn invoke(&self, target: Id, message: Call) {
        let ids: Vec<_> = [target.0, message.objects.len() as i32]
            .into_iter()
            .chain(message.objects.iter().map(|id| id.0))
            .collect();
        self.send_bytes(
            &frame(
                &[b"Invk", &ints(&ids)[..], &message.data].concat(),
                message.files.len() as i32,
            ),
            &message.files,
        );
    }

    pub fn begin(&self, target: Id, continuation: Id, mut call: Call) {
        call.data.splice(..0, *b"Call");
        call.objects.insert(0, continuation);
        self.invoke(target, call);
    }

    #[track_caller]
    pub fn call(&self, target: Id, call: Call) -> Reply {
        self.begin(target, CONTINUATION, call);
        let reply = self.receive();
        assert_eq!(reply.target, CONTINUATION.received(), "{reply:?}");
        reply
    }

    pub fn release(&self, object: Id) {
        self.send_bytes(&frame(&[b"Drop", &ints(&[object.0])[..]].concat(), 0), &[]);
    }

    #[track_caller]
    pub fn receive_frame(&self) -> (Vec<u8>, Vec<OwnedFd>) {
        let (header, files) = receive_with_files(&self.0, 12);
        assert_eq!(
            (&header[..4], int(&header[8..]) as usize),
            (&b"MSG!"[..], files.len())
        );
        let padded_len = (int(&header[4..]) as usize).next_multiple_of(4);
        let (payload, _) = receive_with_files(&self.0, padded_len);
        ([header, payload].concat(), files)
    }

    #[track_caller]
    pub fn receive(&self) -> Reply {
        let (frame, files) = self.receive_frame();
        let payload = &frame[12..][..int(&frame[4..]) as usize];
        let (objects, data) = match payload.strip_prefix(b"Invk") {
            Some(rest) => rest[8..].split_at(4 * int(&rest[4..]) as usize),
            None => (&[][..], &payload[..4]),
        };
        let objects = objects.chunks(4).map(|id| Id(int(id))).collect();
        let tag = String::from_utf8_lossy(&data[..4]).into();
        Reply {
            target: Id(int(&payload[4..])),
            tag,
            data: data[4..].to_vec(),
            objects,
            files,
        }
    }

    /// Checks that the broker closes the connection without sending anything more.
    #[track_caller]
    pub fn assert_closed(&self) {
        let closed = |error: std::io::Error| {
            if error.kind() == ErrorKind::ConnectionReset {
                Ok(0)
            } else {
                Err(error)
            }
        };
        assert_eq!(
            uninterrupted(|| (&self.0).read(&mut [0]).or_else(closed)),
            0
        );
    }
}
