//! What `--exec` puts in the root: an object that runs one program, on the root that its caller gives.

use std::ffi::OsString;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};
use std::os::unix::ffi::OsStringExt;

use nix::errno::Errno;
use nix::fcntl::OFlag;
use nix::unistd::{
    dup2_stderr, getegid, geteuid, pipe2, read, setgroups, setpgid, setresgid, setresuid, write,
};

use super::context::Hub;
use super::fs_op::FsOp;
use super::message::{Answer, Fault, Fields, Message};
use super::method::{Kind, Method, Stat};
use super::standard::{announce, standard_objects};
use super::{Continuation, Object};
use crate::cli::Exit;
use crate::companions::cap::passed_fd::Parcel;
use crate::companions::cap::tree::Tree;
use crate::exec::{Environment, Invocation, Streams};
use crate::sys::descriptors::{STDIN, TargetFd, copy_from};
use crate::sys::fd_passing::Sender;
use crate::sys::process::{Fork, Pid, fork};

/// The numbers on which a caller may put descriptors.
const NUMBERS: std::ops::Range<RawFd> = 0..1000;

/// The lowest for the connection, which a shell's redirections do not reach.
const FIRST_FOR_SOCKET: RawFd = 10;

pub(crate) struct Executable(pub OsString);

/// The arguments of `Exeo`.
struct Run {
    words: Vec<Vec<u8>>,
    variables: Vec<Vec<u8>>,
    /// Each number, with a place in `files`.
    wiring: Vec<(RawFd, usize)>,
    files: Vec<Parcel>,
    root: Object,
    directory: Option<Vec<u8>>,
    group: Option<i32>,
}

impl Run {
    fn read(fields: &mut Fields) -> Option<Self> {
        let (objects, files): (Vec<_>, Vec<_>) = (
            fields.objects.by_ref().collect(),
            fields.files.by_ref().collect(),
        );
        let wire = |pair: &[Tree; 2]| match *pair {
            [Tree::Int(number), Tree::File(place)]
                if NUMBERS.contains(&number) && place < files.len() =>
            {
                Some((number, place))
            }
            _ => None,
        };
        let (mut words, mut variables, mut wiring, mut root, mut directory, mut group) =
            (None, None, None, None, None, None);
        for [tag, value] in Tree::read(fields.data.rest())?.pairs()? {
            match (tag.text()?, value) {
                (b"Argv", _) => words = value.texts(),
                (b"Env.", _) => variables = value.texts(),
                (b"Fds.", _) => wiring = value.pairs()?.into_iter().map(wire).collect(),
                (b"Root", Tree::Object(place)) => root = objects.get(*place).cloned(),
                (b"Cwd.", Tree::Text(path)) => directory = Some(path.to_vec()),
                (b"Pgid", Tree::Int(id)) => group = Some(*id),
                _ => return None,
            }
        }
        Some(Self {
            words: words?,
            variables: variables?,
            wiring: wiring?,
            files,
            root: root?,
            directory,
            group,
        })
    }
}

impl Executable {
    pub async fn call(&self, hub: &Hub, message: Message) -> Answer {
        match message.data.first_chunk() {
            Some(b"Exep") => message.read(|_, _| Ok(Message::okay())),
            Some(b"Exeo") => {
                let caller = message.sender.ok_or(Errno::EPERM)?;
                self.run(
                    hub,
                    message.read(|_, fields| Run::read(fields).ok_or(Fault::Malformed))?,
                    caller,
                )
                .await
            }
            _ => match Method::read(message)? {
                Method::Type => Ok(Message::okay().int(Kind::File as i32)),
                Method::Stat => Ok(Stat::invented(libc::S_IFREG | 0o111, 0).write(Message::okay())),
                _ => Err(Errno::EACCES)?,
            },
        }
    }

    async fn run(&self, hub: &Hub, run: Run, caller: Sender) -> Answer {
        let fs_op = FsOp::new(run.root.clone().into_directory(hub).await?);
        if let Some(path) = &run.directory {
            fs_op.enter(hub, path).await?;
        }
        let (pid, complaints) = self.start(hub, run, fs_op, caller)?;
        let (continuation, end) = Continuation::new(hub);
        hub.children.borrow_mut().insert(pid, continuation);
        let (status, mut errno) = (end.await, [0; 4]);
        match read(complaints, &mut errno) {
            Ok(4) => Err(Errno::from_raw(i32::from_ne_bytes(errno)))?,
            _ => Ok(status),
        }
    }

    /// With a pipe that has the `errno`, once the child has ended, if it never became the program.
    fn start(
        &self,
        hub: &Hub,
        run: Run,
        fs_op: FsOp,
        caller: Sender,
    ) -> nix::Result<(Pid, OwnedFd)> {
        if !hub.has_room_for_child() {
            return Err(Errno::EAGAIN);
        }
        let is_free = |number: &RawFd| run.wiring.iter().all(|(taken, _)| taken != number);
        let socket_number = (FIRST_FOR_SOCKET..NUMBERS.end)
            .find(is_free)
            .unwrap_or(NUMBERS.end);
        let program = self
            .invocation(&run, socket_number)
            .prepare()
            .map_err(|error| error.cause.0)?;
        // All that the child needs is put above every number that it will replace.
        let floor = 1 + run
            .wiring
            .iter()
            .map(|&(number, _)| number)
            .fold(socket_number, RawFd::max);
        let files = run
            .files
            .iter()
            .map(|file| copy_from(file, floor).map(Parcel::foreign))
            .collect::<nix::Result<Vec<_>>>()?;
        let (complaints, complainer) = pipe2(OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)?;
        let complainer = copy_from(&complainer, floor)?;
        let socket = Parcel::from(copy_from(&hub.connect(standard_objects(fs_op))?.1, floor)?);
        if let Fork::Parent { child } = fork()? {
            return Ok((child, complaints));
        }
        let settle = || {
            // Our stdin and stdout are /dev/null, and our stderr is not the caller's to have.
            dup2_stderr(STDIN)?;
            let wires = run
                .wiring
                .iter()
                .map(|&(number, place)| (number, &files[place]))
                .chain([(socket_number, &socket)]);
            wires.into_iter().try_for_each(|(number, file)| {
                TargetFd(number).set_to_copy(TargetFd(file.as_fd().as_raw_fd()))
            })?;
            let own = nix::unistd::Pid::from_raw(0);
            match run.group {
                Some(group) => setpgid(own, nix::unistd::Pid::from_raw(group))?,
                None => _ = setpgid(own, hub.group),
            }
            hub.file_limit.apply()?;
            become_caller(caller)?;
            Streams::default().begin_afresh()
        };
        let errno = settle().err().unwrap_or_else(|| program.execute().cause.0);
        let _ = write(complainer, &(errno as i32).to_ne_bytes());
        std::process::exit(Exit::System.code().into())
    }

    fn invocation(&self, run: &Run, socket: RawFd) -> Invocation {
        let (mut invocation, mut words) = (
            Invocation::new(&self.0),
            run.words.iter().cloned().map(OsString::from_vec),
        );
        invocation.alias = words.next().unwrap_or_else(|| self.0.clone());
        invocation.arguments = words.collect();
        invocation.environment = Environment::of(&run.variables);
        announce(&mut invocation.environment, socket);
        invocation
    }
}

/// Whoever chooses a program's variables can have it do anything, so it must not have our rights.
fn become_caller(Sender { uid, gid }: Sender) -> nix::Result<()> {
    if (uid, gid) == (geteuid(), getegid()) {
        return Ok(());
    }
    setgroups(&[])?;
    setresgid(gid, gid, gid)?;
    setresuid(uid, uid, uid)
}
