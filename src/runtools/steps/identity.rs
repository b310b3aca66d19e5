//! Accounts and groups, and becoming one.

use std::ffi::{CStr, CString, OsStr};
use std::os::unix::ffi::OsStrExt;

use nix::unistd::{Gid, Uid, getuid, initgroups, setgroups, setresgid, setresuid};

use crate::cli::Failure;
use crate::sys::accounts;
use crate::text::{Context, SystemError, decimal, shown};

pub(crate) struct Account {
    pub uid: Uid,
    pub gid: Gid,
    /// Where it has an entry.
    name: Option<CString>,
}

/// The groups that a process has beside its gid.
pub(crate) enum Supplement {
    /// Those that list the account as a member.
    Memberships,
    These(Vec<Gid>),
}

pub(crate) enum LookupError {
    Unknown(String),
    Failed(SystemError),
}

impl From<SystemError> for LookupError {
    fn from(error: SystemError) -> Self {
        Self::Failed(error)
    }
}

impl From<LookupError> for Failure {
    fn from(error: LookupError) -> Self {
        match error {
            LookupError::Unknown(message) => Self::Refusal(message),
            LookupError::Failed(error) => error.into(),
        }
    }
}

impl Account {
    /// `word` is `ACCOUNT` or `ACCOUNT:GROUP`, and `group` overrides either's group.
    pub fn find(word: &OsStr, group: Option<Gid>) -> Result<Self, LookupError> {
        let mut parts = word.as_bytes().splitn(2, |&byte| byte == b':').map(OsStr::from_bytes);
        let (user, named_group) = (parts.next().unwrap_or_default(), parts.next());
        let group = group.or(named_group.map(find_group).transpose()?);

        let uid = id(user).map(Uid::from_raw);
        let entry = match (by_name(user, accounts::user_named), uid) {
            (Ok(None), Some(uid)) => accounts::user_numbered(uid),
            (entry, _) => entry,
        };
        let user = shown(user);
        match (entry.context(format_args!("cannot look up the account '{user}'"))?, uid, group) {
            (Some(entry), ..) => {
                Ok(Self { uid: entry.uid, gid: group.unwrap_or(entry.gid), name: Some(entry.name) })
            }
            (None, Some(uid), Some(gid)) => Ok(Self { uid, gid, name: None }),
            (None, Some(_), None) => Err(LookupError::Unknown(format!(
                "there is no account '{user}'; give its group, as {user}:GROUP"
            ))),
            (None, None, _) => Err(LookupError::Unknown(format!("there is no account '{user}'"))),
        }
    }

    /// For good: the real, effective and saved ids all change.
    pub fn assume(&self, supplement: Supplement) -> Result<(), SystemError> {
        let Self { uid, gid, .. } = *self;
        // To the kernel the highest number means "leave it as it is", which would leave us root.
        if uid.as_raw() == u32::MAX || gid.as_raw() == u32::MAX {
            return Err(nix::Error::EINVAL).context(format_args!("cannot take uid {uid} and gid {gid}"));
        }
        match (supplement, &self.name) {
            (Supplement::Memberships, Some(name)) => initgroups(name, gid),
            (Supplement::Memberships, None) => setgroups(&[gid]),
            (Supplement::These(mut groups), _) => {
                groups.push(gid);
                groups.sort_unstable_by_key(|group| group.as_raw());
                groups.dedup();
                setgroups(&groups)
            }
        }
        .context("cannot set the supplementary groups")?;
        setresgid(gid, gid, gid).context(format_args!("cannot take gid {gid}"))?;
        setresuid(uid, uid, uid).context(format_args!("cannot take uid {uid}"))
    }
}

pub(crate) fn find_group(word: &OsStr) -> Result<Gid, LookupError> {
    let found = by_name(word, accounts::group_named)
        .context(format_args!("cannot look up the group '{}'", shown(word)))?;
    found
        .or_else(|| id(word).map(Gid::from_raw))
        .ok_or_else(|| LookupError::Unknown(format!("there is no group '{}'", shown(word))))
}

pub(crate) fn require_root(deed: &str) -> Result<(), Failure> {
    if getuid().is_root() { Ok(()) } else { Err(Failure::usage(format_args!("only root can {deed}"))) }
}

fn by_name<T>(name: &OsStr, look_up: fn(&CStr) -> nix::Result<Option<T>>) -> nix::Result<Option<T>> {
    CString::new(name.as_bytes()).map_or(Ok(None), |name| look_up(&name))
}

fn id(word: &OsStr) -> Option<u32> {
    decimal(word).filter(|&number| number != u32::MAX)
}
