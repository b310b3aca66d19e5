//! What a set of user and group databases says of `ACCOUNT` or `ACCOUNT:GROUP`.

use std::ffi::{CStr, CString, OsStr};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::unistd::{Gid, Uid};

use crate::cli::Failure;
use crate::definition::is_not_found;
use crate::error::{Context, OsError, SystemError};
use crate::sys::accounts::{self, UserEntry, id};
use crate::text::escaped;
use crate::text_file::{Source, TextFile};

pub(crate) struct AccountLookup<'a> {
    pub user: &'a OsStr,
    pub group: Option<&'a OsStr>,
    /// By name, or else by number.
    pub user_entry: Option<UserEntry>,
    /// By name.
    pub group_entry: Option<Gid>,
}

impl<'a> AccountLookup<'a> {
    pub fn in_system_databases(word: &'a OsStr) -> Result<Self, SystemError> {
        let mut parts = word
            .as_bytes()
            .splitn(2, |&byte| byte == b':')
            .map(OsStr::from_bytes);
        let (user, group) = (parts.next().unwrap_or_default(), parts.next());
        let user_entry = match (by_name(user, accounts::user_by_name), id(user)) {
            (Ok(None), Some(uid)) => accounts::user_numbered(Uid::from_raw(uid)),
            (entry, _) => entry,
        };
        let user_entry = user_entry.context(format_args!(
            "cannot look up the account '{}'",
            escaped(user)
        ))?;
        Ok(Self {
            user,
            group,
            user_entry,
            group_entry: group.map(group_by_name).transpose()?.flatten(),
        })
    }

    /// Lets the files of a new root override each part.
    ///
    /// They are read directly: the C library would load modules from that root, while we are still root.
    pub fn prefer_files(self) -> Result<Self, Failure> {
        let users = read_database("/etc/passwd")?;
        let named = users
            .iter()
            .find(|entry| entry.name == self.user.as_bytes());
        let user = named.or_else(|| users.iter().find(|entry| Some(entry.id) == id(self.user)));
        let user_entry = user.and_then(|entry| {
            let (name, gid) = (
                CString::new(&entry.name[..]).ok()?,
                Gid::from_raw(entry.gid?),
            );
            Some(UserEntry {
                name,
                uid: Uid::from_raw(entry.id),
                gid,
            })
        });
        let group_entry = match self.group {
            Some(group) => read_database("/etc/group")?
                .into_iter()
                .find(|entry| entry.name == group.as_bytes()),
            None => None,
        };
        Ok(Self {
            user_entry: user_entry.or(self.user_entry),
            group_entry: group_entry
                .map(|entry| Gid::from_raw(entry.id))
                .or(self.group_entry),
            ..self
        })
    }
}

pub(super) fn group_by_name(name: &OsStr) -> Result<Option<Gid>, SystemError> {
    by_name(name, accounts::group_by_name)
        .context(format_args!("cannot look up the group '{}'", escaped(name)))
}

fn by_name<T>(
    name: &OsStr,
    look_up: fn(&CStr) -> nix::Result<Option<T>>,
) -> nix::Result<Option<T>> {
    CString::new(name.as_bytes()).map_or(Ok(None), |name| look_up(&name))
}

/// The first, third and fourth fields of a line of either file.
struct DatabaseLine {
    name: Vec<u8>,
    id: u32,
    gid: Option<u32>,
}

fn read_database(path: &str) -> Result<Vec<DatabaseLine>, Failure> {
    if fs::metadata(path).is_err_and(|error| is_not_found(OsError::from(error).0)) {
        return Ok(Vec::new());
    }
    let mut read_database = Vec::new();
    for line in TextFile::read(Source::Path(Path::new(path)))?.entries() {
        let mut fields = line?
            .text
            .split(|&byte| byte == b':')
            .map(OsStr::from_bytes);
        if let (Some(name), Some(number)) = (fields.next(), fields.nth(1).and_then(id)) {
            read_database.push(DatabaseLine {
                name: name.as_bytes().to_vec(),
                id: number,
                gid: fields.next().and_then(id),
            });
        }
    }
    Ok(read_database)
}
