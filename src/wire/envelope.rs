//! The frame around every saved file.

use super::{Digest, Reader, Writer, declare_public, digest, digest_into, part_mut};
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, NEWER, Result, ensure};

/// The layout of one format. A new kind of item or a new code needs no new version, since readers know it as newer.
#[derive(Clone, Copy)]
pub(crate) struct Version(u32);

impl Version {
    pub const FIRST: Self = Self(1);
    pub const SECOND: Self = Self(2);

    /// Of a file that has been opened.
    pub fn is_first(file: &[u8]) -> bool {
        file.get(8) == Some(&1)
    }
}

/// A saved format: magic, version, length, body, and the SHA-256 of all that.
pub(crate) struct Envelope {
    pub magic: [u8; 8],
    /// The highest version that can be read. Each format counts its own.
    pub newest: Version,
    pub wrong_kind: Error,
}

impl Envelope {
    pub const HEADER: usize = 20;
    pub const OVERHEAD: usize = Self::HEADER + size_of::<Digest>();

    /// The body, if the file is whole.
    pub fn open<'a>(&self, file: &'a [u8]) -> Result<Reader<'a>> {
        ensure(file.starts_with(&self.magic), self.wrong_kind)?;
        let (sealed, checksum) = file.split_last_chunk().ok_or(DAMAGED)?;
        let mut reader = Reader(sealed);
        reader.bytes(self.magic.len())?;
        let version = reader.u32()?;
        ensure(version <= self.newest.0, NEWER)?;
        ensure(version > 0 && reader.u64()? == file.len() as u64 && is_whole(sealed, checksum), DAMAGED)?;
        Ok(reader)
    }

    /// Where the body goes in a file being written.
    pub fn body(file: &mut [u8]) -> Result<&mut [u8]> {
        let length = file.len().checked_sub(Self::OVERHEAD).ok_or(BUFFER_TOO_SMALL)?;
        part_mut(file, Self::HEADER, length)
    }

    /// Writes the header and the checksum around the body.
    ///
    /// `version` is the lowest whose layout holds the body, and not the newest, so that old readers keep what they can.
    pub fn seal(&self, file: &mut [u8], version: Version) -> Result<()> {
        let length = file.len() as u64;
        let (sealed, checksum) = file.split_last_chunk_mut().ok_or(BUFFER_TOO_SMALL)?;
        let mut header = Writer(sealed);
        header.put(&self.magic)?;
        header.put(&version.0.to_le_bytes())?;
        header.u64(length)?;
        digest_into(sealed, checksum);
        Ok(())
    }
}

fn is_whole(sealed: &[u8], checksum: &Digest) -> bool {
    checksums_agree(&digest(sealed), checksum)
}

/// Compares every byte. Stopping at a difference would let someone who can alter a tally's checksum time the true one.
pub(crate) fn checksums_agree<const N: usize>(ours: &[u8; N], theirs: &[u8; N]) -> bool {
    let differences = ours.iter().zip(theirs).fold(0, |bits, (ours, theirs)| bits | ours ^ theirs);
    let mut verdict = [u8::from(differences == 0)];
    // A file is whole whatever it holds, unless something has damaged it.
    declare_public(&mut verdict);
    verdict != [0]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Status;

    #[test]
    fn a_format_reads_up_to_its_own_newest_version_and_writes_the_one_asked_for() {
        let status = |newest, written| {
            let format = Envelope { magic: *b"GEODPTST", newest: Version(newest), wrong_kind: DAMAGED };
            let mut file = [0; Envelope::OVERHEAD];
            assert_eq!(format.seal(&mut file, Version(written)), Ok(()));
            assert_eq!(file.get(8), Some(&(written as u8)));
            format.open(&file).err().map(|error| error.status())
        };
        assert_eq!([status(2, 1), status(2, 2)], [None, None]);
        assert_eq!([status(1, 2), status(2, 3)], [Some(Status::NewerVersion); 2]);
        assert_eq!(status(2, 0), Some(Status::Damaged));
    }
}
