//! The environment that a program will get: ours, and changes to it.

use std::borrow::Cow;
use std::ffi::{CStr, CString};

use crate::collections::Set;
use crate::sys::environment::{name_of, variables};

#[derive(Default)]
pub(crate) struct Environment {
    cleared: bool,
    /// Names and values, in order. `None` unsets.
    changes: Vec<(Vec<u8>, Option<Vec<u8>>)>,
}

impl Environment {
    pub fn empty() -> Self {
        Self {
            cleared: true,
            changes: Vec::new(),
        }
    }

    /// Just these, each as `NAME=value`. One without a value is left out.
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

    pub fn change(&mut self, name: &[u8], value: Option<Vec<u8>>) {
        self.changes.push((name.to_vec(), value));
    }

    /// `None` if a change holds a NUL.
    pub(super) fn into_variables(self) -> Option<Vec<Cow<'static, CStr>>> {
        let mut changed = Set::default();
        let mut added = Vec::new();
        // Backwards, since the last change to a name is the one that counts.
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
