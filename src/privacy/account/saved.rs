//! How budgets, limits and guarantees are saved. Each has its writer beside its reader.

use super::budget::{Contributions, Guarantee, Neighbours, PrivacyLoss};
use super::distance::distance;
use crate::error::{DAMAGED, NEWER, Result, ensure};
use crate::wire::{Reader, Writer};

impl PrivacyLoss {
    pub(crate) const SAVED_SIZE: usize = 17;
    const PURE: u8 = 0;
    const APPROXIMATE: u8 = 1;
    const ZCDP: u8 = 2;
    const ABSENT: u8 = u8::MAX;

    pub(crate) fn write(loss: Option<Self>, fields: &mut Writer) -> Result<()> {
        let (code, size, delta) = match loss {
            Some(Self::Pure { epsilon }) => (Self::PURE, epsilon, 0.0),
            Some(Self::Approximate { epsilon, delta }) => (Self::APPROXIMATE, epsilon, delta),
            Some(Self::Zcdp { rho }) => (Self::ZCDP, rho, 0.0),
            None => (Self::ABSENT, 0.0, 0.0),
        };
        fields.u8(code)?;
        fields.f64(size)?;
        fields.f64(delta)
    }

    pub(crate) fn read(fields: &mut Reader) -> Result<Option<Self>> {
        let code = fields.u8()?;
        let size = fields.f64()?;
        let delta = fields.f64()?;
        let loss = match code {
            Self::PURE => Some(Self::Pure { epsilon: size }),
            Self::APPROXIMATE => Some(Self::Approximate { epsilon: size, delta }),
            Self::ZCDP => Some(Self::Zcdp { rho: size }),
            Self::ABSENT => None,
            _ => return Err(NEWER),
        };
        // To drop a δ would claim more than the writer did.
        ensure(code == Self::APPROXIMATE || delta.to_bits() == 0, DAMAGED).map(|()| loss)
    }

    /// One that must be there, and in range.
    #[inline(always)]
    pub(super) fn read_budget(fields: &mut Reader) -> Result<Self> {
        Self::read(fields)?.ok_or(NEWER)?.checked().or(Err(DAMAGED))
    }
}

impl Neighbours {
    #[inline(always)]
    pub(super) fn read(fields: &mut Reader) -> Result<Self> {
        fields.code(&[Self::AddRemove, Self::Replace])
    }
}

impl Contributions {
    pub(crate) const SAVED_SIZE: usize = 5;

    pub(crate) fn write(self, fields: &mut Writer) -> Result<()> {
        fields.put(&self.limit.to_le_bytes())?;
        // Readers that know no limit for each cell take any byte above 1 for a newer version's.
        fields.u8(self.cell_code << 1 | u8::from(self.enforced))
    }

    pub(crate) fn read(fields: &mut Reader) -> Result<Self> {
        let limit = fields.u32()?;
        let flags = fields.u8()?;
        let contributions =
            Self { limit, enforced: flags & 1 == 1, cell_code: flags >> 1, ..Self::ONE_RECORD };
        ensure(limit > 0, DAMAGED)?;
        ensure(contributions.cell_code == 0 || contributions.per_cell().is_some(), NEWER)
            .map(|()| contributions)
    }

    /// What only streams and fleets save, apart from the rest.
    pub(crate) const SAVED_PARTS_SIZE: usize = 5;

    pub(crate) fn write_parts(self, fields: &mut Writer) -> Result<()> {
        fields.put(&self.min_gap.to_le_bytes())?;
        fields.flag(self.enforced_in_parts)
    }

    pub(crate) fn read_parts(&mut self, fields: &mut Reader) -> Result<()> {
        self.min_gap = fields.u32()?;
        self.enforced_in_parts = fields.flag()?;
        ensure(self.cell_code == 0, NEWER)
    }
}

impl Guarantee {
    pub(crate) const SAVED_SIZE: usize = PrivacyLoss::SAVED_SIZE + Contributions::SAVED_SIZE + 2;

    pub(crate) fn write(&self, fields: &mut Writer) -> Result<()> {
        PrivacyLoss::write(Some(self.loss), fields)?;
        fields.u8(self.neighbours as u8)?;
        self.contributions.write(fields)?;
        let samplers = match (self.proven, self.timing_safe) {
            (false, _) => Samplers::Unproven,
            (true, false) => Samplers::Exact,
            (true, true) => Samplers::TimingSafe,
        };
        fields.u8(samplers as u8)
    }

    /// `words` is the length of the measurement that it heads.
    pub(crate) fn read(fields: &mut Reader, words: usize) -> Result<Self> {
        let loss = PrivacyLoss::read_budget(fields)?;
        let neighbours = Neighbours::read(fields)?;
        let contributions = Contributions::read(fields)?;
        let samplers = fields.code(&[Samplers::Unproven, Samplers::Exact, Samplers::TimingSafe])?;
        Ok(Self {
            loss,
            neighbours,
            contributions,
            proven: samplers != Samplers::Unproven,
            timing_safe: samplers == Samplers::TimingSafe,
            distance: distance(samplers == Samplers::TimingSafe, words),
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Samplers {
    Unproven,
    Exact,
    TimingSafe,
}
