//! Tracks the local UDP sockets that replies go to: whether each is still open, and how many bytes
//! it has unread.
//!
//! The information comes from the kernel's table of sockets in /proc/net. The table is read after a
//! datagram was sent, so it proves nothing about the sender, and has no part in deciding who is
//! served.

use std::io;
use std::net::SocketAddr;

use super::channels::MAX_CHANNELS;
use super::peer::PeerStatus;
use crate::collections::Set;
use crate::companions::shell::users::TrustedUsers;
use crate::error::{Context, SystemError};
use crate::sys::udp::{Inode, Socket, SocketTable};

pub(super) struct ReplySockets {
    users: TrustedUsers,
    own_port: u16,
    table: SocketTable,
    /// Sockets that are known to be closed. They are cached, because it takes many reads of the
    /// table to be sure that a socket is missing.
    gone: Set<Inode>,
}

impl ReplySockets {
    pub fn open(users: TrustedUsers, own_port: u16) -> Result<Self, SystemError> {
        let table = SocketTable::open()
            .context("cannot open /proc/net/udp, which is needed to find local clients' sockets")?;
        Ok(Self {
            users,
            own_port,
            table,
            gone: Set::default(),
        })
    }

    /// Discards the cached table, so that the next look-up reads it again.
    pub fn invalidate_cache(&mut self) {
        self.table.forget();
    }

    /// Returns the socket that receives replies to `address`. Returns `None` if the sender has
    /// closed it, or if a user who is not served has the port now.
    pub fn socket_at(&mut self, address: SocketAddr) -> io::Result<Option<Inode>> {
        let receivers = self.table.receivers(address, Some(self.own_port))?;
        if receivers
            .iter()
            .any(|socket| !self.users.contains(socket.owner))
        {
            return Ok(None);
        }
        let Some(Socket {
            inode: Some(inode), ..
        }) = receivers.first()
        else {
            return Ok(None);
        };
        self.gone.remove(inode);
        Ok(Some(*inode))
    }

    pub fn peer_status(&mut self, inode: Inode) -> PeerStatus {
        if self.gone.contains(&inode) {
            return PeerStatus::Gone;
        }
        match self.table.find(|socket| socket.inode == Some(inode)) {
            Ok(Some(Socket { queued_bytes, .. })) => PeerStatus::LocalSocket { queued_bytes },
            Ok(None) => {
                if self.gone.len() > 2 * MAX_CHANNELS {
                    self.gone.clear();
                }
                self.gone.insert(inode);
                PeerStatus::Gone
            }
            Err(_) => PeerStatus::Unknown,
        }
    }
}
