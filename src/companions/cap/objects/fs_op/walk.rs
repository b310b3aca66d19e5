//! From a path to an object, a step at a time.
//!
//! `..` goes back the way that was come, and a link's text is read as a path here. So the kernel is
//! never given either, and neither can lead above the root, whatever is renamed meanwhile.

use std::rc::Rc;

use nix::errno::Errno;

use crate::capability::LONGEST_PATH;
use crate::companions::cap::objects::Object;
use crate::companions::cap::objects::context::Hub;
use crate::companions::cap::objects::method::Kind;
use crate::companions::cap::quota::Lease;

const MOST_LINKS: usize = 100;
const DEEPEST: usize = 256;

/// Of one path with all its links.
const MOST_STEPS: usize = 4096;

/// A directory, with the way to it from a root.
#[derive(Clone)]
pub(crate) enum Stack {
    Root(Rc<Object>),
    Below(Rc<Step>),
}

pub(crate) struct Step {
    above: Stack,
    name: Vec<u8>,
    directory: Object,
    depth: usize,
    _lease: Lease,
}

impl Stack {
    pub fn directory(&self) -> &Object {
        match self {
            Self::Root(directory) => directory,
            Self::Below(step) => &step.directory,
        }
    }

    /// Empty for the root.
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

    fn down(self, hub: &Hub, name: Vec<u8>, directory: Object) -> Result<Self, Errno> {
        let depth = if let Self::Below(step) = &self {
            step.depth + 1
        } else {
            1
        };
        if depth > DEEPEST {
            return Err(Errno::ENAMETOOLONG);
        }
        Ok(Self::Below(Rc::new(Step {
            above: self,
            name,
            directory,
            depth,
            _lease: hub.quota.lease(1)?,
        })))
    }
}

/// What a path leads to.
pub(crate) enum Place {
    Directory(Stack),
    Other(Object, Kind),
    /// Only its last step is missing.
    Absent {
        parent: Stack,
        name: Vec<u8>,
    },
    /// The same, with a slash after that.
    AbsentDirectory,
}

impl Place {
    pub fn object(self) -> Result<Object, Errno> {
        match self {
            Self::Directory(stack) => Ok(stack.directory().clone()),
            Self::Other(object, _) => Ok(object),
            Self::Absent { .. } | Self::AbsentDirectory => Err(Errno::ENOENT),
        }
    }

    pub fn directory(self) -> Result<Stack, Errno> {
        match self {
            Self::Directory(stack) => Ok(stack),
            Self::Other(..) => Err(Errno::ENOTDIR),
            Self::Absent { .. } | Self::AbsentDirectory => Err(Errno::ENOENT),
        }
    }
}

/// What is done with a link at the very end of a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LastLink {
    Follow,
    Keep,
}

/// Where paths begin.
#[derive(Clone)]
pub(crate) struct Origin {
    pub root: Stack,
    pub current: Option<Stack>,
}

impl Origin {
    pub fn start_of(&self, path: &[u8]) -> Result<&Stack, Errno> {
        match path {
            _ if path.len() > LONGEST_PATH => Err(Errno::ENAMETOOLONG),
            _ if path.contains(&0) => Err(Errno::EINVAL),
            [] => Err(Errno::ENOENT),
            [b'/', ..] => Ok(&self.root),
            _ => self.current.as_ref().ok_or(Errno::EACCES),
        }
    }

    pub async fn find(&self, hub: &Hub, path: &[u8], last_link: LastLink) -> Result<Place, Errno> {
        // The next is last. A final slash leaves an empty one, so what is before it must be a directory.
        let steps_of = |path: &[u8]| {
            path.rsplit(|&byte| byte == b'/')
                .map(<[u8]>::to_vec)
                .collect::<Vec<_>>()
        };
        let (mut here, mut steps, mut links) = (self.start_of(path)?.clone(), steps_of(path), 0);
        for taken in 0.. {
            let Some(name) = steps.pop() else { break };
            if taken + steps.len() > MOST_STEPS {
                return Err(Errno::ELOOP);
            }
            here = match &name[..] {
                b"" | b"." => here,
                b".." => here.up(),
                _ => match here.directory().child(hub, &name).await? {
                    None if steps.is_empty() => return Ok(Place::Absent { parent: here, name }),
                    None if steps.iter().all(Vec::is_empty) => return Ok(Place::AbsentDirectory),
                    None => return Err(Errno::ENOENT),
                    Some((directory, Kind::Directory)) => here.down(hub, name, directory)?,
                    Some((link, Kind::Symlink))
                        if last_link == LastLink::Follow || !steps.is_empty() =>
                    {
                        links += 1;
                        let text = if links <= MOST_LINKS {
                            link.link_text(hub).await?
                        } else {
                            return Err(Errno::ELOOP);
                        };
                        let start = Self {
                            root: self.root.clone(),
                            current: Some(here),
                        }
                        .start_of(&text)?
                        .clone();
                        steps.extend(steps_of(&text));
                        start
                    }
                    Some((object, kind)) if steps.is_empty() => {
                        return Ok(Place::Other(object, kind));
                    }
                    Some(_) => return Err(Errno::ENOTDIR),
                },
            };
        }
        Ok(Place::Directory(here))
    }

    /// The directory in which a path's last step is, and that step, for changing it.
    pub async fn parent_of<'a>(
        &self,
        hub: &Hub,
        path: &'a [u8],
    ) -> Result<(Object, &'a [u8]), Errno> {
        let start = self.start_of(path)?;
        let end = path
            .iter()
            .rposition(|&byte| byte != b'/')
            .map_or(path.len(), |last| last + 1);
        let (way, name) = path[..end].split_at(
            path[..end]
                .iter()
                .rposition(|&byte| byte == b'/')
                .map_or(0, |slash| slash + 1),
        );
        let parent = if way.is_empty() {
            start.clone()
        } else {
            self.find(hub, way, LastLink::Follow).await?.directory()?
        };
        Ok((parent.directory().clone(), name))
    }
}
