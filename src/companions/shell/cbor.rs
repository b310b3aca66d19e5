//! Decodes and encodes CBOR items (RFC 8949), of the kinds that the shell protocol uses.

use minicbor::data::Type;
use minicbor::{Decoder, Encoder, decode};

/// How deeply arrays, maps and tags may be nested. The protocol needs 3 levels.
const MAX_DEPTH: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Item {
    Null,
    Bool(bool),
    Number(u64),
    /// A text string or a byte string. The encoder writes a text string if the bytes are UTF-8.
    Data(Vec<u8>),
    Array(Vec<Item>),
    Map(Vec<(Item, Item)>),
    /// A negative number, a float or the like. Only an unknown option may hold such a value.
    Other,
}

impl From<&str> for Item {
    fn from(text: &str) -> Self {
        Self::Data(text.into())
    }
}

impl Item {
    /// Returns the number at the start of an array, even if the rest of the array is invalid. This
    /// lets the server send an error on the right channel.
    pub fn leading_number(bytes: &[u8]) -> Option<u64> {
        let mut decoder = Decoder::new(bytes);
        let len = decoder.array().ok()?;
        if len == Some(0) {
            return None;
        }
        decoder.u64().ok()
    }

    /// Decodes exactly one item. An error is a text for the sender.
    pub fn decode(bytes: &[u8]) -> Result<Self, String> {
        let mut decoder = Decoder::new(bytes);
        let item = Self::read(&mut decoder, 0).map_err(|error| format!("bad CBOR: {error}"))?;
        if decoder.position() == bytes.len() {
            Ok(item)
        } else {
            Err("bad CBOR: bytes follow its end".into())
        }
    }

    fn read(decoder: &mut Decoder, depth: usize) -> Result<Self, decode::Error> {
        let kind = decoder.datatype()?;
        let nests = matches!(
            kind,
            Type::Array | Type::ArrayIndef | Type::Map | Type::MapIndef | Type::Tag
        );
        if nests && depth == MAX_DEPTH {
            return Err(decode::Error::message(format_args!(
                "it is nested more than {MAX_DEPTH} deep"
            )));
        }
        let read_nested = |decoder: &mut Decoder| Self::read(decoder, depth + 1);
        match kind {
            Type::Null | Type::Undefined => {
                decoder.skip()?;
                Ok(Self::Null)
            }
            Type::Bool => Ok(Self::Bool(decoder.bool()?)),
            Type::U8 | Type::U16 | Type::U32 | Type::U64 => Ok(Self::Number(decoder.u64()?)),
            Type::Bytes | Type::BytesIndef => {
                let parts: Vec<&[u8]> = decoder.bytes_iter()?.collect::<Result<_, _>>()?;
                Ok(Self::Data(parts.concat()))
            }
            Type::String | Type::StringIndef => {
                let text: String = decoder.str_iter()?.collect::<Result<_, _>>()?;
                Ok(Self::Data(text.into()))
            }
            Type::Array | Type::ArrayIndef => {
                let len = decoder.array()?;
                Ok(Self::Array(read_sequence(decoder, len, read_nested)?))
            }
            Type::Map | Type::MapIndef => {
                let len = decoder.map()?;
                let read_pair =
                    |decoder: &mut Decoder| Ok((read_nested(decoder)?, read_nested(decoder)?));
                Ok(Self::Map(read_sequence(decoder, len, read_pair)?))
            }
            Type::Tag => {
                decoder.tag()?;
                read_nested(decoder)
            }
            Type::Break => Err(decode::Error::message("a break ends nothing")),
            _ => {
                decoder.skip()?;
                Ok(Self::Other)
            }
        }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let mut encoder = Encoder::new(&mut *out);
        // Writing to memory cannot fail.
        let _ = match self {
            Self::Null => encoder.null(),
            Self::Other => encoder.i8(-1),
            Self::Bool(truth) => encoder.bool(*truth),
            Self::Number(number) => encoder.u64(*number),
            Self::Data(bytes) => match str::from_utf8(bytes) {
                Ok(text) => encoder.str(text),
                Err(_) => encoder.bytes(bytes),
            },
            Self::Array(items) => encoder.array(items.len() as u64),
            Self::Map(pairs) => encoder.map(pairs.len() as u64),
        };
        match self {
            Self::Array(items) => {
                for item in items {
                    item.encode(out);
                }
            }
            Self::Map(pairs) => {
                for (key, value) in pairs {
                    key.encode(out);
                    value.encode(out);
                }
            }
            _ => {}
        }
    }

    pub fn number<T: TryFrom<u64>>(&self) -> Option<T> {
        if let Self::Number(number) = *self {
            number.try_into().ok()
        } else {
            None
        }
    }

    pub fn data(&self) -> Option<&[u8]> {
        if let Self::Data(bytes) = self {
            Some(bytes)
        } else {
            None
        }
    }

    /// Looks up a member of a map. A null value counts as absent, and the last duplicate key wins.
    pub fn get(&self, name: &str) -> Option<&Self> {
        let Self::Map(pairs) = self else { return None };
        let (_, value) = pairs
            .iter()
            .rfind(|(key, _)| key.data() == Some(name.as_bytes()))?;
        match value {
            Self::Null => None,
            _ => Some(value),
        }
    }
}

/// Reads `len` elements, or elements up to a break code if the length is indefinite (`None`).
///
/// No memory is reserved in advance, because the sender can claim any length.
fn read_sequence<T>(
    decoder: &mut Decoder,
    len: Option<u64>,
    read: impl Fn(&mut Decoder) -> Result<T, decode::Error>,
) -> Result<Vec<T>, decode::Error> {
    let mut items = Vec::new();
    while len != Some(items.len() as u64) {
        if len.is_none() && decoder.datatype()? == Type::Break {
            decoder.set_position(decoder.position() + 1);
            break;
        }
        items.push(read(decoder)?);
    }
    Ok(items)
}
