//! Makes system calls fail, as on a kernel that lacks them or in a container that denies them.

use std::thread;

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter, SeccompRule};

/// The system calls newer than Linux 3.2 that perpd uses, directly or through the C library.
pub const NEWER_CALLS: [libc::c_long; 8] = [
    libc::SYS_close_range,
    libc::SYS_faccessat2,
    libc::SYS_getrandom,
    libc::SYS_memfd_create,
    libc::SYS_pidfd_getfd,
    libc::SYS_pidfd_open,
    libc::SYS_pidfd_send_signal,
    libc::SYS_statx,
];

/// Runs `start`, and makes `calls` fail with `errno` in every process that it starts. A call fails
/// if it matches a rule in `when`, or always if `when` is empty.
pub fn denying<T: Send>(
    calls: &[libc::c_long],
    when: &[SeccompRule],
    errno: i32,
    start: impl FnOnce() -> T + Send,
) -> T {
    let rules = calls.iter().map(|&call| (call, when.to_vec())).collect();
    let denied = SeccompAction::Errno(errno as u32);
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let filter = BpfProgram::try_from(
        SeccompFilter::new(rules, SeccompAction::Allow, denied, architecture).unwrap(),
    );
    // A filter lasts as long as its thread, and passes to the processes that the thread starts.
    let start = || {
        seccompiler::apply_filter(&filter.unwrap()).unwrap();
        start()
    };
    thread::scope(|scope| scope.spawn(start).join().unwrap())
}
