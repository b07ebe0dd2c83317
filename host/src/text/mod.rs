//! The text layer under every reader: encodings, rows and fields, numbers, names.

mod blocks;
pub(crate) mod decode;
mod format;
pub(crate) mod names;
pub(crate) mod number;
mod quotes;
pub(crate) mod split;
pub(crate) mod unpack;

pub use format::{BlankRows, Decimal, Delimiter, Encoding, Escape, Format};
