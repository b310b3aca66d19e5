//! Builds and reads packets of the control protocol by hand, independently of the codec under test.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;

use super::Service;

/// Builds a packet: the protocol number 2, the packet type, the payload's length, and the payload.
pub fn packet(kind: u8, payload: &[u8]) -> Vec<u8> {
    [&[2, kind, payload.len() as u8], payload].concat()
}

fn key(service: &Service) -> Vec<u8> {
    [
        service.key().device.to_le_bytes(),
        service.key().inode.to_le_bytes(),
    ]
    .concat()
}

pub fn query(service: &Service) -> Vec<u8> {
    packet(b'Q', &key(service))
}

pub fn command(service: &Service, letter: u8) -> Vec<u8> {
    packet(b'C', &[&key(service)[..], &[letter, 0]].concat())
}

/// Builds the reply that carries an error number, which is 0 for success.
pub fn code(errno: i32) -> Vec<u8> {
    packet(b'E', &errno.to_le_bytes())
}

/// Reads one whole packet, including its header.
pub fn receive(mut stream: &UnixStream) -> io::Result<Vec<u8>> {
    let mut packet = vec![0; 3];
    stream.read_exact(&mut packet)?;
    packet.resize(3 + usize::from(packet[2]), 0);
    stream.read_exact(&mut packet[3..])?;
    Ok(packet)
}

/// Sends a request, and returns the reply.
#[track_caller]
pub fn ask(mut stream: &UnixStream, request: &[u8]) -> Vec<u8> {
    stream.write_all(request).unwrap();
    receive(stream).unwrap()
}
