//! TRUSTED: the start of a ledger's file. It fits in one sector, so a disk writes all of it or none.

use std::io::Read;

use geodp::Ledger;
use sha2::{Digest, Sha256};

use super::{damaged, read_all};
use crate::error::{Error, ErrorKind, Result};
use crate::files::LEDGER_MAGIC;

const VERSION: u32 = 1;

pub struct Header {
    /// Of the header and the entries.
    pub length: u64,
    pub ledger: Ledger,
    pub entries_hash: [u8; 32],
}

impl Header {
    pub const SIZE: u64 = 8 + 4 + 8 + Ledger::SAVED_SIZE as u64 + 32 + 32;

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = LEDGER_MAGIC.to_vec();
        bytes.extend(VERSION.to_le_bytes());
        bytes.extend(self.length.to_le_bytes());
        bytes.extend(self.ledger.to_bytes());
        bytes.extend(self.entries_hash);
        bytes.extend(Sha256::digest(&bytes));
        bytes
    }

    pub fn read(source: &mut impl Read) -> Result<Self> {
        let mut bytes = Vec::new();
        source.take(Self::SIZE).read_to_end(&mut bytes)?;
        let Some(mut fields) = bytes.strip_prefix(LEDGER_MAGIC) else {
            let fix = "check the path; if it is right, restore a copy that has every release";
            return Err(Error::new(ErrorKind::Format, "this is not a ledger, or it is damaged").with_fix(fix));
        };
        if u32::from_le_bytes(field(&mut fields)?) > VERSION {
            let cause = "this ledger is from a newer version of geodp, or is damaged";
            return Err(Error::new(ErrorKind::Format, cause).with_fix("upgrade to use it"));
        }
        let header = Self {
            length: u64::from_le_bytes(field(&mut fields)?),
            ledger: Ledger::from_bytes(&field(&mut fields)?),
            entries_hash: field(&mut fields)?,
        };
        if header.to_bytes() != bytes || header.length < Self::SIZE {
            return Err(damaged());
        }
        Ok(header)
    }
}

pub fn field<const N: usize>(source: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    read_all(source, &mut bytes).map(|()| bytes)
}
