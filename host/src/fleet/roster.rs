//! TRUSTED: the devices that a server has seen in one period, each with its first sharing.

use std::hash::BuildHasher;

use foldhash::quality::RandomState;
use geodp::SecretShare;

use super::slots::Slots;
use crate::error::{Error, ErrorKind, Result};

/// One sharing by one device. It is public, and the same in both of a report's shares.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Id<'a> {
    pub tag: &'a [u8],
    pub nonce: [u8; 8],
}

impl<'a> Id<'a> {
    pub fn of(share: &SecretShare<'a>) -> Self {
        Self { tag: share.tag(), nonce: share.nonce() }
    }
}

/// Beside a tag's length, which is at most 32.
const COUNTS: u8 = 0x80;

/// A million devices take their tags and 35 MB.
#[derive(Default)]
pub struct Roster {
    /// For each device in turn: its tag's length with [`COUNTS`], its nonce, and its tag.
    entries: Vec<u8>,
    /// For each entry: its tag's key, and in the low half where it starts.
    starts: Slots,
    hasher: RandomState,
}

impl Roster {
    /// The high half of a tag's hash, and never zero.
    fn key(&self, tag: &[u8]) -> u64 {
        (self.hasher.hash_one(tag) | 1 << 32) >> 32 << 32
    }

    /// The nonce that a device was first seen with.
    pub fn nonce_of(&self, tag: &[u8]) -> Option<[u8; 8]> {
        let key = self.key(tag);
        let starts = self.starts.near(key).filter_map(|slot| u32::try_from(slot ^ key).ok());
        starts
            .map(|start| entry_at(&self.entries, start as usize).0)
            .find(|id| id.tag == tag)
            .map(|id| id.nonce)
    }

    /// Makes a coming look-up quick.
    pub fn fetch(&self, tag: &[u8]) {
        self.starts.fetch(self.key(tag));
    }

    /// Refuses if entries of this many more bytes could not be added.
    pub fn check_room(&self, bytes: usize) -> Result<()> {
        u32::try_from(self.entries.len() + bytes).map(drop).map_err(|_| {
            Error::new(ErrorKind::TooLarge, "one sum holds about 100 million devices, and these are more")
                .with_fix("split the fleet, and release each part")
        })
    }

    pub fn bytes(&self) -> usize {
        self.entries.len()
    }

    pub fn size_of(id: Id) -> usize {
        1 + id.nonce.len() + id.tag.len()
    }

    /// Adds a device that has not been seen, and that there is room for.
    pub fn insert(&mut self, id: Id, counts: bool) {
        self.starts.insert(self.key(id.tag) | self.entries.len() as u64);
        self.entries.push(id.tag.len() as u8 | if counts { COUNTS } else { 0 });
        self.entries.extend_from_slice(&id.nonce);
        self.entries.extend_from_slice(id.tag);
    }

    /// How many devices have been seen, whether or not they count.
    pub fn seen(&self) -> u64 {
        self.starts.filled() as u64
    }

    /// Stands for the set of reports that count, as in a half.
    pub fn report_set(&self) -> u64 {
        self.counted().fold(0, |sum, id| sum.wrapping_add(u64::from_le_bytes(id.nonce)))
    }

    /// The reports that count, in the order that they came.
    pub fn counted(&self) -> impl Iterator<Item = Id<'_>> {
        let mut start = 0;
        let each = std::iter::from_fn(move || {
            (start < self.entries.len())
                .then(|| entry_at(&self.entries, start))
                .inspect(|&(id, _)| start += Self::size_of(id))
        });
        each.filter_map(|(id, counts)| counts.then_some(id))
    }
}

/// With whether it counts.
fn entry_at(entries: &[u8], start: usize) -> (Id<'_>, bool) {
    let (&[first, nonce @ ..], rest) = entries[start..].split_first_chunk::<9>().expect("entries are whole");
    (Id { tag: &rest[..usize::from(first & !COUNTS)], nonce }, first & COUNTS != 0)
}
