//! The C entry point of each program.
//!
//! Rust's usual start-up costs a short-lived client about a third of its run time. It also
//! ignores SIGPIPE and opens closed standard descriptors, which is for each program to decide.

use std::ffi::{CStr, OsStr, OsString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;

/// Defines `main` in a `#![no_main]` binary as the function of that name in `perp::programs`.
#[doc(hidden)]
#[macro_export]
macro_rules! program {
    ($name:ident) => {
        #[global_allocator]
        static ALLOCATOR: $crate::programs::Allocator = $crate::programs::Allocator;

        #[allow(unsafe_code)]
        // SAFETY: under `#![no_main]` nothing else defines this symbol.
        #[unsafe(no_mangle)]
        extern "C" fn main(
            argc: ::std::ffi::c_int,
            argv: *const *const ::std::ffi::c_char,
        ) -> ::std::ffi::c_int {
            // SAFETY: these are the C runtime's own arguments to `main`.
            let arguments = unsafe { $crate::programs::arguments(argc, argv) };
            $crate::programs::$name(arguments).code().into()
        }
    };
}

/// The arguments, `argv[0]` included. Without Rust's start-up, `std::env::args` is empty on musl.
///
/// # Safety
///
/// `argv` must point to `argc` pointers to C strings.
pub unsafe fn arguments(argc: c_int, argv: *const *const c_char) -> Vec<OsString> {
    (0..usize::try_from(argc).unwrap_or(0))
        .map(|index| {
            // SAFETY: `index` is below `argc`, so the caller vouches for this string.
            let argument = unsafe { CStr::from_ptr(*argv.add(index)) };
            OsStr::from_bytes(argument.to_bytes()).to_owned()
        })
        .collect()
}

// With the unwinder linked in, libgcc_s need not be loaded: a tenth of a client's run time.
#[cfg(target_env = "gnu")]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle,+whole-archive")]
unsafe extern "C" {}
