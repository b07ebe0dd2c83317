//! One record in a ring of flash pages. After a loss of power it is the last one stored, or the one being stored.
//!
//! A record is blocks: a header, the caller's head, the contents, and a checksum of them all, twice. Storing writes it to
//! the next page, reads it back, and then erases the old one. It succeeds only once no other page holds a whole record, so
//! later damage leaves none at all, and can never bring back an older one. Opening ensures the same.
//!
//! Cells whose programming was cut short may read rightly once and wrongly later. A second checksum that reads rightly shows
//! that the rest was finished. Where two records are whole, nobody has yet acted on the newer, so either may be kept; one
//! that was finished is preferred.

use crc::{CRC_32_ISCSI, Crc, NoTable};

use super::envelope::checksums_agree;
use crate::error::{Error, NEWER, Result, Status, ensure};

/// Pages of storage that outlast a loss of power. Each call returns false if it failed.
///
/// Blocks lie at multiples of 32 bytes. Each is programmed at most once between erasures, in rising order within its page.
/// Power may fail in the middle of any call, but a call that has returned must be permanent.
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

pub(crate) type Block = [u8; 32];

const BLOCK: u32 = size_of::<Block>() as u32;
/// After the header and the head.
const CONTENTS: u32 = 2 * BLOCK;
const MAGIC: [[u8; 4]; 2] = [*b"GEOD", *b"PJRN"];
const VERSION: u32 = 1;
const CRC: &Crc<u32, NoTable> = &Crc::<u32, NoTable>::new(&CRC_32_ISCSI);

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
    head: Block,
    page: u32,
    /// One more than that of the record before.
    sequence: u32,
    length: u32,
}

/// What a page holds, from worst to best.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Found {
    Unreadable,
    Nothing,
    Whole,
    Finished,
    Newer,
}

pub(crate) struct Ring<F> {
    flash: F,
    record: Record,
    /// False after a failure, when only opening can tell which record counts.
    is_sound: bool,
    /// How many of the pages ahead have not been erased since opening. An erasure that was cut short can look complete.
    doubtful: u32,
}

impl<F: Flash> Ring<F> {
    const OVERHEAD: u32 = CONTENTS + 2 * BLOCK;

    fn new(flash: F) -> Result<Self> {
        let shape =
            Error::new(Status::InvalidArgument, "a journal needs two pages or more, of 128 bytes or more");
        ensure(flash.pages() >= 2 && flash.page_size() >= Self::OVERHEAD, shape)?;
        Ok(Self { doubtful: flash.pages() - 1, flash, record: Record::default(), is_sound: true })
    }

    /// Stores a first record, on flash in which every block is alike.
    pub fn create(flash: F, head: &Block) -> Result<Self> {
        let mut ring = Self::new(flash)?;
        let blank = ring.block(0, 0).ok_or(FAILED)?;
        for page in 0..ring.flash.pages() {
            for index in 0..ring.flash.page_size() / BLOCK {
                ensure(checksums_agree(&ring.block(page, index * BLOCK).ok_or(FAILED)?, &blank), NOT_BLANK)?;
            }
        }
        ring.replace(head, &[]).map(|()| ring)
    }

    /// Finds the record, and erases any other. If there is none, it changes nothing.
    pub fn open(flash: F) -> Result<Self> {
        let mut ring = Self::new(flash)?;
        let mut best = Found::Unreadable;
        for page in 0..ring.flash.pages() {
            let mut record = Record { page, ..Record::default() };
            let found = ring.inspect(&mut record);
            let is_later = record.sequence.wrapping_sub(ring.record.sequence).cast_signed() > 0;
            if found > best || found == best && is_later {
                (best, ring.record) = (found, record);
            }
        }
        match best {
            Found::Unreadable => return Err(FAILED),
            Found::Nothing => return Err(NO_RECORD),
            Found::Newer => return Err(NEWER),
            Found::Whole | Found::Finished => {}
        }
        for page in 0..ring.flash.pages() {
            if page != ring.record.page && ring.holds(page) != Found::Nothing {
                ring.retire(page)?;
            }
        }
        Ok(ring)
    }

    pub fn head(&self) -> Result<&Block> {
        ensure(self.is_sound, FAILED).map(|()| &self.record.head)
    }

    pub fn length(&self) -> usize {
        self.record.length as usize
    }

    pub fn check_fits(&self, length: usize) -> Result<()> {
        let capacity = (self.flash.page_size() / BLOCK * BLOCK).saturating_sub(Self::OVERHEAD);
        ensure(length <= capacity as usize, TOO_LONG)
    }

    /// Fills `out` from the contents.
    pub fn read(&mut self, start: usize, out: &mut [u8]) -> Result<()> {
        self.head()?;
        let past_end = Error::new(Status::InvalidArgument, "the journal holds fewer bytes than that");
        ensure(start.checked_add(out.len()).is_some_and(|end| end <= self.length()), past_end)?;
        let mut block = Block::default();
        let first = CONTENTS.wrapping_add(start as u32);
        let mut place = first;
        for byte in out {
            if place == first || place.is_multiple_of(BLOCK) {
                ensure(self.flash.read(self.record.page, place / BLOCK * BLOCK, &mut block), FAILED)?;
            }
            *byte = block.get((place % BLOCK) as usize).copied().unwrap_or_default();
            place = place.wrapping_add(1);
        }
        Ok(())
    }

    /// Stores a record in place of the last, passing over pages that no longer hold what is written.
    pub fn replace(&mut self, head: &Block, contents: &[u8]) -> Result<()> {
        self.head()?;
        self.check_fits(contents.len())?;
        self.is_sound = false;
        let old_page = self.record.page;
        self.record.head = *head;
        self.record.sequence = self.record.sequence.wrapping_add(1);
        self.record.length = contents.len() as u32;
        loop {
            let next = self.record.page.wrapping_add(1);
            let page = if next < self.flash.pages() { next } else { 0 };
            ensure(page != old_page, FAILED)?;
            self.record.page = page;
            let is_blank = self.doubtful == 0 || self.flash.erase(page);
            self.doubtful = self.doubtful.saturating_sub(1);
            if is_blank && self.write(contents) && self.holds(page) == Found::Finished {
                break;
            }
            self.retire(page)?;
        }
        self.retire(old_page)?;
        self.is_sound = true;
        Ok(())
    }

    fn write(&mut self, contents: &[u8]) -> bool {
        let Record { head, page, sequence, length } = &self.record;
        let [version, sequence, length] = [VERSION, *sequence, *length].map(u32::to_le_bytes);
        let header = [MAGIC[0], MAGIC[1], version, sequence, length];
        let mut checksum = CRC.digest();
        let mut offset = 0;
        let mut program = |block: &Block| {
            offset += BLOCK;
            self.flash.program(*page, offset - BLOCK, block)
        };
        for piece in [header.as_flattened(), head].into_iter().chain(contents.chunks(BLOCK as usize)) {
            let block = padded(piece);
            checksum.update(&block);
            if !program(&block) {
                return false;
            }
        }
        let checksum = padded(&checksum.finalize().to_le_bytes());
        program(&checksum) && program(&checksum)
    }

    /// Fills in the record of the page that `record` names.
    fn inspect(&mut self, record: &mut Record) -> Found {
        let Some(header) = self.block(record.page, 0) else { return Found::Unreadable };
        let [first, second, version, sequence, length, ..] = *header.as_chunks().0 else {
            return Found::Nothing;
        };
        record.sequence = u32::from_le_bytes(sequence);
        record.length = u32::from_le_bytes(length);
        if [first, second] != MAGIC || self.check_fits(record.length as usize).is_err() {
            return Found::Nothing;
        }
        let end = CONTENTS / BLOCK + record.length.div_ceil(BLOCK);
        let mut checksum = CRC.digest();
        checksum.update(&header);
        for index in 1..end {
            let Some(block) = self.block(record.page, index * BLOCK) else { return Found::Unreadable };
            checksum.update(&block);
            if index == 1 {
                record.head = block;
            }
        }
        let checksum = padded(&checksum.finalize().to_le_bytes());
        let mut agrees =
            |index| self.block(record.page, index * BLOCK).map(|own| checksums_agree(&own, &checksum));
        match agrees(end) {
            None => Found::Unreadable,
            Some(false) => Found::Nothing,
            Some(true) if u32::from_le_bytes(version) != VERSION => Found::Newer,
            Some(true) if agrees(end + 1) == Some(true) => Found::Finished,
            Some(true) => Found::Whole,
        }
    }

    fn holds(&mut self, page: u32) -> Found {
        self.inspect(&mut Record { page, ..Record::default() })
    }

    /// Makes sure that a page holds no record. A worn one need not end up blank.
    fn retire(&mut self, page: u32) -> Result<()> {
        let is_erased = self.flash.erase(page);
        let found = self.holds(page);
        ensure(found == Found::Nothing || found == Found::Unreadable && is_erased, FAILED)
    }

    fn block(&mut self, page: u32, offset: u32) -> Option<Block> {
        let mut block = Block::default();
        self.flash.read(page, offset, &mut block).then_some(block)
    }
}

fn padded(bytes: &[u8]) -> Block {
    let mut block = Block::default();
    block.iter_mut().zip(bytes).for_each(|(slot, byte)| *slot = *byte);
    block
}
