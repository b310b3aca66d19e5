//! The encoding in which perpd leaves its state to a successor. `docs/state.md` describes it.
//!
//! Each [`stored!`] is part of that format: to change its fields, their order or its tags makes a new version.

pub(crate) mod envelope;
mod values;

/// A value that a later perpd can read back.
pub(crate) trait Stored: Sized {
    fn store(&self, out: &mut Vec<u8>);

    /// Takes one from the front of `input`. `None` if that holds none.
    fn load(input: &mut &[u8]) -> Option<Self>;

    fn to_stored(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.store(&mut out);
        out
    }

    /// `None` unless the bytes are one value and no more.
    fn from_stored(mut bytes: &[u8]) -> Option<Self> {
        Self::load(&mut bytes).filter(|_| bytes.is_empty())
    }
}

/// Implements [`Stored`]. A struct is these fields in this order, and those after a `;` are loaded as
/// their defaults. An enum is its tag, and then that variant's fields.
macro_rules! stored {
    (struct $type:ty { $($field:tt),* $(; $($omitted:ident),*)? }) => {
        impl $crate::stored::Stored for $type {
            fn store(&self, out: &mut Vec<u8>) {
                $($crate::stored::Stored::store(&self.$field, out);)*
            }

            fn load(input: &mut &[u8]) -> Option<Self> {
                Some(Self {
                    $($field: $crate::stored::Stored::load(input)?,)*
                    $($($omitted: Default::default(),)*)?
                })
            }
        }
    };
    (enum $type:ty { $($tag:literal => $variant:ident $(($($part:ident),*))? $({ $($field:ident),* })?),* $(,)? }) => {
        impl $crate::stored::Stored for $type {
            fn store(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $(($($part),*))? $({ $($field),* })? => {
                        out.push($tag);
                        $($($crate::stored::Stored::store($part, out);)*)?
                        $($($crate::stored::Stored::store($field, out);)*)?
                    })*
                }
            }

            fn load(input: &mut &[u8]) -> Option<Self> {
                match *input.split_off_first()? {
                    $($tag => {
                        $($(let $part = $crate::stored::Stored::load(input)?;)*)?
                        $($(let $field = $crate::stored::Stored::load(input)?;)*)?
                        Some(Self::$variant $(($($part),*))? $({ $($field),* })?)
                    })*
                    _ => None,
                }
            }
        }
    };
}

pub(crate) use stored;
