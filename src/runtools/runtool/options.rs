//! Parsing and checking runtool's options. All of them are checked before any takes effect.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::sys::stat::Mode;

use super::Arguments;
use crate::cli::Failure;
use crate::exec::account_lookup::AccountLookup;
use crate::exec::identity::{Account, LookupError, require_root};
use crate::runtools::steps::limits::{LIMIT_KINDS, LimitKind, LimitValue};
use crate::runtools::steps::lock::IfTaken;
use crate::runtools::steps::pause::Pause;
use crate::runtools::steps::redirection::Redirection;
use crate::text::{decimal, escaped};

pub(super) struct CheckedOptions<'a> {
    /// The account of `-U`, whose ids go into the environment.
    pub ids_account: Option<Account>,
    pub lock: Option<LockRequest<'a>>,
    pub umask: Option<Mode>,
    pub redirections: Vec<Redirection<'a>>,
    pub limits: Vec<(&'static LimitKind, LimitValue)>,
    pub user: Option<User<'a>>,
    pub pause: Option<Pause>,
}

pub(super) struct LockRequest<'a> {
    pub path: &'a Path,
    pub if_taken: IfTaken,
    pub with_pid: bool,
}

/// The account of `-u`.
pub(super) enum User<'a> {
    Known(Account),
    /// With `-C`, the result of the look-up outside the new root. The files in the new root can
    /// still override it.
    InNewRoot(AccountLookup<'a>),
}

impl<'a> CheckedOptions<'a> {
    pub fn check(arguments: &'a Arguments) -> Result<Self, Failure> {
        let mut limits = Vec::new();
        for item in items(arguments.limits.as_ref()) {
            limits.extend(parse_limit(item)?);
        }
        if arguments.chroot.is_some() {
            require_root("change its root directory")?;
        }
        let lock = parse_lock(arguments)?;
        let umask = match &arguments.umask {
            Some(text) => Some(parse_umask(text)?),
            None => None,
        };
        let mut redirections = Vec::new();
        for item in items(arguments.descriptors.as_ref()) {
            redirections.push(Redirection::parse(item)?);
        }
        let pause = match &arguments.pause {
            Some(text) => Some(Pause::parse(text)?),
            None => None,
        };
        let ids_account = match &arguments.ids_of {
            Some(name) => Some(Account::find(name, None).map_err(lookup_failure)?),
            None => None,
        };
        let user = User::find(arguments)?;
        Ok(Self {
            ids_account,
            lock,
            umask,
            redirections,
            limits,
            user,
            pause,
        })
    }
}

impl<'a> User<'a> {
    /// Looks up the account of `-u`, if that option was given.
    fn find(arguments: &'a Arguments) -> Result<Option<Self>, Failure> {
        let Some(name) = &arguments.user else {
            return Ok(None);
        };
        require_root("change its user")?;
        if arguments.chroot.is_some() {
            let outside = AccountLookup::in_system_databases(name)?;
            return Ok(Some(Self::InNewRoot(outside)));
        }
        let account = Account::find(name, None).map_err(lookup_failure)?;
        Ok(Some(Self::Known(account)))
    }

    /// Finishes the look-up. Call this after `chroot`.
    pub fn into_account(self) -> Result<Account, Failure> {
        match self {
            Self::Known(account) => Ok(account),
            Self::InNewRoot(outside) => {
                Account::from_lookup(outside.prefer_files()?, None).map_err(lookup_failure)
            }
        }
    }
}

/// runtool treats an unknown account as a usage error, unlike the other runtools.
fn lookup_failure(error: LookupError) -> Failure {
    match error {
        LookupError::Unknown(message) => Failure::Usage(message),
        LookupError::Failed(error) => error.into(),
    }
}

/// Splits a colon-separated list, which may end in a colon.
fn items(list: Option<&OsString>) -> impl Iterator<Item = &[u8]> {
    let list = list.map_or(&[][..], |list| list.as_bytes());
    list.split_inclusive(|&byte| byte == b':')
        .map(|item| item.strip_suffix(b":").unwrap_or(item))
}

/// Parses one item of `-R`, such as `o=4096`. The letter `m` yields several limits, and an empty
/// value yields none.
fn parse_limit(item: &[u8]) -> Result<Vec<(&'static LimitKind, LimitValue)>, Failure> {
    let malformed = || {
        Failure::usage(format_args!(
            "'{}' is not one of a c d f m o p r s t, then =, then a whole number or !",
            escaped(OsStr::from_bytes(item))
        ))
    };
    let [letter, b'=', text @ ..] = item else {
        return Err(malformed());
    };
    if text.is_empty() {
        return Ok(Vec::new());
    }
    let kinds = LIMIT_KINDS
        .iter()
        .filter(|kind| kind.is_selected_by(char::from(*letter)));
    if *letter == b'l' || kinds.clone().next().is_none() {
        return Err(malformed());
    }
    let value = match text {
        b"!" => LimitValue::Hard,
        _ => LimitValue::Number(decimal(OsStr::from_bytes(text)).ok_or_else(malformed)?),
    };
    Ok(kinds.map(|kind| (kind, value)).collect())
}

fn parse_lock(arguments: &Arguments) -> Result<Option<LockRequest<'_>>, Failure> {
    // The command line cannot have both options.
    let Some(name) = arguments.lock.as_ref().or(arguments.pid_lock.as_ref()) else {
        return Ok(None);
    };
    let with_pid = arguments.lock.is_none();
    let (name, if_taken) = match name.as_bytes() {
        b":" => return Err(Failure::usage("no file to lock was named after ':'")),
        [b':', name @ ..] => (name, IfTaken::Wait),
        name => (name, IfTaken::Fail),
    };
    Ok(Some(LockRequest {
        path: Path::new(OsStr::from_bytes(name)),
        if_taken,
        with_pid,
    }))
}

fn parse_umask(text: &OsString) -> Result<Mode, Failure> {
    let digits = text
        .to_str()
        .filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
    match digits.and_then(|digits| u64::from_str_radix(digits, 8).ok()) {
        Some(bits) => Ok(Mode::from_bits_truncate((bits & 0o777) as _)),
        None => Err(Failure::usage(format_args!(
            "the umask must be an octal number, not '{}'",
            escaped(text)
        ))),
    }
}
