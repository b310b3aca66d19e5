//! The UDP sockets of this network namespace and their owners, from `/proc/net/udp` and
//! `/proc/net/udp6`.

use std::fs::{self, File};
use std::io::{self, Read, Seek};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};

use nix::ifaddrs::getifaddrs;
use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrStorage};
use nix::unistd::Uid;

use super::ignore_not_found;

/// A table that is longer than this takes several `read` calls. If a socket closes between two of
/// them, the kernel skips a line at the boundary.
const MAX_SINGLE_READ_LEN: usize = 3800;

/// The length of the first `read` call in each successive pass over such a table. Varying it moves
/// the boundaries, so that no line is at a boundary in every pass.
const FIRST_READ_LENS: [usize; 6] = [4096, 2048, 1024, 3072, 512, 2560];

const DEFAULT_OVERFLOW_UID: u32 = 65534;

/// A socket's inode number, which distinguishes it from a later socket on the same port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Inode(pub u64);

/// One line of the table. An IPv4-mapped address of an IPv6 socket is converted to IPv4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Socket {
    pub address: SocketAddr,
    pub connected_to: Option<SocketAddr>,
    pub owner: Uid,
    /// `None` if the socket belongs to the kernel, or is being closed.
    pub inode: Option<Inode>,
    /// The memory that the socket's unread datagrams occupy.
    pub queued_bytes: usize,
}

/// How closely a socket's address matches a destination. The kernel delivers to the closest match,
/// which is the last variant.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Coverage {
    DualStackWildcard,
    Wildcard,
    Exact,
}

impl Socket {
    /// `None` if the socket cannot receive a datagram that is sent to `destination` from
    /// `source_port`.
    fn coverage(&self, destination: SocketAddr, source_port: Option<u16>) -> Option<Coverage> {
        let is_connected_elsewhere = self
            .connected_to
            .is_some_and(|other| Some(other.port()) != source_port);
        if self.address.port() != destination.port() || is_connected_elsewhere {
            return None;
        }
        let bound = self.address.ip();
        let wanted = destination.ip().to_canonical();
        if bound == wanted {
            Some(Coverage::Exact)
        } else if bound.is_unspecified() && bound.is_ipv4() == wanted.is_ipv4() {
            Some(Coverage::Wildcard)
        } else if bound.is_unspecified() && bound.is_ipv6() {
            Some(Coverage::DualStackWildcard)
        } else {
            None
        }
    }
}

/// The kernel's socket table, and a cache of what has been read from it. The files are kept open,
/// so that running out of descriptors cannot lock an operator out.
pub(crate) struct SocketTable {
    files: Vec<File>,
    /// The number of passes over the table since the cache was cleared.
    reads: usize,
    /// False if the cache is known to be complete, because the first pass found a short table.
    may_have_gaps: bool,
    /// The sockets from all passes, so the same socket may occur several times.
    sockets: Vec<Socket>,
}

impl SocketTable {
    pub fn open() -> io::Result<Self> {
        let ipv4 = File::open("/proc/net/udp")?;
        let ipv6 = ignore_not_found(File::open("/proc/net/udp6"))?;
        Ok(Self {
            files: [ipv4].into_iter().chain(ipv6).collect(),
            reads: 0,
            may_have_gaps: true,
            sockets: Vec::new(),
        })
    }

    /// Clears the cache, so that the next search reads the table again.
    pub fn forget(&mut self) {
        self.reads = 0;
        self.may_have_gaps = true;
        self.sockets.clear();
    }

    /// Finds a socket that satisfies `predicate`. The table is read only as often as it takes to
    /// find one, or to be sure that there is none.
    pub fn find(&mut self, predicate: impl Fn(&Socket) -> bool) -> io::Result<Option<Socket>> {
        loop {
            let found = self.sockets.iter().copied().find(&predicate);
            if found.is_some() || !self.may_have_gaps {
                return Ok(found);
            }
            let Some(&first_read_len) = FIRST_READ_LENS.get(self.reads) else {
                return Ok(None);
            };
            self.read_table(first_read_len)?;
        }
    }

    /// The sockets that may get a datagram for `destination`, of which there are several if they
    /// share the port. A connected socket counts only if it is connected to `source_port`.
    pub fn receivers(
        &mut self,
        destination: SocketAddr,
        source_port: Option<u16>,
    ) -> io::Result<Vec<Socket>> {
        let coverage = |socket: &Socket| socket.coverage(destination, source_port);
        // A socket on the IPv6 wildcard does not end the search. Another user can have one beside
        // the true receiver, which a single read of the table may skip.
        self.find(|socket| coverage(socket) > Some(Coverage::DualStackWildcard))?;
        let Some(best) = self.sockets.iter().filter_map(coverage).max() else {
            return Ok(Vec::new());
        };
        Ok(self
            .sockets
            .iter()
            .copied()
            .filter(|socket| coverage(socket) == Some(best))
            .collect())
    }

    fn read_table(&mut self, first_read_len: usize) -> io::Result<()> {
        let mut text = Vec::new();
        let mut buffer = [0; FIRST_READ_LENS[0]];
        for file in &mut self.files {
            file.rewind()?;
            let mut limit = first_read_len;
            while let len @ 1.. = file.read(&mut buffer[..limit])? {
                text.extend_from_slice(&buffer[..len]);
                limit = buffer.len();
            }
        }
        let text = String::from_utf8_lossy(&text);
        let mut sockets = Vec::new();
        for line in text.lines() {
            let is_heading = line.trim_start().starts_with("sl");
            if !is_heading {
                sockets.push(parse_line(line).ok_or(io::ErrorKind::InvalidData)?);
            }
        }
        self.sockets.extend(sockets);
        self.may_have_gaps = self.reads > 0 || text.len() > MAX_SINGLE_READ_LEN;
        self.reads += 1;
        Ok(())
    }
}

/// Binds a UDP socket. `prepare` is called before the bind, and so before any datagram can arrive.
pub(crate) fn bind(
    address: SocketAddr,
    prepare: impl FnOnce(&OwnedFd) -> nix::Result<()>,
) -> nix::Result<UdpSocket> {
    let family = if address.is_ipv4() {
        AddressFamily::Inet
    } else {
        AddressFamily::Inet6
    };
    let socket = socket::socket(family, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    prepare(&socket)?;
    socket::bind(socket.as_raw_fd(), &SockaddrStorage::from(address))?;
    Ok(socket.into())
}

fn parse_line(line: &str) -> Option<Socket> {
    let mut fields = line.split_ascii_whitespace();
    let address = parse_endpoint(fields.nth(1)?)?;
    let other_end = parse_endpoint(fields.next()?)?;
    let queued_bytes = usize::from_str_radix(fields.nth(1)?.split_once(':')?.1, 16).ok()?;
    let owner = Uid::from_raw(fields.nth(2)?.parse().ok()?);
    let inode = match fields.nth(1)?.parse().ok()? {
        0 => None,
        number => Some(Inode(number)),
    };
    let connected_to = if other_end.ip().is_unspecified() {
        None
    } else {
        Some(other_end)
    };
    Some(Socket {
        address,
        connected_to,
        owner,
        inode,
        queued_bytes,
    })
}

/// Parses `ADDRESS:PORT` in hexadecimal. The kernel prints each four bytes of the address as a
/// number in native byte order.
fn parse_endpoint(text: &str) -> Option<SocketAddr> {
    let (address, port) = text.split_once(':')?;
    let word = |index: usize| u32::from_str_radix(address.get(8 * index..8 * index + 8)?, 16).ok();
    let bytes: Vec<u8> = (0..4).map_while(word).flat_map(u32::to_ne_bytes).collect();
    let address = match <[u8; 4]>::try_from(&bytes[..]) {
        Ok(four) => IpAddr::from(four),
        Err(_) => IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?),
    };
    Some(SocketAddr::new(
        address.to_canonical(),
        u16::from_str_radix(port, 16).ok()?,
    ))
}

/// True if `user` is the overflow uid, and we are in a user namespace that does not map every uid.
/// All unmapped users then appear as that one uid, so it identifies nobody.
pub(crate) fn is_overflow_uid(user: Uid) -> bool {
    let overflow_uid = match fs::read_to_string("/proc/sys/kernel/overflowuid") {
        Ok(text) => text.trim().parse().unwrap_or(DEFAULT_OVERFLOW_UID),
        Err(_) => DEFAULT_OVERFLOW_UID,
    };
    if user.as_raw() != overflow_uid {
        return false;
    }
    let Ok(map) = fs::read_to_string("/proc/self/uid_map") else {
        return false;
    };
    let maps_every_uid = map.split_ascii_whitespace().eq(["0", "0", "4294967295"]);
    !maps_every_uid
}

/// The IP addresses of this machine's interfaces.
pub(crate) fn own_addresses() -> nix::Result<Vec<IpAddr>> {
    let mut addresses = Vec::new();
    for interface in getifaddrs()? {
        let Some(address) = interface.address else {
            continue;
        };
        if let Some(ipv4) = address.as_sockaddr_in() {
            addresses.push(ipv4.ip().into());
        } else if let Some(ipv6) = address.as_sockaddr_in6() {
            addresses.push(ipv6.ip().into());
        }
    }
    Ok(addresses)
}
