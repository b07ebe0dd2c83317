//! Where a measurement or a frame starts among other bytes, and how long it can be.

use geodp::{Measurement, Packed, Status, Strategy};

use crate::files::MEASUREMENT_MAGIC;

/// The magic, the version and the length. The plan's hash follows.
const HEADER: usize = 20;
/// Enough for that hash, and for a frame's header, longest tag and checksum.
pub const START: usize = HEADER + 32;
/// More than a server's half adds to a measurement.
const SPARE: usize = 256;
/// Another plan's measurement of up to this many bytes is checked, and so told from damage.
const FOREIGN: usize = 1 << 20;

/// What a frame says of its plan and terms.
pub type FrameMark = [u8; 2];

#[derive(Clone, Copy)]
pub struct Shapes<'p>(pub &'p Strategy<'p>);

impl Shapes<'_> {
    /// No report of this plan is longer, whole or packed.
    fn longest(&self) -> usize {
        self.0.measurement_size() + SPARE
    }

    /// Enough of a file to tell whether it holds several reports.
    pub fn head(&self) -> usize {
        FOREIGN + 2 * self.longest()
    }

    pub fn most_bytes(&self, start: &[u8]) -> Option<usize> {
        if is_measurement(start) {
            return Some(claimed_length(start).unwrap_or(0).clamp(START, self.longest().max(FOREIGN)));
        }
        self.may_be_own_frame(start).then(|| self.longest())
    }

    /// The length of the report that `bytes` start with, if they have that many. It may yet be damaged.
    pub fn length(&self, bytes: &[u8]) -> Option<usize> {
        if is_measurement(bytes) {
            return claimed_length(bytes).filter(|&length| length <= bytes.len());
        }
        Packed::length(bytes, self.0).ok()
    }

    pub fn may_be_own_frame(&self, start: &[u8]) -> bool {
        Packed::open(start).is_ok_and(|frame| frame.may_be_of(self.0))
    }

    /// Whether it starts as a measurement of another plan that is too long to check.
    pub fn is_long_and_foreign(&self, bytes: &[u8]) -> bool {
        claimed_length(bytes).is_some_and(|length| length > self.longest().max(FOREIGN))
            && bytes.get(HEADER..).and_then(<[u8]>::first_chunk).is_some_and(|hash| hash != self.0.hash())
    }
}

pub fn is_measurement(start: &[u8]) -> bool {
    start.starts_with(MEASUREMENT_MAGIC)
}

fn claimed_length(start: &[u8]) -> Option<usize> {
    let length = start.get(..HEADER)?.last_chunk()?;
    Some(u64::from_le_bytes(*length).try_into().unwrap_or(usize::MAX))
}

pub fn frame_mark(start: &[u8]) -> Option<FrameMark> {
    start.get(1..)?.first_chunk().copied().filter(|_| Packed::open(start).is_ok())
}

pub fn is_newer_measurement(bytes: &[u8]) -> bool {
    // The header says so, and hashing the rest at every false start would be slow.
    let header = bytes.get(..START).unwrap_or(bytes);
    Measurement::open(header).is_err_and(|error| error.status() == Status::NewerVersion)
}
