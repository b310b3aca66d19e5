//! Looking up `ACCOUNT` or `ACCOUNT:GROUP` in the system's databases, or in the files of a new root
//! directory.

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

/// The two parts of `ACCOUNT[:GROUP]`, and the entries that were found for them.
pub(crate) struct AccountLookup<'a> {
    pub user: &'a OsStr,
    pub group: Option<&'a OsStr>,
    /// The user's entry, found by name or else by number.
    pub user_entry: Option<UserEntry>,
    /// The group's gid, if a group has that name.
    pub group_entry: Option<Gid>,
}

impl<'a> AccountLookup<'a> {
    pub fn in_system_databases(word: &'a OsStr) -> Result<Self, SystemError> {
        let mut parts = word
            .as_bytes()
            .splitn(2, |&byte| byte == b':')
            .map(OsStr::from_bytes);
        let user = parts.next().unwrap_or_default();
        let group = parts.next();
        let mut user_entry = by_name(user, accounts::user_by_name);
        if let Ok(None) = user_entry
            && let Some(uid) = id(user)
        {
            user_entry = accounts::user_by_uid(Uid::from_raw(uid));
        }
        let user_entry = user_entry.context(format_args!(
            "cannot look up the account '{}'",
            escaped(user)
        ))?;
        let group_entry = match group {
            Some(name) => group_by_name(name)?,
            None => None,
        };
        Ok(Self {
            user,
            group,
            user_entry,
            group_entry,
        })
    }

    /// Replaces each entry with the one in `/etc/passwd` or `/etc/group`, if there is one. Call
    /// this after `chroot`.
    ///
    /// The files are parsed directly, because the C library would load NSS modules from the new
    /// root while this process is still root.
    pub fn prefer_files(mut self) -> Result<Self, Failure> {
        let users = read_database("/etc/passwd")?;
        if let Some(entry) = find_user(&users, self.user) {
            self.user_entry = Some(entry);
        }
        if let Some(name) = self.group {
            let groups = read_database("/etc/group")?;
            if let Some(line) = groups.iter().find(|line| line.name == name.as_bytes()) {
                self.group_entry = Some(Gid::from_raw(line.id));
            }
        }
        Ok(self)
    }
}

/// Searches the lines of `/etc/passwd` by name, and then by number.
fn find_user(users: &[DatabaseLine], user: &OsStr) -> Option<UserEntry> {
    let named = users.iter().find(|line| line.name == user.as_bytes());
    let line = named.or_else(|| users.iter().find(|line| Some(line.id) == id(user)))?;
    Some(UserEntry {
        name: CString::new(&line.name[..]).ok()?,
        uid: Uid::from_raw(line.id),
        gid: Gid::from_raw(line.gid?),
    })
}

pub(super) fn group_by_name(name: &OsStr) -> Result<Option<Gid>, SystemError> {
    by_name(name, accounts::group_by_name)
        .context(format_args!("cannot look up the group '{}'", escaped(name)))
}

fn by_name<T>(
    name: &OsStr,
    look_up: fn(&CStr) -> nix::Result<Option<T>>,
) -> nix::Result<Option<T>> {
    match CString::new(name.as_bytes()) {
        Ok(name) => look_up(&name),
        Err(_) => Ok(None),
    }
}

/// The first, third and fourth fields of a line of `/etc/passwd` or `/etc/group`.
struct DatabaseLine {
    name: Vec<u8>,
    id: u32,
    gid: Option<u32>,
}

fn read_database(path: &str) -> Result<Vec<DatabaseLine>, Failure> {
    if fs::metadata(path).is_err_and(|error| is_not_found(OsError::from(error).errno())) {
        return Ok(Vec::new());
    }
    let mut lines = Vec::new();
    for line in TextFile::read(Source::Path(Path::new(path)))?.entries() {
        let mut fields = line?
            .text
            .split(|&byte| byte == b':')
            .map(OsStr::from_bytes);
        if let Some(name) = fields.next()
            && let Some(number) = fields.nth(1).and_then(id)
        {
            lines.push(DatabaseLine {
                name: name.as_bytes().to_vec(),
                id: number,
                gid: fields.next().and_then(id),
            });
        }
    }
    Ok(lines)
}
