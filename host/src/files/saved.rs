//! Plans, tallies and measurements on disk.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use geodp::Packed;

use crate::error::{InFile, Result};
use crate::text::decode;

/// How plans, tallies and whole measurements all begin.
const MAGIC: &[u8] = b"GEODP";
/// For single reports, and for a stream.
const PREPARED_MAGICS: [&[u8]; 2] = [b"GEODPPRP", b"GEODPPST"];
pub const MEASUREMENT_MAGIC: &[u8] = b"GEODPMSR";
const STATE_MAGIC: &[u8] = b"GEODPSTR";
const SECRET_KEY_MAGIC: &[u8] = b"GEODPKEY";
const PUBLIC_KEY_MAGIC: &[u8] = b"GEODPPUB";
pub const SUM_MAGIC: &[u8] = b"GEODPSRV";
pub const LEDGER_MAGIC: &[u8] = b"GEODPLDG";
/// Twice the largest tally or measurement.
const SAVED_BYTES: u64 = 4 << 30;

/// Whether a file begins as a plan, a tally or a measurement does. A pipe is not looked at, as that would drain it.
pub fn is_saved(path: &Path) -> bool {
    starts_with(path, MAGIC)
}

pub(super) fn is_ledger(path: &Path) -> bool {
    starts_with(path, LEDGER_MAGIC)
}

pub fn is_state(path: &Path) -> bool {
    starts_with(path, STATE_MAGIC)
}

pub fn is_measurement(path: &Path) -> bool {
    starts_with(path, MEASUREMENT_MAGIC)
}

pub fn is_server_sum(path: &Path) -> bool {
    starts_with(path, SUM_MAGIC)
}

pub fn is_secret_key(path: &Path) -> bool {
    starts_with(path, SECRET_KEY_MAGIC)
}

pub fn is_public_key(path: &Path) -> bool {
    starts_with(path, PUBLIC_KEY_MAGIC)
}

pub fn starts_with(path: &Path, magic: &[u8]) -> bool {
    let mut start = vec![0; magic.len()];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == magic
}

pub fn is_prepared(saved: &[u8]) -> bool {
    PREPARED_MAGICS.iter().any(|magic| saved.starts_with(magic))
}

/// The bytes of a plan, a tally or a measurement. Of any other file, only enough to refuse it.
pub fn read_saved(path: &Path) -> Result<Vec<u8>> {
    let read = || -> Result<Vec<u8>> {
        let mut file = decode::open(path)?;
        let mut bytes = Vec::new();
        file.by_ref().take(4096).read_to_end(&mut bytes)?;
        let length = path.metadata().map_or(0, |metadata| metadata.len());
        if (bytes.starts_with(MAGIC) || Packed::is_packed(&bytes)) && length <= SAVED_BYTES {
            bytes.try_reserve_exact(length as usize).map_err(std::io::Error::from)?;
            file.take(SAVED_BYTES).read_to_end(&mut bytes)?;
        }
        Ok(bytes)
    };
    read().in_file(path)
}
