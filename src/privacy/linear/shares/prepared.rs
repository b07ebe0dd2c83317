//! A prepared plan for a device that only shares. It adds no noise, so it needs no budget and no strategy.
//!
//! It has a prepared plan's bins. Its lists of scales and of strategy are empty, so nothing can be measured with it. After them
//! come the plan's hash, the limit on contributions and the modulus.

use super::modulus::Modulus;
use super::share::Splitting;
use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::privacy::account::budget::Contributions;
use crate::privacy::linear::prepared::{Head, PREPARED, PrepareOptions, Prepared};
use crate::privacy::linear::readings;
use crate::privacy::linear::strategy::Strategy;
use crate::wire::{Digest, Envelope, Reader, Version, Writer};

const TERMS: usize = size_of::<Digest>() + Contributions::SAVED_SIZE + 1;

#[cfg(feature = "error-details")]
pub(crate) const ONLY_SHARES: Error = Error::new(
    Status::Damaged,
    "this is not a plan that a device can measure with: share the counts, or prepare it without --for-shares",
);
const HAS_BUDGET: Error = Error::new(
    Status::InvalidArgument,
    "this plan was prepared with a budget, which shares would go around: prepare it with --for-shares",
);
const HAS_TOTAL: Error = Error::new(
    Status::InvalidArgument,
    "a device that shares spends nothing, so it has no total: give each server a ledger",
);

impl Strategy<'_> {
    /// The bytes that [`Self::prepare_for_shares`] writes.
    pub fn prepared_for_shares_size(&self, options: &PrepareOptions) -> usize {
        Prepared::size_to_count(self, options).saturating_add(TERMS)
    }

    /// Builds the bins and the limit on contributions into a plan for [`Device::share`](crate::Device::share), which starts `out`.
    ///
    /// The servers choose the budget and the neighbours. It is trusted, as any prepared plan is.
    pub fn prepare_for_shares<'o>(&self, options: &PrepareOptions, out: &'o mut [u8]) -> Result<&'o [u8]> {
        ensure(options.ledger.is_none(), HAS_TOTAL)?;
        let splitting = Splitting::of(self, options.contributions)?;
        readings::check(options.readings, self.sizes)?;
        let file = crate::wire::part_mut(out, 0, self.prepared_for_shares_size(options))?;
        let fields = &mut Writer(Envelope::body(file)?);
        Head::write(self, options, false, fields)?;
        Prepared::write_bins(self, options, fields)?;
        fields.index(0)?;
        fields.index(0)?;
        fields.put(splitting.plan_hash)?;
        splitting.contributions.write(fields)?;
        fields.u8(splitting.modulus.code())?;
        PREPARED.seal(file, Version::FIRST).map(|()| &*file)
    }
}

impl<'a> Splitting<'a> {
    #[inline(never)]
    pub fn of_prepared(plan: &Prepared<'a>) -> Result<Self> {
        ensure(plan.strategy.is_empty(), HAS_BUDGET)?;
        let (plan_hash, rest) = plan.packing.split_first_chunk().ok_or(DAMAGED)?;
        let fields = &mut Reader(rest);
        let contributions = Contributions::read(fields)?;
        Ok(Self { plan_hash, contributions, modulus: Modulus::read(fields)?, counts: plan.head.counts() })
    }

    /// [`Self::size`] from a whole file, which nothing has checked. Zero for one that measures.
    pub const fn size_of_prepared(file: &[u8]) -> usize {
        match (Head::read(file), file.last_chunk::<{ 1 + size_of::<Digest>() }>()) {
            (Some(head), Some([modulus, ..])) if head.words() == 0 => {
                Self::size(head.counts(), *modulus as usize)
            }
            _ => 0,
        }
    }
}
