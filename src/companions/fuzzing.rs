//! The fuzz targets of the companions' parsers.

use super::sense::framer::{Framer, SenseFrame};
use super::sense::message::{self, MAX_REQUEST_LEN};
use super::shell::message::{ShellFrame, ShellReply, ShellRequest};
use crate::text::json::Value;

/// The messages are the same however the bytes arrive, and each reads the same once it is strict JSON.
/// The first byte chooses the size of the reads.
pub fn sensing(bytes: &[u8]) {
    let [read_len, input @ ..] = bytes else {
        return;
    };
    let frames = |read_len: usize| {
        let (mut framer, mut frames) = (Framer::new(MAX_REQUEST_LEN), Vec::new());
        for read in input.chunks(read_len) {
            framer.push(read);
            while let Some(frame) = (frames.last() != Some(&SenseFrame::Malformed))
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
        let SenseFrame::Message(value) = frame else {
            continue;
        };
        let strict = value.to_string();
        assert!(!strict.contains(char::is_control));
        assert_eq!(Value::parse(strict.as_bytes()).as_ref(), Some(&value));
        message::SenseRequest::read(&value, |id| (id.len() % 2 == 1).then_some(()));
    }
}

/// What is read as a request or a reply is written so that it reads the same again, unless it is cut to fit.
pub fn shell(datagram: &[u8]) {
    match ShellRequest::decode(datagram) {
        ShellFrame::Message(id, Ok(request)) => {
            assert_eq!(
                ShellRequest::decode(&request.encode(id)),
                ShellFrame::Message(id, Ok(request))
            );
        }
        ShellFrame::Message(_, Err(complaint)) => {
            assert!(!complaint.contains(char::is_control), "{complaint:?}")
        }
        _ => {}
    }
    if let ShellFrame::Message(id, Ok(reply)) = ShellReply::decode(datagram) {
        let again = ShellReply::decode(&reply.clone().encode(id));
        let may_be_cut = matches!(reply, ShellReply::List(..) | ShellReply::Error(_));
        assert!(
            matches!(again, ShellFrame::Message(same, Ok(read)) if same == id && (may_be_cut || read == reply))
        );
    }
}
