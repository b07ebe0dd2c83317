//! A plan with its budget built in: checked and calibrated on a host, so that a device runs only the kernel.
//!
//! Unlike a plan, it is trusted. Reading it checks that it is whole, and recomputes nothing.

use super::readings::{self, SavedSpan, Span};
use super::strategy::Strategy;
use crate::error::{DAMAGED, Error, NEWER, Result, Status, ensure};
use crate::privacy::account::budget::{Contributions, Guarantee, Neighbours};
use crate::privacy::account::calibration::Calibration;
use crate::wire::{Envelope, Indices, Items, Reader, Version, Word, Writer};

pub(crate) const PREPARED: Envelope = Envelope {
    magic: *b"GEODPPRP",
    newest: Version::FIRST,
    wrong_kind: "this is not a prepared plan: make one with `geodp plan --prepared`",
};

/// What is built into a prepared plan, beside its budget.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct PrepareOptions<'a> {
    /// Which data sets must look alike.
    pub neighbours: Neighbours,
    /// If it is enforced, the device is one person's, and counts only that many events: the first.
    pub contributions: Contributions,
    /// A public bound on the events in a tally, which lets counts be 1 or 2 bytes and not 4. A full count stays full.
    pub max_records: Option<u64>,
    /// For each axis, the spans that bin its readings.
    pub readings: &'a [&'a [Span]],
}

impl Default for PrepareOptions<'_> {
    fn default() -> Self {
        Self {
            neighbours: Neighbours::AddRemove,
            contributions: Contributions::ONE_RECORD,
            max_records: None,
            readings: &[],
        }
    }
}

impl PrepareOptions<'_> {
    fn count_width(&self) -> usize {
        let enforced = self.contributions.enforced.then_some(self.contributions.limit.into());
        match self.max_records.into_iter().chain(enforced).min() {
            Some(0..=0xff) => 1,
            Some(0..=0xffff) => 2,
            _ => 4,
        }
    }
}

/// The numbers that size a device's memory. They come first, so that a constant can be made of them.
#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    pub counts: usize,
    /// The bytes in a count.
    pub count_width: usize,
    pub words: usize,
    pub scratch_words: usize,
}

impl Sizes {
    const SAVED_SIZE: usize = 16;

    fn write(&self, fields: &mut Writer) -> Result<()> {
        [self.counts, self.count_width, self.words, self.scratch_words]
            .into_iter()
            .try_for_each(|size| fields.index(size))
    }

    /// From a whole file, which nothing has checked.
    pub const fn read(file: &[u8]) -> Option<Self> {
        let Some((_, body)) = file.split_at_checked(Envelope::HEADER) else { return None };
        let [counts, count_width, words, scratch_words, ..] = body.as_chunks().0 else { return None };
        Some(Self {
            counts: u32::from_le_bytes(*counts) as usize,
            count_width: u32::from_le_bytes(*count_width) as usize,
            words: u32::from_le_bytes(*words) as usize,
            scratch_words: u32::from_le_bytes(*scratch_words) as usize,
        })
    }
}

/// A prepared plan, read in place.
#[derive(Clone, Copy)]
pub(crate) struct Prepared<'a> {
    pub sizes: Sizes,
    /// The most events that a tally counts; zero for any number.
    pub limit: u32,
    /// For each axis, where its spans end.
    pub span_ends: Indices<'a>,
    pub spans: &'a [SavedSpan],
    /// For each table: its first count, then how far a step on each axis moves in it.
    pub strides: Indices<'a>,
    /// For each block, its gain and scale.
    pub scales: &'a [Word],
    pub strategy: Items<'a>,
    /// How noisy values are packed. Nothing trusted reads it.
    pub packing: &'a [u8],
    /// The start of the checksum, which tells apart prepared plans.
    pub id: [u8; 8],
}

impl<'a> Prepared<'a> {
    pub fn size(strategy: &Strategy, options: &PrepareOptions, packing: usize) -> usize {
        let axes = strategy.sizes.len();
        let spans = options.readings.iter().map(|spans| spans.len()).fold(0, usize::saturating_add);
        let parts = [
            // The limit, and the lengths of five lists.
            Envelope::OVERHEAD + Sizes::SAVED_SIZE + 4 * 6,
            4 * axes,
            spans.saturating_mul(size_of::<SavedSpan>()),
            strategy.tables().count().saturating_mul(4 + 4 * axes),
            strategy.blocks().count().saturating_mul(size_of::<Word>()),
            strategy.items().size(),
            packing,
        ];
        parts.into_iter().fold(0, usize::saturating_add)
    }

    /// Fills `file`, which has [`Self::size`] bytes. `guarantee` is the strategy's for `options`.
    pub fn write(
        strategy: &Strategy,
        guarantee: &Guarantee,
        options: &PrepareOptions,
        write_packing: impl FnOnce(&mut Writer) -> Result<()>,
        file: &mut [u8],
    ) -> Result<()> {
        let one_each =
            Error::new(Status::InvalidArgument, "give one list of spans for each of the plan's axes");
        ensure(options.readings.len() == strategy.sizes.len(), one_each)?;
        for (spans, bins) in options.readings.iter().zip(strategy.sizes.iter()) {
            readings::check(spans, bins)?;
        }
        let calibration = Calibration::of(strategy, guarantee)?;
        let needs_scratch = strategy.blocks().flatten().any(|block| block.factor_ids.len() > 1);
        let sizes = Sizes {
            counts: strategy.totals.counts,
            count_width: options.count_width(),
            words: strategy.totals.words,
            scratch_words: if needs_scratch { strategy.totals.scratch_words } else { 0 },
        };
        let Contributions { limit, enforced } = guarantee.contributions;
        let span_ends = options.readings.iter().scan(0, |end, spans| {
            *end += spans.len();
            Some(*end)
        });

        let fields = &mut Writer(Envelope::body(file)?);
        sizes.write(fields)?;
        fields.index(if enforced { limit as usize } else { 0 })?;
        fields.indices(span_ends)?;
        fields.counted(options.readings.iter().copied().flatten(), |fields, span| span.write(fields))?;
        write_strides(strategy, fields)?;
        fields
            .counted(strategy.blocks(), |fields, block| fields.put(&calibration.scale(&block?)?.to_word()))?;
        fields.index(strategy.items().size())?;
        strategy.items().write(fields)?;
        write_packing(fields)?;
        PREPARED.seal(file, Version::FIRST)
    }

    pub fn open(file: &'a [u8]) -> Result<Self> {
        let mut fields = PREPARED.open(file)?;
        fields.bytes(Sizes::SAVED_SIZE)?;
        let sizes = Sizes::read(file).ok_or(DAMAGED)?;
        ensure(matches!(sizes.count_width, 1 | 2 | 4), NEWER)?;
        Ok(Self {
            sizes,
            limit: fields.u32()?,
            span_ends: fields.indices()?,
            spans: fields.list(size_of::<SavedSpan>())?.as_chunks().0.as_chunks().0,
            strides: fields.indices()?,
            scales: fields.list(size_of::<Word>())?.as_chunks().0,
            strategy: Items::open(fields.list(1)?)?,
            packing: fields.0,
            id: Reader(file.last_chunk::<32>().ok_or(DAMAGED)?).array()?,
        })
    }
}

fn write_strides(strategy: &Strategy, fields: &mut Writer) -> Result<()> {
    fields.index(strategy.tables().count().saturating_mul(1 + strategy.sizes.len()))?;
    for table in strategy.tables() {
        let table = table?;
        fields.index(table.first_count)?;
        let mut stride = table.cells;
        let mut kept = table.axes.iter().peekable();
        for (axis, size) in strategy.sizes.iter().enumerate() {
            let is_kept = kept.next_if_eq(&axis).is_some();
            if is_kept {
                stride = stride.checked_div(size).ok_or(DAMAGED)?;
            }
            fields.index(if is_kept { stride } else { 0 })?;
        }
    }
    Ok(())
}
