//! A ledger in flash, with the tally or report that goes with it. They change together, or not at all.

mod streams;

use rand_core::TryCryptoRng;
pub(crate) use streams::STALE;

use crate::error::{BUFFER_TOO_SMALL, Error, NEWER, Result, Status};
use crate::privacy::account::budget::{Budget, Guarantee};
use crate::privacy::account::ledger::{Ledger, NO_LEDGER, SavedLedger, Share, saved_in, set_spent, spent_in};
use crate::privacy::linear::measure::MeasureOptions;
use crate::privacy::linear::strategy::Strategy;
use crate::privacy::linear::tally::Tally;
use crate::privacy::wipe::{HASHING, wipe, wiping_stack};
use crate::wire::{Block, Flash, Ring};

/// What a journal holds beside its ledger.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stored {
    /// No bytes.
    Nothing,
    /// Saved counts, which are private data.
    Tally,
    /// A measurement that is paid for. Send it, as often as need be, before storing anything else.
    Report,
    /// A stream that is paid for: its state, which is private data, with its latest output.
    Stream,
    /// Server A's share and then B's, to send in the same way. Unless they are sealed, together they are private data.
    Shares,
}

/// A record's head is the saved ledger, a byte for what is stored, and the number of reports.
const STORED: usize = Ledger::SAVED_SIZE;

/// A ledger and one tally, report or stream, kept through losses of power on flash that tears writes and wears out.
///
/// After a failure of the flash every call is refused, until the journal is opened again.
pub struct Journal<F>(Ring<F>);

impl<F: Flash> Journal<F> {
    /// Starts one, with a total or with none, on flash that is wholly blank. Do it once, at the factory.
    #[inline(always)]
    pub fn create(flash: F, ledger: Option<Ledger>) -> Result<Self> {
        Self::start(flash, ledger.as_ref().map_or(&[], |ledger| &ledger.0.0), true)
    }

    /// Goes on after a reset. Blank or damaged flash is [`Status::Damaged`], and is never taken for a new ledger.
    pub fn open(flash: F) -> Result<Self> {
        Self::start(flash, &[], false)
    }

    #[inline(never)]
    fn start(flash: F, ledger: &[u8], is_new: bool) -> Result<Self> {
        let mut ring = Ring::new(flash, Block::of(ledger));
        wiping_stack::<HASHING, _>(|| ring.start(is_new)).map(|()| Self(ring))
    }

    /// The flash that it is kept in.
    pub fn flash(&self) -> &F {
        self.0.flash()
    }

    /// Its ledger, unless it was created with none.
    pub fn ledger(&self) -> Result<Option<Ledger>> {
        let saved = self.saved_ledger()?;
        Ok((saved != NO_LEDGER).then(|| Ledger::from_bytes(saved)))
    }

    /// The sum of its ledger's charges. It takes less code than [`Self::ledger`].
    pub fn spent(&self) -> Result<Share> {
        self.saved_ledger().map(spent_in)
    }

    /// What it holds, and in how many bytes.
    pub fn stored(&self) -> Result<(Stored, usize)> {
        let stored = match self.0.head()?.0[STORED] {
            0 => Stored::Nothing,
            1 => Stored::Tally,
            2 => Stored::Report,
            3 => Stored::Stream,
            4 => Stored::Shares,
            _ => return Err(NEWER),
        };
        Ok((stored, self.0.length()))
    }

    /// How many reports, or pairs of shares, it has ever stored. No two get the same number, so it suits a tag.
    pub fn reports(&self) -> Result<u32> {
        let [.., a, b, c, d] = self.0.head()?.0;
        Ok(u32::from_le_bytes([a, b, c, d]))
    }

    /// Fills `out` with what it holds, from the byte `start`.
    pub fn read(&mut self, start: usize, out: &mut [u8]) -> Result<()> {
        wiping_stack::<HASHING, _>(|| self.0.read(start, out))
    }

    /// Stores saved counts, in place of whatever it holds. Do so by the clock, and never after some number of events.
    pub fn store_tally(&mut self, saved: &[u8]) -> Result<()> {
        self.store(Stored::Tally, saved, None)
    }

    /// Erases what it holds, as when a report has been sent. The ledger stays.
    pub fn clear(&mut self) -> Result<()> {
        self.store(Stored::Nothing, &[], None)
    }

    /// Measures as [`Tally::measure`] does, and returns the measurement once it is stored, together with its charge.
    ///
    /// A refusal charges nothing and keeps the counts. If the flash fails they are lost, and `out` is wiped.
    pub fn spend<'o, E: TryCryptoRng + ?Sized>(
        &mut self,
        tally: &mut Tally,
        budget: Budget,
        options: &MeasureOptions,
        entropy: &mut E,
        scratch: &mut [u8],
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        let strategy = tally.strategy;
        self.check_fits(strategy.measurement_size())?;
        let spent =
            self.spent_with(&strategy.promise(budget.loss(), options, tally.contributions())?, &strategy)?;
        // A whole measurement has one length, so how it is stored tells nothing of its values.
        let length = tally.measure(budget, options, entropy, scratch, out)?.len();
        self.store_report(out, length, Some(&spent))
    }

    /// What its ledger would have spent after this release, if that fits.
    fn spent_with(&self, guarantee: &Guarantee, strategy: &Strategy) -> Result<Share> {
        let no_total = Error::new(Status::Mismatch, "this journal has no ledger: create it with a total");
        let ledger = self.ledger()?.ok_or(no_total)?;
        ledger.spent().plus(ledger.terms()?.cost(guarantee, strategy.noise_family())?)
    }

    pub(crate) fn saved_ledger(&self) -> Result<&SavedLedger> {
        self.0.head().map(saved_in)
    }

    pub(crate) fn check_fits(&self, length: usize) -> Result<()> {
        self.0.check_fits(length)
    }

    /// Gives back the start of `out` if it was stored, and else wipes `out`.
    pub(crate) fn store_report<'o>(
        &mut self,
        out: &'o mut [u8],
        length: usize,
        spent: Option<&Share>,
    ) -> Result<&'o [u8]> {
        let report = out.get(..length).ok_or(BUFFER_TOO_SMALL)?;
        self.store(Stored::Report, report, spent).inspect_err(|_| wipe(out))?;
        out.get(..length).ok_or(BUFFER_TOO_SMALL)
    }

    /// Changes the ledger too, if `spent` is given.
    #[inline(never)]
    pub(crate) fn store(&mut self, stored: Stored, contents: &[u8], spent: Option<&Share>) -> Result<()> {
        let reports = self.reports()?.wrapping_add(matches!(stored, Stored::Report | Stored::Shares).into());
        let head = self.0.next_head(contents.len())?;
        if let Some(spent) = spent {
            set_spent(head, *spent);
        }
        head.0[STORED] = stored as u8;
        head.0[STORED + 1..].copy_from_slice(&reports.to_le_bytes());
        wiping_stack::<HASHING, _>(|| self.0.replace(contents))
    }
}
