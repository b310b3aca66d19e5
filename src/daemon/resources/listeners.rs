//! The sockets that perpd holds for a service, so that connections wait while it restarts.

use std::fs;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{OFlag, openat};
use nix::sys::socket::SockType;
use nix::sys::stat::Mode;
use nix::unistd::{UnlinkatFlags, unlinkat};

use crate::daemon::fd_limits::within_fd_budget;
use crate::definition::is_not_found;
use crate::definition::settings::Address;
use crate::error::{Context, OsError, SystemError};
use crate::proto::ServiceKey;
use crate::supervisor::ServiceView;
use crate::sys::descriptors::file_metadata;
use crate::sys::file_id::FileId;
use crate::sys::listener::{bind_internet, bind_unix, is_shut_down, listen};

fn identity(directory: BorrowedFd, path: &Path) -> nix::Result<FileId> {
    let file = openat(
        directory,
        path,
        OFlag::O_PATH | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC,
        Mode::empty(),
    )?;
    file_metadata(file).map(|file| FileId::of(&file))
}

pub(crate) struct ListenSocket {
    pub address: Address,
    /// Of the file that it was bound to.
    pub file: Option<FileId>,
    pub socket: OwnedFd,
}

impl ListenSocket {
    fn bind(address: &Address, service: &ServiceView, directory: BorrowedFd) -> nix::Result<Self> {
        let (socket, file) = match address {
            Address::Tcp(address) => (bind_internet(SockType::Stream, *address)?, None),
            Address::Udp(address) => (bind_internet(SockType::Datagram, *address)?, None),
            Address::Unix(path) => {
                // There is no `bindat`, and since the last scan the name may have become another's.
                let found = fs::metadata(service.name).map_err(|error| OsError::from(error).0);
                if path.is_relative() && ServiceKey::from(&found?) != service.key {
                    return Err(Errno::ENOENT);
                }
                (
                    bind_unix(&Path::new(service.name).join(path))?,
                    identity(directory, path).ok(),
                )
            }
        };
        Ok(Self {
            address: address.clone(),
            file,
            socket: within_fd_budget(socket)?,
        })
    }

    fn listen(&self) -> nix::Result<()> {
        if matches!(self.address, Address::Udp(_)) {
            Ok(())
        } else {
            listen(&self.socket)
        }
    }

    /// Its file may have been deleted or replaced, and its last user may have shut it down.
    fn can_be_reached(&self, directory: BorrowedFd) -> bool {
        let is_in_place = |path| match identity(directory, path) {
            Ok(found) => self.file.is_none_or(|own| own == found),
            Err(errno) => !is_not_found(errno),
        };
        match &self.address {
            Address::Tcp(_) => true,
            Address::Udp(_) => !is_shut_down(&self.socket),
            Address::Unix(path) => is_in_place(path) && !is_shut_down(&self.socket),
        }
    }

    fn close(self, directory: BorrowedFd) {
        if let Address::Unix(path) = &self.address
            && identity(directory, path).is_ok_and(|found| self.file == Some(found))
        {
            // One that stays is stale, and the next bind replaces it.
            let _ = unlinkat(directory, path, UnlinkatFlags::NoRemoveDir);
        }
    }
}

/// None may be closed while main runs: it may be yet to take its copies.
#[derive(Default)]
pub(crate) struct ListenSockets {
    pub held: Vec<ListenSocket>,
    /// They could not be taken back after a crash, so what is left of an earlier run may have them.
    pub has_lost_some: bool,
}

impl ListenSockets {
    /// Lets go of those that are no longer asked for, or that nobody could reach.
    pub fn keep_only(&mut self, addresses: &[Address], directory: BorrowedFd) {
        let is_useless = |listener: &mut ListenSocket| {
            !addresses.contains(&listener.address) || !listener.can_be_reached(directory)
        };
        for listener in self.held.extract_if(.., is_useless) {
            listener.close(directory);
        }
    }

    /// Afterwards they are in the order of the settings. On a failure, those that it has are kept.
    pub fn bind_all(
        &mut self,
        service: &ServiceView,
        directory: BorrowedFd,
    ) -> Result<(), SystemError> {
        self.keep_only(service.addresses(), directory);
        for (index, address) in service.addresses().iter().enumerate() {
            self.bind_one(index, address, service, directory)
                .context(format_args!("cannot listen on {address}"))?;
        }
        self.has_lost_some = false;
        Ok(())
    }

    /// Puts a listening socket for `address` at `index`, reusing one that is already held.
    fn bind_one(
        &mut self,
        index: usize,
        address: &Address,
        service: &ServiceView,
        directory: BorrowedFd,
    ) -> nix::Result<()> {
        let listener = match self.held.iter().position(|held| held.address == *address) {
            Some(position) => self.held.remove(position),
            None => ListenSocket::bind(address, service, directory)?,
        };
        listener.listen()?;
        self.held.insert(index.min(self.held.len()), listener);
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub fn sockets(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.held.iter().map(|listener| listener.socket.as_fd())
    }
}
