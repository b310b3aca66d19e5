//! The fuzz target of runcap's parsers.

use super::objects::connection::MAX_REQUEST_LEN;
use super::objects::message::CapMessage;
use super::objects::method::Method;
use super::tree::Tree;
use crate::capability::frame::{CapPacket, FrameDecoder};

/// Checks that decoding does not depend on the size of the reads, and that each packet survives
/// being encoded and decoded again. Then parses each packet's data as a method and as a tree. The
/// first byte of the input chooses the size of the reads.
pub fn capability(bytes: &[u8]) {
    let [read_len, input @ ..] = bytes else {
        return;
    };
    let packets = |input: &[u8], read_len: usize| {
        let mut decoder = FrameDecoder::new(MAX_REQUEST_LEN);
        let mut packets = Vec::new();
        decoder.push(&[], vec![(); 3]);
        for read in input.chunks(read_len) {
            decoder.push(read, Vec::new());
            while packets.last().is_none_or(Result::is_ok)
                && let Some(packet) = decoder.next().transpose()
            {
                packets.push(packet);
            }
        }
        packets
    };
    let whole = packets(input, usize::MAX);
    assert_eq!(packets(input, usize::from(*read_len) + 1), whole);
    for (packet, files) in whole.into_iter().flatten() {
        assert_eq!(
            packets(&packet.to_frame(files.len()), usize::MAX),
            [Ok((packet.clone(), files))]
        );
        let CapPacket::Invoke { data, .. } = packet else {
            continue;
        };
        let call = data.get(4..).unwrap_or_default();
        if let Some(tree) = Tree::read(call.get(4..).unwrap_or_default()) {
            let _ = tree.pairs();
            let _ = tree.texts();
        }
        if let Ok(Method::Traverse(name) | Method::Edit(name, _)) =
            Method::read(CapMessage::default().bytes(call))
        {
            assert!(!name.bytes().contains(&b'/') && name.bytes() != b"..");
        }
    }
}
