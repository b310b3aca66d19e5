//! The fuzz targets of the companions' parsers.

use super::sense::framer::{Frame, Framer};
use super::sense::message::{self, LONGEST_REQUEST};
use super::shell::message::{self as shell, Reply, Request};
use crate::text::json::Value;

/// The messages are the same however the bytes arrive, and each reads the same once it is strict JSON.
/// The first byte chooses the size of the reads.
pub fn sensing(bytes: &[u8]) {
    let [read_len, input @ ..] = bytes else {
        return;
    };
    let frames = |read_len: usize| {
        let (mut framer, mut frames) = (Framer::new(LONGEST_REQUEST), Vec::new());
        for read in input.chunks(read_len) {
            framer.push(read);
            while let Some(frame) = (frames.last() != Some(&Frame::Malformed))
                .then(|| framer.next())
                .flatten()
            {
                frames.push(frame);
            }
        }
        frames
    };
    let whole = frames(usize::MAX);
    assert_eq!(frames(usize::from(*read_len) + 1), whole);
    for frame in whole {
        let Frame::Message(value) = frame else {
            continue;
        };
        let strict = value.to_string();
        assert!(!strict.contains(char::is_control));
        assert_eq!(Value::parse(strict.as_bytes()).as_ref(), Some(&value));
        message::Request::read(&value, |id| (id.len() % 2 == 1).then_some(()));
    }
}

/// What is read as a request or a reply is written so that it reads the same again, unless it is cut to fit.
pub fn shell(datagram: &[u8]) {
    match Request::decode(datagram) {
        shell::Frame::Message(id, Ok(request)) => {
            assert_eq!(
                Request::decode(&request.encode(id)),
                shell::Frame::Message(id, Ok(request))
            );
        }
        shell::Frame::Message(_, Err(complaint)) => {
            assert!(!complaint.contains(char::is_control), "{complaint:?}")
        }
        _ => {}
    }
    if let shell::Frame::Message(id, Ok(reply)) = Reply::decode(datagram) {
        let again = Reply::decode(&reply.clone().encode(id));
        let may_be_cut = matches!(reply, Reply::List(..) | Reply::Error(_));
        assert!(
            matches!(again, shell::Frame::Message(same, Ok(read)) if same == id && (may_be_cut || read == reply))
        );
    }
}
