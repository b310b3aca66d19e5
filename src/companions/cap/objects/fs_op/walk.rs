//! Resolves a path to an object, one component at a time.
//!
//! `..` returns to the directory that the walk came from, and the target of a symbolic link is
//! resolved here too. The kernel never sees either, so neither can lead above the root, even if
//! directories are renamed during the walk.

use std::rc::Rc;

use nix::errno::Errno;

use crate::capability::MAX_PATH_LEN;
use crate::companions::cap::objects::Object;
use crate::companions::cap::objects::context::BrokerContext;
use crate::companions::cap::objects::method::FileKind;
use crate::companions::cap::quota::Reservation;

const MAX_SYMLINKS: usize = 100;
const MAX_DEPTH: usize = 256;

/// The limit on the components of a path, including those of its symbolic links.
const MAX_COMPONENTS: usize = 4096;

/// A directory, with the chain of directories that led to it from a root.
#[derive(Clone)]
pub(crate) enum DirStack {
    Root(Rc<Object>),
    Below(Rc<DirStackEntry>),
}

pub(crate) struct DirStackEntry {
    above: DirStack,
    name: Vec<u8>,
    directory: Object,
    depth: usize,
    _reservation: Reservation,
}

impl DirStack {
    pub fn directory(&self) -> &Object {
        match self {
            Self::Root(directory) => directory,
            Self::Below(step) => &step.directory,
        }
    }

    /// Returns the path from the root, which is empty for the root itself.
    pub fn path(&self) -> Vec<u8> {
        match self {
            Self::Root(_) => Vec::new(),
            Self::Below(step) => [&step.above.path()[..], b"/", &step.name].concat(),
        }
    }

    fn up(self) -> Self {
        if let Self::Below(step) = &self {
            step.above.clone()
        } else {
            self
        }
    }

    fn down(
        self,
        context: &BrokerContext,
        name: Vec<u8>,
        directory: Object,
    ) -> Result<Self, Errno> {
        let depth = if let Self::Below(step) = &self {
            step.depth + 1
        } else {
            1
        };
        if depth > MAX_DEPTH {
            return Err(Errno::ENAMETOOLONG);
        }
        Ok(Self::Below(Rc::new(DirStackEntry {
            above: self,
            name,
            directory,
            depth,
            _reservation: context.quota.reserve(1)?,
        })))
    }
}

/// The result of resolving a path.
pub(crate) enum Resolved {
    Directory(DirStack),
    Other(Object, FileKind),
    /// Only the last component is missing.
    Absent {
        parent: DirStack,
        name: Vec<u8>,
    },
    /// Only the last component is missing, and it has a trailing slash.
    AbsentDirectory,
}

impl Resolved {
    pub fn object(self) -> Result<Object, Errno> {
        match self {
            Self::Directory(stack) => Ok(stack.directory().clone()),
            Self::Other(object, _) => Ok(object),
            Self::Absent { .. } | Self::AbsentDirectory => Err(Errno::ENOENT),
        }
    }

    pub fn directory(self) -> Result<DirStack, Errno> {
        match self {
            Self::Directory(stack) => Ok(stack),
            Self::Other(..) => Err(Errno::ENOTDIR),
            Self::Absent { .. } | Self::AbsentDirectory => Err(Errno::ENOENT),
        }
    }
}

/// Whether to follow a symbolic link that is the last component of a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FinalSymlink {
    Follow,
    Keep,
}

/// The directories at which absolute and relative paths start.
#[derive(Clone)]
pub(crate) struct PathContext {
    pub root: DirStack,
    pub current: Option<DirStack>,
}

impl PathContext {
    /// Validates a path, and returns the directory at which it starts.
    pub fn start_of(&self, path: &[u8]) -> Result<&DirStack, Errno> {
        match path {
            _ if path.len() > MAX_PATH_LEN => Err(Errno::ENAMETOOLONG),
            _ if path.contains(&0) => Err(Errno::EINVAL),
            [] => Err(Errno::ENOENT),
            [b'/', ..] => Ok(&self.root),
            _ => self.current.as_ref().ok_or(Errno::EACCES),
        }
    }

    pub async fn find(
        &self,
        context: &BrokerContext,
        path: &[u8],
        final_symlink: FinalSymlink,
    ) -> Result<Resolved, Errno> {
        // `steps` is a stack with the next component on top. A trailing slash leaves an empty
        // component, which forces the one before it to be a directory.
        let steps_of = |path: &[u8]| {
            path.rsplit(|&byte| byte == b'/')
                .map(<[u8]>::to_vec)
                .collect::<Vec<_>>()
        };
        let mut here = self.start_of(path)?.clone();
        let mut steps = steps_of(path);
        let mut links = 0;
        for taken in 0.. {
            let Some(name) = steps.pop() else { break };
            if taken + steps.len() > MAX_COMPONENTS {
                return Err(Errno::ELOOP);
            }
            here = match &name[..] {
                b"" | b"." => here,
                b".." => here.up(),
                _ => match here.directory().child(context, &name).await? {
                    None if steps.is_empty() => return Ok(Resolved::Absent { parent: here, name }),
                    None if steps.iter().all(Vec::is_empty) => {
                        return Ok(Resolved::AbsentDirectory);
                    }
                    None => return Err(Errno::ENOENT),
                    Some((directory, FileKind::Directory)) => {
                        here.down(context, name, directory)?
                    }
                    Some((link, FileKind::Symlink))
                        if final_symlink == FinalSymlink::Follow || !steps.is_empty() =>
                    {
                        links += 1;
                        if links > MAX_SYMLINKS {
                            return Err(Errno::ELOOP);
                        }
                        let text = link.link_text(context).await?;
                        let at_link = Self {
                            root: self.root.clone(),
                            current: Some(here),
                        };
                        let start = at_link.start_of(&text)?.clone();
                        steps.extend(steps_of(&text));
                        start
                    }
                    Some((object, kind)) if steps.is_empty() => {
                        return Ok(Resolved::Other(object, kind));
                    }
                    Some(_) => return Err(Errno::ENOTDIR),
                },
            };
        }
        Ok(Resolved::Directory(here))
    }

    /// Resolves all but the last component. Returns that directory and the last component.
    pub async fn parent_of<'a>(
        &self,
        context: &BrokerContext,
        path: &'a [u8],
    ) -> Result<(Object, &'a [u8]), Errno> {
        let start = self.start_of(path)?;
        let end = path
            .iter()
            .rposition(|&byte| byte != b'/')
            .map_or(path.len(), |last| last + 1);
        let trimmed = &path[..end];
        let name_start = trimmed
            .iter()
            .rposition(|&byte| byte == b'/')
            .map_or(0, |slash| slash + 1);
        let (parent_path, name) = trimmed.split_at(name_start);
        let parent = if parent_path.is_empty() {
            start.clone()
        } else {
            self.find(context, parent_path, FinalSymlink::Follow)
                .await?
                .directory()?
        };
        Ok((parent.directory().clone(), name))
    }
}
