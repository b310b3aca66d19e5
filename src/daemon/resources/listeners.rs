//! The listening sockets that perpd holds for a service, so that connections queue up while it
//! restarts.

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
    /// The identity of the file that a Unix socket is bound to.
    pub file: Option<FileId>,
    pub socket: OwnedFd,
}

impl ListenSocket {
    fn bind(address: &Address, service: &ServiceView, directory: BorrowedFd) -> nix::Result<Self> {
        let (socket, file) = match address {
            Address::Tcp(address) => (bind_internet(SockType::Stream, *address)?, None),
            Address::Udp(address) => (bind_internet(SockType::Datagram, *address)?, None),
            Address::Unix(path) => {
                // There is no `bindat`, so the path goes through the service's name, which may have
                // passed to another directory since the last scan.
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

    /// False if the socket's file has been deleted or replaced, or if the service has shut the
    /// socket down.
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
            // If the file cannot be removed it is merely stale, and the next bind replaces it.
            let _ = unlinkat(directory, path, UnlinkatFlags::NoRemoveDir);
        }
    }
}

/// A service's listening sockets. None may be closed while the main process runs, because that
/// process may not have taken its copies yet.
#[derive(Default)]
pub(crate) struct ListenSockets {
    pub held: Vec<ListenSocket>,
    /// True if some sockets could not be recovered after a crash, so that processes of an earlier
    /// run may still hold their addresses.
    pub has_lost_some: bool,
}

impl ListenSockets {
    /// Closes the sockets that are not in `addresses`, or that no client could reach.
    pub fn keep_only(&mut self, addresses: &[Address], directory: BorrowedFd) {
        let is_useless = |listener: &mut ListenSocket| {
            !addresses.contains(&listener.address) || !listener.can_be_reached(directory)
        };
        for listener in self.held.extract_if(.., is_useless) {
            listener.close(directory);
        }
    }

    /// Binds the missing sockets, and sorts all sockets into the order of the settings. After a
    /// failure, the other sockets stay open.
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
