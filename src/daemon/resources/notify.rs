//! The *notify channels* through which one run of a main process reports to perpd: a readiness
//! pipe, and an sd_notify(3) socket.

use std::iter;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::unistd::{Uid, pipe2, read};

use super::notify_message::NotifyAccess;
use super::{notify_message, notify_path};
use crate::daemon::fd_limits::check_fd_budget;
use crate::definition::settings::{NotifyAddress, Ready, Settings};
use crate::supervisor::{Notification, ServiceView};
use crate::sys::cgroup::Cgroup;
use crate::sys::notify::{MAX_MESSAGE_LEN, NotifySender, NotifySocket};
use crate::sys::process::Pid;
use crate::sys::procfs;
use crate::sys::spawn::FdPlacement;

/// How many reads of each channel make one batch, so that no sender can monopolize perpd.
const MAX_READS: usize = 16;

/// How many ancestors of a sender are searched for the main process.
const MAX_ANCESTORS: usize = 32;

#[derive(Default)]
pub(crate) struct NotifyChannels {
    /// The pipe's read end, and where the child gets the write end.
    pub pipe: Option<(OwnedFd, FdPlacement)>,
    pub socket: Option<NotifySocket>,
    /// True if no perpd held the pipe for a while, so that writing the newline may have failed.
    /// Closing the pipe then counts as a newline.
    pub may_have_missed_newline: bool,
    pub access: NotifyAccess,
}

/// The result of reading a service's channels once.
#[derive(Default)]
pub(crate) struct NotifyBatch {
    pub notifications: Vec<Notification>,
    /// The last sender whose message was ignored.
    pub ignored_sender: Option<Pid>,
    pub has_more: bool,
    /// True if a read has failed. No wake-up will come for the data that it left unread.
    pub is_incomplete: bool,
}

impl NotifyChannels {
    /// Opens the channels that the settings call for. Also returns the pipe's write end, for the
    /// child.
    pub fn open(
        service: &ServiceView,
        settings: &Settings,
    ) -> nix::Result<(Self, Option<(OwnedFd, FdPlacement)>)> {
        let mut channels = Self::default();
        if settings.uses_notify_socket() {
            let socket = match settings.notify_socket {
                NotifyAddress::Abstract => NotifySocket::bind_abstract()?,
                NotifyAddress::Path => notify_path::bind(service.key)?,
            };
            check_fd_budget(channels.socket.insert(socket))?;
        }
        let placement = match settings.ready {
            Ready::Descriptor(number) => FdPlacement::Number(number),
            Ready::Started if service.is_needed => FdPlacement::UntilExecuted,
            _ => return Ok((channels, None)),
        };
        let (reader, writer) = pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)?;
        // A pipe that only reports the exec is closed in a moment, so it may use a reserved
        // descriptor.
        if placement != FdPlacement::UntilExecuted {
            check_fd_budget(&reader)?;
        }
        channels.pipe = Some((reader, placement));
        Ok((channels, Some((writer, placement))))
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.pipe
            .iter()
            .map(|(reader, _)| reader.as_fd())
            .chain(self.socket.iter().map(AsFd::as_fd))
    }

    pub fn read_batch(&mut self, main: Pid, cgroup: Option<&Cgroup>) -> NotifyBatch {
        let mut batch = NotifyBatch::default();
        let mut buffer = [0; MAX_MESSAGE_LEN];
        // Each channel is read until it is empty. If the limit comes first, it may hold more.
        let pipe_has_more = (0..MAX_READS).all(|_| self.read_pipe(main, &mut buffer, &mut batch));
        let socket_has_more =
            (0..MAX_READS).all(|_| self.read_socket(main, cgroup, &mut buffer, &mut batch));
        batch.has_more = pipe_has_more || socket_has_more;
        batch
    }

    /// Reads one message. Returns false if there was none.
    fn read_socket(
        &mut self,
        main: Pid,
        cgroup: Option<&Cgroup>,
        buffer: &mut [u8; MAX_MESSAGE_LEN],
        batch: &mut NotifyBatch,
    ) -> bool {
        let Some(socket) = &self.socket else {
            return false;
        };
        let (sender, bytes) = match socket.receive(buffer) {
            Ok(Some(received)) => received,
            Ok(None) => return true,
            Err(errno) => {
                batch.is_incomplete |= errno != Errno::EAGAIN;
                return false;
            }
        };
        let counts = match self.access {
            NotifyAccess::All => belongs_to_service(sender, main, cgroup),
            NotifyAccess::Main => sender.pid == main,
            NotifyAccess::Nobody => false,
        };
        if counts {
            let message = notify_message::parse(bytes);
            batch.notifications.extend(message.notifications);
            self.access = message.access.unwrap_or(self.access);
        } else {
            batch.ignored_sender = Some(sender.pid);
        }
        true
    }

    /// Reads the pipe once, and returns false if there is no more for now. The pipe stays open
    /// until its end, so that a second newline causes no SIGPIPE.
    fn read_pipe(&mut self, main: Pid, buffer: &mut [u8], batch: &mut NotifyBatch) -> bool {
        let Some((reader, placement)) = &self.pipe else {
            return false;
        };
        match read(reader, buffer) {
            Ok(0) => {
                if *placement == FdPlacement::UntilExecuted {
                    batch.notifications.push(Notification::Executed);
                } else if self.may_have_missed_newline && !procfs::is_exiting(main) {
                    batch.notifications.push(Notification::Newline);
                }
                self.pipe = None;
                false
            }
            Ok(len) => {
                if buffer[..len].contains(&b'\n') {
                    batch.notifications.push(Notification::Newline);
                }
                true
            }
            Err(errno) => {
                batch.is_incomplete |= errno != Errno::EAGAIN;
                false
            }
        }
    }
}

/// True if the sender is the main process, is in its session or its cgroup, or descends from a
/// process in its session.
fn belongs_to_service(sender: NotifySender, main: Pid, cgroup: Option<&Cgroup>) -> bool {
    let in_session = |pid: Pid| pid == main || pid.session() == Ok(Some(main));
    let mut lineage =
        iter::successors(Some(sender.pid), |&pid| procfs::parent(pid)).take(MAX_ANCESTORS);
    if in_session(sender.pid)
        || lineage.any(in_session)
        || cgroup.is_some_and(|cgroup| cgroup.members().contains(&sender.pid))
    {
        return true;
    }
    // A helper that sends and exits may be gone already, and then only its user is known. Accepting
    // the user of perpd or of the main process is safe, because that user could signal the service
    // anyway.
    sender.pid.session() == Err(Errno::ESRCH)
        && (sender.user == Uid::current() || Some(sender.user) == procfs::user(main))
}
