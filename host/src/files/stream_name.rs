//! TRUSTED: the random name under which a ledger knows a stream. In the state's file it follows the core's bytes.

use sha2::{Digest, Sha256};

use crate::error::{Error, Result};

const RANDOM: usize = 8;
/// With a check. The file for one count then stays within 256 bytes.
const SAVED: usize = RANDOM + 3;
/// Where a saved file states its own length.
const LENGTH: std::ops::Range<usize> = 12..20;

#[derive(Clone, Copy)]
pub struct StreamName([u8; RANDOM]);

impl StreamName {
    pub fn random() -> Result<Self> {
        let mut bytes = [0; RANDOM];
        getrandom::fill(&mut bytes).map_err(Error::no_entropy)?;
        Ok(Self(bytes))
    }

    /// That of its entry in the ledger.
    pub fn tag(self) -> String {
        self.0.iter().fold("stream-".to_owned(), |tag, byte| format!("{tag}{byte:02x}"))
    }

    pub fn to_bytes(self) -> [u8; SAVED] {
        let mut saved = [0; SAVED];
        let (random, check) = saved.split_at_mut(RANDOM);
        random.copy_from_slice(&self.0);
        check.copy_from_slice(&Sha256::digest(self.0)[..check.len()]);
        saved
    }

    /// Anything else that follows a state stays, and the core then refuses it as damaged.
    pub fn split_off(file: &mut Vec<u8>) -> Option<Self> {
        let (state, saved) = file.split_last_chunk::<SAVED>()?;
        let name = Self(*saved.first_chunk()?);
        let length = state.len();
        if *state.get(LENGTH)? != (length as u64).to_le_bytes() || name.to_bytes() != *saved {
            return None;
        }
        file.truncate(length);
        Some(name)
    }
}
