//! The ways in which one run of main tells perpd of itself: a pipe, and a notify socket.

use std::iter;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::unistd::{Uid, pipe2, read};

use super::notify_message::Access;
use super::{notify_message, notify_path};
use crate::daemon::fd_limits::check_share;
use crate::definition::settings::{NotifyAddress, Ready, Settings};
use crate::supervisor::{Notification, ServiceView};
use crate::sys::cgroup::Cgroup;
use crate::sys::notify::{MAX_MESSAGE_LEN, NotifySocket, Sender};
use crate::sys::process::Pid;
use crate::sys::procfs;
use crate::sys::spawn::FdPlacement;

/// How much of each channel one hearing takes, so that no sender keeps perpd to itself.
const MOST_READS: usize = 16;

/// How far above a sender main is looked for.
const MOST_ANCESTORS: usize = 32;

#[derive(Default)]
pub(crate) struct NotifyChannels {
    /// Its read end, and the place of its write end in the child.
    pub pipe: Option<(OwnedFd, FdPlacement)>,
    pub socket: Option<NotifySocket>,
    /// For a while no perpd held the pipe, so a newline may have been refused. Closing it then counts as one.
    pub was_unheard: bool,
    pub access: Access,
}

/// What one hearing brought.
#[derive(Default)]
pub(crate) struct NotifyBatch {
    pub notifications: Vec<Notification>,
    /// One whose message was ignored.
    pub stranger: Option<Pid>,
    pub has_more: bool,
    /// A read has failed, and no wake-up will come for what it left.
    pub is_incomplete: bool,
}

impl NotifyChannels {
    /// Also returns the pipe's write end, for the child.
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
            check_share(channels.socket.insert(socket))?;
        }
        let place = match settings.ready {
            Ready::Descriptor(number) => FdPlacement::Number(number),
            Ready::Started if service.is_needed => FdPlacement::UntilExecuted,
            _ => return Ok((channels, None)),
        };
        let (output, input) = pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)?;
        // The other kind is gone in a moment, so it may dip into the reserve.
        if place != FdPlacement::UntilExecuted {
            check_share(&output)?;
        }
        channels.pipe = Some((output, place));
        Ok((channels, Some((input, place))))
    }

    pub fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.pipe
            .iter()
            .map(|(output, _)| output.as_fd())
            .chain(self.socket.iter().map(AsFd::as_fd))
    }

    pub fn hear(&mut self, main: Pid, tree: Option<&Cgroup>) -> NotifyBatch {
        let (mut heard, mut buffer) = (NotifyBatch::default(), [0; MAX_MESSAGE_LEN]);
        let pipe_has_more = (0..MOST_READS).all(|_| self.hear_pipe(main, &mut buffer, &mut heard));
        let socket_has_more =
            (0..MOST_READS).all(|_| self.hear_socket(main, tree, &mut buffer, &mut heard));
        NotifyBatch {
            has_more: pipe_has_more || socket_has_more,
            ..heard
        }
    }

    /// Takes one message. `false` if none was there.
    fn hear_socket(
        &mut self,
        main: Pid,
        tree: Option<&Cgroup>,
        buffer: &mut [u8; MAX_MESSAGE_LEN],
        heard: &mut NotifyBatch,
    ) -> bool {
        let Some(socket) = &self.socket else {
            return false;
        };
        let (sender, bytes) = match socket.receive(buffer) {
            Ok(Some(received)) => received,
            Ok(None) => return true,
            Err(errno) => {
                heard.is_incomplete |= errno != Errno::EAGAIN;
                return false;
            }
        };
        let counts = match self.access {
            Access::All => belongs(sender, main, tree),
            Access::Main => sender.pid == main,
            Access::Nobody => false,
        };
        if counts {
            let message = notify_message::parse(bytes);
            heard.notifications.extend(message.notifications);
            self.access = message.access.unwrap_or(self.access);
        } else {
            heard.stranger = Some(sender.pid);
        }
        true
    }

    /// It is read to its end, so that a second newline brings no SIGPIPE. `false` if that is all for now.
    fn hear_pipe(&mut self, main: Pid, buffer: &mut [u8], heard: &mut NotifyBatch) -> bool {
        let Some((output, place)) = &self.pipe else {
            return false;
        };
        match read(output, buffer) {
            Ok(0) => {
                heard.notifications.extend(match place {
                    FdPlacement::UntilExecuted => Some(Notification::Executed),
                    _ => (self.was_unheard && !procfs::is_ending(main))
                        .then_some(Notification::Newline),
                });
                self.pipe = None;
                false
            }
            Ok(len) => {
                heard.notifications.extend(
                    buffer[..len]
                        .contains(&b'\n')
                        .then_some(Notification::Newline),
                );
                true
            }
            Err(errno) => {
                heard.is_incomplete |= errno != Errno::EAGAIN;
                false
            }
        }
    }
}

/// Main, or one of its session, its descendants or its tree.
fn belongs(sender: Sender, main: Pid, tree: Option<&Cgroup>) -> bool {
    let in_session = |pid: Pid| pid == main || pid.session() == Ok(Some(main));
    let mut lineage =
        iter::successors(Some(sender.pid), |&pid| procfs::parent(pid)).take(MOST_ANCESTORS);
    if in_session(sender.pid)
        || lineage.any(in_session)
        || tree.is_some_and(|it| it.members().contains(&sender.pid))
    {
        return true;
    }
    // A helper that sends and exits may be gone already, and then only its user is known. A stranger
    // of perpd's or main's user gains nothing by this: it could as well signal the service.
    sender.pid.session() == Err(Errno::ESRCH)
        && (sender.user == Uid::current() || Some(sender.user) == procfs::user(main))
}
