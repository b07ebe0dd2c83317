//! A ledger in flash, with the tally or report that goes with it. They change together, or not at all.

use rand_core::TryCryptoRng;

use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status};
use crate::privacy::account::budget::Budget;
use crate::privacy::account::ledger::Ledger;
use crate::privacy::linear::measure::MeasureOptions;
use crate::privacy::linear::tally::Tally;
use crate::privacy::wipe::{HASHING, wipe, wiping_stack};
use crate::wire::{Block, Flash, Reader, Ring, Writer};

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
}

pub(crate) struct Head {
    pub ledger: Ledger,
    stored: Stored,
    reports: u32,
}

impl Head {
    fn to_block(&self) -> Result<Block> {
        let mut block = Block::default();
        let mut fields = Writer(&mut block);
        fields.put(&self.ledger.to_bytes())?;
        fields.u8(self.stored as u8)?;
        fields.put(&self.reports.to_le_bytes()).map(|()| block)
    }

    fn read(block: &Block) -> Result<Self> {
        let (ledger, rest) = block.split_first_chunk().ok_or(DAMAGED)?;
        let mut fields = Reader(rest);
        Ok(Self {
            ledger: Ledger::from_bytes(ledger),
            stored: fields.code(&[Stored::Nothing, Stored::Tally, Stored::Report])?,
            reports: fields.u32()?,
        })
    }
}

/// A ledger and one tally or report, kept through losses of power on flash that tears writes and wears out.
///
/// After a failure of the flash every call is refused, until the journal is opened again.
pub struct Journal<F>(Ring<F>);

impl<F: Flash> Journal<F> {
    /// Starts one, with a total or with none, on flash that is wholly blank. Do it once, at the factory.
    pub fn create(flash: F, ledger: Option<Ledger>) -> Result<Self> {
        let head = Head { ledger: ledger.unwrap_or(Ledger::NONE), stored: Stored::Nothing, reports: 0 };
        Ring::create(flash, &head.to_block()?).map(Self)
    }

    /// Goes on after a reset. Blank or damaged flash is [`Status::Damaged`], and is never taken for a new ledger.
    pub fn open(flash: F) -> Result<Self> {
        wiping_stack::<HASHING, _>(|| Ring::open(flash).map(Self))
    }

    /// Its ledger, unless it was created with none.
    pub fn ledger(&self) -> Result<Option<Ledger>> {
        Ok(Some(self.head()?.ledger).filter(|ledger| *ledger != Ledger::NONE))
    }

    /// What it holds, and in how many bytes.
    pub fn stored(&self) -> Result<(Stored, usize)> {
        Ok((self.head()?.stored, self.0.length()))
    }

    /// How many reports it has ever stored. No two get the same number, so it suits a tag.
    pub fn reports(&self) -> Result<u32> {
        Ok(self.head()?.reports)
    }

    /// Fills `out` with what it holds, from the byte `start`.
    pub fn read(&mut self, start: usize, out: &mut [u8]) -> Result<()> {
        wiping_stack::<HASHING, _>(|| self.0.read(start, out))
    }

    /// Stores saved counts, in place of whatever it holds. Do so by the clock, and never after some number of events.
    pub fn store_tally(&mut self, saved: &[u8]) -> Result<()> {
        self.store_with(&self.head()?.ledger, Stored::Tally, saved)
    }

    /// Erases what it holds, as when a report has been sent. The ledger stays.
    pub fn clear(&mut self) -> Result<()> {
        self.store_with(&self.head()?.ledger, Stored::Nothing, &[])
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
        let no_total = Error::new(Status::Mismatch, "this journal has no ledger: create it with a total");
        let mut ledger = self.ledger()?.ok_or(no_total)?;
        let guarantee = strategy.promise(budget.loss(), options, tally.contributions())?;
        ledger.charge(ledger.terms()?.cost(&guarantee, strategy.noise_family())?)?;
        // A whole measurement has one length, so how it is stored tells nothing of its values.
        let length = tally.measure(budget, options, entropy, scratch, out)?.len();
        self.store_report(&ledger, out, length)
    }

    pub(crate) fn head(&self) -> Result<Head> {
        Head::read(self.0.head()?)
    }

    pub(crate) fn check_fits(&self, length: usize) -> Result<()> {
        self.0.check_fits(length)
    }

    /// Gives back the start of `out` if it was stored, and else wipes `out`.
    pub(crate) fn store_report<'o>(
        &mut self,
        ledger: &Ledger,
        out: &'o mut [u8],
        length: usize,
    ) -> Result<&'o [u8]> {
        let report = out.get(..length).ok_or(BUFFER_TOO_SMALL);
        report
            .and_then(|report| self.store_with(ledger, Stored::Report, report))
            .inspect_err(|_| wipe(out))?;
        out.get(..length).ok_or(BUFFER_TOO_SMALL)
    }

    pub(crate) fn store_with(&mut self, ledger: &Ledger, stored: Stored, contents: &[u8]) -> Result<()> {
        let reports = self.head()?.reports.wrapping_add((stored == Stored::Report).into());
        let head = Head { ledger: *ledger, stored, reports }.to_block()?;
        wiping_stack::<HASHING, _>(|| self.0.replace(&head, contents))
    }
}
