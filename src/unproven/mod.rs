//! Samplers whose distribution is tested but not proved.

mod k_norm_walk;

use rand_core::TryCryptoRng;

use crate::error::{BUFFER_TOO_SMALL, Result};
use crate::linalg::Workspace;
use crate::privacy::account::budget::Budget;
use crate::privacy::linear::measure::MeasureOptions;
use crate::privacy::linear::strategy::{Noise, Strategy};
use crate::privacy::linear::tally::Tally;
use crate::privacy::wipe::wipe;

impl Strategy<'_> {
    /// The bytes of scratch that [`Tally::measure_unproven`] needs.
    pub fn measure_unproven_scratch_size(&self) -> u64 {
        (self.measure_scratch_size() as u64).saturating_add(self.walk_size())
    }

    fn walk_size(&self) -> u64 {
        let walks = self.blocks().flatten().filter(|block| block.noise == Noise::KNormWalk);
        walks.map(|block| k_norm_walk::sample_size(&block).for_caller()).max().unwrap_or(0)
    }
}

impl Tally<'_> {
    /// Like [`Self::measure`], but it also takes plans whose sampler has no proof. Their measurements say so.
    pub fn measure_unproven<'o, E: TryCryptoRng + ?Sized>(
        &mut self,
        budget: Budget,
        options: &MeasureOptions,
        entropy: &mut E,
        scratch: &mut [u8],
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        let walk_size = usize::try_from(self.strategy.walk_size()).or(Err(BUFFER_TOO_SMALL))?;
        let (for_walk, scratch) = scratch.split_at_mut_checked(walk_size).ok_or(BUFFER_TOO_SMALL)?;
        let measured = self.measure_with(
            budget,
            options,
            entropy,
            &mut |block, scale, coins, noise| {
                k_norm_walk::sample(block, scale, coins, noise, &mut Workspace::new(for_walk))
            },
            scratch,
            out,
        );
        // The walk's last position is the noise.
        wipe(for_walk);
        measured
    }
}
