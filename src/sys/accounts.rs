//! Look-ups in the user and group databases. nix's wrappers are not used, because they accept only
//! UTF-8 names.

use std::ffi::{CStr, CString, OsStr};

use nix::errno::Errno;
use nix::unistd::{Gid, Uid};

use crate::text::decimal;

pub(crate) struct UserEntry {
    pub name: CString,
    pub uid: Uid,
    pub gid: Gid,
}

/// Parses a decimal uid or gid. `u32::MAX` is rejected, because the kernel reads it as "leave the
/// id unchanged".
pub(crate) fn id(word: &OsStr) -> Option<u32> {
    decimal(word).filter(|&number| number != u32::MAX)
}

pub(crate) fn user_by_name(name: &CStr) -> nix::Result<Option<UserEntry>> {
    Errno::clear();
    // SAFETY: there is one thread, and the entry is copied before another call can replace it.
    unsafe { copy_user(libc::getpwnam(name.as_ptr())) }
}

pub(crate) fn user_by_uid(uid: Uid) -> nix::Result<Option<UserEntry>> {
    Errno::clear();
    // SAFETY: as in `user_by_name`.
    unsafe { copy_user(libc::getpwuid(uid.as_raw())) }
}

pub(crate) fn group_by_name(name: &CStr) -> nix::Result<Option<Gid>> {
    Errno::clear();
    // SAFETY: as in `user_by_name`.
    match unsafe { libc::getgrnam(name.as_ptr()).as_ref() } {
        Some(entry) => Ok(Some(Gid::from_raw(entry.gr_gid))),
        None => not_found_or_error(),
    }
}

/// # Safety
///
/// `entry` must be the result of the most recent look-up.
unsafe fn copy_user(entry: *const libc::passwd) -> nix::Result<Option<UserEntry>> {
    // SAFETY: the pointer is null or valid.
    let Some(entry) = (unsafe { entry.as_ref() }) else {
        return not_found_or_error();
    };
    // SAFETY: every entry has a name.
    let name = unsafe { CStr::from_ptr(entry.pw_name) }.to_owned();
    Ok(Some(UserEntry {
        name,
        uid: Uid::from_raw(entry.pw_uid),
        gid: Gid::from_raw(entry.pw_gid),
    }))
}

/// Interprets `errno` after a look-up has returned null. C libraries set many different values for
/// "no such entry", so only those that getpwnam(3) lists as errors count as errors.
fn not_found_or_error<T>() -> nix::Result<Option<T>> {
    match Errno::last() {
        errno @ (Errno::EINTR | Errno::EIO | Errno::EMFILE | Errno::ENFILE | Errno::ENOMEM) => {
            Err(errno)
        }
        _ => Ok(None),
    }
}
