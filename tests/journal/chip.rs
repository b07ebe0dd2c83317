//! A model of NOR flash that loses power, wears out and lies. It fails any test that breaks the rules of [`Flash`].

use std::cell::{RefCell, RefMut};
use std::rc::Rc;

use geodp::Flash;

pub const BLOCK: usize = 32;

/// What is wrong with a page.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// A byte that reads as this, whatever is done to it.
    Stuck(usize, u8),
    ProgramFails,
    /// It reports success, and does nothing.
    ProgramLies,
    EraseFails,
    /// It erases, but reports a failure.
    EraseComplains,
    EraseLies,
    ReadFails,
}

#[derive(Clone, Default)]
pub struct Page {
    pub bytes: Vec<u8>,
    pub fault: Option<Fault>,
    pub erasures: u32,
    /// Where the last block that was programmed ends, since an erasure that worked.
    programmed_to: usize,
}

/// A byte that a cut left half changed, and the values before and after.
#[derive(Clone, Copy)]
pub struct Torn {
    pub page: usize,
    pub place: usize,
    pub before: u8,
    pub after: u8,
}

#[derive(Clone, Default)]
pub struct Cells {
    pub pages: Vec<Page>,
    pub erases_backwards: bool,
    /// How many more bytes change before the power fails.
    pub power: Option<u32>,
    pub is_off: bool,
    pub torn: Option<Torn>,
}

impl Cells {
    fn change(&mut self, page: usize, place: usize, after: u8) {
        let before = self.pages[page].bytes[place];
        if self.is_off || before == after {
            return;
        }
        self.is_off = self.power == Some(0);
        self.power = self.power.and_then(|left| left.checked_sub(1));
        self.pages[page].bytes[place] = if self.is_off { before & 0xf0 | after & 0x0f } else { after };
        if self.is_off {
            self.torn = Some(Torn { page, place, before, after });
        }
    }
}

/// Clones share the cells, as a journal and the test that watches it do.
#[derive(Clone)]
pub struct Chip(Rc<RefCell<Cells>>);

impl Chip {
    pub fn blank(pages: usize, page_size: usize) -> Self {
        let page = Page { bytes: vec![0xff; page_size], ..Page::default() };
        Self(Rc::new(RefCell::new(Cells { pages: vec![page; pages], ..Cells::default() })))
    }

    pub fn cells(&self) -> RefMut<'_, Cells> {
        self.0.borrow_mut()
    }

    /// Another chip in the same state.
    pub fn copy(&self) -> Self {
        Self(Rc::new(RefCell::new(self.cells().clone())))
    }

    pub fn image(&self) -> Vec<u8> {
        self.cells().pages.iter().flat_map(|page| page.bytes.clone()).collect()
    }

    pub fn erasures(&self) -> Vec<u32> {
        self.cells().pages.iter().map(|page| page.erasures).collect()
    }

    pub fn used_pages(&self) -> Vec<usize> {
        let is_used = |page: &Page| page.bytes.iter().any(|byte| *byte != 0xff);
        self.cells()
            .pages
            .iter()
            .enumerate()
            .filter(|(_, page)| is_used(page))
            .map(|(index, _)| index)
            .collect()
    }

    pub fn power_on(&self, bytes: Option<u32>) {
        let mut cells = self.cells();
        cells.power = bytes;
        cells.is_off = false;
    }

    /// The torn byte reads from now on as if its change had finished, or had never begun; unless its page has been erased.
    pub fn settle(&self, as_finished: bool) {
        let mut cells = self.cells();
        if let Some(torn) = cells.torn {
            cells.pages[torn.page].bytes[torn.place] = if as_finished { torn.after } else { torn.before };
        }
    }
}

impl Flash for Chip {
    fn pages(&self) -> u32 {
        self.cells().pages.len() as u32
    }

    fn page_size(&self) -> u32 {
        self.cells().pages[0].bytes.len() as u32
    }

    fn read(&mut self, page: u32, offset: u32, block: &mut [u8; BLOCK]) -> bool {
        let cells = self.cells();
        let page = &cells.pages[page as usize];
        let start = check_place(offset, block);
        block.copy_from_slice(&page.bytes[start..][..BLOCK]);
        if let Some(Fault::Stuck(place, value)) = page.fault
            && (start..start + BLOCK).contains(&place)
        {
            block[place - start] = value;
        }
        !cells.is_off && page.fault != Some(Fault::ReadFails)
    }

    fn program(&mut self, page: u32, offset: u32, block: &[u8; BLOCK]) -> bool {
        let mut cells = self.cells();
        let index = page as usize;
        let start = check_place(offset, block);
        let fault = cells.pages[index].fault;
        if cells.is_off || matches!(fault, Some(Fault::ProgramFails | Fault::ProgramLies)) {
            return !cells.is_off && fault == Some(Fault::ProgramLies);
        }
        assert!(start >= cells.pages[index].programmed_to, "a block was programmed twice, or out of order");
        cells.pages[index].programmed_to = start + BLOCK;
        for (place, byte) in (start..).zip(block) {
            let cleared = cells.pages[index].bytes[place] & byte;
            cells.change(index, place, cleared);
        }
        !cells.is_off
    }

    fn erase(&mut self, page: u32) -> bool {
        let mut cells = self.cells();
        let index = page as usize;
        let Page { fault, ref bytes, .. } = cells.pages[index];
        let size = bytes.len();
        if cells.is_off || fault == Some(Fault::EraseFails) {
            return false;
        }
        if fault != Some(Fault::EraseLies) {
            cells.torn = cells.torn.filter(|torn| torn.page != index);
            for step in 0..size {
                let place = if cells.erases_backwards { size - 1 - step } else { step };
                cells.change(index, place, 0xff);
            }
        }
        let has_worked = !cells.is_off && fault != Some(Fault::EraseComplains);
        cells.pages[index].erasures += 1;
        cells.pages[index].programmed_to = if has_worked { 0 } else { size };
        has_worked
    }
}

fn check_place(offset: u32, block: &[u8; BLOCK]) -> usize {
    assert!(offset.is_multiple_of(BLOCK as u32) && block.as_ptr().addr().is_multiple_of(4));
    offset as usize
}
