//! The frame around every saved file.

use sha2::{Digest as _, Sha256};

use super::{Reader, Writer, part_mut};
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};

pub(crate) type Digest = [u8; 32];

pub(crate) fn digest(bytes: &[u8]) -> Digest {
    Sha256::digest(bytes).into()
}

/// A saved format: magic, version, length, body, and the SHA-256 of all that.
pub(crate) struct Envelope {
    pub magic: [u8; 8],
    pub wrong_kind: &'static str,
}

impl Envelope {
    const VERSION: u32 = 1;
    pub const HEADER: usize = 20;
    pub const OVERHEAD: usize = Self::HEADER + size_of::<Digest>();

    /// The body, if the file is whole.
    pub fn open<'a>(&self, file: &'a [u8]) -> Result<Reader<'a>> {
        ensure(file.starts_with(&self.magic), Error::new(Status::Damaged, self.wrong_kind))?;
        let (sealed, checksum) = file.split_last_chunk().ok_or(DAMAGED)?;
        let mut reader = Reader(sealed);
        reader.bytes(self.magic.len())?;
        let version = reader.u32()?;
        let newer = Error::new(
            Status::NewerVersion,
            "this was saved by a newer version of geodp: upgrade to read it",
        );
        ensure(version <= Self::VERSION, newer)?;
        ensure(version > 0 && reader.u64()? == file.len() as u64 && digest(sealed) == *checksum, DAMAGED)?;
        Ok(reader)
    }

    /// Where the body goes in a file being written.
    pub fn body(file: &mut [u8]) -> Result<&mut [u8]> {
        let length = file.len().checked_sub(Self::OVERHEAD).ok_or(BUFFER_TOO_SMALL)?;
        part_mut(file, Self::HEADER, length)
    }

    /// Writes the header and the checksum around the body.
    pub fn seal(&self, file: &mut [u8]) -> Result<()> {
        let length = file.len() as u64;
        let (sealed, checksum) = file.split_last_chunk_mut().ok_or(BUFFER_TOO_SMALL)?;
        let mut header = Writer(sealed);
        header.put(&self.magic)?;
        header.put(&Self::VERSION.to_le_bytes())?;
        header.put(&length.to_le_bytes())?;
        *checksum = digest(sealed);
        Ok(())
    }
}
