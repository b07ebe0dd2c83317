//! A total, and how much of it is spent. Charging takes only integers; [`cost`](super::cost) says what a release costs.

use super::budget::{Neighbours, PrivacyLoss};
use crate::error::{Error, Result, Status, ensure};
use crate::wire::{Block, Reader, Writer};

const EXHAUSTED: Error = Error::new(
    Status::Exhausted,
    "the ledger has too little left for this release: ask for a smaller budget, or stop releasing",
);
const OTHER_TERMS: Error = Error::new(
    Status::Mismatch,
    "this plan was prepared for another total than the stored ledger's: prepare it for the same total",
);

/// Whom a ledger's total holds for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protect {
    /// Any one row.
    #[default]
    Row,
    /// All of a person's rows, so that each release must limit them.
    Person,
}

/// What a ledger promises of all its releases together.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LedgerTerms {
    /// The most that they may lose.
    pub total: PrivacyLoss,
    /// Which data sets they cannot tell apart.
    pub neighbours: Neighbours,
    /// Whether those differ in a row or in a person.
    pub protect: Protect,
}

impl LedgerTerms {
    const SAVED_SIZE: usize = PrivacyLoss::SAVED_SIZE + 2;

    /// Refuses a total that is out of range.
    pub fn new(total: PrivacyLoss, neighbours: Neighbours, protect: Protect) -> Result<Self> {
        Ok(Self { total: total.checked()?, neighbours, protect })
    }

    fn write(&self, fields: &mut Writer) -> Result<()> {
        PrivacyLoss::write(Some(self.total.checked()?), fields)?;
        fields.u8(self.neighbours as u8)?;
        fields.u8(self.protect as u8)
    }

    fn read(fields: &mut Reader) -> Result<Self> {
        Ok(Self {
            total: PrivacyLoss::read_budget(fields)?,
            neighbours: Neighbours::read(fields)?,
            protect: fields.code(&[Protect::Row, Protect::Person])?,
        })
    }
}

/// A part of a ledger's total, in whole units. A cost can be more than the whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Share(pub u64);

impl Share {
    /// All of the total. It is a power of ten, so that decimal fractions are exact.
    pub const WHOLE: Self = Self(1_000_000_000_000_000_000);

    /// The fraction `parts/of`, rounded down, so that shares which add up to one all fit.
    pub fn new(parts: u32, of: u32) -> Result<Self> {
        let range = "a share must be above 0 and at most the whole, such as 1/365";
        ensure(0 < parts && parts <= of, Error::new(Status::InvalidBudget, range))?;
        Ok(Self((u128::from(Self::WHOLE.0) * u128::from(parts) / u128::from(of.max(1))) as u64))
    }

    /// What is left of the total once this is spent.
    #[inline(never)]
    pub(crate) fn rest(self) -> Self {
        Self(Self::WHOLE.0.saturating_sub(self.0))
    }

    /// What is spent after one more charge, if that fits.
    pub(crate) fn plus(self, cost: Self) -> Result<Self> {
        ensure(cost <= self.rest(), EXHAUSTED).map(|()| Self(self.0.wrapping_add(cost.0)))
    }

    /// How many times `cost` goes into it, by long division: a device's routine for that takes 500 bytes of flash.
    pub(crate) fn holds(self, cost: Self) -> u64 {
        let mut bits = self.0;
        let mut remainder = 0u64;
        for _ in 0..u64::BITS {
            remainder = remainder << 1 | bits >> 63;
            bits <<= 1;
            if remainder >= cost.0 {
                remainder -= cost.0;
                bits |= 1;
            }
        }
        bits
    }

    /// As a fraction of the total.
    pub fn fraction(self) -> f64 {
        self.0 as f64 / Self::WHOLE.0 as f64
    }
}

/// A total and what is spent of it, in memory. A [`Journal`](crate::Journal) keeps one in flash.
///
/// To keep one elsewhere, store its bytes after each charge and before anyone sees the release, with a checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ledger(pub(crate) Block);

/// The terms, and then the units spent. A device works on them in place, and compares terms without floats.
pub(crate) type SavedLedger = [u8; Ledger::SAVED_SIZE];

/// What a journal without a total holds, and what a prepared plan without one charges.
pub(crate) const NO_LEDGER: &SavedLedger = &[0; _];

impl Ledger {
    /// The length of [`Self::to_bytes`].
    pub const SAVED_SIZE: usize = LedgerTerms::SAVED_SIZE + 8;

    /// With nothing spent.
    pub fn new(terms: &LedgerTerms) -> Result<Self> {
        let mut ledger = Self(Block::default());
        terms.write(&mut Writer(&mut ledger.0.0)).map(|()| ledger)
    }

    /// From [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8; Self::SAVED_SIZE]) -> Self {
        Self(Block::of(bytes))
    }

    /// The terms, and then the units spent.
    pub fn to_bytes(&self) -> [u8; Self::SAVED_SIZE] {
        *saved_in(&self.0)
    }

    /// What it promises.
    pub fn terms(&self) -> Result<LedgerTerms> {
        LedgerTerms::read(&mut Reader(saved_in(&self.0)))
    }

    /// The sum of the charges.
    pub fn spent(&self) -> Share {
        spent_in(saved_in(&self.0))
    }

    /// The rest of the total.
    pub fn left(&self) -> Share {
        self.spent().rest()
    }

    /// How many more releases of this cost fit.
    pub fn fits(&self, cost: Share) -> u64 {
        self.left().holds(cost)
    }

    /// Spends `cost`, from [`LedgerTerms::cost`]; or refuses with [`Status::Exhausted`], and stays as it is.
    pub fn charge(&mut self, cost: Share) -> Result<()> {
        self.spent().plus(cost).map(|spent| set_spent(&mut self.0, spent))
    }

    pub(crate) fn unspent(saved: &SavedLedger) -> Self {
        Self(Block::of(terms_in(saved)))
    }
}

pub(crate) fn spent_in(ledger: &SavedLedger) -> Share {
    Share(ledger.last_chunk().map_or(u64::MAX, |bytes| u64::from_le_bytes(*bytes)))
}

/// A ledger lies at the start of a block, as it does in a journal.
pub(crate) fn saved_in(block: &Block) -> &SavedLedger {
    block.0.first_chunk().unwrap_or(NO_LEDGER)
}

pub(crate) fn set_spent(block: &mut Block, spent: Share) {
    if let Some(bytes) = block.0.get_mut(LedgerTerms::SAVED_SIZE..).and_then(|rest| rest.first_chunk_mut()) {
        *bytes = spent.0.to_le_bytes();
    }
}

/// Whether a prepared plan's release may be charged. The plan holds its cost as `alone`: a ledger of it and no other.
pub(crate) fn check_terms(ledger: &SavedLedger, alone: &SavedLedger) -> Result<()> {
    ensure(terms_in(ledger) == terms_in(alone), OTHER_TERMS)
}

fn terms_in(ledger: &SavedLedger) -> &[u8] {
    ledger.split_at(LedgerTerms::SAVED_SIZE).0
}
