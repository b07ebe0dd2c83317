//! What the caller may spend, and what the spending protects.

use crate::error::{Error, Result, Status, ensure};

/// An amount of privacy loss. It only describes; a [`Budget`] is what gets spent.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum PrivacyLoss {
    /// ε-differential privacy.
    Pure {
        /// From 10⁻⁹ to 10⁶.
        epsilon: f64,
    },
    /// (ε, δ)-differential privacy.
    Approximate {
        /// From 10⁻⁹ to 10⁶.
        epsilon: f64,
        /// At least 10⁻⁶⁰, and below 1.
        delta: f64,
    },
    /// ρ-zero-concentrated differential privacy.
    Zcdp {
        /// From 10⁻¹⁸ to 10¹².
        rho: f64,
    },
}

impl PrivacyLoss {
    /// Refuses values outside the ranges on which calibration's error bound holds. NaN is in no range.
    #[cfg_attr(target_os = "none", inline(never))]
    pub(crate) fn checked(self) -> Result<Self> {
        let refuse = |message| Error::new(Status::InvalidBudget, message);
        if let Self::Pure { epsilon } | Self::Approximate { epsilon, .. } = self {
            ensure(
                (1e-9..=1e6).contains(&epsilon),
                refuse("epsilon must be from 1e-9 to 1e6; 1 is a common choice"),
            )?;
        }
        if let Self::Approximate { delta, .. } = self {
            let message = "delta must be at least 1e-60 and below 1; leave it out for a pure guarantee";
            ensure((1e-60..1.0).contains(&delta), refuse(message))?;
        }
        if let Self::Zcdp { rho } = self {
            ensure(
                (1e-18..=1e12).contains(&rho),
                refuse("rho must be from 1e-18 to 1e12; 0.5 is a common choice"),
            )?;
        }
        Ok(self)
    }
}

/// Leave to lose this much privacy, once. It cannot be cloned, and measuring consumes it.
#[derive(Debug)]
pub struct Budget(PrivacyLoss);

impl Budget {
    /// A budget of this size.
    pub fn new(loss: PrivacyLoss) -> Result<Self> {
        loss.checked().map(Self)
    }

    /// A budget of pure ε.
    pub fn pure(epsilon: f64) -> Result<Self> {
        Self::new(PrivacyLoss::Pure { epsilon })
    }

    /// A budget of (ε, δ).
    pub fn approximate(epsilon: f64, delta: f64) -> Result<Self> {
        Self::new(PrivacyLoss::Approximate { epsilon, delta })
    }

    /// A budget of ρ.
    pub fn zcdp(rho: f64) -> Result<Self> {
        Self::new(PrivacyLoss::Zcdp { rho })
    }

    /// Its size, to plan with.
    pub fn loss(&self) -> PrivacyLoss {
        self.0
    }

    /// Equal shares, whose exact sum is at most the whole.
    ///
    /// It divides ε and δ as they are. For many parts of an (ε, δ), [`PrivacyLoss::tight_split`] gives far less noise.
    pub fn split(self, parts: u32) -> Result<impl Iterator<Item = Self>> {
        ensure(parts > 0, Error::new(Status::InvalidBudget, "a budget splits into one part or more"))?;
        // The quotient is rounded to nearest, so the float below it is below the exact share.
        let share = |whole: f64| (whole / f64::from(parts)).next_down();
        let loss = match self.0 {
            PrivacyLoss::Pure { epsilon } => PrivacyLoss::Pure { epsilon: share(epsilon) },
            PrivacyLoss::Approximate { epsilon, delta } => {
                PrivacyLoss::Approximate { epsilon: share(epsilon), delta: share(delta) }
            }
            PrivacyLoss::Zcdp { rho } => PrivacyLoss::Zcdp { rho: share(rho) },
        }
        .checked()?;
        Ok((0..parts).map(move |_| Self(loss)))
    }
}

/// Which pairs of data sets must look alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Neighbours {
    /// With and without one person's records.
    #[default]
    AddRemove,
    /// With one person's records swapped for any others, or for none.
    Replace,
}

/// The most records that one person has in the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contributions {
    pub(crate) limit: u32,
    pub(crate) enforced: bool,
    /// It was applied to each step of a stream, or by each device of a fleet, though not to all together.
    pub(crate) enforced_in_parts: bool,
    pub(crate) min_gap: u32,
    /// Zero for no limit on a cell. Up to [`EXACT_PER_CELL`] it is the limit, and beyond that it counts powers of two.
    /// Saved files have seven bits for it.
    pub(crate) cell_code: u8,
}

const EXACT_PER_CELL: u8 = 100;
/// The code of 2ⁿ is this much more than `n`, from 2⁷ on.
const POWER_CODES: u8 = EXACT_PER_CELL - 6;

impl Contributions {
    /// Each record is protected on its own.
    pub const ONE_RECORD: Self =
        Self { limit: 1, enforced: false, enforced_in_parts: false, min_gap: 0, cell_code: 0 };

    /// A limit that the caller believes, and nothing checked.
    pub fn assumed(limit: u32) -> Result<Self> {
        ensure(
            limit > 0,
            Error::new(Status::InvalidArgument, "contributions must be 1 or more records a person"),
        )?;
        Ok(Self { limit, ..Self::ONE_RECORD })
    }

    /// A limit that the caller applied to each person's records before counting them.
    pub fn enforced(limit: u32) -> Result<Self> {
        Ok(Self { enforced: true, ..Self::assumed(limit)? })
    }

    /// In a stream, one person's records are also at least this many steps apart. With 0 they may share a step.
    ///
    /// The caller believes it, and nothing checks it. It means nothing for one record, or for one release.
    pub fn with_min_gap(self, steps: u32) -> Self {
        Self { min_gap: if self.limit > 1 { steps } else { 0 }, ..self }
    }

    /// See [`Self::with_min_gap`].
    pub fn min_gap(self) -> u32 {
        self.min_gap
    }

    /// A person also has at most this many records in any one cell of the plan's grid. With 0 there is no such limit.
    ///
    /// It is enforced or assumed as the whole limit is. Above 100 it is rounded up to a power of two. Gaussian noise can
    /// then be smaller, by up to `√(limit/most)`. Streams, prepared plans and shares leave it out of their guarantees,
    /// and so does a build without the feature `per-cell`.
    pub fn with_per_cell(self, most: u32) -> Self {
        let cell_code = match u8::try_from(most) {
            Ok(exact @ ..=EXACT_PER_CELL) => exact,
            _ => POWER_CODES + (u32::BITS - (most - 1).leading_zeros()) as u8,
        };
        let limited = Self { cell_code, ..self };
        if limited.per_cell().is_some() { limited } else { Self { cell_code: 0, ..self } }
    }

    /// See [`Self::with_per_cell`]. It is below [`Self::limit`], or else `None`.
    pub fn per_cell(self) -> Option<u32> {
        let most = match self.cell_code {
            exact @ ..=EXACT_PER_CELL => exact.into(),
            power => 1u32.checked_shl((power - POWER_CODES).into())?,
        };
        (cfg!(feature = "per-cell") && 0 < most && most < self.limit).then_some(most)
    }

    /// The most records of a person in one cell, whichever limit that comes from.
    pub(crate) fn in_one_cell(self) -> u32 {
        self.per_cell().unwrap_or(self.limit)
    }

    /// Records a person.
    pub fn limit(self) -> u32 {
        self.limit
    }

    /// Whether the limit was applied, and not just believed.
    pub fn is_enforced(self) -> bool {
        self.enforced
    }

    /// Whether it was applied to each step of a stream, or by each device of a fleet, and is believed of them together.
    pub fn is_enforced_in_parts(self) -> bool {
        self.enforced_in_parts
    }

    /// What a stream or a fleet can promise, as nothing sees all of a person's records.
    pub(crate) fn in_parts(self) -> Self {
        let enforced_in_parts = self.enforced || self.enforced_in_parts;
        Self { enforced: false, enforced_in_parts, cell_code: 0, ..self }
    }

    /// Whether a stream with this limit may take a tally with that one. A ledger's charge depends on any enforcing.
    ///
    /// With a gap the noise covers one record a step, so enforcing a higher limit would enforce nothing that is promised.
    pub(crate) fn covers_step(self, tally: Self) -> bool {
        let most = if tally.enforced && self.min_gap > 0 { 1 } else { self.limit };
        tally.limit <= most && (self.enforced_in_parts || !tally.enforced)
    }
}

/// What a measurement promises.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Guarantee {
    /// The budget that was spent.
    pub loss: PrivacyLoss,
    /// Which data sets it cannot tell apart.
    pub neighbours: Neighbours,
    /// How many records of one person it covers.
    pub contributions: Contributions,
    /// False if the sampler's distribution is only tested.
    pub proven: bool,
    /// Whether all of the noise was drawn in a time that tells nothing of it.
    pub timing_safe: bool,
    /// Zero for exact samplers. For timing-safe ones, a bound on the total variation from exact noise: 2⁻¹⁰⁰ for each
    /// value. A δ already covers it. An ε or ρ holds for a mechanism within this distance.
    pub distance: f64,
}
