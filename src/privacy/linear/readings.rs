//! From a device's integer readings to bins, and from bins to a count in each table.
//!
//! Whatever the spans are, a reading has at most one bin, which no other reading has a say in.

use core::ops::Range;

use super::strategy::Strategy;
use crate::error::{Error, Result, Status, ensure};
use crate::wire::{Indices, Writer};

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
        Some(self.bin?.wrapping_add(offset.checked_div(self.width).unwrap_or(0)))
    }
}

/// Checks that the spans give every reading one of its axis's bins, or skip it.
pub(super) fn check(axes: &[&[Span]], sizes: Indices) -> Result<()> {
    let invalid = |message| Error::new(Status::InvalidArgument, message);
    ensure(axes.len() == sizes.len(), invalid("give one list of spans for each of the plan's axes"))?;
    for (spans, bins) in axes.iter().zip(sizes.iter()) {
        let in_order = spans.first().is_some_and(|span| span.first == i32::MIN)
            && spans.is_sorted_by(|earlier, later| earlier.first < later.first);
        ensure(in_order, invalid("an axis's spans must start at the lowest reading, and increase"))?;
        let lasts = spans.iter().skip(1).map(|next| next.first - 1).chain([i32::MAX]);
        let is_inside = |(span, last): (&Span, i32)| {
            span.bin
                .zip(span.bin_of(last))
                .is_none_or(|(first, last)| first <= last && (last as usize) < bins)
        };
        let outside = invalid("a span reaches past its axis's last bin: end it with another span");
        ensure(spans.iter().zip(lasts).all(is_inside), outside)?;
    }
    Ok(())
}

/// One reading's part in finding an event's count in a table. The tables' lookups stand end to end.
struct NewLookup {
    axis: usize,
    /// The axis's spans, among all of them.
    spans: Range<usize>,
    /// How many bytes a bin moves in the table.
    stride: usize,
    /// The byte at which the table's counts start, if this is its last lookup.
    ends_table: Option<usize>,
}

pub(crate) type SavedLookup = [[u8; 4]; 5];

const GOES_ON: usize = u32::MAX as usize;

impl NewLookup {
    fn to_bytes(&self) -> SavedLookup {
        let numbers =
            [self.axis, self.spans.start, self.spans.end, self.stride, self.ends_table.unwrap_or(GOES_ON)];
        numbers.map(|number| (number as u32).to_le_bytes())
    }
}

/// A [`NewLookup`], read in place. Each field is read only when it is needed, since events are many and registers few.
pub(super) struct Lookup<'a>(pub &'a SavedLookup);

fn number(bytes: &[u8; 4]) -> usize {
    u32::from_le_bytes(*bytes) as usize
}

impl Lookup<'_> {
    #[inline(always)]
    pub fn ends_table(&self) -> Option<usize> {
        let [.., table] = self.0;
        Some(number(table)).filter(|&start| start != GOES_ON)
    }

    /// How far into the table the reading moves; `None` if its event is skipped. The time depends on the reading.
    #[inline(always)]
    pub fn offset(&self, readings: &[i32], all_spans: &[SavedSpan]) -> Option<usize> {
        let [axis, start, end, stride, _] = self.0;
        let reading = *readings.get(number(axis))?;
        let mut spans = all_spans.get(number(start)..number(end))?;
        // The reading's span is always among those left. As many are left either way, which keeps the loop short.
        while spans.len() > 1 {
            let half = spans.len() / 2;
            let is_later = Span::read(spans.get(half)?).first <= reading;
            spans = if is_later { spans.get(half..)? } else { spans.get(..spans.len() - half)? };
        }
        Some((Span::read(spans.first()?).bin_of(reading)? as usize).wrapping_mul(number(stride)))
    }
}

/// Lists the lookups. The first table's meet every reading, so an event that is skipped is in no table.
pub(super) fn for_each_lookup(
    strategy: &Strategy,
    axes: &[&[Span]],
    count_width: usize,
    mut visit: impl FnMut(SavedLookup) -> Result<()>,
) -> Result<()> {
    for table in strategy.tables() {
        let table = table?;
        let mut first_span = 0;
        for (axis, spans) in axes.iter().enumerate() {
            let stride = table.stride(strategy.sizes, axis)?.wrapping_mul(count_width);
            let is_last = axis + 1 == axes.len();
            if stride > 0 || is_last || table.first_count == 0 {
                visit(
                    NewLookup {
                        axis,
                        spans: first_span..first_span + spans.len(),
                        stride,
                        ends_table: is_last.then_some(table.first_count * count_width),
                    }
                    .to_bytes(),
                )?;
            }
            first_span += spans.len();
        }
    }
    Ok(())
}
