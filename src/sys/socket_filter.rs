//! A BPF socket filter that accepts a UDP datagram from this machine only if it carries a [`Proof`]
//! of its sender.
//!
//! Any local user can forge a source address, and `recvfrom` reports neither the interface that a
//! datagram came by nor its firewall mark. A filter sees both. It empties a local datagram that it
//! does not accept, so the receiver can log the sender but can never act on the content.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsRawFd, BorrowedFd};

use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_H, BPF_JA, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_K, BPF_LD, BPF_RET,
    BPF_W,
};
use libc::{SKF_AD_HATYPE, SKF_AD_MARK, SKF_AD_OFF, SKF_AD_PKTTYPE, SKF_NET_OFF, sock_filter};
use nix::errno::Errno;

use super::firewall::Mark;

/// The maximum number of own addresses. It keeps the filter within the memory that an old kernel
/// gives a socket.
pub(crate) const MAX_OWN_ADDRESSES: usize = 32;

/// Offsets of the source in the IPv4, IPv6 and UDP headers.
const SOURCE_4: i32 = 12;
const SOURCE_6: i32 = 8;
const SOURCE_PORT: u32 = 0;

/// A filter returns how many bytes to keep, counted from the start of the UDP header.
const ACCEPT: sock_filter = instruction(BPF_RET | BPF_K, u32::MAX);
const EMPTY: sock_filter = instruction(BPF_RET | BPF_K, 8);
const DROP: sock_filter = instruction(BPF_RET | BPF_K, 0);

/// The evidence that a datagram from this machine must carry in order to be accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Proof {
    NotNeeded,
    /// This firewall mark, which only our nftables rule sets.
    Mark(Mark),
    /// A source port below this number, which only a privileged process can bind.
    PortBelow(u16),
}

impl Proof {
    /// A proof that no datagram can carry.
    pub const IMPOSSIBLE: Self = Self::PortBelow(0);
}

/// The bits in `mask` of the IP header's word at `offset` must equal `value`.
struct HeaderMatch {
    offset: i32,
    mask: u32,
    value: u32,
}

/// Replaces the socket's filter. A *local source* is a loopback address or one of `own`.
///
/// | The datagram | Verdict |
/// |---|---|
/// | is a broadcast or a multicast, which can come back from this machine by any interface | dropped |
/// | came over loopback, with a local source and the proof | accepted |
/// | came over loopback otherwise | emptied |
/// | came by another interface, with a local source or an IPv4-mapped one | dropped |
/// | came by another interface otherwise | accepted |
pub(crate) fn attach(socket: BorrowedFd, own: &[IpAddr], proof: Proof) -> nix::Result<()> {
    let mut program = program(own, proof);
    let filter = libc::sock_fprog {
        len: program.len() as u16,
        filter: program.as_mut_ptr(),
    };
    let value = (&raw const filter).cast();
    let len = size_of_val(&filter) as libc::socklen_t;
    // SAFETY: the call only reads `filter` and `program`, which outlive it.
    Errno::result(unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_ATTACH_FILTER,
            value,
            len,
        )
    })
    .map(drop)
}

fn program(own: &[IpAddr], proof: Proof) -> Vec<sock_filter> {
    let load_interface_type = load(SKF_AD_OFF + SKF_AD_HATYPE);
    let if_loopback = if_equal(libc::ARPHRD_LOOPBACK.into(), 1, 0);

    // The program is built from its end, because a jump needs the length of what it skips.
    let mut other_source = vec![load_interface_type, if_loopback, ACCEPT, EMPTY];
    let loopback = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
    for source in loopback.iter().chain(own) {
        let to_local_source = instruction(BPF_JMP | BPF_JA, other_source.len() as u32);
        other_source.splice(..0, when_all(&source_is(*source), to_local_source));
    }

    let mut program = vec![
        load(SKF_AD_OFF + SKF_AD_PKTTYPE),
        if_equal(libc::PACKET_HOST.into(), 1, 0),
        DROP,
    ];
    program.extend(when_all(&source_is_mapped(), DROP));
    program.extend(other_source);
    program.extend([load_interface_type, if_loopback, DROP]);
    program.extend(check(proof));
    program
}

fn check(proof: Proof) -> Vec<sock_filter> {
    match proof {
        Proof::NotNeeded => vec![ACCEPT],
        Proof::Mark(mark) => vec![
            load(SKF_AD_OFF + SKF_AD_MARK),
            if_equal(mark.get(), 0, 1),
            ACCEPT,
            EMPTY,
        ],
        Proof::PortBelow(limit) => {
            let load_port = instruction(BPF_LD | BPF_H | BPF_ABS, SOURCE_PORT);
            let skip_unless_below = sock_filter {
                jt: 1,
                ..instruction(BPF_JMP | BPF_JGE | BPF_K, limit.into())
            };
            vec![load_port, skip_unless_below, ACCEPT, EMPTY]
        }
    }
}

/// Runs `action` if all the conditions hold, and skips it otherwise.
fn when_all(conditions: &[HeaderMatch], action: sock_filter) -> Vec<sock_filter> {
    let mut program = vec![action];
    for condition in conditions.iter().rev() {
        let mut test = vec![load(SKF_NET_OFF + condition.offset)];
        if condition.mask != u32::MAX {
            test.push(instruction(BPF_ALU | BPF_AND | BPF_K, condition.mask));
        }
        test.push(if_equal(condition.value, 0, program.len() as u8));
        program.splice(..0, test);
    }
    program
}

/// An IPv4 loopback address stands for all of 127.0.0.0/8.
fn source_is(source: IpAddr) -> Vec<HeaderMatch> {
    match source {
        IpAddr::V4(four) => {
            let mask = if four.is_loopback() {
                0xff << 24
            } else {
                u32::MAX
            };
            vec![
                version_is(4),
                HeaderMatch {
                    offset: SOURCE_4,
                    mask,
                    value: four.to_bits() & mask,
                },
            ]
        }
        IpAddr::V6(six) => source_begins_with(six, 4),
    }
}

/// `recvfrom` would report an IPv6 packet from ::ffff:127.0.0.1 exactly as an IPv4 one from
/// 127.0.0.1.
fn source_is_mapped() -> Vec<HeaderMatch> {
    source_begins_with(Ipv4Addr::UNSPECIFIED.to_ipv6_mapped(), 3)
}

fn source_begins_with(address: Ipv6Addr, words: i32) -> Vec<HeaderMatch> {
    let mut conditions = vec![version_is(6)];
    for index in 0..words {
        let value = (address.to_bits() >> (96 - 32 * index)) as u32;
        conditions.push(HeaderMatch {
            offset: SOURCE_6 + 4 * index,
            mask: u32::MAX,
            value,
        });
    }
    conditions
}

fn version_is(version: u32) -> HeaderMatch {
    HeaderMatch {
        offset: 0,
        mask: 0xf << 28,
        value: version << 28,
    }
}

const fn instruction(code: u32, k: u32) -> sock_filter {
    sock_filter {
        code: code as u16,
        jt: 0,
        jf: 0,
        k,
    }
}

fn load(offset: i32) -> sock_filter {
    instruction(BPF_LD | BPF_W | BPF_ABS, offset.cast_unsigned())
}

/// Skips `jt` instructions if what was loaded is `value`, and otherwise `jf`.
fn if_equal(value: u32, jt: u8, jf: u8) -> sock_filter {
    sock_filter {
        jt,
        jf,
        ..instruction(BPF_JMP | BPF_JEQ | BPF_K, value)
    }
}
