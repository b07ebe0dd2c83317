//! TRUSTED: finds each whole report in a stream of bytes, in time that is linear in its length.
//!
//! A start that fails its check is passed by one byte, and not by the length that it claims, so the next report is never lost
//! with it. Many false starts that each claim a great length would then be slow to check. So long checks that fail draw on an
//! allowance, which grows with the bytes passed. While it is used up, a long report is checked only if no other starts inside
//! it: a whole one almost never has one, and such reports cannot overlap.

use std::io::{self, Read};
use std::path::Path;

use zeroize::Zeroizing;

use super::{Framing, Reason};
use crate::error::{Error, Result};

const BUFFER: usize = 1 << 17;
/// A report of up to this many bytes is always checked.
pub const SHORT: usize = 4096;
/// What each byte passed adds to the allowance.
const CHECKS_A_BYTE: u64 = 4;
const READS_A_STEP: u32 = 64;

pub enum Stopped {
    Unreadable(io::Error),
    ByCaller(Error),
}

/// Its buffer serves one file after another.
pub struct Scanner<'a> {
    buffer: Zeroizing<Vec<u8>>,
    /// What has been read and not yet passed.
    start: usize,
    end: usize,
    is_at_end: bool,
    reads: u32,
    proceed: &'a dyn Fn() -> Result<()>,
}

impl<'a> Scanner<'a> {
    pub fn new(proceed: &'a dyn Fn() -> Result<()>) -> Self {
        Self { buffer: Vec::new().into(), start: 0, end: 0, is_at_end: false, reads: 0, proceed }
    }

    pub fn scan<F: Framing>(
        &mut self,
        source: &mut dyn Read,
        name: &Path,
        framing: &mut F,
    ) -> std::result::Result<(), Stopped> {
        (self.start, self.end, self.is_at_end) = (0, 0, false);
        let mut passed = 0;
        let mut wasted = 0;
        let mut is_in_damage = false;
        loop {
            let start = self.ahead(source, F::START)?;
            if start.is_empty() {
                break;
            }
            let claimed = framing.length(start);
            let bytes = self.ahead(source, claimed.unwrap_or(F::START))?;
            let is_long = bytes.len() > SHORT;
            let mut whole = None;
            if claimed.is_some()
                && (!is_long || wasted <= CHECKS_A_BYTE * passed || !has_inner_start(bytes, framing))
            {
                whole = framing.take(bytes, name).map_err(Stopped::ByCaller)?;
                wasted += if is_long && whole.is_none() { bytes.len() as u64 } else { 0 };
            }
            if whole.is_none()
                && let Some(reason) = framing.blame(bytes, !is_in_damage)
            {
                framing.rejections().add(reason, name);
            }
            is_in_damage = whole.is_none();
            let mut step = whole.unwrap_or(1).max(1);
            if !is_in_damage {
                step += framing
                    .take_run(&self.buffer[self.start + step..self.end], name)
                    .map_err(Stopped::ByCaller)?;
            }
            self.start += step;
            passed += step as u64;
        }
        if passed == 0 && name != Path::new("-") {
            framing.rejections().add(Reason::DAMAGED, name);
        }
        Ok(())
    }

    /// The next `wanted` bytes, or all that are left.
    #[inline]
    fn ahead(&mut self, source: &mut dyn Read, wanted: usize) -> std::result::Result<&[u8], Stopped> {
        if self.end - self.start < wanted && !self.is_at_end {
            self.fill(source, wanted)?;
        }
        Ok(&self.buffer[self.start..self.end.min(self.start.saturating_add(wanted))])
    }

    fn fill(&mut self, source: &mut dyn Read, wanted: usize) -> std::result::Result<(), Stopped> {
        while self.end - self.start < wanted && !self.is_at_end {
            if self.end == self.buffer.len() {
                self.make_room();
            }
            if self.reads.is_multiple_of(READS_A_STEP) {
                (self.proceed)().map_err(Stopped::ByCaller)?;
            }
            self.reads = self.reads.wrapping_add(1);
            match source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.is_at_end = true,
                Ok(read) => self.end += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(Stopped::Unreadable(error)),
            }
        }
        Ok(())
    }

    /// Frees at least as many bytes as it moves. The buffer grows with what was read, and never with what was claimed.
    fn make_room(&mut self) {
        let held = self.end - self.start;
        if held < self.start && self.buffer.len() >= BUFFER {
            self.buffer.copy_within(self.start..self.end, 0);
        } else {
            // It starts small, as a caller may bring reports one at a time.
            let mut larger = Zeroizing::new(vec![0; (2 * self.buffer.len()).max(SHORT)]);
            larger[..held].copy_from_slice(&self.buffer[self.start..self.end]);
            self.buffer = larger;
        }
        (self.start, self.end) = (0, held);
    }
}

fn has_inner_start<F: Framing>(bytes: &[u8], framing: &F) -> bool {
    bytes[1..].windows(F::START.max(1)).any(|start| framing.length(start).is_some())
}
