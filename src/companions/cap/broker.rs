//! The broker's event loop, which runs until the last connection closes.
//!
//! Each call is a future, and there is no async runtime. A call is polled when it arrives. If it
//! has to wait, it is polled again whenever any answer has come.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::task::{Context as TaskContext, Waker};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal;
use nix::unistd::dup2_stdout;

use super::objects::Object;
use super::objects::connection::PeerConnection;
use super::objects::context::BrokerContext;
use super::objects::disk::Directory;
use super::objects::fs_op::FsOp;
use super::objects::message::{CallError, CapMessage};
use super::objects::standard::standard_objects;
use super::root::ServedRoot;
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::{FIRST_NON_STANDARD, FileLimit, STDIN, TargetFd, open_null_stdio};
use crate::sys::process::{Pid, reap_status};
use crate::sys::{procfs, retry_on_eintr};

/// The limit on one connection's calls that are waiting for another client or for a process.
const MAX_WAITING_CALLS: usize = 32;

/// How long one connection's requests may take before others have their turn.
const TIME_SLICE: Duration = Duration::from_millis(2);

struct PendingCall<'a> {
    caller: Weak<PeerConnection>,
    work: Pin<Box<dyn Future<Output = ()> + 'a>>,
}

struct BrokerLoop<'a> {
    context: &'a BrokerContext,
    served_root: Rc<ServedRoot>,
    waiting: Vec<PendingCall<'a>>,
}

/// The main function of the broker process. `group` is the process group of the program that it
/// serves.
pub(crate) fn serve(
    served_root: ServedRoot,
    socket: OwnedFd,
    group: nix::unistd::Pid,
) -> Result<(), SystemError> {
    // Close inherited descriptors, so that the broker does not keep a pipe or a lock open after the
    // program has closed it.
    let inherited: Vec<_> = procfs::open_files(Pid::own())
        .map(|(number, _)| number)
        .collect();
    let is_ours = |number| {
        number < FIRST_NON_STANDARD
            || [socket.as_raw_fd(), served_root.fd.as_raw_fd()].contains(&number)
    };
    for number in inherited {
        if !is_ours(number) {
            let _ = TargetFd(number).close();
        }
    }
    open_null_stdio().context("cannot open /dev/null")?;
    dup2_stdout(STDIN).context("cannot open /dev/null")?;

    let signals = Signals::catch(&[Signal::SIGCHLD])?;
    let file_limit = FileLimit::current().context("cannot find the limit on descriptors")?;
    let _ = file_limit.raised().apply();
    let context = BrokerContext::new(file_limit, group);
    let served_root = Rc::new(served_root);
    let root = Directory::root(&context, &served_root).context("cannot open the root directory")?;
    context.connections.borrow_mut().push(PeerConnection::new(
        socket,
        standard_objects(FsOp::new(root)),
    ));

    let mut broker = BrokerLoop {
        context: &context,
        served_root,
        waiting: Vec::new(),
    };
    while !context.connections.borrow().is_empty() {
        broker.turn(&signals).context("cannot wait for requests")?;
        broker.resume_waiting_calls();
    }
    Ok(())
}

impl<'a> BrokerLoop<'a> {
    /// Waits for events and handles them.
    ///
    /// This uses `poll` instead of mio. With edge-triggered events, each call would cost one more
    /// read that finds nothing.
    fn turn(&mut self, signals: &Signals) -> nix::Result<()> {
        let connections = self.context.connections.borrow().clone();
        let interest = |connection: &PeerConnection| {
            if connection.is_blocked() {
                PollFlags::POLLOUT
            } else {
                PollFlags::POLLIN
            }
        };
        let mut watched: Vec<_> = connections
            .iter()
            .map(|connection| PollFd::new(connection.socket.as_fd(), interest(connection)))
            .collect();
        watched.push(PollFd::new(signals.as_fd(), PollFlags::POLLIN));
        let now = Instant::now();
        let wait = connections
            .iter()
            .filter_map(|connection| connection.deadline(now))
            .min()
            .map(|due| due.saturating_duration_since(now));
        let timeout = wait.map_or(PollTimeout::NONE, |wait| {
            PollTimeout::try_from(wait.as_micros().div_ceil(1000)).unwrap_or(PollTimeout::MAX)
        });
        retry_on_eintr(|| poll(&mut watched, timeout))?;
        if watched.pop().and_then(|fd| fd.any()) != Some(false) {
            signals.take();
            self.reap_children();
        }
        for (connection, fd) in connections.iter().zip(watched) {
            if fd.any() != Some(false) || connection.has_more_requests.get() {
                self.serve_connection(connection);
            }
        }
        Ok(())
    }

    /// Does the connection's I/O, and serves its requests for up to one time slice.
    fn serve_connection(&mut self, connection: &Rc<PeerConnection>) {
        let has_buffered_requests = connection.has_more_requests.replace(false);
        if connection.is_blocked() {
            connection.flush();
        } else if !has_buffered_requests {
            connection.receive();
        }
        let began = Instant::now();
        while let Some((target, message)) = connection.next() {
            self.invoke(connection, target, message);
            if began.elapsed() > TIME_SLICE {
                connection.has_more_requests.set(true);
                break;
            }
        }
    }

    fn reap_children(&self) {
        while let Ok(Some((pid, status))) = reap_status() {
            let waiter = self.context.children.borrow_mut().remove(&pid);
            if let Some(waiter) = waiter {
                waiter.answer(CapMessage::okay().int(status));
            }
        }
    }

    /// Handles one message to `target`. If it is a call on one of the broker's own objects, starts
    /// the call.
    fn invoke(&mut self, connection: &Rc<PeerConnection>, target: Object, message: CapMessage) {
        let Some(mut call) = target.deliver(message) else {
            return;
        };
        if !call.data.starts_with(b"Call") || call.objects.is_empty() {
            return;
        }
        call.data.drain(..4);
        let context = self.context;
        let continuation = call.objects.remove(0);
        let caller = Rc::downgrade(connection);
        let callers_waiting = self
            .waiting
            .iter()
            .filter(|pending| pending.caller.ptr_eq(&caller));
        if callers_waiting.count() >= MAX_WAITING_CALLS {
            drop(call);
            continuation.deliver(CallError::System(Errno::EAGAIN).into());
            return;
        }
        let asker = caller.clone();
        let work = Box::pin(async move {
            let answer = target.call(context, call).await;
            continuation.reply(&asker, answer.unwrap_or_else(CapMessage::from));
        });
        let mut call = PendingCall { caller, work };
        if call.advance(context, &self.served_root) {
            self.waiting.push(call);
        }
    }

    /// Removes closed connections and polls the waiting calls, until nothing changes. Closing a
    /// connection ends calls, which may leave another connection with no references.
    fn resume_waiting_calls(&mut self) {
        loop {
            let closed: Vec<_> = self
                .context
                .connections
                .borrow_mut()
                .extract_if(.., |connection| connection.should_close())
                .collect();
            if closed.is_empty() && !self.context.has_new_answer.get() {
                return;
            }
            drop(closed);
            self.context.has_new_answer.set(false);
            self.waiting
                .retain_mut(|call| call.advance(self.context, &self.served_root));
        }
    }
}

impl PendingCall<'_> {
    /// Polls the call once. Returns true if it is still pending and its caller is still connected.
    fn advance(&mut self, context: &BrokerContext, served_root: &ServedRoot) -> bool {
        let Some(caller) = self.caller.upgrade() else {
            return false;
        };
        context.quota.begin_request(&caller.quota_counter);
        served_root.epoch.set(served_root.epoch.get() + 1);
        self.work
            .as_mut()
            .poll(&mut TaskContext::from_waker(Waker::noop()))
            .is_pending()
    }
}
