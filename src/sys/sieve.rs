//! A socket filter against forgery on this machine.
//!
//! Any user may send from any IPv6 address, and a receiver is not told that such a datagram never
//! left the machine. A filter can see that.

use std::net::IpAddr;
use std::os::fd::{AsRawFd, BorrowedFd};

use libc::{BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, sock_filter};
use nix::errno::Errno;

/// So that the filter fits the memory that an old kernel gives a socket.
pub(crate) const MOST_ADDRESSES: usize = 32;

/// Where the source is in an IPv4 header, and in an IPv6 one.
const SOURCE_4: i32 = 12;
const SOURCE_6: i32 = 8;

/// A word of the IP header: its place, the bits that count, and their value.
type Condition = (i32, u32, u32);

fn instruction(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

fn load(place: i32) -> sock_filter {
    instruction(BPF_LD | BPF_W | BPF_ABS, place.cast_unsigned())
}

/// Skips `jt` instructions if what was loaded is `value`, and otherwise `jf`.
fn compare(value: u32, jt: u8, jf: u8) -> sock_filter {
    sock_filter { jt, jf, ..instruction(BPF_JMP | BPF_JEQ | BPF_K, value) }
}

fn conditions(source: IpAddr) -> Vec<Condition> {
    let version = |number: u32| (0, 0xf << 28, number << 28);
    match source {
        IpAddr::V4(four) if four.is_loopback() => vec![version(4), (SOURCE_4, 0xff << 24, 127 << 24)],
        IpAddr::V4(four) => vec![version(4), (SOURCE_4, u32::MAX, four.to_bits())],
        IpAddr::V6(six) => {
            let word =
                |index: i32| (SOURCE_6 + 4 * index, u32::MAX, (six.to_bits() >> (96 - 32 * index)) as u32);
            [version(6)].into_iter().chain((0..4).map(word)).collect()
        }
    }
}

/// Of datagrams from this machine, it lets in only those from loopback and from `own`. Broadcasts and
/// multicasts come back by another way, so it lets in none.
pub(crate) fn attach(socket: BorrowedFd, own: &[IpAddr]) -> nix::Result<()> {
    let (accept, reject) = (instruction(BPF_RET | BPF_K, u32::MAX), instruction(BPF_RET | BPF_K, 0));
    let mut program = vec![
        load(libc::SKF_AD_OFF + libc::SKF_AD_PKTTYPE),
        compare(libc::PACKET_HOST.into(), 1, 0),
        reject,
        load(libc::SKF_AD_OFF + libc::SKF_AD_HATYPE),
        compare(libc::ARPHRD_LOOPBACK.into(), 1, 0),
        accept,
    ];
    let loopback = [IpAddr::from([127, 0, 0, 1]), IpAddr::from([0, 0, 0, 0, 0, 0, 0, 1])];
    for conditions in loopback.iter().chain(own).map(|&source| conditions(source)) {
        for (later, &(place, mask, value)) in (0..conditions.len() as u8).rev().zip(&conditions) {
            let masked = instruction(BPF_ALU | BPF_AND | BPF_K, mask);
            program.extend([load(libc::SKF_NET_OFF + place), masked, compare(value, 0, 3 * later + 1)]);
        }
        program.push(accept);
    }
    program.push(reject);
    let filter = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    let (value, len) = ((&raw const filter).cast(), size_of_val(&filter) as libc::socklen_t);
    // SAFETY: the call only reads `filter` and `program`, which outlive it.
    Errno::result(unsafe {
        libc::setsockopt(socket.as_raw_fd(), libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, value, len)
    })
    .map(drop)
}
