//! From a device's integer readings to bins.
//!
//! Whatever the spans are, a reading has at most one bin, which no other reading has a say in.

use crate::error::{Error, Result, Status, ensure};
use crate::wire::Writer;

/// The readings from `first` up to the next span's, and where they are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Span {
    /// The lowest reading.
    pub first: i32,
    /// Its bin. `None` skips the events with these readings.
    pub bin: Option<u32>,
    /// The readings in each bin from there on. Zero puts them all in one.
    pub width: u32,
}

pub(crate) type SavedSpan = [[u8; 4]; 3];

const SKIPPED: u32 = u32::MAX;

impl Span {
    /// Readings whose events are not counted.
    pub const fn skipped(first: i32) -> Self {
        Self { first, bin: None, width: 0 }
    }

    /// Readings that share a bin.
    pub const fn one_bin(first: i32, bin: u32) -> Self {
        Self::even(first, bin, 0)
    }

    /// Bins of `width` readings each, from `bin` upward.
    pub const fn even(first: i32, bin: u32, width: u32) -> Self {
        Self { first, bin: Some(bin), width }
    }

    pub(super) fn write(&self, fields: &mut Writer) -> Result<()> {
        let saved: SavedSpan =
            [self.first.cast_unsigned(), self.bin.unwrap_or(SKIPPED), self.width].map(u32::to_le_bytes);
        fields.put(saved.as_flattened())
    }

    #[inline]
    fn read(&[first, bin, width]: &SavedSpan) -> Self {
        Self {
            first: i32::from_le_bytes(first),
            bin: Some(u32::from_le_bytes(bin)).filter(|&bin| bin != SKIPPED),
            width: u32::from_le_bytes(width),
        }
    }

    /// `reading` is at least `first`.
    #[inline]
    fn bin_of(&self, reading: i32) -> Option<u32> {
        let offset = reading.wrapping_sub(self.first).cast_unsigned();
        Some(self.bin?.saturating_add(offset.checked_div(self.width).unwrap_or(0)))
    }
}

/// Checks that the spans give every reading one of `bins` bins, or skip it.
pub(super) fn check(spans: &[Span], bins: usize) -> Result<()> {
    let invalid = |message| Error::new(Status::InvalidArgument, message);
    let in_order = spans.first().is_some_and(|span| span.first == i32::MIN)
        && spans.is_sorted_by(|earlier, later| earlier.first < later.first);
    ensure(in_order, invalid("an axis's spans must start at the lowest reading, and increase"))?;
    let lasts = spans.iter().skip(1).map(|next| next.first - 1).chain([i32::MAX]);
    let inside =
        spans.iter().zip(lasts).all(|(span, last)| span.bin_of(last).is_none_or(|bin| (bin as usize) < bins));
    ensure(inside, invalid("a span reaches past its axis's last bin: end it with another span"))
}

/// `None` if the reading's event is skipped. The time it takes depends on the reading.
#[inline]
pub(super) fn bin_of(reading: i32, spans: &[SavedSpan]) -> Option<u32> {
    let mut found = 0;
    let mut end = spans.len();
    while end - found > 1 {
        let middle = (found + end) / 2;
        if Span::read(spans.get(middle)?).first <= reading { found = middle } else { end = middle }
    }
    Span::read(spans.get(found)?).bin_of(reading)
}
