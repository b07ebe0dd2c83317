//! Tallies and measures on a microcontroller, in buffers sized at compile time.
//!
//! `GEODP_PLAN` names a plan for `prefix:64` at build time. `board` is the only part that knows the hardware.
#![no_std]
#![deny(unsafe_code)]

#[allow(unsafe_code)]
mod board;

use geodp::rand_core::TryCryptoRng;
use geodp::{Budget, Contributions, MeasureOptions, Measurement, Result, Strategy, Tally};

static PLAN: &[u8] = include_bytes!(env!("GEODP_PLAN"));

/// The plan has one block, with a row for each bin. A plan that needs more gets `Status::BufferTooSmall`.
const BINS: usize = 64;
const TALLY_SIZE: usize = Tally::size(BINS);
const SCRATCH_SIZE: usize = BINS * size_of::<i128>();
const MEASUREMENT_SIZE: usize = Measurement::size(1, BINS);

/// Counts the events, and spends the budget on them. The measurement is safe to send anywhere.
fn measure<'o>(
    events: impl Iterator<Item = u32>,
    entropy: &mut impl TryCryptoRng,
    out: &'o mut [u8; MEASUREMENT_SIZE],
) -> Result<&'o [u8]> {
    let mut counts = [0; TALLY_SIZE];
    let mut scratch = [0; SCRATCH_SIZE];
    let strategy = Strategy::open(PLAN)?;
    let mut tally = Tally::new(&strategy, Contributions::ONE_RECORD, &mut counts)?;
    // An error caused by an event would show that there was one. So a plan that takes no single bin fails here, with
    // nothing counted, and a reading that is out of range counts in the last bin.
    tally.add(&[0], 0)?;
    let last_bin = strategy.axis_sizes().next().map_or(0, |bins| bins - 1);
    for bin in events {
        tally.add(&[bin.min(last_bin)], 1)?;
    }
    tally.measure(Budget::approximate(1.0, 1e-6)?, &MeasureOptions::default(), entropy, &mut scratch, out)
}
