//! A wrapper for `execve` that does not allocate at the time of the call.

use std::borrow::Cow;
use std::ffi::{CStr, CString, c_char};
use std::ptr;

use nix::errno::Errno;

/// The arguments and environment for `execve`. They are prepared in advance, because a resource
/// limit that is set later may make allocation fail.
pub(crate) struct Image {
    argv: Vec<*const c_char>,
    envp: Vec<*const c_char>,
    /// Owns the strings that `argv` points to.
    _arguments: Vec<CString>,
    /// Owns or borrows the strings that `envp` points to.
    _variables: Vec<Cow<'static, CStr>>,
}

impl Image {
    pub fn new(arguments: Vec<CString>, variables: Vec<Cow<'static, CStr>>) -> Self {
        Self {
            argv: arguments
                .iter()
                .map(|argument| argument.as_ptr())
                .chain([ptr::null()])
                .collect(),
            envp: variables
                .iter()
                .map(|variable| variable.as_ptr())
                .chain([ptr::null()])
                .collect(),
            _arguments: arguments,
            _variables: variables,
        }
    }

    /// Calls `execve`, and returns only if that fails.
    pub fn execute(&self, path: &CStr) -> Errno {
        // SAFETY: both lists end in a null, and point to C strings that `self` keeps.
        unsafe { libc::execve(path.as_ptr(), self.argv.as_ptr(), self.envp.as_ptr()) };
        Errno::last()
    }
}
