//! The object that `--exec` puts in the root. It runs one program, and gives that program a
//! connection to whichever root the caller chooses.

use std::ffi::OsString;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::ffi::OsStringExt;

use nix::errno::Errno;
use nix::unistd::{dup2_stderr, getegid, geteuid, read, setpgid};

use super::context::BrokerContext;
use super::fs_op::FsOp;
use super::message::{CallError, CallResult, CapMessage, Fields};
use super::method::{FileKind, FileStat, Method};
use super::standard::{announce, standard_objects};
use super::{Continuation, Object};
use crate::companions::cap::passed_fd::PassedFd;
use crate::companions::cap::tree::Tree;
use crate::exec::identity::set_ids;
use crate::exec::reporting_child::{ExecErrorPipe, ReportingChild};
use crate::exec::{Environment, Invocation, Streams};
use crate::sys::descriptors::{STDIN, TargetFd, duplicate_at_least};
use crate::sys::fd_passing::Sender;

/// The numbers on which a caller may put descriptors.
const ALLOWED_FD_NUMBERS: std::ops::Range<RawFd> = 0..1000;

/// The lowest descriptor number for the connection. A shell's redirections only reach 0 to 9.
const FIRST_FOR_SOCKET: RawFd = 10;

pub(crate) struct ExecObject(pub OsString);

/// The arguments of `Exeo`.
struct ExecRequest {
    words: Vec<Vec<u8>>,
    variables: Vec<Vec<u8>>,
    fd_map: Vec<FdAssignment>,
    files: Vec<PassedFd>,
    root: Object,
    directory: Option<Vec<u8>>,
    group: Option<i32>,
}

/// Puts a descriptor from the request on a number in the new process.
struct FdAssignment {
    number: RawFd,
    file_index: usize,
}

impl ExecRequest {
    fn read(fields: &mut Fields) -> Option<Self> {
        let objects: Vec<_> = fields.objects.by_ref().collect();
        let files: Vec<_> = fields.files.by_ref().collect();
        let wire = |pair: &[Tree; 2]| match *pair {
            [Tree::Int(number), Tree::File(index)]
                if ALLOWED_FD_NUMBERS.contains(&number) && index < files.len() =>
            {
                Some(FdAssignment {
                    number,
                    file_index: index,
                })
            }
            _ => None,
        };
        let mut words = None;
        let mut variables = None;
        let mut fd_map = None;
        let mut root = None;
        let mut directory = None;
        let mut group = None;
        for [tag, value] in Tree::read(fields.data.rest())?.pairs()? {
            match (tag.text()?, value) {
                (b"Argv", _) => words = value.texts(),
                (b"Env.", _) => variables = value.texts(),
                (b"Fds.", _) => fd_map = value.pairs()?.into_iter().map(wire).collect(),
                (b"Root", Tree::Object(index)) => root = objects.get(*index).cloned(),
                (b"Cwd.", Tree::Text(path)) => directory = Some(path.to_vec()),
                (b"Pgid", Tree::Int(id)) => group = Some(*id),
                _ => return None,
            }
        }
        Some(Self {
            words: words?,
            variables: variables?,
            fd_map: fd_map?,
            files,
            root: root?,
            directory,
            group,
        })
    }
}

impl ExecObject {
    pub async fn call(&self, context: &BrokerContext, message: CapMessage) -> CallResult {
        match message.data.first_chunk() {
            Some(b"Exep") => message.read(|_, _| Ok(CapMessage::okay())),
            Some(b"Exeo") => {
                let caller = message.sender.ok_or(Errno::EPERM)?;
                let request = message
                    .read(|_, fields| ExecRequest::read(fields).ok_or(CallError::Malformed))?;
                self.run(context, request, caller).await
            }
            _ => match Method::read(message)? {
                Method::Type => Ok(CapMessage::okay().int(FileKind::File as i32)),
                Method::Stat => {
                    Ok(FileStat::synthetic(libc::S_IFREG | 0o111, 0).write(CapMessage::okay()))
                }
                _ => Err(Errno::EACCES)?,
            },
        }
    }

    /// Runs the program, and answers with its wait status once it has exited.
    async fn run(
        &self,
        context: &BrokerContext,
        request: ExecRequest,
        caller: Sender,
    ) -> CallResult {
        let fs_op = FsOp::new(request.root.clone().into_directory(context).await?);
        if let Some(path) = &request.directory {
            fs_op.enter(context, path).await?;
        }
        let child = self.start(context, request, fs_op, caller)?;
        let (continuation, end) = Continuation::new(context);
        context
            .children
            .borrow_mut()
            .insert(child.pid, continuation);
        let status = end.await;
        let mut errno = [0; 4];
        match read(child.exec_errors, &mut errno) {
            Ok(4) => Err(Errno::from_raw(i32::from_ne_bytes(errno)))?,
            _ => Ok(status),
        }
    }

    /// Forks the process. If the exec fails, the child's pipe holds the errno by the time that the
    /// process has exited.
    fn start(
        &self,
        context: &BrokerContext,
        request: ExecRequest,
        fs_op: FsOp,
        caller: Sender,
    ) -> nix::Result<ReportingChild> {
        if !context.has_room_for_child() {
            return Err(Errno::EAGAIN);
        }
        let is_free = |number: &RawFd| request.fd_map.iter().all(|taken| taken.number != *number);
        let socket_number = (FIRST_FOR_SOCKET..ALLOWED_FD_NUMBERS.end)
            .find(is_free)
            .unwrap_or(ALLOWED_FD_NUMBERS.end);
        let program = self
            .invocation(&request, socket_number)
            .prepare()
            .map_err(|error| error.errno())?;
        // Move every descriptor that the child needs above the numbers that it will assign.
        let floor = 1 + request
            .fd_map
            .iter()
            .map(|assignment| assignment.number)
            .fold(socket_number, RawFd::max);
        let files = request
            .files
            .iter()
            .map(|file| duplicate_at_least(file, floor).map(PassedFd::foreign))
            .collect::<nix::Result<Vec<_>>>()?;
        let mut error_pipe = ExecErrorPipe::new().map_err(|error| error.errno())?;
        error_pipe.move_writer(floor)?;
        let socket = PassedFd::from(duplicate_at_least(
            &context.connect(standard_objects(fs_op))?.1,
            floor,
        )?);
        let set_up_process = || {
            // The broker's stdin and stdout are already `/dev/null`. The caller must not get its
            // stderr either.
            dup2_stderr(STDIN)?;
            let assign = |number, file: &PassedFd| {
                TargetFd(number).set_to_copy(TargetFd(file.as_fd().as_raw_fd()))
            };
            for assignment in &request.fd_map {
                assign(assignment.number, &files[assignment.file_index])?;
            }
            assign(socket_number, &socket)?;
            let own = nix::unistd::Pid::from_raw(0);
            match request.group {
                Some(group) => setpgid(own, nix::unistd::Pid::from_raw(group))?,
                None => _ = setpgid(own, context.group),
            }
            context.file_limit.apply()?;
            become_caller(caller)?;
            Streams::default().set_up_for_exec()
        };
        let child = error_pipe.fork(|| {
            let errno = match set_up_process() {
                Ok(()) => program.execute().errno(),
                Err(errno) => errno,
            };
            (errno as i32).to_ne_bytes().to_vec()
        });
        child.map_err(|error| error.errno())
    }

    fn invocation(&self, request: &ExecRequest, socket: RawFd) -> Invocation {
        let mut invocation = Invocation::new(&self.0);
        let mut words = request.words.iter().cloned().map(OsString::from_vec);
        invocation.argv0 = words.next().unwrap_or_else(|| self.0.clone());
        invocation.arguments = words.collect();
        invocation.environment = Environment::of(&request.variables);
        announce(&mut invocation.environment, socket);
        invocation
    }
}

/// Switches to the caller's user and group. Whoever chooses a program's environment can make it do
/// anything, so the program must not keep the broker's privileges.
fn become_caller(Sender { uid, gid }: Sender) -> nix::Result<()> {
    if (uid, gid) == (geteuid(), getegid()) {
        return Ok(());
    }
    set_ids(Some(uid), gid, &[]).map_err(|error| error.errno())
}
