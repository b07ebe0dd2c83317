//! TRUSTED: which of one person's records are kept.
//!
//! Under both rules the order of the rows makes no difference, and one more row adds at most one kept record and pushes
//! out at most one. A ledger of rows relies on that.

use std::hash::BuildHasher;

use chacha20::ChaCha20Rng;
use foldhash::quality::RandomState;
use rand_core::Rng;

use super::entry::Entry;
use super::memory::extend;
use crate::error::Result;

pub struct Rule {
    pub(super) most: u32,
    /// The most in one cell, and what puts each person's cells in a random order of their own.
    per_cell: Option<(u32, RandomState)>,
}

impl Rule {
    pub fn new(most: u32, per_cell: Option<u32>) -> Self {
        let binding = per_cell.filter(|&per_cell| per_cell < most);
        Self { most, per_cell: binding.map(|per_cell| (per_cell, RandomState::default())) }
    }

    /// Writes what is kept once the `later` records are offered too, and returns the count for the new entry.
    pub(super) fn keep<'a>(
        &self,
        first: &Entry<'a>,
        later: impl Iterator<Item = &'a [u8]>,
        kept: &mut Vec<u8>,
        generator: &mut ChaCha20Rng,
    ) -> Result<u64> {
        kept.clear();
        match &self.per_cell {
            None => self.keep_any(first, later, kept, generator),
            Some((most, order)) => self.keep_by_cell(first, later, *most, order, kept),
        }
    }

    /// A reservoir (Vitter's Algorithm R), so every set of K records is equally likely.
    fn keep_any<'a>(
        &self,
        first: &Entry<'a>,
        later: impl Iterator<Item = &'a [u8]>,
        kept: &mut Vec<u8>,
        generator: &mut ChaCha20Rng,
    ) -> Result<u64> {
        extend(kept, first.records)?;
        let mut seen = first.seen;
        for record in later {
            seen += 1;
            if seen <= self.most.into() {
                extend(kept, record)?;
            } else if let slot = uniform_below(seen, generator)
                && slot < self.most.into()
            {
                kept[slot as usize * record.len()..][..record.len()].copy_from_slice(record);
            }
        }
        Ok(seen)
    }

    /// Takes the person's cells in a random order, and up to L records from each, until there are K.
    ///
    /// The order is fixed for the data set, so what falls beyond the first K can never come back, and need not be held.
    /// Records are kept in that order.
    fn keep_by_cell<'a>(
        &self,
        first: &Entry<'a>,
        later: impl Iterator<Item = &'a [u8]>,
        per_cell: u32,
        order: &RandomState,
        kept: &mut Vec<u8>,
    ) -> Result<u64> {
        let person = order.hash_one(first.key);
        let ranked = |record: &'a [u8]| (order.hash_one((person, record)), record);
        let mut offered = Vec::new();
        later.map(ranked).try_for_each(|record| extend(&mut offered, &[record]))?;
        offered.sort_unstable();

        let width = first.record_bytes;
        let mut rest = first.records;
        for cell in offered.chunk_by(|a, b| a == b) {
            let before = width * count_leading(rest, width, |own| ranked(own) < cell[0]);
            extend(kept, &rest[..before])?;
            rest = &rest[before..];
            let record = cell[0].1;
            let held = rest.chunks_exact(width).take_while(|own| *own == record).count();
            cell.iter().take(per_cell as usize - held).try_for_each(|_| extend(kept, record))?;
        }
        extend(kept, rest)?;
        kept.truncate((self.most as usize).saturating_mul(width));
        Ok((kept.len() / width) as u64)
    }
}

/// How many records come before the first that fails the test, which all later ones fail too.
fn count_leading<'a>(records: &'a [u8], width: usize, passes: impl Fn(&'a [u8]) -> bool) -> usize {
    let mut start = 0;
    let mut end = records.len() / width;
    while start < end {
        let middle = start.midpoint(end);
        if passes(&records[middle * width..][..width]) { start = middle + 1 } else { end = middle }
    }
    start
}

/// Exactly uniform: draws from the last, partial run of `bound` values are rejected.
pub(super) fn uniform_below(bound: u64, generator: &mut ChaCha20Rng) -> u64 {
    loop {
        let draw = generator.next_u64();
        if draw < u64::MAX - u64::MAX % bound {
            return draw % bound;
        }
    }
}
