//! System calls that bypass the C library. A child that shares its parent's memory also shares its
//! `errno`, and must not overwrite it.

use std::ffi::c_long;

/// True if [`call`] does not write to `errno` on this target. On other targets children do not
/// share memory.
pub(super) const PRESERVES_ERRNO: bool = cfg!(all(
    target_pointer_width = "64",
    any(target_arch = "x86_64", target_arch = "aarch64")
));

/// Makes a system call with up to five arguments. The error is an `errno` value.
///
/// # Safety
///
/// The arguments must be valid for the system call.
pub(super) unsafe fn call<const N: usize>(number: c_long, given: [usize; N]) -> Result<usize, i32> {
    let mut arguments = [0; 5];
    for (slot, argument) in arguments.iter_mut().zip(given) {
        *slot = argument;
    }
    // SAFETY: the caller guarantees that the arguments are valid for the call.
    let result = unsafe { enter_kernel(number, arguments) };
    usize::try_from(result).map_err(|_| result.wrapping_neg() as i32)
}

#[cfg(all(target_pointer_width = "64", target_arch = "x86_64"))]
unsafe fn enter_kernel(number: c_long, [a, b, c, d, e]: [usize; 5]) -> c_long {
    let result;
    // SAFETY: these are the registers of syscall(2), and the two that the instruction overwrites.
    unsafe {
        std::arch::asm!(
            "syscall",
            inlateout("rax") number => result,
            in("rdi") a, in("rsi") b, in("rdx") c, in("r10") d, in("r8") e,
            lateout("rcx") _, lateout("r11") _,
            options(nostack),
        );
    }
    result
}

#[cfg(all(target_pointer_width = "64", target_arch = "aarch64"))]
unsafe fn enter_kernel(number: c_long, [a, b, c, d, e]: [usize; 5]) -> c_long {
    let result;
    // SAFETY: these are the registers of syscall(2).
    unsafe {
        std::arch::asm!(
            "svc 0",
            in("x8") number,
            inlateout("x0") a => result,
            in("x1") b, in("x2") c, in("x3") d, in("x4") e,
            options(nostack),
        );
    }
    result
}

#[cfg(not(all(
    target_pointer_width = "64",
    any(target_arch = "x86_64", target_arch = "aarch64")
)))]
unsafe fn enter_kernel(number: c_long, [a, b, c, d, e]: [usize; 5]) -> c_long {
    // SAFETY: the caller guarantees that the arguments are valid for the call.
    match unsafe { libc::syscall(number, a, b, c, d, e) } {
        -1 => -c_long::from(nix::errno::Errno::last_raw()),
        result => result,
    }
}
