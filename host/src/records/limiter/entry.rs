//! TRUSTED: a person's kept records as bytes.
//!
//! An entry is the key's length, the key, a count in groups of seven bits, and as many records as that count or the limit
//! allows. A record is each of its bins in the fewest bytes that its axis needs.

use sha2::{Digest, Sha256};

/// A UUID's text still stands for itself.
const LONGEST_KEY: usize = 36;
/// The room that [`short_key`] needs.
pub const DIGEST_KEY: usize = LONGEST_KEY + 1;
/// Few entries of one record are longer.
pub const USUAL_BYTES: usize = 64;

pub struct Entry<'a> {
    pub key: &'a [u8],
    /// How many records these were chosen from.
    pub seen: u64,
    pub records: &'a [u8],
    pub record_bytes: usize,
    /// Of the whole entry.
    pub length: usize,
}

pub struct Layout {
    bin_bytes: Vec<usize>,
    record_bytes: usize,
    most: u64,
}

/// A long key gives way to its SHA-256, padded to a length that no other key has. Nobody can find two that share one.
#[inline]
pub fn short_key<'a>(key: &'a [u8], room: &'a mut [u8; DIGEST_KEY]) -> &'a [u8] {
    if key.len() <= LONGEST_KEY {
        return key;
    }
    room[..32].copy_from_slice(&Sha256::digest(key));
    room
}

/// That of the entry which starts here.
#[inline]
pub fn key(entry: &[u8]) -> &[u8] {
    &entry[1..][..entry[0].into()]
}

impl Entry<'_> {
    #[inline]
    pub fn write(key: &[u8], mut seen: u64, records: &[u8], out: &mut Vec<u8>) {
        out.push(key.len() as u8);
        out.extend_from_slice(key);
        while seen > 0x7F {
            out.push(seen as u8 | 0x80);
            seen >>= 7;
        }
        out.push(seen as u8);
        out.extend_from_slice(records);
    }
}

impl Layout {
    pub fn new(sizes: &[u32], most: u32) -> Self {
        let bytes = |size: &u32| (size - 1).checked_ilog2().unwrap_or(0) as usize / 8 + 1;
        let bin_bytes: Vec<usize> = sizes.iter().map(bytes).collect();
        Self { record_bytes: bin_bytes.iter().sum(), bin_bytes, most: most.into() }
    }

    pub fn axes(&self) -> usize {
        self.bin_bytes.len()
    }

    /// Appends an entry of one record.
    #[inline]
    pub fn write_one(&self, key: &[u8], bins: &[u32], out: &mut Vec<u8>) {
        Entry::write(key, 1, &[], out);
        for (bin, &bytes) in bins.iter().zip(&self.bin_bytes) {
            // A copy of fixed length is much faster than one of just the bytes.
            out.extend_from_slice(&bin.to_le_bytes());
            out.truncate(out.len() - size_of::<u32>() + bytes);
        }
    }

    /// The entry that starts here.
    #[inline]
    pub fn read<'a>(&self, bytes: &'a [u8]) -> Entry<'a> {
        let key = key(bytes);
        let mut length = 1 + key.len();
        let mut seen = 0;
        for shift in (0..u64::BITS).step_by(7) {
            seen |= u64::from(bytes[length] & 0x7F) << shift;
            length += 1;
            if bytes[length - 1] <= 0x7F {
                break;
            }
        }
        let records = &bytes[length..][..seen.min(self.most) as usize * self.record_bytes];
        Entry { key, seen, records, record_bytes: self.record_bytes, length: length + records.len() }
    }

    /// Those of all these entries.
    pub fn records<'a>(&self, mut entries: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let next = move || {
            let entry = (!entries.is_empty()).then(|| self.read(entries))?;
            entries = &entries[entry.length..];
            Some(entry.records.chunks_exact(self.record_bytes))
        };
        std::iter::from_fn(next).flatten()
    }

    /// Appends a record's bins.
    #[inline]
    pub fn unpack(&self, mut record: &[u8], bins: &mut Vec<u32>) {
        for &bytes in &self.bin_bytes {
            let (own, rest) = record.split_at(bytes);
            bins.push(own.iter().rev().fold(0, |bin, &byte| bin << 8 | u32::from(byte)));
            record = rest;
        }
    }
}
