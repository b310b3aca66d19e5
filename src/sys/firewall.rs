//! An nftables rule that marks the datagrams which chosen users send to one local socket.
//!
//! The netlink messages are written by hand because the nftables crates need libnftnl, libclang or
//! the `nft` program, and a small device has none of them.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::os::fd::{AsRawFd, OwnedFd};

use libc::c_int;
use nix::errno::Errno;
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType,
};
use nix::unistd::Uid;

/// The number that the kernel carries beside a packet. Zero means that the packet has no mark.
pub(crate) type Mark = NonZeroU32;

// These constants are from linux/netfilter/nf_tables.h. The libc crate lacks them.
const NFTA_TABLE_NAME: u16 = 1;
const NFTA_TABLE_FLAGS: u16 = 2;
const NFT_TABLE_F_OWNER: u32 = 2;
const NFTA_CHAIN_TABLE: u16 = 1;
const NFTA_CHAIN_NAME: u16 = 3;
const NFTA_CHAIN_HOOK: u16 = 4;
const NFTA_CHAIN_TYPE: u16 = 7;
const NFTA_HOOK_HOOKNUM: u16 = 1;
const NFTA_HOOK_PRIORITY: u16 = 2;
const NFTA_RULE_TABLE: u16 = 1;
const NFTA_RULE_CHAIN: u16 = 2;
const NFTA_RULE_EXPRESSIONS: u16 = 4;
const NFTA_LIST_ELEM: u16 = 1;
const NFTA_EXPR_NAME: u16 = 1;
const NFTA_EXPR_DATA: u16 = 2;
const NFTA_DATA_VALUE: u16 = 1;
const NFTA_META_DREG: u16 = 1;
const NFTA_META_KEY: u16 = 2;
const NFTA_META_SREG: u16 = 3;
const NFTA_CMP_SREG: u16 = 1;
const NFTA_CMP_OP: u16 = 2;
const NFTA_CMP_DATA: u16 = 3;
const NFTA_PAYLOAD_DREG: u16 = 1;
const NFTA_PAYLOAD_BASE: u16 = 2;
const NFTA_PAYLOAD_OFFSET: u16 = 3;
const NFTA_PAYLOAD_LEN: u16 = 4;
const NFTA_IMMEDIATE_DREG: u16 = 1;
const NFTA_IMMEDIATE_DATA: u16 = 2;

/// Offsets of the destination in the IPv4, IPv6 and UDP headers.
const DESTINATION_4: u32 = 16;
const DESTINATION_6: u32 = 24;
const DESTINATION_PORT: u32 = 2;

const CHAIN: &str = "out";

/// The chain runs after other tables' chains, so they cannot act on the mark as the packet leaves.
const PRIORITY: u32 = i32::MAX as u32 - 1;

const REGISTER: u32 = libc::NFT_REG_1 as u32;

const MESSAGE_HEADER_LEN: usize = size_of::<libc::nlmsghdr>();

/// An installed rule. Its table belongs to a netlink socket, so no other process can change or
/// flush the table, and the kernel removes it when the socket closes, even if this process is
/// killed.
pub(crate) struct MarkRule {
    _owner: OwnedFd,
}

impl MarkRule {
    /// Gives `mark` to what `users` send over loopback to a socket bound to `listener`, and clears
    /// the mark of what others send there. It needs CAP_NET_ADMIN and Linux 5.13.
    pub fn install(listener: SocketAddr, users: &[Uid], mark: Mark) -> nix::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        let owner = socket::socket(
            AddressFamily::Netlink,
            SockType::Raw,
            flags,
            SockProtocol::NetlinkNetFilter,
        )?;
        socket::bind(owner.as_raw_fd(), &NetlinkAddr::new(0, 0))?;
        // A netlink port is unique in the network namespace, which a pid need not be.
        let netlink_port = socket::getsockname::<NetlinkAddr>(owner.as_raw_fd())?.pid();
        let table = format!("perpshd-{}-{netlink_port}", listener.port());

        let destination = match_destination(listener);
        let mut commands = vec![new_table(&table), new_chain(&table)];
        commands.push(new_rule(&table, &[destination.clone(), set_mark(0)]));
        for user in users {
            let sender = match_meta(libc::NFT_META_SKUID, &user.as_raw().to_ne_bytes());
            commands.push(new_rule(
                &table,
                &[destination.clone(), sender, set_mark(mark.get())],
            ));
        }
        commit(&owner, &commands)?;
        Ok(Self { _owner: owner })
    }
}

/// Sends the commands as one transaction. The kernel has answered them all by the time `send`
/// returns.
fn commit(netlink: &OwnedFd, commands: &[Vec<u8>]) -> nix::Result<()> {
    let boundary = |kind| message(kind, 0, [0, 0, 0, libc::NFNL_SUBSYS_NFTABLES as u8], &[]);
    let batch = [
        boundary(libc::NFNL_MSG_BATCH_BEGIN),
        commands.concat(),
        boundary(libc::NFNL_MSG_BATCH_END),
    ];
    socket::send(netlink.as_raw_fd(), &batch.concat(), MsgFlags::empty())?;
    for _ in commands {
        // An acknowledgement is a header and then zero, or a negated errno. The rest is not needed.
        let mut answer = [0; MESSAGE_HEADER_LEN + size_of::<c_int>()];
        let len = socket::recv(netlink.as_raw_fd(), &mut answer, MsgFlags::empty())?;
        let [.., a, b, c, d] = answer;
        let code = c_int::from_ne_bytes([a, b, c, d]);
        if len < answer.len() {
            return Err(Errno::EPROTO);
        }
        if code != 0 {
            return Err(Errno::from_raw(code.wrapping_neg()));
        }
    }
    Ok(())
}

fn new_table(table: &str) -> Vec<u8> {
    let attributes = [
        text(NFTA_TABLE_NAME, table),
        number(NFTA_TABLE_FLAGS, NFT_TABLE_F_OWNER),
    ];
    command(libc::NFT_MSG_NEWTABLE, libc::NLM_F_EXCL, &attributes)
}

fn new_chain(table: &str) -> Vec<u8> {
    let hook = [
        number(NFTA_HOOK_HOOKNUM, libc::NF_INET_POST_ROUTING as u32),
        number(NFTA_HOOK_PRIORITY, PRIORITY),
    ];
    let attributes = [
        text(NFTA_CHAIN_TABLE, table),
        text(NFTA_CHAIN_NAME, CHAIN),
        nested(NFTA_CHAIN_HOOK, &hook),
        text(NFTA_CHAIN_TYPE, "filter"),
    ];
    command(libc::NFT_MSG_NEWCHAIN, libc::NLM_F_EXCL, &attributes)
}

fn new_rule(table: &str, expressions: &[Vec<u8>]) -> Vec<u8> {
    let attributes = [
        text(NFTA_RULE_TABLE, table),
        text(NFTA_RULE_CHAIN, CHAIN),
        nested(NFTA_RULE_EXPRESSIONS, expressions),
    ];
    command(libc::NFT_MSG_NEWRULE, libc::NLM_F_APPEND, &attributes)
}

/// The address is matched too, because another user's server may have the same port on another
/// address.
fn match_destination(listener: SocketAddr) -> Vec<u8> {
    let family = |family: c_int| match_meta(libc::NFT_META_NFPROTO, &[family as u8]);
    let address =
        |offset, octets: &[u8]| match_header(libc::NFT_PAYLOAD_NETWORK_HEADER, offset, octets);
    let mut matches = vec![match_meta(
        libc::NFT_META_OIFTYPE,
        &libc::ARPHRD_LOOPBACK.to_ne_bytes(),
    )];
    match listener.ip().to_canonical() {
        IpAddr::V4(four) if four.is_unspecified() => matches.push(family(libc::NFPROTO_IPV4)),
        IpAddr::V4(four) => matches.extend([
            family(libc::NFPROTO_IPV4),
            address(DESTINATION_4, &four.octets()),
        ]),
        // The IPv6 wildcard receives IPv4 too.
        IpAddr::V6(six) if six.is_unspecified() => {}
        IpAddr::V6(six) => matches.extend([
            family(libc::NFPROTO_IPV6),
            address(DESTINATION_6, &six.octets()),
        ]),
    }
    matches.push(match_meta(
        libc::NFT_META_L4PROTO,
        &[libc::IPPROTO_UDP as u8],
    ));
    let port = listener.port().to_be_bytes();
    matches.push(match_header(
        libc::NFT_PAYLOAD_TRANSPORT_HEADER,
        DESTINATION_PORT,
        &port,
    ));
    matches.concat()
}

fn match_meta(key: c_int, value: &[u8]) -> Vec<u8> {
    let load = [
        number(NFTA_META_DREG, REGISTER),
        number(NFTA_META_KEY, key as u32),
    ];
    [expression("meta", &load), register_equals(value)].concat()
}

fn match_header(header: c_int, offset: u32, value: &[u8]) -> Vec<u8> {
    let load = [
        number(NFTA_PAYLOAD_DREG, REGISTER),
        number(NFTA_PAYLOAD_BASE, header as u32),
        number(NFTA_PAYLOAD_OFFSET, offset),
        number(NFTA_PAYLOAD_LEN, value.len() as u32),
    ];
    [expression("payload", &load), register_equals(value)].concat()
}

fn register_equals(value: &[u8]) -> Vec<u8> {
    let comparison = [
        number(NFTA_CMP_SREG, REGISTER),
        number(NFTA_CMP_OP, libc::NFT_CMP_EQ as u32),
        nested(NFTA_CMP_DATA, &[attribute(NFTA_DATA_VALUE, value)]),
    ];
    expression("cmp", &comparison)
}

fn set_mark(mark: u32) -> Vec<u8> {
    let value = attribute(NFTA_DATA_VALUE, &mark.to_ne_bytes());
    let load = [
        number(NFTA_IMMEDIATE_DREG, REGISTER),
        nested(NFTA_IMMEDIATE_DATA, &[value]),
    ];
    let store = [
        number(NFTA_META_KEY, libc::NFT_META_MARK as u32),
        number(NFTA_META_SREG, REGISTER),
    ];
    [expression("immediate", &load), expression("meta", &store)].concat()
}

fn expression(name: &str, attributes: &[Vec<u8>]) -> Vec<u8> {
    nested(
        NFTA_LIST_ELEM,
        &[
            text(NFTA_EXPR_NAME, name),
            nested(NFTA_EXPR_DATA, attributes),
        ],
    )
}

/// A request that creates something in the `inet` family, and asks for an acknowledgement.
fn command(kind: c_int, flags: c_int, attributes: &[Vec<u8>]) -> Vec<u8> {
    let kind = libc::NFNL_SUBSYS_NFTABLES << 8 | kind;
    let flags = flags | libc::NLM_F_CREATE | libc::NLM_F_ACK;
    message(
        kind,
        flags,
        [libc::NFPROTO_INET as u8, 0, 0, 0],
        &attributes.concat(),
    )
}

/// `nfgenmsg` is the family, a version of zero, and a big-endian subsystem.
fn message(kind: c_int, flags: c_int, nfgenmsg: [u8; 4], attributes: &[u8]) -> Vec<u8> {
    let len = MESSAGE_HEADER_LEN + nfgenmsg.len() + attributes.len();
    let mut bytes = Vec::with_capacity(len);
    bytes.extend((len as u32).to_ne_bytes());
    bytes.extend((kind as u16).to_ne_bytes());
    bytes.extend(((flags | libc::NLM_F_REQUEST) as u16).to_ne_bytes());
    // The sequence number and the sender's port may be zero.
    bytes.resize(MESSAGE_HEADER_LEN, 0);
    bytes.extend(nfgenmsg);
    bytes.extend(attributes);
    bytes
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let len = (size_of::<libc::nlattr>() + value.len()) as u16;
    let mut bytes = [&len.to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn nested(kind: u16, attributes: &[Vec<u8>]) -> Vec<u8> {
    attribute(kind | libc::NLA_F_NESTED as u16, &attributes.concat())
}

fn number(kind: u16, value: u32) -> Vec<u8> {
    attribute(kind, &value.to_be_bytes())
}

fn text(kind: u16, value: &str) -> Vec<u8> {
    attribute(kind, &[value.as_bytes(), b"\0"].concat())
}
