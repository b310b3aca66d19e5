//! The C entry point of each program.
//!
//! The programs bypass Rust's usual start-up code, which costs a short-lived client about a third
//! of its run time. That code also ignores SIGPIPE and opens closed standard descriptors, and each
//! program should decide those things itself.

use std::ffi::{CStr, OsStr, OsString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::sync::OnceLock;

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
/// `argv` must point to `argc` pointers to C strings, which must stay valid and unchanged until the
/// process exits.
pub unsafe fn arguments(argc: c_int, argv: *const *const c_char) -> Vec<OsString> {
    let string = |index| {
        // SAFETY: `index` is below `argc`, so the caller vouches for this string.
        unsafe { CStr::from_ptr(*argv.add(index)) }
    };
    COMMAND_LINE.get_or_init(|| {
        (0..usize::try_from(argc).unwrap_or(0))
            .map(string)
            .collect()
    });
    command_line_words()
}

/// A copy of the arguments, `argv[0]` included.
pub(crate) fn command_line_words() -> Vec<OsString> {
    command_line()
        .iter()
        .map(|argument| OsStr::from_bytes(argument.to_bytes()).to_owned())
        .collect()
}

static COMMAND_LINE: OnceLock<Vec<&'static CStr>> = OnceLock::new();

pub(crate) fn command_line() -> &'static [&'static CStr] {
    COMMAND_LINE.get().map_or(&[], Vec::as_slice)
}

/// The path that was passed to `execve`, with symbolic links unresolved. Unlike `argv[0]`, the
/// caller cannot choose it freely.
pub(crate) fn executed_path() -> Option<&'static OsStr> {
    // SAFETY: the value is null, or a C string that the kernel has put at the top of the stack.
    unsafe {
        let path = libc::getauxval(libc::AT_EXECFN) as *const c_char;
        if path.is_null() {
            return None;
        }
        Some(OsStr::from_bytes(CStr::from_ptr(path).to_bytes()))
    }
}

// Linking the unwinder statically avoids loading libgcc_s, which takes a tenth of a client's run
// time.
#[cfg(target_env = "gnu")]
#[link(name = "gcc_eh", kind = "static", modifiers = "-bundle,+whole-archive")]
unsafe extern "C" {}
