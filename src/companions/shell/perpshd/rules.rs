//! The channels, and what each request does to them. There is no system call here.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::backlog::Backlog;
use super::peer::{Peer, Presence};
use crate::companions::shell::message::{
    ChannelId, Entry, Reply, Request, STDIN_IS_CLOSED, Spawn, Tally,
};
use crate::sys::process::{Pid, SignalNumber};
use crate::sys::terminal::Size;

pub(super) const MOST_CHANNELS: usize = 128;

/// perpshd cannot see a remote client's socket, so it takes one that is silent this long to have gone.
const REMOTE_SILENCE: Duration = Duration::from_secs(30);

/// As much as the kernel takes.
const LONGEST_PATH: usize = 4096;

/// What the server is to do for a request.
pub(super) enum Action {
    /// Start it if there is room, and tell [`Rules::open`].
    Spawn(Spawn),
    /// The backlog has changed.
    Feed,
    Signal(SignalNumber),
    Resize(Size),
    Reply(Reply),
}

pub(super) struct Channel {
    /// Whoever last sent on it.
    pub peer: Peer,
    /// When `peer` last sent a request, on any channel.
    last_heard: Instant,
    /// When the channel last carried a request or a reply.
    last_used: Instant,
    pub input: Backlog,
    pub is_detached: bool,
    tally: Option<Tally>,
    path: Vec<u8>,
    pid: Pid,
    has_terminal: bool,
}

pub(super) struct Rules {
    pub channels: BTreeMap<ChannelId, Channel>,
    pub is_closing: bool,
    is_root: bool,
}

impl Rules {
    pub fn new(is_root: bool) -> Self {
        Self {
            channels: BTreeMap::new(),
            is_closing: false,
            is_root,
        }
    }

    /// An error is the text of the reply.
    pub fn obey(
        &mut self,
        peer: Peer,
        is_paused: bool,
        id: ChannelId,
        request: Request,
        now: Instant,
    ) -> Result<Action, String> {
        for channel in self.channels.values_mut() {
            if channel.peer == peer {
                channel.last_heard = now;
            }
        }
        let pooled = self
            .channels
            .values()
            .map(|channel| channel.input.bytes.len())
            .sum();
        let mut channel = self.channels.get_mut(&id);
        let takes_channel = match request {
            // A second spawn is a clash between two clients' choices.
            Request::Spawn(_) => false,
            // This is the way to signal another's process without taking its output.
            Request::Kill(_) => !is_paused,
            Request::Stdin(_) | Request::Resize(_) | Request::List(_) => true,
        };
        if takes_channel && let Some(channel) = &mut channel {
            channel.peer = peer;
            channel.last_heard = now;
            channel.last_used = now;
        }
        match (request, channel) {
            (Request::List(form), _) => Ok(Action::Reply(Reply::List(form, self.entries()))),
            (Request::Spawn(_), Some(_)) => Err(format!("channel {id} has a process already")),
            (Request::Spawn(spawn), None) => self.permit(&spawn).map(|()| Action::Spawn(spawn)),
            (_, None) => Err(format!("no process runs on channel {id}")),
            (Request::Stdin(data), Some(channel)) => {
                channel.take_input(data, pooled).map(|()| Action::Feed)
            }
            (Request::Kill(signal), Some(_)) => Ok(Action::Signal(signal)),
            (Request::Resize(size), Some(channel)) if channel.has_terminal => {
                Ok(Action::Resize(size))
            }
            (Request::Resize(_), Some(_)) => Err(format!("channel {id} has no terminal")),
        }
    }

    fn permit(&self, spawn: &Spawn) -> Result<(), String> {
        if self.is_closing {
            Err("perpshd is shutting down".to_owned())
        } else if (spawn.uid.is_some() || spawn.gid.is_some()) && !self.is_root {
            Err("uid and gid are refused, since perpshd is not root".to_owned())
        } else if spawn.path.len() > LONGEST_PATH {
            Err(format!("a path may have {LONGEST_PATH} bytes"))
        } else {
            Ok(())
        }
    }

    pub fn is_full(&self) -> bool {
        self.channels.len() >= MOST_CHANNELS
    }

    /// The channel to give up for a new one, among those that no client holds.
    ///
    /// A client that is known to have gone comes before one that is only silent. After that a process
    /// that is not detached comes first, and then the channel that has been unused for longest.
    pub fn abandoned(
        &self,
        mut presence: impl FnMut(Peer) -> Presence,
        now: Instant,
    ) -> Option<ChannelId> {
        let mut gone = Vec::new();
        let mut silent = Vec::new();
        for (&id, channel) in &self.channels {
            match presence(channel.peer) {
                Presence::Gone => gone.push((id, channel)),
                Presence::Remote if now - channel.last_heard >= REMOTE_SILENCE => {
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
            last_heard: now,
            last_used: now,
            tally: tally.then(Tally::default),
            input: Backlog::default(),
            is_detached,
            path,
            pid,
            has_terminal,
        };
        self.channels.insert(id, channel);
    }

    fn entries(&self) -> Vec<Entry> {
        let entry = |(&channel, it): (_, &Channel)| Entry {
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
    pub fn account(&mut self, reply: Reply, now: Instant) -> Reply {
        self.last_used = now;
        match (reply, &mut self.tally) {
            (Reply::Output(stream, Some(data)), Some(tally)) => {
                tally.output += data.len() as u64;
                Reply::Output(stream, Some(data))
            }
            (Reply::Exit(exit, _), tally) => Reply::Exit(exit, *tally),
            (reply, _) => reply,
        }
    }

    fn take_input(&mut self, data: Option<Vec<u8>>, pooled: usize) -> Result<(), String> {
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
            Some(data) if self.input.has_room(data.len(), pooled) => self.input.push(&data),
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
    use crate::companions::shell::message::Form;

    #[test]
    fn a_remote_channel_is_abandoned_only_while_its_client_is_silent() {
        let peer = Peer::Remote("10.0.0.1:4000".parse().unwrap());
        let opened = Instant::now();
        let later = opened + REMOTE_SILENCE;
        let mut rules = Rules::new(false);
        rules.open(peer, ChannelId(1), Spawn::default(), Pid::own(), opened);
        assert_eq!(
            rules.abandoned(|_| Presence::Remote, opened + REMOTE_SILENCE / 2),
            None
        );
        assert_eq!(
            rules.abandoned(|_| Presence::Remote, later),
            Some(ChannelId(1))
        );

        // perpsh asks for its lists on other channels.
        assert!(
            rules
                .obey(peer, false, ChannelId(2), Request::List(Form::Maps), later)
                .is_ok()
        );
        assert_eq!(rules.abandoned(|_| Presence::Remote, later), None);
    }
}
