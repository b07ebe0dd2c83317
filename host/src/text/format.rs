//! What a user can state about a text file, where the file alone leaves doubt.

use std::str::FromStr;

use crate::error::{Error, Result};

/// How text files are written. Whatever is `None` is worked out from the file.
#[derive(Clone, Debug, Default)]
pub struct Format {
    /// `--delimiter`: what stands between fields.
    pub delimiter: Option<Delimiter>,
    /// `--decimal`: the decimal mark. The other mark then groups thousands.
    pub decimal: Option<Decimal>,
    /// `--encoding`: the character set. A byte-order mark overrules it.
    pub encoding: Option<Encoding>,
    /// `--escape`: how a quote is written inside a quoted value.
    pub escape: Option<Escape>,
    /// `--header`: whether the first row names the columns.
    pub header: Option<bool>,
    /// `--row-labels`: whether the first column of a matrix or of counts names the rows.
    pub row_labels: Option<bool>,
    /// `--skip-rows`: lines to pass over at the top of the file.
    pub skip_rows: usize,
    /// `--sheet`: which sheet of a workbook.
    pub sheet: Option<String>,
    /// `--blank-rows`: whether a row of nothing but blank fields is a record.
    pub blank_rows: Option<BlankRows>,
    /// Whether a file of no records may leave out its header, as a stream's step may.
    pub may_be_empty: bool,
}

/// What a row of nothing but blank fields is, in text or a workbook.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlankRows {
    /// A record, as it is in a frame.
    Count,
    /// Padding, as spreadsheets leave it.
    Skip,
}

/// What stands between fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delimiter {
    /// One ASCII character.
    Byte(u8),
    /// Any run of spaces and tabs.
    Whitespace,
    /// Nothing: each row is one field.
    None,
}

impl Delimiter {
    pub(crate) const COMMA: Self = Self::Byte(b',');
    pub(crate) const SEMICOLON: Self = Self::Byte(b';');
    /// Those that need no flag. A comma also occurs inside numbers, so it loses ties to the rarer ones.
    pub(crate) const USUAL: [Self; 5] =
        [Self::Byte(b'\t'), Self::SEMICOLON, Self::Byte(b'|'), Self::COMMA, Self::Whitespace];
}

impl FromStr for Delimiter {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match (text.to_ascii_lowercase().as_bytes(), text.as_bytes()) {
            (b"tab" | b"\\t" | b"\t", _) => Ok(Self::Byte(b'\t')),
            (b"comma", _) => Ok(Self::COMMA),
            (b"semicolon", _) => Ok(Self::SEMICOLON),
            (b"space" | b"whitespace" | b" ", _) => Ok(Self::Whitespace),
            (b"none", _) => Ok(Self::None),
            (_, &[byte]) if !byte.is_ascii_alphanumeric() && !b"\"\r\n".contains(&byte) => {
                Ok(Self::Byte(byte))
            }
            _ => {
                Err(Error::input("unknown delimiter")
                    .with_fix("use one punctuation mark, tab, space or none"))
            }
        }
    }
}

/// How a quote is written inside a quoted value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Escape {
    /// `""`, as RFC 4180 has it.
    #[default]
    Double,
    /// `\"`, as Spark writes it.
    Backslash,
}

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

impl FromStr for Decimal {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.to_ascii_lowercase().as_str() {
            "." | "point" | "dot" => Ok(Self::Point),
            "," | "comma" => Ok(Self::Comma),
            _ => Err(Error::input("unknown decimal mark").with_fix("use point or comma")),
        }
    }
}

/// A character set, parsed from any name that web browsers know it by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(pub(crate) &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let encoding = [text.to_owned(), text.replace('-', ""), text.replace('_', "-")]
            .iter()
            .find_map(|name| encoding_rs::Encoding::for_label_no_replacement(name.as_bytes()))
            .ok_or_else(|| {
                Error::input("unknown encoding")
                    .with_fix("use a name such as utf-8, utf-16le or windows-1252")
            })?;
        if encoding == encoding_rs::ISO_2022_JP {
            return Err(Error::input("in this encoding, one record can change how later ones are read")
                .with_fix("convert the file to UTF-8"));
        }
        Ok(Self(encoding))
    }
}
