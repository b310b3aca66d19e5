//! The channels, and what each request does to them. There is no system call here.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::input_buffer::InputBuffer;
use super::peer::{Peer, PeerStatus};
use crate::companions::shell::message::{
    ByteCounts, ChannelId, ListEntry, STDIN_IS_CLOSED, ShellReply, ShellRequest, Spawn,
};
use crate::sys::process::{Pid, SignalNumber};
use crate::sys::terminal::Size;

pub(super) const MAX_CHANNELS: usize = 128;

/// perpshd cannot see a remote client's socket, so it takes one that is silent this long to have gone.
const REMOTE_IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// As much as the kernel takes.
const MAX_PATH_LEN: usize = 4096;

/// What the server is to do for a request.
pub(super) enum ChannelAction {
    /// Start it if there is room, and tell [`ChannelTable::open`].
    Spawn(Spawn),
    /// The backlog has changed.
    Feed,
    Signal(SignalNumber),
    Resize(Size),
    Reply(ShellReply),
}

pub(super) struct Channel {
    /// Whoever last sent on it.
    pub peer: Peer,
    /// When `peer` last sent a request, on any channel.
    last_request: Instant,
    /// When the channel last carried a request or a reply.
    last_used: Instant,
    pub input: InputBuffer,
    pub is_detached: bool,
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
    pub fn new(is_root: bool) -> Self {
        Self {
            channels: BTreeMap::new(),
            is_shutting_down: false,
            is_root,
        }
    }

    /// An error is the text of the reply.
    pub fn handle_request(
        &mut self,
        peer: Peer,
        is_paused: bool,
        id: ChannelId,
        request: ShellRequest,
        now: Instant,
    ) -> Result<ChannelAction, String> {
        for channel in self.channels.values_mut() {
            if channel.peer == peer {
                channel.last_request = now;
            }
        }
        let total_buffered = self
            .channels
            .values()
            .map(|channel| channel.input.bytes.len())
            .sum();
        let mut channel = self.channels.get_mut(&id);
        let takes_channel = match request {
            // A second spawn is a clash between two clients' choices.
            ShellRequest::Spawn(_) => false,
            // This is the way to signal another's process without taking its output.
            ShellRequest::Kill(_) => !is_paused,
            ShellRequest::Stdin(_) | ShellRequest::Resize(_) | ShellRequest::List(_) => true,
        };
        if takes_channel && let Some(channel) = &mut channel {
            channel.peer = peer;
            channel.last_request = now;
            channel.last_used = now;
        }
        match (request, channel) {
            (ShellRequest::List(format), _) => Ok(ChannelAction::Reply(ShellReply::List(
                format,
                self.entries(),
            ))),
            (ShellRequest::Spawn(_), Some(_)) => Err(format!("channel {id} has a process already")),
            (ShellRequest::Spawn(spawn), None) => self
                .check_spawn(&spawn)
                .map(|()| ChannelAction::Spawn(spawn)),
            (_, None) => Err(format!("no process runs on channel {id}")),
            (ShellRequest::Stdin(data), Some(channel)) => channel
                .take_input(data, total_buffered)
                .map(|()| ChannelAction::Feed),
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

    /// The channel to give up for a new one, among those that no client holds.
    ///
    /// A client that is known to have gone comes before one that is only silent. After that a process
    /// that is not detached comes first, and then the channel that has been unused for longest.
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

    pub fn open(&mut self, peer: Peer, id: ChannelId, spawn: Spawn, pid: Pid, now: Instant) {
        let Spawn {
            path,
            pty: has_terminal,
            detached: is_detached,
            tally,
            ..
        } = spawn;
        let channel = Channel {
            peer,
            last_request: now,
            last_used: now,
            tally: tally.then(ByteCounts::default),
            input: InputBuffer::default(),
            is_detached,
            path,
            pid,
            has_terminal,
        };
        self.channels.insert(id, channel);
    }

    fn entries(&self) -> Vec<ListEntry> {
        let entry = |(&channel, it): (_, &Channel)| ListEntry {
            channel,
            path: it.path.clone(),
            pid: it.pid,
            unread: it.input.bytes.len(),
            input: it.tally.map(|tally| tally.input),
            awaits_input: it.tally.is_some_and(|tally| !tally.has_all_input),
        };
        self.channels.iter().map(entry).collect()
    }
}

impl Channel {
    /// Each of its process's replies passes through here.
    pub fn account(&mut self, reply: ShellReply, now: Instant) -> ShellReply {
        self.last_used = now;
        match (reply, &mut self.tally) {
            (ShellReply::Output(stream, Some(data)), Some(tally)) => {
                tally.output += data.len() as u64;
                ShellReply::Output(stream, Some(data))
            }
            (ShellReply::Exit(exit, _), tally) => ShellReply::Exit(exit, *tally),
            (reply, _) => reply,
        }
    }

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
                // What the process gets is to have no gap in it.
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
        let mut table = ChannelTable::new(false);
        table.open(peer, ChannelId(1), Spawn::default(), Pid::own(), opened);
        assert_eq!(
            table.abandoned(|_| PeerStatus::Remote, opened + REMOTE_IDLE_TIMEOUT / 2),
            None
        );
        assert_eq!(
            table.abandoned(|_| PeerStatus::Remote, later),
            Some(ChannelId(1))
        );

        // perpsh asks for its lists on other channels.
        assert!(
            table
                .handle_request(
                    peer,
                    false,
                    ChannelId(2),
                    ShellRequest::List(ListFormat::Maps),
                    later
                )
                .is_ok()
        );
        assert_eq!(table.abandoned(|_| PeerStatus::Remote, later), None);
    }
}
