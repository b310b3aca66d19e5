//! The sockets that perpd holds for a service, so that connections wait while it restarts.

use std::ffi::OsStr;
use std::fs;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};

use nix::sys::socket::SockType;

use super::control_files::Identity;
use super::holdings::within_share;
use crate::definition::settings::Address;
use crate::sys::listener::{bind_internet, bind_unix, listen};
use crate::text::{Context, SystemError};

struct Listener {
    address: Address,
    file: Option<SocketFile>,
    socket: OwnedFd,
}

/// It is removed with its listener, unless another file has taken its place.
struct SocketFile(PathBuf, Identity);

impl SocketFile {
    fn at(path: PathBuf) -> Option<Self> {
        let identity = Identity::of(&fs::symlink_metadata(&path).ok()?);
        Some(Self(path, identity))
    }

    fn is_in_place(&self) -> bool {
        fs::symlink_metadata(&self.0).is_ok_and(|file| Identity::of(&file) == self.1)
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if self.is_in_place() {
            // One that stays is stale, and the next bind replaces it.
            let _ = fs::remove_file(&self.0);
        }
    }
}

impl Listener {
    fn bind(address: &Address, service: &OsStr) -> nix::Result<Self> {
        let (socket, file) = match address {
            Address::Tcp(address) => (bind_internet(SockType::Stream, *address)?, None),
            Address::Udp(address) => (bind_internet(SockType::Datagram, *address)?, None),
            Address::Unix(path) => {
                let path = Path::new(service).join(path);
                (bind_unix(&path)?, SocketFile::at(path))
            }
        };
        Ok(Self { address: address.clone(), file, socket: within_share(socket)? })
    }

    fn listen(&self) -> nix::Result<()> {
        if matches!(self.address, Address::Udp(_)) { Ok(()) } else { listen(&self.socket) }
    }
}

#[derive(Default)]
pub(super) struct Listeners(Vec<Listener>);

impl Listeners {
    /// Lets go of those that are no longer asked for, or that nobody could reach.
    pub fn keep_only(&mut self, addresses: &[Address]) {
        self.0.retain(|it| {
            addresses.contains(&it.address) && it.file.as_ref().is_none_or(SocketFile::is_in_place)
        });
    }

    /// Afterwards they are in the order of `addresses`. On a failure, those that it has are kept.
    pub fn provide(&mut self, addresses: &[Address], service: &OsStr) -> Result<(), SystemError> {
        self.keep_only(addresses);
        for (place, address) in addresses.iter().enumerate() {
            let mut provide = || {
                let held = self.0.iter().position(|it| it.address == *address);
                let listener =
                    held.map_or_else(|| Listener::bind(address, service), |it| Ok(self.0.remove(it)))?;
                listener.listen().map(|()| self.0.insert(place.min(self.0.len()), listener))
            };
            provide().context(format_args!("cannot listen on {address}"))?;
        }
        Ok(())
    }

    pub fn sockets(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.0.iter().map(|listener| listener.socket.as_fd())
    }
}
