//! One record in a ring of flash pages. After a loss of power it is the last one stored, or the one being stored.
//!
//! A record is blocks: a header, the caller's head, the contents, and a checksum of them all, twice. Storing writes it to
//! the next page, reads it back, and then erases the old one. It succeeds only once no other page holds a whole record, so
//! later damage leaves none at all, and can never bring back an older one. Opening ensures the same.
//!
//! Cells whose programming was cut short may read rightly once and wrongly later. A second checksum that reads rightly shows
//! that the rest was finished. Where two records are whole, nobody has yet acted on the newer, so either may be kept: the
//! newer if it was finished, and else the older. Opening erases every other page that is not blank, since what a cut left
//! half written or half erased may hold counts, or read as whole another day.
//!
//! What is inlined here and in the journal is chosen for a device's flash, which the firmware tests measure.

use super::crc32c;
use super::envelope::checksums_agree;
use crate::error::{Error, NEWER, Result, Status, ensure};

/// Pages of storage that outlast a loss of power. Each call returns false if it failed.
///
/// Blocks lie at multiples of 32 bytes in flash, and of 4 in memory. Each is programmed at most once between erasures, in
/// rising order within its page. Erased pages are read too. Power may fail in the middle of any call, but a call that has
/// returned must be permanent.
pub trait Flash {
    /// Two or more. The wear is spread over them all.
    fn pages(&self) -> u32;
    /// The bytes in each.
    fn page_size(&self) -> u32;
    /// Reads the block that starts `offset` bytes into a page.
    fn read(&mut self, page: u32, offset: u32, block: &mut [u8; 32]) -> bool;
    /// Writes such a block.
    fn program(&mut self, page: u32, offset: u32, block: &[u8; 32]) -> bool;
    /// Gives every byte of a page one value, such as 255.
    fn erase(&mut self, page: u32) -> bool;
}

/// Aligned, since drivers move words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(align(4))]
pub(crate) struct Block(pub [u8; BLOCK]);

impl Block {
    /// Padded with zeros.
    #[inline(never)]
    pub fn of(bytes: &[u8]) -> Self {
        Self(core::array::from_fn(|place| bytes.get(place).copied().unwrap_or_default()))
    }
}

const BLOCK: usize = 32;
/// The blocks before the contents, and those after them.
const LEADING: usize = 2;
const TRAILING: usize = 2;
const MAGIC: [[u8; 4]; 2] = [*b"GEOD", *b"PJRN"];
const VERSION: u32 = 1;

const FAILED: Error = Error::new(
    Status::Storage,
    "the flash failed or has worn out: open the journal again, or replace the part",
);
const NO_RECORD: Error = Error::new(
    Status::Damaged,
    "the flash holds no whole journal: create one on a new device; on a used one, what it has spent is lost",
);
const NOT_BLANK: Error = Error::new(
    Status::InvalidArgument,
    "the flash is not blank, so it may hold a ledger: open the journal, or erase every page to forget what was spent",
);
const TOO_LONG: Error =
    Error::new(Status::BufferTooSmall, "this may not fit in a page of the journal: give it larger pages");

#[derive(Clone, Copy, Default)]
struct Record {
    page: u32,
    /// One more than that of the record before.
    sequence: u32,
    length: usize,
}

impl Record {
    /// The block that holds the first checksum.
    #[expect(clippy::manual_div_ceil, reason = "a length fits in a page, and this takes less code")]
    fn end(&self) -> usize {
        LEADING + (self.length + BLOCK - 1) / BLOCK
    }
}

/// Goes through a page's blocks in turn. It remembers a failure, and programs nothing after one.
#[derive(Default)]
struct Cursor {
    block: Block,
    page: u32,
    offset: u32,
    has_failed: bool,
}

impl Cursor {
    #[inline(never)]
    fn on(page: u32) -> Self {
        Self { page, ..Self::default() }
    }

    #[inline(never)]
    fn read(&mut self, flash: &mut impl Flash) {
        self.has_failed |= !flash.read(self.page, self.offset, &mut self.block.0);
        self.offset = self.offset.wrapping_add(BLOCK as u32);
    }

    fn has_read(&self, block: &Block) -> bool {
        !self.has_failed && checksums_agree(&self.block.0, &block.0)
    }

    #[inline(never)]
    fn program(&mut self, flash: &mut impl Flash) {
        self.has_failed = self.has_failed || !flash.program(self.page, self.offset, &self.block.0);
        self.offset = self.offset.wrapping_add(BLOCK as u32);
    }
}

/// What a page holds, from worst to best.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Found {
    Nothing,
    Unreadable,
    Whole,
    Finished,
    Newer,
}

pub(crate) struct Ring<F> {
    flash: F,
    head: Block,
    record: Record,
    /// How many of the pages ahead must be erased before use. An erasure that was cut short, or failed, can look complete.
    doubtful: u32,
    /// One while a record is being stored, and after that fails: then only opening can tell which record counts. As a `bool`
    /// it would make every move of a ring longer.
    unfinished: u32,
}

impl<F: Flash> Ring<F> {
    /// Of no use until it is started.
    pub fn new(flash: F, head: Block) -> Self {
        Self { doubtful: 0, flash, head, record: Record::default(), unfinished: 0 }
    }

    /// A new ring stores its head, on flash that is blank. An old one finds its record and erases all else; if there is no
    /// record, it changes nothing.
    pub fn start(&mut self, is_new: bool) -> Result<()> {
        let pages = self.flash.pages();
        let shape =
            Error::new(Status::InvalidArgument, "a journal needs two pages or more, of 128 bytes or more");
        ensure(pages >= 2 && self.blocks() >= LEADING + TRAILING, shape)?;
        self.doubtful = pages - 1;
        if !is_new {
            self.find()?;
        }
        for page in 0..pages {
            let is_blank = self.is_blank(page);
            if is_new {
                ensure(is_blank.ok_or(FAILED)?, NOT_BLANK)?;
            } else if page != self.record.page && is_blank != Some(true) {
                self.retire(page)?;
            }
        }
        if is_new { self.replace(&[]) } else { Ok(()) }
    }

    fn find(&mut self) -> Result<()> {
        let mut best = Found::Nothing;
        for page in 0..self.flash.pages() {
            let mut record = Record { page, ..Record::default() };
            let mut head = Block::default();
            let found = self.inspect(&mut record, &mut head);
            let is_later = record.sequence.wrapping_sub(self.record.sequence).cast_signed() > 0;
            if found > best || found == best && is_later == (found == Found::Finished) {
                best = found;
                self.record = record;
                self.head = head;
            }
        }
        match best {
            Found::Nothing => Err(NO_RECORD),
            Found::Unreadable => Err(FAILED),
            Found::Whole | Found::Finished => Ok(()),
            Found::Newer => Err(NEWER),
        }
    }

    pub fn head(&self) -> Result<&Block> {
        ensure(self.unfinished == 0, FAILED).map(|()| &self.head)
    }

    /// The head for [`Self::replace`] to store with contents of this length, if they fit.
    pub fn next_head(&mut self, length: usize) -> Result<&mut Block> {
        self.head()?;
        self.check_fits(length).map(|()| &mut self.head)
    }

    pub fn flash(&self) -> &F {
        &self.flash
    }

    pub fn length(&self) -> usize {
        self.record.length
    }

    pub fn check_fits(&self, length: usize) -> Result<()> {
        ensure(length <= self.blocks().wrapping_sub(LEADING + TRAILING).wrapping_mul(BLOCK), TOO_LONG)
    }

    /// Fills `out` from the contents.
    pub fn read(&mut self, start: usize, out: &mut [u8]) -> Result<()> {
        self.head()?;
        let past_end = Error::new(Status::InvalidArgument, "the journal holds fewer bytes than that");
        ensure(start.checked_add(out.len()).is_some_and(|end| end <= self.length()), past_end)?;
        let mut cursor = Cursor::on(self.record.page);
        cursor.offset = ((LEADING + start / BLOCK) * BLOCK) as u32;
        for (place, byte) in (start..).zip(out) {
            if place == start || place.is_multiple_of(BLOCK) {
                cursor.read(&mut self.flash);
            }
            *byte = cursor.block.0.get(place % BLOCK).copied().unwrap_or_default();
        }
        ensure(!cursor.has_failed, FAILED)
    }

    /// After [`Self::next_head`], stores a record in place of the last. It passes over pages that do not hold what is written.
    pub fn replace(&mut self, contents: &[u8]) -> Result<()> {
        self.unfinished = 1;
        let old = self.record;
        // A second journal on this flash would otherwise spend the same balance again. Zero is before the first record.
        ensure(old.sequence == 0 || self.holds(old.page).1 == old.sequence, FAILED)?;
        self.record.sequence = old.sequence.wrapping_add(1);
        self.record.length = contents.len();
        loop {
            let next = self.record.page.wrapping_add(1);
            let page = if next < self.flash.pages() { next } else { 0 };
            ensure(page != old.page, FAILED)?;
            self.record.page = page;
            let is_blank = self.doubtful == 0 || {
                self.doubtful -= 1;
                self.flash.erase(page)
            };
            if is_blank && self.write(contents) && self.holds(page) == (Found::Finished, self.record.sequence)
            {
                break;
            }
            self.retire(page)?;
        }
        self.retire(old.page)?;
        self.unfinished = 0;
        Ok(())
    }

    fn write(&mut self, contents: &[u8]) -> bool {
        let [version, sequence, length] =
            [VERSION, self.record.sequence, self.record.length as u32].map(u32::to_le_bytes);
        let header = [MAGIC[0], MAGIC[1], version, sequence, length];
        let mut cursor = Cursor::on(self.record.page);
        let mut checksum = 0;
        let mut rest = contents;
        for index in 0..self.record.end() {
            cursor.block = Block::of(match index {
                0 => header.as_flattened(),
                1 => &self.head.0,
                _ => rest.split_off(..BLOCK).unwrap_or(rest),
            });
            checksum = crc32c(checksum, &cursor.block.0);
            cursor.program(&mut self.flash);
        }
        cursor.block = Block::of(&checksum.to_le_bytes());
        cursor.program(&mut self.flash);
        cursor.program(&mut self.flash);
        !cursor.has_failed
    }

    /// Fills in the record of the page that `record` names, and its head.
    #[inline(never)]
    fn inspect(&mut self, record: &mut Record, head: &mut Block) -> Found {
        let mut cursor = Cursor::on(record.page);
        cursor.read(&mut self.flash);
        let [first, second, version, sequence, length, ..] = *cursor.block.0.as_chunks().0 else {
            return Found::Nothing;
        };
        record.sequence = u32::from_le_bytes(sequence);
        record.length = u32::from_le_bytes(length) as usize;
        if first == MAGIC[0] && second == MAGIC[1] && self.check_fits(record.length).is_ok() {
            let mut checksum = 0;
            for index in 0..record.end() {
                if index == 1 {
                    *head = cursor.block;
                }
                checksum = crc32c(checksum, &cursor.block.0);
                cursor.read(&mut self.flash);
            }
            let checksum = Block::of(&checksum.to_le_bytes());
            if cursor.has_read(&checksum) {
                cursor.read(&mut self.flash);
                return match cursor.has_read(&checksum) {
                    _ if u32::from_le_bytes(version) != VERSION => Found::Newer,
                    true => Found::Finished,
                    false => Found::Whole,
                };
            }
        }
        if cursor.has_failed { Found::Unreadable } else { Found::Nothing }
    }

    /// With the sequence number, whether or not the rest is whole.
    #[inline(never)]
    fn holds(&mut self, page: u32) -> (Found, u32) {
        let mut record = Record { page, ..Record::default() };
        (self.inspect(&mut record, &mut Block::default()), record.sequence)
    }

    /// Whether all of a page's blocks are alike, if they can be read. They may be counts, so it reads on past a difference.
    fn is_blank(&mut self, page: u32) -> Option<bool> {
        let mut cursor = Cursor::on(page);
        cursor.read(&mut self.flash);
        let first = cursor.block;
        let mut is_blank = true;
        for _ in 1..self.blocks() {
            cursor.read(&mut self.flash);
            is_blank &= checksums_agree(&first.0, &cursor.block.0);
        }
        (!cursor.has_failed).then_some(is_blank)
    }

    /// Makes sure that a page holds no record. A worn one need not end up blank.
    #[inline(never)]
    fn retire(&mut self, page: u32) -> Result<()> {
        let is_erased = self.flash.erase(page);
        if !is_erased {
            self.doubtful = self.flash.pages();
        }
        let (found, _) = self.holds(page);
        ensure(found == Found::Nothing || found == Found::Unreadable && is_erased, FAILED)
    }

    /// In a page.
    fn blocks(&self) -> usize {
        self.flash.page_size() as usize / BLOCK
    }
}
