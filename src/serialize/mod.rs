//! The binary encoding of the state file and of the handover in an upgrade. `docs/state.md`
//! describes it.
//!
//! Each use of [`stored!`] is part of that format. A new version may add fields to a struct and
//! variants to an enum. The fields and tags of an existing version are never changed or reordered.
//! Rust names are not stored, so they may change.

pub(crate) mod envelope;
mod values;

pub(crate) use envelope::Version;

/// The bytes that are yet to be loaded, and the version in which they were written.
pub(crate) struct EncodedInput<'a> {
    pub bytes: &'a [u8],
    pub version: Version,
}

/// A value that can be encoded, and decoded by this perpd or a later one.
pub(crate) trait Encode: Sized {
    /// Appends the encoded value to `out`.
    fn store(&self, out: &mut Vec<u8>);

    /// Decodes one value from the front of `input`, and advances past it. Returns `None` if the
    /// bytes are truncated or invalid.
    fn load(input: &mut EncodedInput) -> Option<Self>;

    fn encode_to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.store(&mut out);
        out
    }

    /// Decodes one value. Returns `None` if that fails, or if any bytes are left over.
    fn decode_exact(bytes: &[u8], version: Version) -> Option<Self> {
        let mut input = EncodedInput { bytes, version };
        let value = Self::load(&mut input)?;
        if input.bytes.is_empty() {
            Some(value)
        } else {
            None
        }
    }
}

/// Loads a field that version `since` added. Input of an earlier version gives the default value.
pub(crate) fn load_since<T: Encode + Default>(
    since: Version,
    input: &mut EncodedInput,
) -> Option<T> {
    if input.version >= since {
        T::load(input)
    } else {
        Some(T::default())
    }
}

/// Implements [`Encode`] for a struct or an enum.
///
/// `stored!(struct T { a, b; c } since 2 { d })` stores `a`, `b` and `d`, in that order. The field
/// `c`, after the `;`, is not stored and is loaded as its default. The field `d` exists from
/// version 2 on.
///
/// `stored!(enum T { 0 => A, 1 => B(x), 2 => C { y } })` stores the tag as one byte, and then the
/// fields of that variant.
macro_rules! stored {
    (struct $type:ty { $($field:tt),* $(; $($omitted:ident),*)? } $(since $since:literal { $($added:ident),* })*) => {
        impl $crate::serialize::Encode for $type {
            fn store(&self, out: &mut Vec<u8>) {
                $($crate::serialize::Encode::store(&self.$field, out);)*
                $($($crate::serialize::Encode::store(&self.$added, out);)*)*
            }

            fn load(input: &mut $crate::serialize::EncodedInput) -> Option<Self> {
                Some(Self {
                    $($field: $crate::serialize::Encode::load(input)?,)*
                    $($($added: $crate::serialize::load_since($crate::serialize::Version($since), input)?,)*)*
                    $($($omitted: Default::default(),)*)?
                })
            }
        }
    };
    (enum $type:ty { $($tag:literal => $variant:ident $(($($part:ident),*))? $({ $($field:ident),* })?),* $(,)? }) => {
        impl $crate::serialize::Encode for $type {
            fn store(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $(($($part),*))? $({ $($field),* })? => {
                        out.push($tag);
                        $($($crate::serialize::Encode::store($part, out);)*)?
                        $($($crate::serialize::Encode::store($field, out);)*)?
                    })*
                }
            }

            fn load(input: &mut $crate::serialize::EncodedInput) -> Option<Self> {
                match *input.bytes.split_off_first()? {
                    $($tag => {
                        $($(let $part = $crate::serialize::Encode::load(input)?;)*)?
                        $($(let $field = $crate::serialize::Encode::load(input)?;)*)?
                        Some(Self::$variant $(($($part),*))? $({ $($field),* })?)
                    })*
                    _ => None,
                }
            }
        }
    };
}

pub(crate) use stored;
