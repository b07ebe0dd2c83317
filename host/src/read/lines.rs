//! Writes typed rows as delimited text, in the form that the options say text has.

use std::io;

use crate::error::Result;
use crate::limits::{NUMBERS_BYTES, RECORD_BYTES};
use crate::records::Value;
use crate::text::unpack::{check_expansion, over_limit};
use crate::text::{Decimal, Delimiter, Format, decode};

pub(super) struct Lines {
    pub text: Vec<u8>,
    pub spelling: Spelling,
    /// The size of the file that they come from.
    packed: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Spelling {
    delimiter: u8,
    decimal_mark: &'static str,
}

impl Lines {
    pub fn new(format: &Format, packed: u64) -> Self {
        let is_comma = format.decimal == Some(Decimal::Comma);
        let delimiter = match format.delimiter {
            Some(Delimiter::Byte(byte)) => byte,
            None if !is_comma => b',',
            _ => b'\t',
        };
        let decimal_mark =
            if is_comma || (format.decimal.is_none() && delimiter == b';') { "," } else { "." };
        Self { text: Vec::new(), spelling: Spelling { delimiter, decimal_mark }, packed }
    }

    /// Adds one line, of fields that [`Spelling::of`] gave.
    pub fn write(&mut self, fields: &mut dyn Iterator<Item = String>) -> Result<()> {
        let start = self.text.len();
        for (place, field) in fields.enumerate() {
            // Cells can share one long string. No header or row of numbers is this long.
            if self.text.len() - start > RECORD_BYTES {
                break;
            }
            self.text.try_reserve(field.len() + 2).map_err(io::Error::from)?;
            self.text.extend((place > 0).then_some(self.spelling.delimiter));
            self.text.extend_from_slice(field.as_bytes());
        }
        self.text.try_reserve(1).map_err(io::Error::from)?;
        self.text.push(b'\n');
        if self.text.len() as u64 > NUMBERS_BYTES {
            let cause = format!("as text, the file is over the limit of {} MiB", NUMBERS_BYTES >> 20);
            return Err(over_limit(cause, "save it as .npy"));
        }
        check_expansion(self.packed, self.text.len() as u64, "check that it is the right file")
    }
}

impl Spelling {
    /// A value as one field. Its own line breaks become spaces.
    pub fn of(self, value: Value) -> String {
        let field = match value {
            Value::Double(number) => number.to_string().replace('.', self.decimal_mark),
            Value::Single(number) => number.to_string().replace('.', self.decimal_mark),
            // Labels that differ in their spaces are different groups.
            Value::Text(text) => decode::to_str(text).replace(['\r', '\n'], " "),
            other => other.text().replace(['\r', '\n'], " "),
        };
        let is_plain = field.bytes().all(|byte| byte != self.delimiter && !b"\",;|\t ".contains(&byte));
        if is_plain { field } else { format!("\"{}\"", field.replace('"', "\"\"")) }
    }
}
