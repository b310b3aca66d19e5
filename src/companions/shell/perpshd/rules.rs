//! The channels, and what each request does to them. There is no system call here.

use std::collections::BTreeMap;

use super::backlog::Backlog;
use super::guard::Peer;
use crate::companions::shell::message::{ChannelId, Entry, Reply, Request, STDIN_IS_CLOSED, Spawn};
use crate::sys::process::{Pid, SignalNumber};
use crate::sys::terminal::Size;

pub(super) const MOST_CHANNELS: usize = 128;

/// As much as the kernel takes.
const LONGEST_PATH: usize = 4096;

/// What the server is to do for a request.
pub(super) enum Action {
    /// Start it, and tell [`Rules::open`].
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
    /// The peer from whom a mere `kill` has taken it, who still awaits the exit.
    pub displaced: Option<Peer>,
    pub input: Backlog,
    pub is_detached: bool,
    path: Vec<u8>,
    pid: Pid,
    has_terminal: bool,
}

pub(super) struct Rules {
    pub channels: BTreeMap<ChannelId, Channel>,
    is_root: bool,
}

impl Rules {
    pub fn new(is_root: bool) -> Self {
        Self { channels: BTreeMap::new(), is_root }
    }

    /// An error is the text of the reply.
    pub fn obey(&mut self, peer: Peer, id: ChannelId, request: Request) -> Result<Action, String> {
        let pooled = self.channels.values().map(|channel| channel.input.bytes.len()).sum();
        let mut channel = self.channels.get_mut(&id);
        // A second spawn is a clash between two clients' choices, and takes nothing from the first.
        if let Some(channel) = channel.as_mut().filter(|_| !matches!(request, Request::Spawn(_))) {
            channel.hand_to(peer, matches!(request, Request::Kill(_)));
        }
        match (request, channel) {
            (Request::List(form), _) => Ok(Action::Reply(Reply::List(form, self.entries()))),
            (Request::Spawn(_), Some(_)) => Err(format!("channel {id} has a process already")),
            (Request::Spawn(spawn), None) => self.permit(&spawn).map(|()| Action::Spawn(spawn)),
            (_, None) => Err(format!("no process runs on channel {id}")),
            (Request::Stdin(data), Some(channel)) => channel.take_input(data, pooled).map(|()| Action::Feed),
            (Request::Kill(signal), Some(_)) => Ok(Action::Signal(signal)),
            (Request::Resize(size), Some(channel)) if channel.has_terminal => Ok(Action::Resize(size)),
            (Request::Resize(_), Some(_)) => Err(format!("channel {id} has no terminal")),
        }
    }

    fn permit(&self, spawn: &Spawn) -> Result<(), String> {
        if (spawn.uid.is_some() || spawn.gid.is_some()) && !self.is_root {
            Err("uid and gid are refused, since perpshd is not root".to_owned())
        } else if spawn.path.len() > LONGEST_PATH {
            Err(format!("a path may have {LONGEST_PATH} bytes"))
        } else if self.channels.len() >= MOST_CHANNELS {
            Err(format!("all {MOST_CHANNELS} channels are in use"))
        } else {
            Ok(())
        }
    }

    pub fn open(&mut self, peer: Peer, id: ChannelId, spawn: Spawn, pid: Pid) {
        let Spawn { path, pty: has_terminal, detached: is_detached, .. } = spawn;
        let channel = Channel {
            peer,
            displaced: None,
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
        };
        self.channels.iter().map(entry).collect()
    }
}

impl Channel {
    fn hand_to(&mut self, peer: Peer, is_for_a_signal: bool) {
        let earlier = self.displaced.unwrap_or(self.peer);
        self.displaced = Some(earlier).filter(|&earlier| is_for_a_signal && earlier != peer);
        self.peer = peer;
    }

    fn take_input(&mut self, data: Option<Vec<u8>>, pooled: usize) -> Result<(), String> {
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
                return Err("too much input is unread, so this is dropped and stdin is closed".to_owned());
            }
        }
        Ok(())
    }
}
