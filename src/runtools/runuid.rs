//! runuid: runs a program as another user.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use clap::Parser;

use super::operands;
use crate::cli::{CliResult, CommandLine, Failure, Program};
use crate::exec::identity::{Account, SupplementaryGroups, find_group, require_root};

pub(crate) const PROGRAM: Program = Program::new::<Arguments>("runuid");

const USAGE: &str = "runuid [-hV] [-g group] [-s | -S group[:group ...]] account program [arg ...]";

const NOTES: &str = "An account is a name or a number, and may be followed by :group.";

/// Run a program as another user. This requires root.
#[derive(Parser)]
#[command(override_usage = USAGE, after_help = NOTES)]
struct Arguments {
    /// Use this group instead of the account's
    #[arg(short, long, value_name = "GROUP")]
    group: Option<OsString>,
    /// Add the groups of which the account is a member
    #[arg(short = 's', long, conflicts_with = "supplementary")]
    memberships: bool,
    /// Add these groups, separated by colons
    #[arg(short = 'S', long, value_name = "GROUPS")]
    supplementary: Option<OsString>,
    /// The user, then the program and its arguments
    #[arg(trailing_var_arg = true, num_args = 1.., value_names = ["ACCOUNT", "PROGRAM"])]
    operands: Vec<OsString>,
}

impl CommandLine for Arguments {
    fn run(self) -> CliResult {
        let ([account], invocation) = operands(&self.operands, ["account"])?;
        let names: Vec<_> = match &self.supplementary {
            Some(list) => list.as_bytes().split(|&byte| byte == b':').collect(),
            None => Vec::new(),
        };
        if names.iter().any(|name| name.is_empty()) {
            return Err(Failure::usage("the list of -S has an empty name"));
        }
        require_root("change its user")?;

        let group = match &self.group {
            Some(name) => Some(find_group(name)?),
            None => None,
        };
        let account = Account::find(account, group)?;
        let mut listed = Vec::new();
        for name in names {
            listed.push(find_group(OsStr::from_bytes(name))?);
        }
        let supplementary = if self.memberships {
            SupplementaryGroups::Memberships
        } else {
            SupplementaryGroups::Listed(listed)
        };
        account.switch_to(supplementary)?;
        invocation.execute()
    }
}
