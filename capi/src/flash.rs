//! The caller's functions for storage.

use core::ffi::c_void;

use geodp::Flash;

use crate::call::{Span, required};
use crate::status::{Failure, Result, ensure};

/// Pages of storage that outlast a loss of power, for a journal. Each function returns 0, or anything else if it failed.
/// Power may fail in the middle of any of them, but one that has returned must be permanent.
///
/// `size` is always 32, `offset` is a multiple of it, and `bytes` is aligned to 4. A block is programmed at most once
/// between erasures, in rising order within its page. Blocks hold private counts, so keep no copy.
#[repr(C)]
pub struct geodp_flash {
    /// Reads the bytes that start `offset` into a page, which may be erased.
    pub read: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            page: u32,
            offset: u32,
            bytes: *mut u8,
            size: usize,
        ) -> i32,
    >,
    /// Writes such bytes.
    pub program: Option<
        unsafe extern "C" fn(
            context: *mut c_void,
            page: u32,
            offset: u32,
            bytes: *const u8,
            size: usize,
        ) -> i32,
    >,
    /// Gives every byte of a page one value, such as 255.
    pub erase: Option<unsafe extern "C" fn(context: *mut c_void, page: u32) -> i32>,
    /// Passed to those three.
    pub context: *mut c_void,
    /// Two or more. The wear is spread over them all.
    pub pages: u32,
    /// The bytes in each: `GEODP_JOURNAL_OVERHEAD` more than a tally, and than the memory to measure in.
    pub page_size: u32,
}

/// Flash that has all three functions. The caller vouches for them, and that the struct does not change.
#[derive(Clone, Copy)]
pub(crate) struct Driver(&'static geodp_flash);

impl Driver {
    pub fn new(flash: Option<&'static geodp_flash>) -> Result<Self> {
        let flash = required(flash)?;
        let is_complete = flash.read.is_some() && flash.program.is_some() && flash.erase.is_some();
        ensure(is_complete, Failure::invalid("the flash needs all of read, program and erase"))
            .map(|()| Self(flash))
    }

    pub fn span(self) -> Span {
        Span::of(self.0)
    }
}

impl Flash for Driver {
    fn pages(&self) -> u32 {
        self.0.pages
    }

    fn page_size(&self) -> u32 {
        self.0.page_size
    }

    fn read(&mut self, page: u32, offset: u32, block: &mut [u8; 32]) -> bool {
        // SAFETY: `new` found the function, the caller gave it with this context, and the block has this length.
        unsafe {
            self.0.read.unwrap_unchecked()(self.0.context, page, offset, block.as_mut_ptr(), block.len()) == 0
        }
    }

    fn program(&mut self, page: u32, offset: u32, block: &[u8; 32]) -> bool {
        // SAFETY: as for `read`.
        unsafe {
            self.0.program.unwrap_unchecked()(self.0.context, page, offset, block.as_ptr(), block.len()) == 0
        }
    }

    fn erase(&mut self, page: u32) -> bool {
        // SAFETY: as for `read`.
        unsafe { self.0.erase.unwrap_unchecked()(self.0.context, page) == 0 }
    }
}
