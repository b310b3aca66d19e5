//! The encoding in which perpd leaves its state to a successor. `docs/state.md` describes it.
//!
//! Each [`stored!`] is part of that format. A new version may add fields to a struct and variants to an
//! enum. The fields and tags that a version has are never changed or reordered.

pub(crate) mod envelope;
mod values;

pub(crate) use envelope::Version;

/// The bytes that are yet to be loaded, and the version in which they were written.
pub(crate) struct EncodedInput<'a> {
    pub bytes: &'a [u8],
    pub version: Version,
}

/// A value that a later perpd can read back.
pub(crate) trait Encode: Sized {
    fn store(&self, out: &mut Vec<u8>);

    /// Takes one from the front of `input`. `None` if that holds none.
    fn load(input: &mut EncodedInput) -> Option<Self>;

    fn encode_to_vec(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.store(&mut out);
        out
    }

    /// `None` unless the bytes are one value and no more.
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

/// Loads a field that version `since` added. In an earlier version it has its default value.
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

/// Implements [`Encode`]. A struct is these fields in this order, and those after a `;` are loaded as
/// their defaults. The fields after `since N` follow from version N on. An enum is its tag, and then that
/// variant's fields.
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
