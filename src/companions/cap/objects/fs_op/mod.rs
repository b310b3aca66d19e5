//! The fs_op object, whose methods take paths under one root, as system calls do. Each method
//! resolves its path and then calls the objects that it finds. runcap(8) lists the tags.

mod edits;
pub(super) mod walk;

use std::cell::RefCell;
use std::rc::Rc;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;

use super::Object;
use super::context::BrokerContext;
use super::message::{CallError, CallResult, CapMessage, Fields};
use super::method::{FileKind, flags};
use crate::capability::fields::{FieldReader, Tag};
use crate::companions::cap::passed_fd::PassedFd;
use crate::companions::cap::root::opens_for_writing;
use crate::companions::cap::tree::Tree;
use edits::{CallOnName, edit, link, rename};
use walk::{DirStack, FinalSymlink, PathContext, Resolved};

type Path = Vec<u8>;

enum FsRequest {
    Copy,
    Fork,
    Root,
    CurrentDirectory,
    EnterStack(Object),
    /// Open a path, with these flags and this mode.
    Open(OFlag, i32, Path),
    Exec {
        slot: i32,
        path: Path,
        arguments: Vec<Vec<u8>>,
    },
    /// Resolve the path, and apply the operation to the result.
    Find(FinalSymlink, Path, PathOp),
    /// Call the directory that contains the path's last component, and reply with the tag.
    Edit(Path, CallOnName, Tag),
    Rename {
        new: Path,
        old: Path,
    },
    Link {
        new: Path,
        old: Path,
    },
}

/// An operation on the object that a path leads to.
enum PathOp {
    Object,
    Directory,
    Enter,
    Exists,
    Stat,
    LinkText,
    List,
    /// Send this call to the object, and reply with the tag.
    Change(CapMessage, Tag),
}

impl FsRequest {
    fn read(tag: &Tag, fields: &mut Fields) -> Result<Self, CallError> {
        let final_symlink = |fields: &mut Fields| match fields.int()? {
            0 => Ok::<_, CallError>(FinalSymlink::Follow),
            _ => Ok(FinalSymlink::Keep),
        };
        let find = |operation, fields: &mut Fields| {
            Self::Find(FinalSymlink::Follow, fields.rest(), operation)
        };
        let edit = |call: CapMessage, path, reply: &Tag| {
            Self::Edit(path, Box::new(|name| call.bytes(name)), *reply)
        };
        Ok(match tag {
            b"Copy" => Self::Copy,
            b"Fork" => Self::Fork,
            b"Grtd" => Self::Root,
            b"Gcwd" => Self::CurrentDirectory,
            b"Fchd" => Self::EnterStack(fields.object()?),
            b"Open" => Self::Open(flags(fields)?, fields.int()?, fields.rest()),
            b"Exec" => Self::Exec {
                slot: fields.int()?,
                path: fields.counted()?,
                arguments: argv(fields.data.rest()).ok_or(CallError::Malformed)?,
            },
            b"Gobj" => find(PathOp::Object, fields),
            b"Gdir" => find(PathOp::Directory, fields),
            b"Chdr" => find(PathOp::Enter, fields),
            b"Dlst" => find(PathOp::List, fields),
            b"Accs" => find(fields.int().map(|_mode| PathOp::Exists)?, fields),
            b"Stat" => Self::Find(final_symlink(fields)?, fields.rest(), PathOp::Stat),
            b"Rdlk" => Self::Find(FinalSymlink::Keep, fields.rest(), PathOp::LinkText),
            b"Chmd" => find(
                PathOp::Change(CapMessage::new(b"Ochm").int(fields.int()?), *b"RChm"),
                fields,
            ),
            b"Fcon" => find(
                PathOp::Change(CapMessage::new(b"Ocon").file(fields.file()?), *b"RFco"),
                fields,
            ),
            b"Utim" => {
                let final_symlink = final_symlink(fields)?;
                // Seconds and microseconds, for the access time and then the modification time.
                let mut call = CapMessage::new(b"Outm");
                for _ in 0..4 {
                    call = call.int(fields.int()?);
                }
                Self::Find(final_symlink, fields.rest(), PathOp::Change(call, *b"RUtm"))
            }
            b"Mkdr" => edit(
                CapMessage::new(b"Omkd").int(fields.int()?),
                fields.rest(),
                b"RMkd",
            ),
            b"Unlk" => edit(CapMessage::new(b"Ounl"), fields.rest(), b"RUnl"),
            b"Rmdr" => edit(CapMessage::new(b"Ormd"), fields.rest(), b"RRmd"),
            b"Fbnd" => edit(
                CapMessage::new(b"Obnd").file(fields.file()?),
                fields.rest(),
                b"RFbd",
            ),
            b"Syml" => {
                let path = fields.counted()?;
                let text = fields.rest();
                Self::Edit(
                    path,
                    Box::new(move |name| CapMessage::new(b"Osym").counted(name).bytes(&text)),
                    *b"RSym",
                )
            }
            b"Renm" => Self::Rename {
                new: fields.counted()?,
                old: fields.rest(),
            },
            b"Link" => Self::Link {
                new: fields.counted()?,
                old: fields.rest(),
            },
            _ => return Err(CallError::UnknownMethod),
        })
    }
}

/// Parses the arguments of `Exec`. Plash sends a tree, but its published protocol has a count
/// followed by that many strings, so both are accepted.
fn argv(bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut fields = FieldReader(bytes);
    let flat = (0..fields.count()?)
        .map(|_| fields.counted().map(<[u8]>::to_vec))
        .collect::<Option<Vec<_>>>();
    if let Some(texts) = Tree::read(bytes).and_then(|tree| tree.texts()) {
        return Some(texts);
    }
    if fields.0.is_empty() { flat } else { None }
}

pub(crate) struct FsOp(RefCell<PathContext>);

impl FsOp {
    pub fn new(root: Object) -> Self {
        Self(RefCell::new(PathContext {
            root: DirStack::Root(Rc::new(root)),
            current: None,
        }))
    }

    /// Changes the current directory.
    pub async fn enter(&self, context: &BrokerContext, path: &[u8]) -> Result<(), Errno> {
        self.set_current(
            self.paths()
                .find(context, path, FinalSymlink::Follow)
                .await?
                .directory()?,
        );
        Ok(())
    }

    fn paths(&self) -> PathContext {
        self.0.borrow().clone()
    }

    fn set_current(&self, stack: DirStack) {
        self.0.replace(PathContext {
            current: Some(stack),
            ..self.paths()
        });
    }

    pub async fn call(&self, context: &BrokerContext, message: CapMessage) -> CallResult {
        let request = message.read(FsRequest::read).or(Err(Errno::ENOSYS))?;
        let paths = self.paths();
        let copy = || Object::FsOp(Rc::new(Self(self.0.clone())));
        Ok(match request {
            FsRequest::Copy => CapMessage::okay().object(copy()),
            FsRequest::Fork => CapMessage::new(b"RFrk").file(context.connect(vec![copy()])?.1),
            FsRequest::Root => CapMessage::okay().object(paths.root.directory().clone()),
            FsRequest::CurrentDirectory => {
                let path = paths.current.ok_or(Errno::EACCES)?.path();
                CapMessage::new(b"RCwd").bytes(if path.is_empty() { b"/" } else { &path })
            }
            FsRequest::EnterStack(Object::DirStack(stack)) => {
                self.set_current(stack);
                CapMessage::okay()
            }
            FsRequest::EnterStack(_) => Err(Errno::ENOTDIR)?,
            FsRequest::Open(flags, mode, path) => {
                open_path(context, &paths, flags, mode, &path).await?
            }
            FsRequest::Exec {
                slot,
                path,
                arguments,
            } => {
                prepare_exec(
                    context,
                    paths.find(context, &path, FinalSymlink::Follow).await?,
                    slot,
                    &arguments,
                )
                .await?
            }
            FsRequest::Find(final_symlink, path, operation) => {
                self.apply(
                    context,
                    paths.find(context, &path, final_symlink).await?,
                    operation,
                )
                .await?
            }
            FsRequest::Edit(path, call, reply) => edit(context, &paths, &path, call, reply).await?,
            FsRequest::Rename { new, old } => rename(context, &paths, &old, &new).await?,
            FsRequest::Link { new, old } => link(context, &paths, &old, &new).await?,
        })
    }

    async fn apply(
        &self,
        context: &BrokerContext,
        resolved: Resolved,
        operation: PathOp,
    ) -> Result<CapMessage, Errno> {
        Ok(match operation {
            PathOp::Object => CapMessage::okay().object(resolved.object()?),
            PathOp::Directory => {
                CapMessage::okay().object(resolved.directory()?.directory().clone())
            }
            PathOp::Enter => {
                self.set_current(resolved.directory()?);
                CapMessage::new(b"RSuc")
            }
            PathOp::Exists => {
                resolved.object()?;
                CapMessage::new(b"RAcc")
            }
            PathOp::Stat => resolved
                .object()?
                .stat(context)
                .await?
                .write(CapMessage::new(b"RSta")),
            PathOp::LinkText => match resolved {
                Resolved::Other(link, FileKind::Symlink) => {
                    CapMessage::new(b"RRdl").bytes(&link.link_text(context).await?)
                }
                other => return other.object().and(Err(Errno::EINVAL)),
            },
            PathOp::List => CapMessage::new(b"RDls")
                .entries(&resolved.directory()?.directory().entries(context).await?),
            PathOp::Change(call, reply) => {
                resolved
                    .object()?
                    .call_expecting_okay(context, call)
                    .await?;
                CapMessage::new(&reply)
            }
        })
    }
}

async fn file_from(
    context: &BrokerContext,
    object: &Object,
    call: CapMessage,
) -> Result<PassedFd, Errno> {
    object
        .call_expecting_okay(context, call)
        .await?
        .results(|fields| fields.file())
}

async fn open_path(
    context: &BrokerContext,
    paths: &PathContext,
    flags: OFlag,
    mode: i32,
    path: &[u8],
) -> Result<CapMessage, Errno> {
    let opened = CapMessage::new(b"ROpn");
    let creates = flags.contains(OFlag::O_CREAT);
    if flags.contains(OFlag::O_TMPFILE) {
        return Err(Errno::EOPNOTSUPP);
    } else if creates && flags.contains(OFlag::O_DIRECTORY) {
        return Err(Errno::EINVAL);
    }
    if let Object::Directory(start) = paths.start_of(path)?.directory()
        && let Some(file) = start.open_beneath(path.strip_prefix(b"/").unwrap_or(path), flags)
    {
        return Ok(opened.file(file?));
    }
    let must_be_new = creates && flags.contains(OFlag::O_EXCL);
    let final_symlink = if must_be_new || flags.contains(OFlag::O_NOFOLLOW) {
        FinalSymlink::Keep
    } else {
        FinalSymlink::Follow
    };
    match paths.find(context, path, final_symlink).await? {
        Resolved::Absent { parent, name } if creates => {
            let call = CapMessage::new(b"Ocre")
                .int(flags.bits())
                .int(mode)
                .bytes(&name);
            Ok(opened.file(file_from(context, parent.directory(), call).await?))
        }
        Resolved::AbsentDirectory if creates => Err(Errno::EISDIR),
        Resolved::Absent { .. } | Resolved::AbsentDirectory => Err(Errno::ENOENT),
        _ if must_be_new => Err(Errno::EEXIST),
        Resolved::Directory(_) if creates || opens_for_writing(flags) => Err(Errno::EISDIR),
        // A real descriptor for the directory would let the client escape through `..`, so it gets
        // `/dev/null` and an object instead.
        Resolved::Directory(stack) => {
            let null = open(
                c"/dev/null",
                OFlag::O_RDONLY | OFlag::O_CLOEXEC,
                Mode::empty(),
            )?;
            Ok(CapMessage::new(b"RDfd")
                .file(null)
                .object(Object::DirStack(stack)))
        }
        Resolved::Other(..) if flags.contains(OFlag::O_DIRECTORY) => Err(Errno::ENOTDIR),
        Resolved::Other(_, FileKind::Symlink) => Err(Errno::ELOOP),
        Resolved::Other(file, _) => Ok(opened
            .file(file_from(context, &file, CapMessage::new(b"Oopn").int(flags.bits())).await?)),
    }
}

/// Tells the client how to execute a file. An `--exec` object is returned as it is. Any other file
/// is opened, and the client executes it through `/proc/self/fd` after moving it to descriptor
/// `slot`. The kernel handles `#!`.
async fn prepare_exec(
    context: &BrokerContext,
    resolved: Resolved,
    slot: i32,
    arguments: &[Vec<u8>],
) -> Result<CapMessage, Errno> {
    let program = resolved.object()?;
    if program
        .call_expecting_okay(context, CapMessage::new(b"Exep"))
        .await
        .is_ok()
    {
        return Ok(CapMessage::new(b"RExo").object(program));
    }
    let mode = program.stat(context).await?.mode();
    if mode & libc::S_IFMT != libc::S_IFREG || mode & 0o111 == 0 {
        return Err(Errno::EACCES);
    } else if slot < 0 {
        return Err(Errno::EBADF);
    }
    let file = file_from(
        context,
        &program,
        CapMessage::new(b"Oopn").int(libc::O_RDONLY),
    )
    .await?;
    let reply = CapMessage::new(b"RExe")
        .counted(format!("/proc/self/fd/{slot}").as_bytes())
        .count(arguments.len());
    Ok(arguments
        .iter()
        .fold(reply, |reply, argument| reply.counted(argument))
        .file(file))
}
