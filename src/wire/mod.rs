//! Envelopes, byte codecs and records in flash. They are trusted, because measuring reads plans through them.
#![deny(clippy::indexing_slicing, clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod digest;
mod envelope;
mod fields;
mod flash;
mod floats;
mod item_writer;
mod items;
mod public;
mod word;

pub(crate) use digest::{Digest, compress_into, crc32c, digest, digest_into};
pub(crate) use envelope::{Envelope, Version, checksums_agree};
pub(crate) use fields::{Indices, Reader, Writer, part, part_mut};
pub use flash::Flash;
pub(crate) use flash::{Block, Ring};
pub(crate) use floats::Floats;
pub(crate) use item_writer::ItemWriter;
pub(crate) use items::{Id, Items};
pub(crate) use public::declare_public;
pub(crate) use word::{Word, copy_word, load};
