//! The table of channels, and what each request does to it.
//!
//! This module makes no system calls. It returns a [`ChannelAction`] for the server to perform.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use nix::unistd::Uid;

use super::input_buffer::InputBuffer;
use super::peer::{Peer, PeerStatus};
use crate::companions::shell::message::{
    ByteCounts, ChannelId, ListEntry, STDIN_IS_CLOSED, ShellReply, ShellRequest, Spawn,
};
use crate::sys::process::{Pid, SignalNumber};
use crate::sys::terminal::TerminalSize;

pub(super) const MAX_CHANNELS: usize = 128;

/// perpshd cannot see a remote client's socket, so it assumes that a client has gone after this
/// long without a request.
const REMOTE_IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// The kernel's limit, `PATH_MAX`.
const MAX_PATH_LEN: usize = 4096;

/// The action that the server must perform for a request.
pub(super) enum ChannelAction {
    /// Start the process if there is room, and then call [`ChannelTable::open`].
    Spawn(Spawn),
    /// Write the channel's input buffer to the process, since the buffer has changed.
    Feed,
    Signal(SignalNumber),
    Resize(TerminalSize),
    Reply(ShellReply),
}

/// The client that sent a request.
#[derive(Clone, Copy)]
pub(super) struct Requester {
    pub peer: Peer,
    pub is_paused: bool,
}

pub(super) struct Channel {
    /// The client that gets the replies, which is the last one that sent on this channel.
    pub peer: Peer,
    /// When `peer` last sent a request, on any channel.
    last_request: Instant,
    /// When the channel last carried a request or a reply.
    last_used: Instant,
    pub input: InputBuffer,
    pub is_detached: bool,
    /// The byte counts, if the `spawn` asked for them.
    tally: Option<ByteCounts>,
    path: Vec<u8>,
    pid: Pid,
    has_terminal: bool,
}

pub(super) struct ChannelTable {
    pub channels: BTreeMap<ChannelId, Channel>,
    pub is_shutting_down: bool,
    is_root: bool,
}

impl ChannelTable {
    pub fn new(server_user: Uid) -> Self {
        Self {
            channels: BTreeMap::new(),
            is_shutting_down: false,
            is_root: server_user.is_root(),
        }
    }

    /// Applies a request on channel `id`, and returns what the server must do. An error is the text
    /// of the error reply.
    pub fn handle_request(
        &mut self,
        requester: Requester,
        id: ChannelId,
        request: ShellRequest,
        now: Instant,
    ) -> Result<ChannelAction, String> {
        let mut total_buffered = 0;
        for channel in self.channels.values_mut() {
            if channel.peer == requester.peer {
                channel.last_request = now;
            }
            total_buffered += channel.input.bytes.len();
        }
        let takes_over_channel = match request {
            // A spawn on an existing channel means that two clients have chosen the same number.
            ShellRequest::Spawn(_) => false,
            // Pausing first is how a client signals another's process without taking its output.
            ShellRequest::Kill(_) => !requester.is_paused,
            ShellRequest::Stdin(_) | ShellRequest::Resize(_) | ShellRequest::List(_) => true,
        };
        let mut channel = self.channels.get_mut(&id);
        if takes_over_channel && let Some(channel) = &mut channel {
            channel.peer = requester.peer;
            channel.last_request = now;
            channel.last_used = now;
        }
        match (request, channel) {
            (ShellRequest::List(format), _) => Ok(ChannelAction::Reply(ShellReply::List(
                format,
                self.entries(),
            ))),
            (ShellRequest::Spawn(_), Some(_)) => Err(format!("channel {id} has a process already")),
            (ShellRequest::Spawn(spawn), None) => {
                self.check_spawn(&spawn)?;
                Ok(ChannelAction::Spawn(spawn))
            }
            (_, None) => Err(format!("no process runs on channel {id}")),
            (ShellRequest::Stdin(data), Some(channel)) => {
                channel.take_input(data, total_buffered)?;
                Ok(ChannelAction::Feed)
            }
            (ShellRequest::Kill(signal), Some(_)) => Ok(ChannelAction::Signal(signal)),
            (ShellRequest::Resize(size), Some(channel)) if channel.has_terminal => {
                Ok(ChannelAction::Resize(size))
            }
            (ShellRequest::Resize(_), Some(_)) => Err(format!("channel {id} has no terminal")),
        }
    }

    fn check_spawn(&self, spawn: &Spawn) -> Result<(), String> {
        if self.is_shutting_down {
            Err("perpshd is shutting down".to_owned())
        } else if (spawn.uid.is_some() || spawn.gid.is_some()) && !self.is_root {
            Err("uid and gid are refused, since perpshd is not root".to_owned())
        } else if spawn.path.len() > MAX_PATH_LEN {
            Err(format!("a path may have {MAX_PATH_LEN} bytes"))
        } else {
            Ok(())
        }
    }

    pub fn is_full(&self) -> bool {
        self.channels.len() >= MAX_CHANNELS
    }

    /// Chooses a channel to reclaim for a new one, among the channels that no client holds.
    ///
    /// A client that is known to have gone comes before one that is only silent. After that a
    /// process that is not detached comes first, and then the channel that has been unused for
    /// longest.
    pub fn abandoned(
        &self,
        mut peer_status: impl FnMut(Peer) -> PeerStatus,
        now: Instant,
    ) -> Option<ChannelId> {
        let mut gone = Vec::new();
        let mut silent = Vec::new();
        for (&id, channel) in &self.channels {
            match peer_status(channel.peer) {
                PeerStatus::Gone => gone.push((id, channel)),
                PeerStatus::Remote if now - channel.last_request >= REMOTE_IDLE_TIMEOUT => {
                    silent.push((id, channel))
                }
                _ => {}
            }
        }
        let candidates = if gone.is_empty() { silent } else { gone };
        let (id, _) = candidates
            .into_iter()
            .min_by_key(|(_, channel)| (channel.is_detached, channel.last_used))?;
        Some(id)
    }

    /// Adds the channel for a process that has been started.
    pub fn open(&mut self, peer: Peer, id: ChannelId, spawn: Spawn, pid: Pid, now: Instant) {
        let channel = Channel {
            peer,
            last_request: now,
            last_used: now,
            tally: spawn.tally.then_some(ByteCounts::default()),
            input: InputBuffer::default(),
            is_detached: spawn.detached,
            path: spawn.path,
            pid,
            has_terminal: spawn.pty,
        };
        self.channels.insert(id, channel);
    }

    fn entries(&self) -> Vec<ListEntry> {
        let mut entries = Vec::with_capacity(self.channels.len());
        for (&id, channel) in &self.channels {
            entries.push(ListEntry {
                channel: id,
                path: channel.path.clone(),
                pid: channel.pid,
                unread: channel.input.bytes.len(),
                input: channel.tally.map(|tally| tally.input),
                awaits_input: channel.tally.is_some_and(|tally| !tally.has_all_input),
            });
        }
        entries
    }
}

impl Channel {
    /// Counts the bytes of output in `reply`, and adds the counts to an exit. Every reply of the
    /// channel's process must pass through here.
    pub fn account(&mut self, reply: &mut ShellReply, now: Instant) {
        self.last_used = now;
        match reply {
            ShellReply::Output(_, Some(data)) => {
                if let Some(tally) = &mut self.tally {
                    tally.output += data.len() as u64;
                }
            }
            ShellReply::Exit(_, counts) => *counts = self.tally,
            _ => {}
        }
    }

    /// Buffers the data of a `stdin` request, or closes stdin if `data` is `None`.
    fn take_input(&mut self, data: Option<Vec<u8>>, total_buffered: usize) -> Result<(), String> {
        if let Some(tally) = &mut self.tally {
            tally.input += data.as_ref().map_or(0, Vec::len) as u64;
            tally.has_all_input |= data.is_none();
        }
        match data {
            None if self.input.is_closed => {}
            None => {
                if self.has_terminal {
                    self.input.type_end_of_file();
                }
                self.input.is_closed = true;
            }
            Some(_) if self.input.is_closed => return Err(STDIN_IS_CLOSED.to_owned()),
            Some(data) if self.input.has_room(data.len(), total_buffered) => self.input.push(&data),
            Some(_) if self.has_terminal => {
                return Err("too much input is unread, so this is dropped".to_owned());
            }
            Some(_) => {
                // Closing stdin ensures that the input which the process does get has no gap.
                self.input.is_closed = true;
                return Err(
                    "too much input is unread, so this is dropped and stdin is closed".to_owned(),
                );
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::companions::shell::message::ListFormat;

    #[test]
    fn a_remote_channel_is_abandoned_only_while_its_client_is_silent() {
        let peer = Peer::Remote("10.0.0.1:4000".parse().unwrap());
        let opened = Instant::now();
        let later = opened + REMOTE_IDLE_TIMEOUT;
        let mut table = ChannelTable::new(Uid::from_raw(1000));
        table.open(peer, ChannelId(1), Spawn::default(), Pid::own(), opened);
        assert_eq!(
            table.abandoned(|_| PeerStatus::Remote, opened + REMOTE_IDLE_TIMEOUT / 2),
            None
        );
        assert_eq!(
            table.abandoned(|_| PeerStatus::Remote, later),
            Some(ChannelId(1))
        );

        // perpsh sends its keep-alive probes on other channels.
        let requester = Requester {
            peer,
            is_paused: false,
        };
        let probe = ShellRequest::List(ListFormat::Maps);
        assert!(
            table
                .handle_request(requester, ChannelId(2), probe, later)
                .is_ok()
        );
        assert_eq!(table.abandoned(|_| PeerStatus::Remote, later), None);
    }
}
