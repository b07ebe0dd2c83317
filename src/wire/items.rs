//! Lists of numbered items, which is what a strategy, a recipe and a workload are made of.

use core::ops::Range;

use super::{Indices, Reader, Writer};
use crate::error::{DAMAGED, NEWER, Result, ensure};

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
        let ends = Indices(ends.as_chunks().0);
        ensure(ends.iter().next_back().unwrap_or(0) == heap.len(), DAMAGED).map(|()| Self { heap, ends })
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// The bytes that [`Self::write`] puts.
    pub fn size(&self) -> usize {
        self.heap.len() + 4 * self.len() + 4
    }

    /// Puts the bytes that it was opened from.
    pub fn write(&self, fields: &mut Writer) -> Result<()> {
        fields.put(self.heap)?;
        fields.put(self.ends.0.as_flattened())?;
        fields.index(self.len())
    }

    fn span(&self, id: Id) -> Result<Range<usize>> {
        Ok(if id == 0 { 0 } else { self.ends.get(id - 1)? }..self.ends.get(id)?)
    }

    pub fn get(&self, id: Id) -> Result<Reader<'a>> {
        self.heap.get(self.span(id)?).map(Reader).ok_or(DAMAGED)
    }

    /// The fields of an item in a finished list, after its kind, to be written again.
    pub fn fields_mut(list: &mut [u8], id: Id) -> Result<&mut [u8]> {
        let span = Items::open(list)?.span(id)?;
        list.get_mut(span).and_then(|item| item.get_mut(1..)).ok_or(DAMAGED)
    }

    /// Refuses a list with a kind of item past `last`. Ask this first: such a list may break any other rule.
    pub fn check_kinds(&self, last: u8) -> Result<()> {
        (0..self.len()).try_for_each(|id| ensure(self.get(id)?.u8()? <= last, NEWER))
    }

    /// The rest of an item whose first byte must be `kind`.
    pub fn of_kind(&self, id: Id, kind: u8) -> Result<Reader<'a>> {
        let mut item = self.get(id)?;
        ensure(item.u8()? == kind, DAMAGED).map(|()| item)
    }

    /// The numbers of the items of one kind.
    pub fn ids(self, kind: u8) -> impl Iterator<Item = Id> + Clone + 'a {
        (0..self.len()).filter(move |&id| self.of_kind(id, kind).is_ok())
    }
}
