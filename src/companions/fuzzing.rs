//! The fuzz targets for the parsers of perpsense, perpsh and perpshd.

use super::sense::framer::{Framer, SenseFrame};
use super::sense::message::{self, MAX_REQUEST_LEN};
use super::shell::message::{ShellFrame, ShellReply, ShellRequest};
use crate::text::json::Value;

/// Checks that perpsense finds the same messages however the input is split into reads, and that
/// each message parses to the same value after it is written as strict JSON.
///
/// The first byte chooses the size of the reads.
pub fn sensing(bytes: &[u8]) {
    let [read_len, input @ ..] = bytes else {
        return;
    };
    let whole = split_into_frames(input, usize::MAX);
    assert_eq!(split_into_frames(input, usize::from(*read_len) + 1), whole);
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

/// Checks that a decoded request or reply survives encoding and decoding unchanged. Lists and
/// errors are exempt, because the encoder may truncate them to fit a datagram.
pub fn shell(datagram: &[u8]) {
    match ShellRequest::decode(datagram) {
        ShellFrame::Message(id, Ok(request)) => {
            assert_eq!(
                ShellRequest::decode(&request.encode(id)),
                ShellFrame::Message(id, Ok(request))
            );
        }
        ShellFrame::Message(_, Err(error_text)) => {
            assert!(!error_text.contains(char::is_control), "{error_text:?}")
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

/// Feeds `input` to a framer in reads of `read_len` bytes, up to the first malformed frame.
fn split_into_frames(input: &[u8], read_len: usize) -> Vec<SenseFrame> {
    let mut framer = Framer::new(MAX_REQUEST_LEN);
    let mut frames = Vec::new();
    for read in input.chunks(read_len) {
        framer.push(read);
        while frames.last() != Some(&SenseFrame::Malformed)
            && let Some(frame) = framer.next()
        {
            frames.push(frame);
        }
    }
    frames
}
