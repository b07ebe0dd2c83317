//! A device that leaves the noise to two servers.

use rand_core::TryCryptoRng;

use super::Device;
use crate::error::{Error, Result, Status, ensure};
use crate::journal::{Journal, Stored};
use crate::privacy::linear::shares::share::{ServerKeys, Splitting, both};
use crate::privacy::wipe::wipe;
use crate::wire::{Flash, part};

const UNSENT: Error = Error::new(
    Status::InvalidArgument,
    "the journal holds shares or a report that may not have been sent: send those bytes, and clear it",
);

impl Device<'_> {
    /// The most bytes that [`Self::share`] writes.
    pub const fn shares_size(prepared: &[u8]) -> usize {
        Splitting::size_of_prepared(prepared)
    }

    /// As [`Tally::share`](crate::Tally::share), and with the same bytes, for a plan from
    /// [`Strategy::prepare_for_shares`](crate::Strategy::prepare_for_shares).
    pub fn share<'o, E: TryCryptoRng + ?Sized>(
        &mut self,
        period: &[u8],
        tag: &[u8],
        keys: Option<&ServerKeys>,
        entropy: &mut E,
        out: &'o mut [u8],
    ) -> Result<[&'o [u8]; 2]> {
        let lengths = self.0.share(period, tag, keys, entropy, out)?;
        both(out, lengths)
    }

    /// Shares, and stores both shares in place of the tally, in one step.
    ///
    /// A reset before that finds the tally, of which nobody saw a share. One after finds the same bytes, to send again. It is
    /// refused while the journal holds anything but a tally. Failure releases nothing, and keeps the counts unless the flash failed.
    pub fn store_shares<'o, F: Flash, E: TryCryptoRng + ?Sized>(
        &mut self,
        journal: &mut Journal<F>,
        period: &[u8],
        tag: &[u8],
        keys: Option<&ServerKeys>,
        entropy: &mut E,
        out: &'o mut [u8],
    ) -> Result<[&'o [u8]; 2]> {
        ensure(matches!(journal.stored()?.0, Stored::Nothing | Stored::Tally), UNSENT)?;
        journal.check_fits(Splitting::of_prepared(&self.0.plan)?.most_bytes())?;
        let lengths = self.0.share(period, tag, keys, entropy, out)?;
        let shares = part(out, 0, lengths[0].wrapping_add(lengths[1]))?;
        journal.store(Stored::Shares, shares, None).inspect_err(|_| wipe(out))?;
        both(out, lengths)
    }
}
