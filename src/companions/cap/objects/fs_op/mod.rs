//! fs_op: operations on paths under one root, each carried out by calls on the objects that it leads to.

mod edits;
pub(super) mod walk;

use std::cell::RefCell;
use std::rc::Rc;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::sys::stat::Mode;

use super::Object;
use super::context::Hub;
use super::message::{Answer, Fault, Fields, Message};
use super::method::{Kind, flags};
use crate::capability::fields::{Reader, Tag};
use crate::companions::cap::passed_fd::Parcel;
use crate::companions::cap::root::writes;
use crate::companions::cap::tree::Tree;
use edits::{CallOnName, edit, link, rename};
use walk::{LastLink, Origin, Place, Stack};

type Path = Vec<u8>;

enum Request {
    Copy,
    Fork,
    Root,
    CurrentDirectory,
    EnterStack(Object),
    Open(OFlag, i32, Path),
    Exec {
        slot: i32,
        path: Path,
        arguments: Vec<Vec<u8>>,
    },
    /// Something about what the path leads to.
    Find(LastLink, Path, Sequel),
    /// A call on the directory that has the path's last step, given that step; and the reply's tag.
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

enum Sequel {
    Object,
    Directory,
    Enter,
    Exists,
    Stat,
    LinkText,
    List,
    /// A call on it, and the reply's tag.
    Change(Message, Tag),
}

impl Request {
    fn read(tag: &Tag, fields: &mut Fields) -> Result<Self, Fault> {
        let last_link = |fields: &mut Fields| {
            fields.int().map(|it| {
                if it == 0 {
                    LastLink::Follow
                } else {
                    LastLink::Keep
                }
            })
        };
        let find =
            |sequel, fields: &mut Fields| Self::Find(LastLink::Follow, fields.rest(), sequel);
        let edit = |call: Message, path, reply: &Tag| {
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
                arguments: argv(fields.data.rest()).ok_or(Fault::Malformed)?,
            },
            b"Gobj" => find(Sequel::Object, fields),
            b"Gdir" => find(Sequel::Directory, fields),
            b"Chdr" => find(Sequel::Enter, fields),
            b"Dlst" => find(Sequel::List, fields),
            b"Accs" => find(fields.int().map(|_mode| Sequel::Exists)?, fields),
            b"Stat" => Self::Find(last_link(fields)?, fields.rest(), Sequel::Stat),
            b"Rdlk" => Self::Find(LastLink::Keep, fields.rest(), Sequel::LinkText),
            b"Chmd" => find(
                Sequel::Change(Message::new(b"Ochm").int(fields.int()?), *b"RChm"),
                fields,
            ),
            b"Fcon" => find(
                Sequel::Change(Message::new(b"Ocon").file(fields.file()?), *b"RFco"),
                fields,
            ),
            b"Utim" => {
                let last_link = last_link(fields)?;
                let call = (0..4).try_fold(Message::new(b"Outm"), |call, _| {
                    fields.int().map(|time| call.int(time))
                })?;
                Self::Find(last_link, fields.rest(), Sequel::Change(call, *b"RUtm"))
            }
            b"Mkdr" => edit(
                Message::new(b"Omkd").int(fields.int()?),
                fields.rest(),
                b"RMkd",
            ),
            b"Unlk" => edit(Message::new(b"Ounl"), fields.rest(), b"RUnl"),
            b"Rmdr" => edit(Message::new(b"Ormd"), fields.rest(), b"RRmd"),
            b"Fbnd" => edit(
                Message::new(b"Obnd").file(fields.file()?),
                fields.rest(),
                b"RFbd",
            ),
            b"Syml" => {
                let (path, text) = (fields.counted()?, fields.rest());
                Self::Edit(
                    path,
                    Box::new(move |name| Message::new(b"Osym").counted(name).bytes(&text)),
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
            _ => return Err(Fault::UnknownMethod),
        })
    }
}

/// A tree, as Plash sends it, or a count and so many strings, as it was published.
fn argv(bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut fields = Reader(bytes);
    let flat = (0..fields.count()?)
        .map(|_| fields.counted().map(<[u8]>::to_vec))
        .collect::<Option<Vec<_>>>();
    Tree::read(bytes)
        .and_then(|tree| tree.texts())
        .or(flat.filter(|_| fields.0.is_empty()))
}

pub(crate) struct FsOp(RefCell<Origin>);

impl FsOp {
    pub fn new(root: Object) -> Self {
        Self(RefCell::new(Origin {
            root: Stack::Root(Rc::new(root)),
            current: None,
        }))
    }

    pub async fn enter(&self, hub: &Hub, path: &[u8]) -> Result<(), Errno> {
        self.set_current(
            self.origin()
                .find(hub, path, LastLink::Follow)
                .await?
                .directory()?,
        );
        Ok(())
    }

    fn origin(&self) -> Origin {
        self.0.borrow().clone()
    }

    fn set_current(&self, stack: Stack) {
        self.0.replace(Origin {
            current: Some(stack),
            ..self.origin()
        });
    }

    pub async fn call(&self, hub: &Hub, message: Message) -> Answer {
        let (request, origin) = (
            message.read(Request::read).or(Err(Errno::ENOSYS))?,
            self.origin(),
        );
        let copy = || Object::FsOp(Rc::new(Self(self.0.clone())));
        Ok(match request {
            Request::Copy => Message::okay().object(copy()),
            Request::Fork => Message::new(b"RFrk").file(hub.connect(vec![copy()])?.1),
            Request::Root => Message::okay().object(origin.root.directory().clone()),
            Request::CurrentDirectory => {
                let path = origin.current.ok_or(Errno::EACCES)?.path();
                Message::new(b"RCwd").bytes(if path.is_empty() { b"/" } else { &path })
            }
            Request::EnterStack(Object::Stack(stack)) => {
                self.set_current(stack);
                Message::okay()
            }
            Request::EnterStack(_) => Err(Errno::ENOTDIR)?,
            Request::Open(flags, mode, path) => open_path(hub, &origin, flags, mode, &path).await?,
            Request::Exec {
                slot,
                path,
                arguments,
            } => {
                prepare_exec(
                    hub,
                    origin.find(hub, &path, LastLink::Follow).await?,
                    slot,
                    &arguments,
                )
                .await?
            }
            Request::Find(last_link, path, sequel) => {
                self.go_on(hub, origin.find(hub, &path, last_link).await?, sequel)
                    .await?
            }
            Request::Edit(path, call, reply) => edit(hub, &origin, &path, call, reply).await?,
            Request::Rename { new, old } => rename(hub, &origin, &old, &new).await?,
            Request::Link { new, old } => link(hub, &origin, &old, &new).await?,
        })
    }

    async fn go_on(&self, hub: &Hub, place: Place, sequel: Sequel) -> Result<Message, Errno> {
        Ok(match sequel {
            Sequel::Object => Message::okay().object(place.object()?),
            Sequel::Directory => Message::okay().object(place.directory()?.directory().clone()),
            Sequel::Enter => {
                self.set_current(place.directory()?);
                Message::new(b"RSuc")
            }
            Sequel::Exists => place.object().map(|_| Message::new(b"RAcc"))?,
            Sequel::Stat => place
                .object()?
                .stat(hub)
                .await?
                .write(Message::new(b"RSta")),
            Sequel::LinkText => match place {
                Place::Other(link, Kind::Symlink) => {
                    Message::new(b"RRdl").bytes(&link.link_text(hub).await?)
                }
                other => return other.object().and(Err(Errno::EINVAL)),
            },
            Sequel::List => {
                Message::new(b"RDls").entries(&place.directory()?.directory().entries(hub).await?)
            }
            Sequel::Change(call, reply) => place
                .object()?
                .ask(hub, call)
                .await
                .map(|_| Message::new(&reply))?,
        })
    }
}

async fn file_from(hub: &Hub, object: &Object, call: Message) -> Result<Parcel, Errno> {
    object.ask(hub, call).await?.results(|fields| fields.file())
}

async fn open_path(
    hub: &Hub,
    origin: &Origin,
    flags: OFlag,
    mode: i32,
    path: &[u8],
) -> Result<Message, Errno> {
    let (opened, creates) = (Message::new(b"ROpn"), flags.contains(OFlag::O_CREAT));
    if flags.contains(OFlag::O_TMPFILE) {
        return Err(Errno::EOPNOTSUPP);
    } else if creates && flags.contains(OFlag::O_DIRECTORY) {
        return Err(Errno::EINVAL);
    }
    if let Object::Directory(start) = origin.start_of(path)?.directory()
        && let Some(file) = start.open_beneath(path.strip_prefix(b"/").unwrap_or(path), flags)
    {
        return Ok(opened.file(file?));
    }
    let must_be_new = creates && flags.contains(OFlag::O_EXCL);
    let last_link = if must_be_new || flags.contains(OFlag::O_NOFOLLOW) {
        LastLink::Keep
    } else {
        LastLink::Follow
    };
    match origin.find(hub, path, last_link).await? {
        Place::Absent { parent, name } if creates => {
            let call = Message::new(b"Ocre")
                .int(flags.bits())
                .int(mode)
                .bytes(&name);
            Ok(opened.file(file_from(hub, parent.directory(), call).await?))
        }
        Place::AbsentDirectory if creates => Err(Errno::EISDIR),
        Place::Absent { .. } | Place::AbsentDirectory => Err(Errno::ENOENT),
        _ if must_be_new => Err(Errno::EEXIST),
        Place::Directory(_) if creates || writes(flags) => Err(Errno::EISDIR),
        // With a real descriptor of a directory, its holder could climb out.
        Place::Directory(stack) => {
            let null = open(
                c"/dev/null",
                OFlag::O_RDONLY | OFlag::O_CLOEXEC,
                Mode::empty(),
            )?;
            Ok(Message::new(b"RDfd")
                .file(null)
                .object(Object::Stack(stack)))
        }
        Place::Other(..) if flags.contains(OFlag::O_DIRECTORY) => Err(Errno::ENOTDIR),
        Place::Other(_, Kind::Symlink) => Err(Errno::ELOOP),
        Place::Other(file, _) => {
            Ok(opened.file(file_from(hub, &file, Message::new(b"Oopn").int(flags.bits())).await?))
        }
    }
}

/// The command is the file itself, once the client has put that on `slot`. The kernel sees to `#!`.
async fn prepare_exec(
    hub: &Hub,
    place: Place,
    slot: i32,
    arguments: &[Vec<u8>],
) -> Result<Message, Errno> {
    let program = place.object()?;
    if program.ask(hub, Message::new(b"Exep")).await.is_ok() {
        return Ok(Message::new(b"RExo").object(program));
    }
    let mode = program.stat(hub).await?.mode();
    if mode & libc::S_IFMT != libc::S_IFREG || mode & 0o111 == 0 {
        return Err(Errno::EACCES);
    } else if slot < 0 {
        return Err(Errno::EBADF);
    }
    let file = file_from(hub, &program, Message::new(b"Oopn").int(libc::O_RDONLY)).await?;
    let reply = Message::new(b"RExe")
        .counted(format!("/proc/self/fd/{slot}").as_bytes())
        .count(arguments.len());
    Ok(arguments
        .iter()
        .fold(reply, |reply, argument| reply.counted(argument))
        .file(file))
}
