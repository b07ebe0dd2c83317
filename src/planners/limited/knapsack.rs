//! Picks a rung of each ladder, so that the error is least and the bytes fit.
//!
//! The ladders are taken in turn. For each band of sizes the best choice so far is kept, and is tried with every rung of
//! the next. The bands are the same at every limit, so a higher limit tries all that a lower one does.

use super::ladder::{Offer, RUNGS};
use crate::error::Result;
use crate::linalg::{Size, Workspace, layout};

/// Sizes that agree in this many bits after their first share a band.
const BAND_BITS: u32 = 6;

fn band(bytes: u64) -> usize {
    let dropped = bytes.max(1).ilog2().saturating_sub(BAND_BITS);
    ((u64::from(dropped) << BAND_BITS) + (bytes >> dropped)) as usize
}

/// The most bytes in the limit's own band. Every rung up to there must be offered.
pub(super) fn reach(limit: u64) -> u64 {
    let limit = limit.min(u32::MAX.into());
    limit | ((1 << limit.max(1).ilog2().saturating_sub(BAND_BITS)) - 1)
}

layout! {
    /// What the rungs of some ladders offer. One that offers nothing has zero bytes.
    pub(super) struct Offers(ladders: usize) {
        bytes: [u64; ladders * RUNGS],
        errors: [f64; ladders * RUNGS],
    }
}

layout! {
    /// For each band, the best rungs that fall in it. An empty one has zero bytes.
    struct Bands(ladders: usize, bands: usize) {
        bytes: [u64; bands],
        errors: [f64; bands],
        rungs: [u8; bands * ladders],
    }
}

layout! {
    struct Choosing(ladders: usize, limit: u64) {
        kept: Bands(ladders, band(reach(limit)) + 1),
        next: Bands(ladders, band(reach(limit)) + 1),
        trial: [u8; ladders],
    }
}

impl Bands<'_> {
    fn keep_if_best(&mut self, rungs: &[u8], Offer { bytes, error }: Offer) {
        let band = band(bytes);
        if self.bytes.get(band).is_some_and(|&kept| kept == 0 || error < self.errors[band]) {
            self.bytes[band] = bytes;
            self.errors[band] = error;
            self.rungs[band * rungs.len()..][..rungs.len()].copy_from_slice(rungs);
        }
    }
}

impl Offers<'_> {
    pub fn set(&mut self, ladder: usize, rung: usize, offer: Offer) {
        self.bytes[ladder * RUNGS + rung] = offer.bytes;
        self.errors[ladder * RUNGS + rung] = offer.error;
    }

    pub fn error(&self, ladder: usize, rung: u8) -> f64 {
        self.errors[ladder * RUNGS + usize::from(rung)]
    }

    fn bytes(&self, ladder: usize, rung: u8) -> u64 {
        self.bytes[ladder * RUNGS + usize::from(rung)]
    }

    fn rungs(&self, ladder: usize) -> impl Iterator<Item = u8> {
        (0..RUNGS as u8).filter(move |&rung| self.bytes(ladder, rung) > 0)
    }

    pub fn choose_size(ladders: usize, limit: u64) -> Size {
        Choosing::size(ladders, limit)
    }

    /// Writes the rungs with the least `error` that take at most `limit` bytes. If none do, it writes the smallest.
    pub fn choose(
        &self,
        limit: u64,
        error: impl Fn(&[u8]) -> f64,
        best: &mut [u8],
        work: &mut Workspace,
    ) -> Result<()> {
        let ladders = best.len();
        let mut work = work.scope();
        let Choosing { mut kept, mut next, trial } = Choosing::take(ladders, limit, &mut work)?;
        let mut smallest = 0;
        for (ladder, slot) in best.iter_mut().enumerate() {
            *slot = self.rungs(ladder).min_by_key(|&rung| self.bytes(ladder, rung)).unwrap_or(0);
            smallest += self.bytes(ladder, *slot);
        }
        let mut least = error(best);
        kept.keep_if_best(best, Offer { bytes: smallest, error: least });

        for ladder in (0..ladders).filter(|&ladder| self.rungs(ladder).count() > 1) {
            work.report("dividing the plan's bytes", ladder as f64 / ladders as f64)?;
            next.bytes.fill(0);
            let mut to_beat = f64::INFINITY;
            for (band, rungs) in kept.rungs.chunks(ladders).enumerate() {
                // A choice that is larger than another and no better leads nowhere.
                if kept.bytes[band] == 0 || kept.errors[band] > to_beat {
                    continue;
                }
                to_beat = kept.errors[band];
                trial.copy_from_slice(rungs);
                let others = kept.bytes[band] - self.bytes(ladder, rungs[ladder]);
                for rung in self.rungs(ladder) {
                    trial[ladder] = rung;
                    let offer = Offer { bytes: others + self.bytes(ladder, rung), error: error(trial) };
                    next.keep_if_best(trial, offer);
                    if offer.bytes <= limit && offer.error < least {
                        least = offer.error;
                        best.copy_from_slice(trial);
                    }
                }
            }
            core::mem::swap(&mut kept, &mut next);
        }
        Ok(())
    }
}
