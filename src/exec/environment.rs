//! The environment for a program that is about to be run: our own, plus a list of changes.

use std::borrow::Cow;
use std::ffi::{CStr, CString};

use crate::collections::Set;
use crate::sys::environment::{name_of, variables};

#[derive(Default)]
pub(crate) struct Environment {
    /// True if none of our own variables is passed on.
    cleared: bool,
    /// Names and values, in the order of the changes. A value of `None` unsets the variable.
    changes: Vec<(Vec<u8>, Option<Vec<u8>>)>,
}

impl Environment {
    pub fn empty() -> Self {
        Self {
            cleared: true,
            changes: Vec::new(),
        }
    }

    /// An environment with only the given `NAME=value` strings. A string without `=` unsets its
    /// name.
    #[cfg(feature = "companions")]
    pub fn of(variables: &[Vec<u8>]) -> Self {
        let mut environment = Self::empty();
        for variable in variables {
            let mut parts = variable.splitn(2, |&byte| byte == b'=');
            let name = parts.next().unwrap_or_default();
            let value = parts.next().map(<[u8]>::to_vec);
            environment.change(name, value);
        }
        environment
    }

    /// Sets a variable, or unsets it if `value` is `None`.
    pub fn change(&mut self, name: &[u8], value: Option<Vec<u8>>) {
        self.changes.push((name.to_vec(), value));
    }

    /// Builds the `NAME=value` strings. Returns `None` if a change contains a NUL byte.
    pub(super) fn into_variables(self) -> Option<Vec<Cow<'static, CStr>>> {
        let mut changed = Set::default();
        let mut added = Vec::new();
        // The changes are read backwards, because the last change to a name is the one that counts.
        for (name, value) in self.changes.iter().rev() {
            let is_last_change = changed.insert(&name[..]);
            if is_last_change && let Some(value) = value {
                let variable = CString::new([&name[..], b"=", value].concat()).ok()?;
                added.push(Cow::Owned(variable));
            }
        }
        let mut result = Vec::new();
        if !self.cleared {
            for variable in variables() {
                if !changed.contains(name_of(variable)) {
                    result.push(Cow::Borrowed(variable));
                }
            }
        }
        result.extend(added.into_iter().rev());
        Some(result)
    }
}
