//! The [`Encode`] implementations for numbers, strings, collections and system types.

use std::collections::VecDeque;
use std::ffi::{OsStr, OsString};
use std::net::SocketAddr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::Duration;

use nix::errno::Errno;
use nix::unistd::Gid;

use super::{Encode, EncodedInput, stored};
use crate::lasagna::tain::Tain;
use crate::proto::{ServiceKey, State};
use crate::sys::descriptors::FileLimit;
use crate::sys::file_id::FileId;
use crate::sys::process::{Exit, Pid, SignalNumber};
use crate::sys::spawn::FdPlacement;
use crate::sys::start_time::StartTime;

impl Encode for u8 {
    fn store(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }

    fn load(input: &mut EncodedInput) -> Option<Self> {
        input.bytes.split_off_first().copied()
    }
}

/// A `u64` is stored as LEB128: seven bits in each byte, the lowest first.
impl Encode for u64 {
    fn store(&self, out: &mut Vec<u8>) {
        let mut rest = *self;
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }

    fn load(input: &mut EncodedInput) -> Option<Self> {
        let mut number = 0_u128;
        for shift in (0..Self::BITS).step_by(7) {
            let byte = u8::load(input)?;
            number |= u128::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return number.try_into().ok();
            }
        }
        None
    }
}

/// Stores a type by converting it to another. Each entry is `Type => StoredForm: to, from;`, where
/// `from` returns `None` for a stored value that is not valid for the type.
macro_rules! stored_as {
    ($($type:ty => $form:ty: $to:expr, $from:expr;)*) => {$(
        impl Encode for $type {
            fn store(&self, out: &mut Vec<u8>) {
                let to: fn(&Self) -> $form = $to;
                to(self).store(out);
            }

            fn load(input: &mut EncodedInput) -> Option<Self> {
                <$form>::load(input).and_then($from)
            }
        }
    )*};
}

stored_as! {
    bool => u8: |&value| value.into(), |byte| (byte < 2).then_some(byte == 1);
    u32 => u64: |&value| value.into(), |number| number.try_into().ok();
    usize => u64: |&value| value as u64, |number| number.try_into().ok();
    // The only `i32` values stored are descriptors and error numbers, which are never negative.
    i32 => u32: |value| value.cast_unsigned(), |number| number.try_into().ok();
    Duration => u64: |value| value.as_nanos().try_into().unwrap_or(u64::MAX),
        |nanoseconds| Some(Duration::from_nanos(nanoseconds));
    Pid => u32: |value| value.get(), Pid::new;
    Errno => i32: |&errno| errno as i32, |number| Some(Errno::from_raw(number));
    Gid => u32: |value| value.as_raw(), |number| Some(Gid::from_raw(number));
    State => u8: |&value| value as u8, |number| Some(State::NAMED.get(usize::from(number))?.0);
    Tain => [u8; 12]: |value| value.to_bytes(), Tain::from_bytes;
    FileLimit => [u64; 2]: |value| value.for_kernel(), FileLimit::from_kernel;
    SocketAddr => Box<str>: |value| value.to_string().into(), |text| text.parse().ok();
}

/// Stores a string type as its length and its bytes. Each entry is `Type: from;`, where `from`
/// validates the loaded `&OsStr`.
macro_rules! stored_as_text {
    ($($type:ty: $from:expr;)*) => {$(
        impl Encode for $type {
            fn store(&self, out: &mut Vec<u8>) {
                let text = OsStr::new(&**self).as_bytes();
                text.len().store(out);
                out.extend_from_slice(text);
            }

            fn load(input: &mut EncodedInput) -> Option<Self> {
                let len = usize::load(input)?;
                let text = OsStr::from_bytes(input.bytes.split_off(..len)?);
                $from(text).map(Self::from)
            }
        }
    )*};
}

stored_as_text! {
    OsString: Some;
    PathBuf: Some;
    Box<OsStr>: Some;
    Rc<OsStr>: Some;
    Box<str>: OsStr::to_str;
    Rc<str>: OsStr::to_str;
}

/// Stores a list as its length and its items.
macro_rules! stored_as_list {
    ($($list:ident),*) => {$(
        impl<T: Encode> Encode for $list<T> {
            fn store(&self, out: &mut Vec<u8>) {
                self.len().store(out);
                for item in self {
                    item.store(out);
                }
            }

            /// The list grows as items are decoded, so a corrupt length cannot cause a huge
            /// allocation.
            fn load(input: &mut EncodedInput) -> Option<Self> {
                let len = usize::load(input)?;
                (0..len).map(|_| T::load(input)).collect()
            }
        }
    )*};
}

stored_as_list!(Vec, VecDeque);

/// Stores a smart pointer as the value that it points to.
macro_rules! stored_as_content {
    ($($pointer:ident),*) => {$(
        impl<T: Encode> Encode for $pointer<T> {
            fn store(&self, out: &mut Vec<u8>) {
                T::store(self, out);
            }

            fn load(input: &mut EncodedInput) -> Option<Self> {
                T::load(input).map(Self::new)
            }
        }
    )*};
}

stored_as_content!(Box, Rc);

impl<T: Encode> Encode for Option<T> {
    fn store(&self, out: &mut Vec<u8>) {
        self.is_some().store(out);
        if let Some(value) = self {
            value.store(out);
        }
    }

    fn load(input: &mut EncodedInput) -> Option<Self> {
        if bool::load(input)? {
            T::load(input).map(Some)
        } else {
            Some(None)
        }
    }
}

impl<T: Encode, const N: usize> Encode for [T; N] {
    fn store(&self, out: &mut Vec<u8>) {
        for item in self {
            item.store(out);
        }
    }

    fn load(input: &mut EncodedInput) -> Option<Self> {
        let items: Option<Vec<T>> = (0..N).map(|_| T::load(input)).collect();
        items?.try_into().ok()
    }
}

impl<A: Encode, B: Encode> Encode for (A, B) {
    fn store(&self, out: &mut Vec<u8>) {
        self.0.store(out);
        self.1.store(out);
    }

    fn load(input: &mut EncodedInput) -> Option<Self> {
        Some((A::load(input)?, B::load(input)?))
    }
}

stored!(struct ServiceKey { device, inode });
stored!(struct FileId { device, inode });
stored!(struct SignalNumber { 0 });
stored!(struct StartTime { earliest, latest });
stored!(enum Exit { 0 => Code(code), 1 => Signal(signal) });
stored!(enum FdPlacement { 0 => Number(number), 1 => UntilExecuted });
