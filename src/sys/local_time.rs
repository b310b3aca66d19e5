//! The time of day in the zone that `TZ` or the system names.

use std::{mem, ptr};

/// All zeros where the clock is beyond the C library's range.
pub(crate) fn now() -> libc::tm {
    // SAFETY: zeros are a valid `tm`, the pointers outlive the call, and no thread can change `TZ`.
    unsafe {
        let mut local = mem::zeroed();
        libc::localtime_r(&libc::time(ptr::null_mut()), &mut local);
        local
    }
}
