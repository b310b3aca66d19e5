//! Resource limits as 64-bit numbers. nix's wrappers are limited to 32 bits on 32-bit targets.

use nix::errno::Errno;
use nix::sys::resource::Resource;

pub(crate) fn hard(resource: Resource) -> nix::Result<u64> {
    let mut limit = libc::rlimit64 {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the call fills in `limit`, which outlives it.
    Errno::result(unsafe { libc::getrlimit64(resource as _, &mut limit) })?;
    Ok(limit.rlim_max)
}

pub(crate) fn set(resource: Resource, soft: u64, hard: u64) -> nix::Result<()> {
    let limit = libc::rlimit64 {
        rlim_cur: soft,
        rlim_max: hard,
    };
    // SAFETY: the call only reads `limit`.
    Errno::result(unsafe { libc::setrlimit64(resource as _, &limit) }).map(drop)
}
