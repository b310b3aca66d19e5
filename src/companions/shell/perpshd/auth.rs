//! Decides which UDP senders are served.
//!
//! A sender on another machine is served if `--allow` covers its address. A datagram from this
//! machine needs a *proof* that a trusted user sent it: a firewall mark or a privileged source
//! port. The kernel checks the proof in the filter of `sys::socket_filter`, and truncates a
//! datagram without proof to zero bytes. So an empty datagram stands for a refused one.
//!
//! This module chooses the proof, and explains each refusal for the log.

use std::fmt;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, OwnedFd};

use nix::errno::Errno;
use nix::unistd::geteuid;

use super::access::{AccessPolicy, LocalAccess};
use super::network::Network;
use crate::cli::warn;
use crate::companions::shell::users::own_user_and_root;
use crate::error::{Context, OsError, SystemError};
use crate::sys::firewall::{Mark, MarkRule};
use crate::sys::privileged_ports::PrivilegedPorts;
use crate::sys::socket_filter::Proof;
use crate::sys::{socket_filter, udp};

/// The mark that perpshd's own rule sets. The mark need not be secret, because the rule clears
/// other users' marks. The middle bytes are zero, since other firewalls commonly test bits there.
const OWN_MARK: Mark = Mark::new(0x7000_0070).unwrap();

/// Where a datagram that is served came from.
pub(super) enum SenderLocation {
    ThisMachine,
    OtherMachine,
}

/// Why a datagram is not served.
pub(super) enum DropReason {
    NotAllowed,
    /// The source is in an allowed network, but the filter saw the datagram come over loopback.
    UnknownOwnAddress,
    Empty,
    LacksOwnMark,
    LacksGivenMark(Mark),
    UnprivilegedPort {
        limit: u16,
    },
}

impl fmt::Display for DropReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotAllowed => f.write_str("no --allow covers it"),
            Self::UnknownOwnAddress => f.write_str(
                "it is empty, or comes from this machine under an address that no interface had when \
                 perpshd started; use perpsh, or restart perpshd",
            ),
            Self::Empty => f.write_str("it is empty"),
            Self::LacksOwnMark => f.write_str(
                "perpshd's firewall rule did not mark it as root's or its own user's; use perpsh or send \
                 as one of those users, or start perpshd with --trust-local-users",
            ),
            Self::LacksGivenMark(mark) => write!(
                f,
                "it lacks the firewall mark {mark}; use perpsh, check the rule against perpshd(8), \
                 or start perpshd with --trust-local-users"
            ),
            Self::UnprivilegedPort { limit } => {
                f.write_str("nothing proves which local user sent it; use perpsh, ")?;
                if *limit > 1 {
                    write!(f, "send from a port below {limit}, ")?;
                }
                f.write_str(
                    "add the firewall rule in perpshd(8) and give its --mark, \
                     or start perpshd with --trust-local-users",
                )
            }
        }
    }
}

/// How local senders are checked, once it is known whether perpshd may install a rule.
enum LocalCheck {
    /// Every local user is served.
    Nothing,
    /// perpshd's own firewall rule is installed for as long as `_rule` lives.
    OwnRule {
        _rule: MarkRule,
    },
    GivenMark(Mark),
    /// The sender must use a privileged port. This is the last resort, since it also admits any
    /// user who has CAP_NET_BIND_SERVICE.
    SourcePort {
        ports: PrivilegedPorts,
        rule_error: Errno,
    },
}

impl LocalCheck {
    fn set_up(local: LocalAccess, address: SocketAddr) -> Self {
        match local {
            LocalAccess::EveryUser => Self::Nothing,
            LocalAccess::GivenMark(mark) => Self::GivenMark(mark),
            LocalAccess::OwnRule => {
                match MarkRule::install(address, &own_user_and_root(), OWN_MARK) {
                    Ok(rule) => Self::OwnRule { _rule: rule },
                    Err(rule_error) => Self::SourcePort {
                        ports: PrivilegedPorts::open(),
                        rule_error,
                    },
                }
            }
        }
    }

    fn proof(&self) -> Proof {
        match self {
            Self::Nothing => Proof::NotNeeded,
            Self::OwnRule { .. } => Proof::Mark(OWN_MARK),
            Self::GivenMark(mark) => Proof::Mark(*mark),
            Self::SourcePort { ports, .. } => Proof::PortBelow(ports.limit()),
        }
    }

    fn check(&self, sender: SocketAddr, datagram: &[u8]) -> Result<(), DropReason> {
        match self {
            Self::SourcePort { ports, .. } => {
                // The administrator may have lowered the limit since the filter was made.
                let limit = ports.limit();
                if datagram.is_empty() || sender.port() >= limit {
                    return Err(DropReason::UnprivilegedPort { limit });
                }
                Ok(())
            }
            _ if !datagram.is_empty() => Ok(()),
            Self::Nothing => Err(DropReason::Empty),
            Self::OwnRule { .. } => Err(DropReason::LacksOwnMark),
            Self::GivenMark(mark) => Err(DropReason::LacksGivenMark(*mark)),
        }
    }
}

pub(super) struct Authorizer {
    allowed: Vec<Network>,
    /// The addresses of this machine that `allowed` covers.
    own_addresses: Vec<IpAddr>,
    local: LocalCheck,
}

/// A socket with its filter attached, and the authorizer that must check each datagram from it.
pub(super) struct FilteredSocket {
    pub socket: UdpSocket,
    pub address: SocketAddr,
    pub authorizer: Authorizer,
}

impl Authorizer {
    /// Binds the UDP socket, so that no local datagram is ever received without the filter.
    pub fn bind(access: &AccessPolicy) -> Result<FilteredSocket, SystemError> {
        let mut own_addresses = Vec::new();
        if !access.allowed.is_empty() {
            own_addresses = udp::own_addresses().context("cannot list this machine's addresses")?;
            own_addresses.retain(|&own| access.allowed.iter().any(|network| network.contains(own)));
            own_addresses.truncate(socket_filter::MAX_OWN_ADDRESSES);
        }

        // The firewall rule needs the port, which the kernel may choose. So the socket is bound
        // first, with a filter that accepts no local sender.
        let refuse_local = |socket: &OwnedFd| {
            socket_filter::attach(socket.as_fd(), &own_addresses, Proof::IMPOSSIBLE)
        };
        let socket = udp::bind(access.address, refuse_local)
            .context(format_args!("cannot listen on {}", access.address))?;
        let address = socket
            .local_addr()
            .context("cannot find the socket's port")?;
        let local = LocalCheck::set_up(access.local, address);
        socket_filter::attach(socket.as_fd(), &own_addresses, local.proof())
            .context("cannot filter the socket")?;

        let authorizer = Self {
            allowed: access.allowed.clone(),
            own_addresses,
            local,
        };
        Ok(FilteredSocket {
            socket,
            address,
            authorizer,
        })
    }

    /// Warns if the firewall rule could not be installed. Only root is warned, because an ordinary
    /// user's perpshd is not expected to have a rule.
    pub fn warn_if_rule_is_missing(&self) {
        if let LocalCheck::SourcePort { rule_error, .. } = self.local
            && geteuid().is_root()
        {
            warn(format_args!(
                "cannot install the firewall rule for local UDP clients: {}; \
                 perpsh works without it, and perpshd(8) has the other choices",
                OsError(rule_error)
            ));
        }
    }

    /// Decides whether a datagram that was read from the filtered socket is served.
    pub fn admit(&self, sender: SocketAddr, datagram: &[u8]) -> Result<SenderLocation, DropReason> {
        let source = sender.ip().to_canonical();
        if source.is_loopback() || self.own_addresses.contains(&source) {
            self.local.check(sender, datagram)?;
            Ok(SenderLocation::ThisMachine)
        } else if !self.allowed.iter().any(|network| network.contains(source)) {
            Err(DropReason::NotAllowed)
        } else if datagram.is_empty() {
            Err(DropReason::UnknownOwnAddress)
        } else {
            Ok(SenderLocation::OtherMachine)
        }
    }
}
