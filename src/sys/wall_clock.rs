//! The wall-clock time. On 32-bit targets whose `time_t` overflows in 2038, `SystemTime::now` would
//! then panic, so the kernel's 64-bit call is the fall-back.

use std::time::SystemTime;

#[cfg(not(any(target_arch = "arm", target_arch = "x86")))]
pub(crate) fn now() -> SystemTime {
    SystemTime::now()
}

#[cfg(any(target_arch = "arm", target_arch = "x86"))]
pub(crate) fn now() -> SystemTime {
    use nix::time::{ClockId, clock_gettime};

    /// This call exists since Linux 5.1. On older kernels, the kernel's own time overflows in 2038.
    const SYS_CLOCK_GETTIME64: libc::c_long = 403;

    let mut time = [0_i64; 2];
    if let Ok(narrow) = clock_gettime(ClockId::CLOCK_REALTIME) {
        time = [narrow.tv_sec().into(), narrow.tv_nsec().into()];
    } else {
        // SAFETY: the call writes two 64-bit numbers, the seconds and the nanoseconds, into `time`,
        // or writes nothing.
        unsafe { libc::syscall(SYS_CLOCK_GETTIME64, libc::CLOCK_REALTIME, time.as_mut_ptr()) };
    }
    let [seconds, nanoseconds] = time;
    let since_1970 = std::time::Duration::new(seconds.try_into().unwrap_or(0), nanoseconds as u32);
    SystemTime::UNIX_EPOCH
        .checked_add(since_1970)
        .unwrap_or(SystemTime::UNIX_EPOCH)
}
