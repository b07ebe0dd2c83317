//! Lists of numbered items, which is what a strategy, a recipe and a workload are made of.

use super::{Indices, Reader};
use crate::error::{DAMAGED, Result, ensure};

/// An item's number in its list.
pub(crate) type Id = usize;

/// Numbered items: their bytes end to end, then where each ends, then how many there are.
#[derive(Clone, Copy)]
pub(crate) struct Items<'a> {
    heap: &'a [u8],
    ends: Indices<'a>,
}

impl<'a> Items<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let (rest, count) = bytes.split_last_chunk().ok_or(DAMAGED)?;
        let directory = (u32::from_le_bytes(*count) as usize).checked_mul(4).ok_or(DAMAGED)?;
        let (heap, ends) =
            rest.len().checked_sub(directory).and_then(|heap| rest.split_at_checked(heap)).ok_or(DAMAGED)?;
        Ok(Self { heap, ends: Indices(ends.as_chunks().0) })
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn get(&self, id: usize) -> Result<Reader<'a>> {
        let start = if id == 0 { 0 } else { self.ends.get(id - 1)? };
        self.heap.get(start..self.ends.get(id)?).map(Reader).ok_or(DAMAGED)
    }

    /// The rest of an item whose first byte must be `kind`.
    pub fn of_kind(&self, id: usize, kind: u8) -> Result<Reader<'a>> {
        let mut item = self.get(id)?;
        ensure(item.u8()? == kind, DAMAGED).map(|()| item)
    }

    /// The numbers of the items of one kind.
    pub fn ids(self, kind: u8) -> impl Iterator<Item = usize> + Clone + 'a {
        (0..self.len()).filter(move |&id| self.of_kind(id, kind).is_ok())
    }
}
