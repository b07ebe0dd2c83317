//! The whole job of a small device: bin, tally, measure and pack, from a prepared plan and with no floats.

mod sharing;

use rand_core::TryCryptoRng;

use crate::error::{BUFFER_TOO_SMALL, Error, Result, Status, ensure};
use crate::estimate::packed::{self, Packing};
use crate::journal::{Journal, Stored};
use crate::privacy::account::budget::PrivacyLoss;
use crate::privacy::account::calibration::Calibration;
use crate::privacy::account::ledger::{Ledger, NO_LEDGER, SavedLedger, Share, check_terms, spent_in};
use crate::privacy::linear::measure::MeasureOptions;
use crate::privacy::linear::measurement::{LONG_TAG, Measurement};
use crate::privacy::linear::narrow::NarrowTally;
use crate::privacy::linear::prepared::{Head, PrepareOptions, Prepared};
use crate::privacy::linear::strategy::{Block, Strategy};
use crate::wire::{Flash, Word, Writer};

const NEEDS_JOURNAL: Error = Error::new(
    Status::InvalidArgument,
    "this plan was prepared with a total, so its reports must be paid for: spend through a journal",
);

impl Strategy<'_> {
    /// The bytes that [`Self::prepare`] writes.
    pub fn prepared_size(&self, options: &PrepareOptions) -> usize {
        Prepared::size(self, options, Packing::size(self))
    }

    /// Builds a budget into the plan, with timing-safe noise, for a [`Device`]. The result starts `out`.
    ///
    /// Each measurement made with it spends `loss`. Unlike a plan it is trusted, so keep it where the code is.
    pub fn prepare<'o>(
        &self,
        loss: PrivacyLoss,
        options: &PrepareOptions,
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        self.check_answerable()?;
        let out = out.get_mut(..self.prepared_size(options)).ok_or(BUFFER_TOO_SMALL)?;
        let measuring = MeasureOptions { neighbours: options.neighbours, tag: &[], timing_safe: true };
        // A device enforces no limit for each cell.
        let guarantee = self.promise(loss, &measuring, options.contributions.with_per_cell(0))?;
        let calibration = Calibration::of(self, &guarantee)?;
        let scale = |block: &Block| calibration.scale(block);
        let packing = |fields: &mut Writer| Packing::write(self, &guarantee, scale, fields);
        Prepared::write(self, &guarantee, options, packing, out)?;
        Ok(out)
    }
}

/// A prepared plan and its private counts, in the caller's memory, which is wiped when they are measured or dropped.
///
/// No branch or address depends on the counts or the noise. Which bin an event touches is not hidden.
pub struct Device<'a>(NarrowTally<'a>);

impl<'a> Device<'a> {
    /// The reading of a sensor that has none. It is binned as a blank.
    pub const NO_READING: i32 = i32::MIN;

    /// The memory for the counts, which is also their size when saved.
    pub const fn tally_size(prepared: &[u8]) -> usize {
        if let Some(head) = Head::read(prepared) { head.tally() } else { 0 }
    }

    /// The bytes that [`Self::measure`] works in. The frame takes only the first few.
    pub const fn measure_size(prepared: &[u8]) -> usize {
        let Some(head) = Head::read(prepared) else { return 0 };
        let words = head.words().saturating_add(head.scratch_words());
        words.saturating_mul(size_of::<Word>()).saturating_add(packed::HEADROOM)
    }

    /// Checks that the prepared plan is whole, and starts with no events.
    #[inline]
    pub fn new(prepared: &'a [u8], memory: &'a mut [u8]) -> Result<Self> {
        NarrowTally::new(prepared, memory).map(Self)
    }

    /// Goes on from the bytes of [`Self::save`], which start `memory`. A refusal wipes `memory`.
    #[inline]
    pub fn resume(prepared: &'a [u8], memory: &'a mut [u8]) -> Result<Self> {
        NarrowTally::resume(prepared, memory).map(Self)
    }

    /// Counts an event with one reading for each axis. No reading is an error: the plan bins, clamps or skips it.
    #[inline]
    pub fn add(&mut self, readings: &[i32]) -> Result<()> {
        self.0.add(readings)
    }

    /// The counts as bytes to store. They are private data, and each copy can be measured.
    pub fn save(&mut self) -> Result<&[u8]> {
        self.0.save()
    }

    /// Spends the plan's budget, and returns a [packed measurement](crate::Packed), which starts `out`.
    ///
    /// Success consumes the counts. Failure releases nothing, and keeps them. `entropy` is asked once, for 64 bytes.
    /// A plan with a total is refused: see [`Self::spend`].
    pub fn measure<'o, E: TryCryptoRng + ?Sized>(
        &mut self,
        tag: &[u8],
        entropy: &mut E,
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        ensure(self.0.plan.charge.is_none(), NEEDS_JOURNAL)?;
        self.measure_paid(tag, entropy, out)
    }

    /// The plan's total with nothing spent, for [`Journal::create`]; or none, if it was prepared without one.
    pub fn new_ledger(&self) -> Option<Ledger> {
        self.0.plan.charge.map(Ledger::unspent)
    }

    /// How many more reports the journal's ledger can pay for.
    pub fn reports_left<F: Flash>(&self, journal: &Journal<F>) -> Result<u64> {
        let cost = spent_in(self.charge_to(journal)?);
        Ok(journal.spent()?.rest().holds(cost))
    }

    /// Charges the journal's ledger, measures as [`Self::measure`] does, and stores the frame in place of the tally.
    ///
    /// The charge is stored before any noise is drawn, since even the time to pack a frame tells of its values. A reset
    /// after that wastes one charge and keeps the tally; one after this returns finds the same frame, to send again.
    /// Failure releases nothing. It charges nothing and keeps the counts, unless the flash failed.
    pub fn spend<'o, F: Flash, E: TryCryptoRng + ?Sized>(
        &mut self,
        journal: &mut Journal<F>,
        tag: &[u8],
        entropy: &mut E,
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        // For the longest frame, so that no refusal depends on the values. If this wraps, `out` is too small.
        let words = self.0.plan.head.words();
        journal.check_fits(words.wrapping_mul(size_of::<Word>()).wrapping_add(packed::HEADROOM))?;
        let cost = spent_in(self.charge_to(journal)?);
        let before = journal.spent()?;
        self.store_counts(journal, &before.plus(cost)?)?;
        match self.measure_paid(tag, entropy, out).map(<[u8]>::len) {
            Ok(length) => journal.store_report(out, length, None),
            // Counts that can still be saved were never shown, so this refund is safe. Without it a dead generator would
            // use up the total.
            Err(error) => self.store_counts(journal, &before).and(Err(error)),
        }
    }

    #[inline(never)]
    fn store_counts<F: Flash>(&mut self, journal: &mut Journal<F>, spent: &Share) -> Result<()> {
        journal.store(Stored::Tally, self.save()?, Some(spent))
    }

    /// The plan's ledger of one release, if its terms are the journal's.
    #[inline(never)]
    fn charge_to<F: Flash>(&self, journal: &Journal<F>) -> Result<&SavedLedger> {
        let alone = self.0.plan.charge.unwrap_or(NO_LEDGER);
        check_terms(journal.saved_ledger()?, alone).map(|()| alone)
    }

    /// Inlined, since a small stack has no room for another frame.
    #[inline(always)]
    fn measure_paid<'o, E: TryCryptoRng + ?Sized>(
        &mut self,
        tag: &[u8],
        entropy: &mut E,
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        ensure(tag.len() <= Measurement::MAX_TAG, LONG_TAG)?;
        let words = out.get_mut(packed::HEADROOM..).ok_or(BUFFER_TOO_SMALL)?;
        self.0.measure(entropy, words.as_chunks_mut().0)?;
        Packing::pack_saved(self.0.plan.packing, tag, out)
    }
}
