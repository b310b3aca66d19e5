//! The UDP sockets of this network namespace, and whose they are.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::os::fd::{AsRawFd, OwnedFd};

use nix::ifaddrs::getifaddrs;
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrStorage};
use nix::unistd::Uid;

use super::unless_absent;

/// The kernel writes a longer table in parts, and skips a line if a socket closes between them.
const ONE_PART: usize = 3800;

/// For each look at such a table, the length of its first part. So no line is at a seam every time.
const FIRST_PARTS: [usize; 6] = [4096, 2048, 1024, 3072, 512, 2560];

/// What tells a socket from a later one on the same port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Inode(pub u64);

/// An IPv4 address is given as one, even where an IPv6 socket has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Socket {
    pub address: SocketAddr,
    pub connected_to: Option<SocketAddr>,
    pub owner: Uid,
    /// `None` if it is the kernel's own, or is being closed.
    pub inode: Option<Inode>,
    /// The memory that its unread datagrams take.
    pub queued_bytes: usize,
}

/// The files stay open, so that no shortage of descriptors shuts an operator out.
pub(crate) struct Table {
    files: Vec<File>,
    looks: usize,
    may_have_gaps: bool,
    /// From all the looks, so one may be here many times.
    pub sockets: Vec<Socket>,
}

impl Table {
    pub fn open() -> io::Result<Self> {
        let (four, six) = (File::open("/proc/net/udp")?, unless_absent(File::open("/proc/net/udp6"))?);
        Ok(Self {
            files: [four].into_iter().chain(six).collect(),
            looks: 0,
            may_have_gaps: true,
            sockets: Vec::new(),
        })
    }

    pub fn forget(&mut self) {
        (self.looks, self.may_have_gaps) = (0, true);
        self.sockets.clear();
    }

    /// It reads the kernel's table only as often as it takes to find one, or to be sure that there is none.
    pub fn find(&mut self, is_sought: impl Fn(&Socket) -> bool) -> io::Result<Option<Socket>> {
        loop {
            match (self.sockets.iter().copied().find(&is_sought), FIRST_PARTS.get(self.looks)) {
                (None, Some(&first_part)) if self.may_have_gaps => self.look(first_part)?,
                (found, _) => return Ok(found),
            }
        }
    }

    fn look(&mut self, first_part: usize) -> io::Result<()> {
        let (mut text, mut part) = (Vec::new(), [0; FIRST_PARTS[0]]);
        for file in &mut self.files {
            file.rewind()?;
            let mut most = first_part;
            while let len @ 1.. = file.read(&mut part[..most])? {
                text.extend_from_slice(&part[..len]);
                most = part.len();
            }
        }
        let text = String::from_utf8_lossy(&text);
        let sockets = text.lines().filter(|line| !line.trim_start().starts_with("sl")).map(entry);
        self.sockets.extend(sockets.collect::<Option<Vec<_>>>().ok_or(io::ErrorKind::InvalidData)?);
        (self.looks, self.may_have_gaps) = (self.looks + 1, self.looks > 0 || text.len() > ONE_PART);
        Ok(())
    }
}

/// `prepare` comes before any datagram can.
pub(crate) fn bind(
    address: SocketAddr,
    prepare: impl FnOnce(&OwnedFd) -> nix::Result<()>,
) -> nix::Result<UdpSocket> {
    let family = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let socket = socket::socket(family, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    prepare(&socket)?;
    socket::bind(socket.as_raw_fd(), &SockaddrStorage::from(address)).map(|()| socket.into())
}

fn entry(line: &str) -> Option<Socket> {
    let mut fields = line.split_ascii_whitespace();
    let (address, other_end) = (endpoint(fields.nth(1)?)?, endpoint(fields.next()?)?);
    let queued_bytes = usize::from_str_radix(fields.nth(1)?.split_once(':')?.1, 16).ok()?;
    let owner = Uid::from_raw(fields.nth(2)?.parse().ok()?);
    let inode = Some(Inode(fields.nth(1)?.parse().ok()?)).filter(|inode| inode.0 != 0);
    let connected_to = (!other_end.ip().is_unspecified()).then_some(other_end);
    Some(Socket { address, connected_to, owner, inode, queued_bytes })
}

/// Each four bytes of an address are printed as the number that they are in memory.
fn endpoint(text: &str) -> Option<SocketAddr> {
    let (address, port) = text.split_once(':')?;
    let word = |index: usize| u32::from_str_radix(address.get(8 * index..8 * index + 8)?, 16).ok();
    let bytes: Vec<u8> = (0..4).map_while(word).flat_map(u32::to_ne_bytes).collect();
    let address = match <[u8; 4]>::try_from(&bytes[..]) {
        Ok(four) => IpAddr::from(four),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?),
    };
    Some(SocketAddr::new(address.to_canonical(), u16::from_str_radix(port, 16).ok()?))
}

/// The ports that a socket gets when it asks for none.
pub(crate) fn ephemeral_ports() -> RangeInclusive<u16> {
    let text = fs::read_to_string("/proc/sys/net/ipv4/ip_local_port_range").unwrap_or_default();
    let mut bounds = text.split_ascii_whitespace().map_while(|word| word.parse().ok());
    bounds.next().zip(bounds.next()).map_or(32768..=60999, |(lowest, highest)| lowest..=highest)
}

/// In a user namespace, every user who has no id there is shown with one and the same.
pub(crate) fn stands_for_strangers(user: Uid) -> bool {
    let is_whole = |map: String| map.split_ascii_whitespace().eq(["0", "0", "4294967295"]);
    let overflow =
        fs::read_to_string("/proc/sys/kernel/overflowuid").ok().and_then(|it| it.trim().parse().ok());
    user.as_raw() == overflow.unwrap_or(65534)
        && !fs::read_to_string("/proc/self/uid_map").map_or(true, is_whole)
}

/// Those of this machine's interfaces.
pub(crate) fn own_addresses() -> nix::Result<Vec<IpAddr>> {
    let addresses = getifaddrs()?.filter_map(|interface| {
        let address = interface.address?;
        let four = address.as_sockaddr_in().map(|it| IpAddr::from(it.ip()));
        four.or_else(|| Some(address.as_sockaddr_in6()?.ip().into()))
    });
    Ok(addresses.collect())
}
