//! A total, and how much of it is spent. Charging takes only integers; [`cost`](super::cost) says what a release costs.

use super::budget::{Neighbours, PrivacyLoss};
use crate::error::{Error, Result, Status, ensure};
use crate::wire::{Reader, Writer};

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

    /// As a fraction of the total.
    pub fn fraction(self) -> f64 {
        self.0 as f64 / Self::WHOLE.0 as f64
    }
}

/// A total and what is spent of it, in memory. A [`Journal`](crate::Journal) keeps one in flash.
///
/// To keep one elsewhere, store its bytes after each charge and before anyone sees the release, with a checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ledger {
    /// As they are saved, so that a device can compare them without floats.
    terms: [u8; LedgerTerms::SAVED_SIZE],
    spent: [u8; 8],
}

impl Ledger {
    /// The length of [`Self::to_bytes`].
    pub const SAVED_SIZE: usize = LedgerTerms::SAVED_SIZE + 8;

    /// What a journal without a total holds, and what a prepared plan without one charges.
    pub(crate) const NONE: Self = Self { terms: [0; _], spent: [0; _] };

    /// With nothing spent.
    pub fn new(terms: &LedgerTerms) -> Result<Self> {
        let mut ledger = Self::NONE;
        terms.write(&mut Writer(&mut ledger.terms)).map(|()| ledger)
    }

    /// From [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8; Self::SAVED_SIZE]) -> Self {
        let [terms @ .., a, b, c, d, e, f, g, h] = *bytes;
        Self { terms, spent: [a, b, c, d, e, f, g, h] }
    }

    /// The terms, and then the units spent.
    pub fn to_bytes(&self) -> [u8; Self::SAVED_SIZE] {
        let mut bytes = [0; _];
        let (terms, spent) = bytes.split_at_mut(LedgerTerms::SAVED_SIZE);
        terms.copy_from_slice(&self.terms);
        spent.copy_from_slice(&self.spent);
        bytes
    }

    /// What it promises.
    pub fn terms(&self) -> Result<LedgerTerms> {
        LedgerTerms::read(&mut Reader(&self.terms))
    }

    /// The sum of the charges.
    pub fn spent(&self) -> Share {
        Share(u64::from_le_bytes(self.spent))
    }

    /// The rest of the total.
    pub fn left(&self) -> Share {
        Share(Share::WHOLE.0.saturating_sub(self.spent().0))
    }

    /// How many more releases of this cost fit.
    pub fn fits(&self, cost: Share) -> u64 {
        self.left().0.checked_div(cost.0).unwrap_or(u64::MAX)
    }

    /// Spends `cost`, from [`LedgerTerms::cost`]; or refuses with [`Status::Exhausted`], and stays as it is.
    pub fn charge(&mut self, cost: Share) -> Result<()> {
        ensure(cost <= self.left(), EXHAUSTED)?;
        self.spent = self.spent().0.wrapping_add(cost.0).to_le_bytes();
        Ok(())
    }

    /// The cost of a prepared plan's release. The plan holds it as `alone`: a ledger of that release and no other.
    pub(crate) fn cost_of(&self, alone: &Self) -> Result<Share> {
        ensure(self.terms == alone.terms, OTHER_TERMS).map(|()| alone.spent())
    }

    pub(crate) fn unspent(self) -> Self {
        Self { spent: [0; _], ..self }
    }
}
