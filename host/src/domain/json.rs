//! JSON as people edit it, without serde_json's habit of letting a repeated key replace the first.

use std::fmt;
use std::path::Path;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use crate::error::{Error, Result, quoted};
use crate::limits;
use crate::text::{Format, decode, names};

/// The text of a JSON file.
pub(crate) fn read(path: &Path, format: &Format) -> Result<String> {
    let raw = decode::read_all(path, limits::DOMAIN_BYTES)?;
    // `--encoding` is meant for the data, and JSON is nearly always in Unicode.
    let unaided = decode::whole(raw.clone(), &Format::default())?;
    let text = if str::from_utf8(&unaided).is_ok() { unaided } else { decode::whole(raw, format)? };
    Ok(decode::to_str(&text).into_owned())
}

/// Parses JSON, with comments and trailing commas allowed. serde_json limits nesting to 128 levels.
pub(crate) fn parse(text: &str, example: &str) -> Result<Value> {
    let plain = without_comments_and_trailing_commas(if names::trim(text).is_empty() { "{}" } else { text });
    let read = || serde_json::from_slice::<UniqueKeys>(&plain).and_then(|_| serde_json::from_slice(&plain));
    read().map_err(|error| {
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
        let fault = if error.is_data() {
            Error::input(cause).with_fix("remove or rename one")
        } else {
            Error::input(format!("this is not JSON ({cause})"))
                .with_fix(format!("{example}, with straight double quotes"))
        };
        fault.at_line(error.line() as u64).in_column(error.column())
    })
}

/// Blanks them out, so that every other byte keeps its line and column.
fn without_comments_and_trailing_commas(text: &str) -> Vec<u8> {
    let mut bytes = text.as_bytes().to_vec();
    let mut at = 0;
    let mut last_comma = None;
    while at < bytes.len() {
        let rest = &text.as_bytes()[at..];
        let blank = match rest {
            [b'/', b'/', ..] | [b'#', ..] => memchr::memchr2(b'\n', b'\r', rest).unwrap_or(rest.len()),
            [b'/', b'*', inside @ ..] => memchr::memmem::find(inside, b"*/").map_or(0, |end| end + 4),
            // A no-break space, as in text copied from a web page.
            [0xC2, 0xA0, ..] => 2,
            [b' ' | b'\t' | b'\r' | b'\n', ..] => 1,
            _ => 0,
        };
        if blank > 0 {
            bytes[at..at + blank].iter_mut().filter(|byte| **byte != b'\n').for_each(|byte| *byte = b' ');
            at += blank;
            continue;
        }
        if let (Some(comma), b']' | b'}') = (last_comma, rest[0]) {
            bytes[comma] = b' ';
        }
        last_comma = (rest[0] == b',').then_some(at);
        at += 1;
        if rest[0] == b'"' {
            while at < bytes.len() && bytes[at] != b'"' {
                at += if bytes[at] == b'\\' { 2 } else { 1 };
            }
            at += 1;
        }
    }
    bytes
}

/// Any JSON value in which no object has a key twice.
struct UniqueKeys;

impl<'de> Deserialize<'de> for UniqueKeys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_any(Self)
    }
}

macro_rules! accept {
    ($($visit:ident($($value:ty)?)),*) => {$(
        fn $visit<E>(self $(, _: $value)?) -> std::result::Result<Self, E> {
            Ok(self)
        }
    )*};
}

impl<'de> Visitor<'de> for UniqueKeys {
    type Value = Self;

    accept!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> std::result::Result<Self, A::Error> {
        while items.next_element::<Self>()?.is_some() {}
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> std::result::Result<Self, A::Error> {
        let mut seen = std::collections::HashSet::new();
        while let Some(key) = entries.next_key::<String>()? {
            if !seen.insert(names::trim(&key).to_owned()) {
                return Err(de::Error::custom(format!("the key {} appears twice", quoted(&key))));
            }
            entries.next_value::<Self>()?;
        }
        Ok(self)
    }
}
