//! Resolving `ACCOUNT[:GROUP]` to a uid and a gid, and dropping root's privileges to them.

use std::ffi::{CString, OsStr};

use nix::unistd::{Gid, Uid, getgrouplist, getuid, setgroups, setresgid, setresuid};

use super::account_lookup::{AccountLookup, group_by_name};
use crate::cli::Failure;
use crate::collections::sort_by;
use crate::error::{Context, SystemError};
use crate::sys::accounts::id;
use crate::text::escaped;

pub(crate) struct Account {
    pub uid: Uid,
    pub gid: Gid,
    /// The account's name, if it has an entry in the user database.
    name: Option<CString>,
}

/// The supplementary groups that a process gets in addition to its gid.
pub(crate) enum SupplementaryGroups {
    /// The groups that list the account as a member.
    Memberships,
    /// Exactly these groups.
    Listed(Vec<Gid>),
}

pub(crate) enum LookupError {
    /// There is no such account or group. The string is the error message.
    Unknown(String),
    /// The database could not be read.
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
            LookupError::Unknown(message) => Self::Fatal(message),
            LookupError::Failed(error) => error.into(),
        }
    }
}

impl Account {
    /// Resolves `word`, which is `ACCOUNT` or `ACCOUNT:GROUP`. If `group` is given, it overrides
    /// the group in either form.
    pub fn find(word: &OsStr, group: Option<Gid>) -> Result<Self, LookupError> {
        Self::from_lookup(AccountLookup::in_system_databases(word)?, group)
    }

    pub fn from_lookup(lookup: AccountLookup, group: Option<Gid>) -> Result<Self, LookupError> {
        // A group in the word must exist even if `group` overrides it.
        let named_group = match lookup.group {
            Some(word) => Some(entry_or_number(lookup.group_entry, word)?),
            None => None,
        };
        let group = group.or(named_group);
        let user = escaped(lookup.user);
        if let Some(entry) = lookup.user_entry {
            return Ok(Self {
                uid: entry.uid,
                gid: group.unwrap_or(entry.gid),
                name: Some(entry.name),
            });
        }
        let Some(uid) = id(lookup.user).map(Uid::from_raw) else {
            return Err(LookupError::Unknown(format!(
                "there is no account '{user}'"
            )));
        };
        let Some(gid) = group else {
            return Err(LookupError::Unknown(format!(
                "there is no account '{user}'; give its group, as {user}:GROUP"
            )));
        };
        Ok(Self {
            uid,
            gid,
            name: None,
        })
    }

    /// Switches to this account permanently: the real, effective and saved ids all change.
    pub fn switch_to(&self, supplement: SupplementaryGroups) -> Result<(), SystemError> {
        let Self { uid, gid, .. } = *self;
        // The kernel reads `u32::MAX` as "leave the id unchanged", which would leave this process
        // root.
        if uid.as_raw() == u32::MAX || gid.as_raw() == u32::MAX {
            return Err(nix::Error::EINVAL)
                .context(format_args!("cannot take uid {uid} and gid {gid}"));
        }
        let mut groups = match (supplement, &self.name) {
            // `initgroups` is not used, because it silently drops the groups beyond the kernel's
            // limit.
            (SupplementaryGroups::Memberships, Some(name)) => {
                getgrouplist(name, gid).context("cannot list the account's groups")?
            }
            (SupplementaryGroups::Memberships, None) => Vec::new(),
            (SupplementaryGroups::Listed(groups), _) => groups,
        };
        groups.push(gid);
        sort_by(&mut groups, |a, b| a.as_raw().cmp(&b.as_raw()));
        groups.dedup();
        set_ids(Some(uid), gid, &groups)
    }
}

/// Changes the real, effective and saved ids, and the supplementary groups. The uid comes last,
/// because the other changes need root's privileges. `None` keeps the uid.
pub(crate) fn set_ids(uid: Option<Uid>, gid: Gid, groups: &[Gid]) -> Result<(), SystemError> {
    let verb = if groups.is_empty() { "clear" } else { "set" };
    setgroups(groups).context(format_args!("cannot {verb} the supplementary groups"))?;
    setresgid(gid, gid, gid).context(format_args!("cannot take gid {gid}"))?;
    if let Some(uid) = uid {
        setresuid(uid, uid, uid).context(format_args!("cannot take uid {uid}"))?;
    }
    Ok(())
}

pub(crate) fn find_group(word: &OsStr) -> Result<Gid, LookupError> {
    entry_or_number(group_by_name(word)?, word)
}

fn entry_or_number(entry: Option<Gid>, word: &OsStr) -> Result<Gid, LookupError> {
    match entry.or_else(|| id(word).map(Gid::from_raw)) {
        Some(gid) => Ok(gid),
        None => Err(LookupError::Unknown(format!(
            "there is no group '{}'",
            escaped(word)
        ))),
    }
}

pub(crate) fn require_root(action: &str) -> Result<(), Failure> {
    if getuid().is_root() {
        Ok(())
    } else {
        Err(Failure::usage(format_args!("only root can {action}")))
    }
}
