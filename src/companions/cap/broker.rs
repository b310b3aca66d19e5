//! The broker's loop, which lasts as long as any connection does.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::task::{Context as Task, Waker};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::Signal;
use nix::unistd::dup2_stdout;

use super::objects::Object;
use super::objects::connection::Link;
use super::objects::context::Hub;
use super::objects::disk::Directory;
use super::objects::fs_op::FsOp;
use super::objects::message::{Fault, Message};
use super::objects::standard::standard_objects;
use super::root::Volume;
use crate::companions::signals::Signals;
use crate::error::{Context, SystemError};
use crate::sys::descriptors::{FIRST_NON_STANDARD, FileLimit, STDIN, TargetFd, open_null_stdio};
use crate::sys::process::{Pid, reap_status};
use crate::sys::{procfs, retry_on_eintr};

/// Of one connection's calls that wait for another's answer or for a process.
const MOST_WAITING: usize = 32;

/// How long one connection's requests may take before others have their turn.
const SLICE: Duration = Duration::from_millis(2);

struct Call<'a> {
    caller: Weak<Link>,
    work: Pin<Box<dyn Future<Output = ()> + 'a>>,
}

struct Broker<'a> {
    hub: &'a Hub,
    volume: Rc<Volume>,
    waiting: Vec<Call<'a>>,
}

/// `group` is the process group of the program that it serves.
pub(crate) fn serve(
    volume: Volume,
    socket: OwnedFd,
    group: nix::unistd::Pid,
) -> Result<(), SystemError> {
    // A pipe or a lock that the program closes is not to stay open here.
    let inherited: Vec<_> = procfs::open_files(Pid::own())
        .map(|(number, _)| number)
        .collect();
    let is_ours = |number| {
        number < FIRST_NON_STANDARD
            || [socket.as_raw_fd(), volume.root.as_raw_fd()].contains(&number)
    };
    inherited
        .into_iter()
        .filter(|&number| !is_ours(number))
        .for_each(|number| _ = TargetFd(number).close());
    open_null_stdio()
        .and_then(|()| dup2_stdout(STDIN))
        .context("cannot open /dev/null")?;

    let signals = Signals::catch(&[Signal::SIGCHLD])?;
    let file_limit = FileLimit::current().context("cannot find the limit on descriptors")?;
    let _ = file_limit.raised().apply();
    let (hub, volume) = (Hub::new(file_limit, group), Rc::new(volume));
    let root = Directory::root(&hub, &volume).context("cannot hold the root")?;
    hub.links
        .borrow_mut()
        .push(Link::new(socket, standard_objects(FsOp::new(root))));

    let mut broker = Broker {
        hub: &hub,
        volume,
        waiting: Vec::new(),
    };
    while !hub.links.borrow().is_empty() {
        broker.turn(&signals).context("cannot wait for requests")?;
        broker.settle();
    }
    Ok(())
}

impl<'a> Broker<'a> {
    /// This is `poll` and not mio, since after an edge each call would cost a further read that finds nothing.
    fn turn(&mut self, signals: &Signals) -> nix::Result<()> {
        let links = self.hub.links.borrow().clone();
        let wish = |link: &Link| {
            if link.is_blocked() {
                PollFlags::POLLOUT
            } else {
                PollFlags::POLLIN
            }
        };
        let mut watched: Vec<_> = links
            .iter()
            .map(|link| PollFd::new(link.socket.as_fd(), wish(link)))
            .collect();
        watched.push(PollFd::new(signals.as_fd(), PollFlags::POLLIN));
        let now = Instant::now();
        let wait = links
            .iter()
            .filter_map(|link| link.deadline(now))
            .min()
            .map(|due| due.saturating_duration_since(now));
        let timeout = wait.map_or(PollTimeout::NONE, |wait| {
            PollTimeout::try_from(wait.as_micros().div_ceil(1000)).unwrap_or(PollTimeout::MAX)
        });
        retry_on_eintr(|| poll(&mut watched, timeout))?;
        if watched.pop().and_then(|it| it.any()) != Some(false) {
            signals.take();
            self.collect_children();
        }
        for (link, _) in links
            .iter()
            .zip(watched)
            .filter(|(link, it)| it.any() != Some(false) || link.is_behind.get())
        {
            match (link.is_blocked(), link.is_behind.replace(false)) {
                (true, _) => link.flush(),
                (false, false) => link.receive(),
                (false, true) => {}
            }
            let began = Instant::now();
            while let Some((target, message)) =
                (!link.is_behind.get()).then(|| link.next()).flatten()
            {
                self.invoke(link, target, message);
                link.is_behind.set(began.elapsed() > SLICE);
            }
        }
        Ok(())
    }

    fn collect_children(&self) {
        while let Ok(Some((pid, status))) = reap_status() {
            let waiter = self.hub.children.borrow_mut().remove(&pid);
            waiter.inspect(|waiter| waiter.answer(Message::okay().int(status)));
        }
    }

    fn invoke(&mut self, link: &Rc<Link>, target: Object, message: Message) {
        let Some(mut call) = target
            .deliver(message)
            .filter(|it| it.data.starts_with(b"Call") && !it.objects.is_empty())
        else {
            return;
        };
        call.data.drain(..4);
        let (hub, continuation, caller) = (self.hub, call.objects.remove(0), Rc::downgrade(link));
        if self
            .waiting
            .iter()
            .filter(|it| it.caller.ptr_eq(&caller))
            .count()
            >= MOST_WAITING
        {
            drop(call);
            continuation.deliver(Fault::System(Errno::EAGAIN).into());
            return;
        }
        let asker = caller.clone();
        let work = Box::pin(async move {
            let answer = target.call(hub, call).await;
            continuation.reply(&asker, answer.unwrap_or_else(Message::from));
        });
        let mut call = Call { caller, work };
        if call.goes_on(hub, &self.volume) {
            self.waiting.push(call);
        }
    }

    /// The end of a connection ends calls, which may leave another connection with nothing to do.
    fn settle(&mut self) {
        loop {
            let closed: Vec<_> = self
                .hub
                .links
                .borrow_mut()
                .extract_if(.., |link| link.is_over())
                .collect();
            if closed.is_empty() && !self.hub.news.get() {
                return;
            }
            drop(closed);
            self.hub.news.set(false);
            self.waiting
                .retain_mut(|call| call.goes_on(self.hub, &self.volume));
        }
    }
}

impl Call<'_> {
    fn goes_on(&mut self, hub: &Hub, volume: &Volume) -> bool {
        let Some(caller) = self.caller.upgrade() else {
            return false;
        };
        hub.quota.turn_to(&caller.account);
        volume.epoch.set(volume.epoch.get() + 1);
        self.work
            .as_mut()
            .poll(&mut Task::from_waker(Waker::noop()))
            .is_pending()
    }
}
