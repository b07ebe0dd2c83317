//! A plan with its budget built in: checked and calibrated on a host, so that a device runs only the kernel.
//!
//! Unlike a plan, it is trusted. Reading it checks that it is whole, and recomputes nothing.

use super::readings::{self, SavedLookup, SavedSpan, Span};
use super::strategy::Strategy;
use crate::error::{DAMAGED, Error, Result, Status};
use crate::privacy::account::budget::{Contributions, Guarantee, Neighbours};
use crate::privacy::account::calibration::Calibration;
use crate::privacy::account::ledger::{Ledger, LedgerTerms};
use crate::wire::{Envelope, Reader, Version, Word, Writer};

pub(crate) const PREPARED: Envelope = Envelope {
    magic: *b"GEODPPRP",
    newest: Version::SECOND,
    wrong_kind: Error::new(
        Status::Damaged,
        "this is not a prepared plan for single reports: make one with `geodp plan --prepared`, without --steps",
    ),
};

/// See [`stream::prepared`](crate::privacy::stream::prepared).
pub(crate) const PREPARED_STREAM: Envelope = Envelope {
    magic: *b"GEODPPST",
    newest: Version::SECOND,
    wrong_kind: Error::new(
        Status::Damaged,
        "this is not a prepared stream: make one with `geodp plan --steps T --prepared`",
    ),
};

/// Counts and limits leave the highest of 32 bits free, so that they are compared by subtracting and not by a branch.
const MOST_EVENTS: u32 = u32::MAX >> 1;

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
    /// A total for all of the device's reports. It then measures only through [`Device::spend`](crate::Device::spend).
    pub ledger: Option<LedgerTerms>,
}

impl Default for PrepareOptions<'_> {
    fn default() -> Self {
        Self {
            neighbours: Neighbours::AddRemove,
            contributions: Contributions::ONE_RECORD,
            max_records: None,
            readings: &[],
            ledger: None,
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

/// The numbers that start a prepared plan. Their place is fixed, so that the size of a device's memory is a constant.
#[derive(Clone, Copy)]
pub(crate) struct Head<'a>(&'a [[u8; 4]; 7]);

impl<'a> Head<'a> {
    /// Unless it `measures`, it has no words.
    pub fn write(
        strategy: &Strategy,
        options: &PrepareOptions,
        measures: bool,
        fields: &mut Writer,
    ) -> Result<()> {
        let totals = &strategy.totals;
        let needs_scratch = measures && strategy.blocks().flatten().any(|block| block.factor_ids.len() > 1);
        let Contributions { limit, enforced, .. } = options.contributions;
        fields.index(totals.counts)?;
        fields.index(options.count_width())?;
        fields.index(if measures { totals.words } else { 0 })?;
        fields.index(if needs_scratch { totals.scratch_words } else { 0 })?;
        fields.index(strategy.sizes.len())?;
        fields.index(if enforced { limit.min(MOST_EVENTS) as usize } else { 0 })?;
        fields.put(&(u32::MAX >> (32 - 8 * options.count_width())).min(MOST_EVENTS).to_le_bytes())
    }

    /// From a whole file, which nothing has checked.
    pub const fn read(file: &'a [u8]) -> Option<Self> {
        let Some((_, body)) = file.split_at_checked(Envelope::HEADER) else { return None };
        if let Some(numbers) = body.as_chunks().0.first_chunk() { Some(Self(numbers)) } else { None }
    }

    pub const fn counts(self) -> usize {
        u32::from_le_bytes(self.0[0]) as usize
    }

    /// The bytes in a count.
    pub const fn count_width(self) -> usize {
        u32::from_le_bytes(self.0[1]) as usize
    }

    pub const fn words(self) -> usize {
        u32::from_le_bytes(self.0[2]) as usize
    }

    pub const fn scratch_words(self) -> usize {
        u32::from_le_bytes(self.0[3]) as usize
    }

    pub const fn axes(self) -> usize {
        u32::from_le_bytes(self.0[4]) as usize
    }

    /// The most events that a tally counts; zero for any number.
    pub const fn limit(self) -> u32 {
        u32::from_le_bytes(self.0[5])
    }

    /// The value of a full count, whose bits are all ones.
    pub const fn full_count(self) -> u32 {
        u32::from_le_bytes(self.0[6])
    }
}

/// The place of a block's gain and scale among a measurement's words, and then they.
pub(crate) type PlacedScale = [u8; 4 + size_of::<Word>()];

/// A prepared plan, read in place.
pub(crate) struct Prepared<'a> {
    pub head: Head<'a>,
    /// A ledger of one release alone, which gives its terms and its cost. A plan that has one is of the second version.
    pub charge: Option<&'a [u8; Ledger::SAVED_SIZE]>,
    pub lookups: &'a [SavedLookup],
    pub spans: &'a [SavedSpan],
    pub scales: &'a [PlacedScale],
    pub strategy: &'a [u8],
    /// How noisy values are packed, which nothing trusted reads. With no strategy, it is instead how counts are shared.
    /// A stream has its own fields here.
    pub packing: &'a [u8],
    /// The start of the checksum, which tells apart prepared plans.
    pub id: &'a [u8; 8],
}

impl<'a> Prepared<'a> {
    pub fn size(strategy: &Strategy, options: &PrepareOptions, packing: usize) -> usize {
        let parts = [
            options.ledger.map_or(0, |_| Ledger::SAVED_SIZE),
            strategy.blocks().count().saturating_mul(size_of::<PlacedScale>()),
            strategy.items().size(),
            packing,
        ];
        parts.into_iter().fold(Self::size_to_count(strategy, options), usize::saturating_add)
    }

    /// Of one with its bins, and nothing to measure with.
    pub fn size_to_count(strategy: &Strategy, options: &PrepareOptions) -> usize {
        let spans = options.readings.iter().map(|spans| spans.len()).fold(0, usize::saturating_add);
        let mut lookups = 0usize;
        let counted = readings::for_each_lookup(strategy, options.readings, options.count_width(), |_| {
            lookups += 1;
            Ok(())
        });
        let parts = [
            // The head's seven numbers, and the lengths of four lists.
            Envelope::OVERHEAD + 4 * 11,
            counted.map_or(0, |()| lookups.saturating_mul(size_of::<SavedLookup>())),
            spans.saturating_mul(size_of::<SavedSpan>()),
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
        readings::check(options.readings, strategy.sizes)?;
        let calibration = Calibration::of_any(strategy, guarantee)?;
        let fields = &mut Writer(Envelope::body(file)?);
        Head::write(strategy, options, true, fields)?;
        if let Some(terms) = &options.ledger {
            let mut alone = Ledger::new(terms)?;
            alone.charge(terms.cost(guarantee, strategy.noise_family())?)?;
            fields.put(&alone.to_bytes())?;
        }
        Self::write_bins(strategy, options, fields)?;
        fields.sized(|fields| {
            strategy.blocks().try_for_each(|block| {
                let block = block?;
                fields.index(block.first_word)?;
                fields.put(&calibration.scale(&block)?.to_word())
            })
        })?;
        fields.sized(|fields| strategy.items().write(fields))?;
        write_packing(fields)?;
        let format = if strategy.totals.is_stream { PREPARED_STREAM } else { PREPARED };
        format.seal(file, if options.ledger.is_some() { Version::SECOND } else { Version::FIRST })
    }

    /// The lookups and the spans.
    pub fn write_bins(strategy: &Strategy, options: &PrepareOptions, fields: &mut Writer) -> Result<()> {
        fields.sized(|fields| {
            readings::for_each_lookup(strategy, options.readings, options.count_width(), |lookup| {
                fields.put(lookup.as_flattened())
            })
        })?;
        fields.sized(|fields| {
            options.readings.iter().copied().flatten().try_for_each(|span| span.write(fields))
        })
    }

    /// `fields` is the body of `file`, as [`PREPARED`] opened it. A small stack cannot hold both frames at once.
    #[inline(never)]
    pub fn read(file: &'a [u8], mut fields: Reader<'a>) -> Result<Self> {
        let head = Head::read(file).ok_or(DAMAGED)?;
        fields.bytes(size_of_val(head.0))?;
        let charge =
            fields.bytes(if Version::is_first(file) { 0 } else { Ledger::SAVED_SIZE })?.first_chunk();
        let mut lists = [[].as_slice(); 4];
        for list in &mut lists {
            *list = fields.list(1)?;
        }
        let [lookups, spans, scales, strategy] = lists;
        Ok(Self {
            head,
            charge,
            lookups: lookups.as_chunks().0.as_chunks().0,
            spans: spans.as_chunks().0.as_chunks().0,
            scales: scales.as_chunks().0,
            strategy,
            packing: fields.0,
            id: file.last_chunk::<32>().and_then(|checksum| checksum.first_chunk()).ok_or(DAMAGED)?,
        })
    }
}
