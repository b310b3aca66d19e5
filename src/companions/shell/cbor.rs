//! CBOR items, of the kinds that the protocol uses.

use minicbor::data::Type;
use minicbor::{Decoder, Encoder, decode};

/// Of arrays, maps and tags within one another. The protocol needs 3.
const MAX_DEPTH: usize = 16;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Item {
    Null,
    Bool(bool),
    Number(u64),
    /// A text string if it is UTF-8, and otherwise a byte string. Either is read.
    Data(Vec<u8>),
    Array(Vec<Item>),
    Map(Vec<(Item, Item)>),
    /// A negative number, a float or the like, which only an unknown option may hold.
    Other,
}

impl From<&str> for Item {
    fn from(text: &str) -> Self {
        Self::Data(text.into())
    }
}

impl Item {
    /// The first item of an array, however broken the rest may be.
    pub fn leading_number(bytes: &[u8]) -> Option<u64> {
        let mut decoder = Decoder::new(bytes);
        decoder.array().ok().filter(|&len| len != Some(0))?;
        decoder.u64().ok()
    }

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
        let inner = |decoder: &mut Decoder| Self::read(decoder, depth + 1);
        Ok(match kind {
            Type::Null | Type::Undefined => decoder.skip().map(|()| Self::Null)?,
            Type::Bool => Self::Bool(decoder.bool()?),
            Type::U8 | Type::U16 | Type::U32 | Type::U64 => Self::Number(decoder.u64()?),
            Type::Bytes | Type::BytesIndef => Self::Data(
                decoder
                    .bytes_iter()?
                    .collect::<Result<Vec<_>, _>>()?
                    .concat(),
            ),
            Type::String | Type::StringIndef => {
                Self::Data(decoder.str_iter()?.collect::<Result<String, _>>()?.into())
            }
            Type::Array | Type::ArrayIndef => {
                let len = decoder.array()?;
                Self::Array(sequence(decoder, len, inner)?)
            }
            Type::Map | Type::MapIndef => {
                let len = decoder.map()?;
                Self::Map(sequence(decoder, len, |decoder| {
                    Ok((inner(decoder)?, inner(decoder)?))
                })?)
            }
            Type::Tag => decoder.tag().and_then(|_| inner(decoder))?,
            Type::Break => return Err(decode::Error::message("a break ends nothing")),
            _ => decoder.skip().map(|()| Self::Other)?,
        })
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
            Self::Array(items) => items.iter().for_each(|item| item.encode(out)),
            Self::Map(pairs) => pairs
                .iter()
                .flat_map(|(key, value)| [key, value])
                .for_each(|it| it.encode(out)),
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

    /// A member of a map. One that is null counts as absent.
    pub fn get(&self, name: &str) -> Option<&Self> {
        let Self::Map(pairs) = self else { return None };
        let (_, value) = pairs
            .iter()
            .rfind(|(key, _)| key.data() == Some(name.as_bytes()))?;
        Some(value).filter(|&value| *value != Self::Null)
    }
}

/// No room is set aside for `len`, which is only the sender's word.
fn sequence<T>(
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
