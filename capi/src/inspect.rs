//! The integers that an auditor needs to recompute a guarantee.

use core::mem::MaybeUninit;

use geodp::{BlockInfo, FactorInfo, FactorKind};

use crate::call::{Call, Span, put};
use crate::handle::{Handle, store};
use crate::options::geodp_options;
use crate::plan::geodp_plan;
use crate::status::*;
use crate::workload::{GEODP_FACTOR_IDENTITY, GEODP_FACTOR_MATRIX, GEODP_FACTOR_TOTAL};

/// In a strategy only: n·I − J, where J is all ones.
pub const GEODP_FACTOR_CENTRING: i32 = 5;
/// In a strategy only: lower triangular. Each pair (lag, value) sets the diagonals from that lag up to the next.
pub const GEODP_FACTOR_TOEPLITZ: i32 = 6;
/// In a strategy only: each pair (span, weight) adds a row for every run of `span` cells, their sum times `weight`.
pub const GEODP_FACTOR_TREE: i32 = 7;

/// P(z) ∝ exp(−z²/(2·scale²)) in each coordinate.
pub const GEODP_NOISE_GAUSSIAN: i32 = 0;
/// P(z) ∝ exp(−|z|/scale) in each coordinate.
pub const GEODP_NOISE_LAPLACE: i32 = 1;
/// P(z) ∝ exp(−f(z)/scale), for the norm f of `geodp_block_facets`.
pub const GEODP_NOISE_K_NORM: i32 = 2;
/// K-norm noise drawn by a random walk, whose distribution is tested but not proved.
pub const GEODP_NOISE_K_NORM_WALK: i32 = 3;

/// One block of a strategy at one budget. It measures gain·S·x + z, where S is the Kronecker product of its factors.
/// It borrows the plan's bytes.
#[repr(C)]
pub struct geodp_block {
    opaque: [MaybeUninit<u8>; 256],
}

impl Handle for geodp_block {
    type State = (BlockInfo<'static>, Span);
    const TAG: [u8; 8] = *b"geodpBLK";
    const INVALID: &str = "this is not a block: call geodp_plan_blocks first, and do not move or copy it";

    fn borrows((_, plan): &Self::State) -> (Span, Span) {
        (*plan, Span::default())
    }
}

/// One integer matrix of a block.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct geodp_factor_shape {
    /// A `GEODP_FACTOR_` value; -1 for a kind that this header does not name.
    pub kind: i32,
    /// Its rows.
    pub rows: usize,
    /// Its columns: the bins of one axis, or of several in a row.
    pub columns: usize,
}

/// Lists the strategy's blocks, with the noise that measuring with these options gives them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_plan_blocks(
    plan: Option<&geodp_plan>,
    options: Option<&geodp_options>,
    blocks: *mut geodp_block,
    capacity: usize,
    count: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (plan, options) = (call.get(plan)?, call.options(options)?);
        let (handles, mut total) = (call.output(blocks, capacity)?, 0);
        let promise = options.guarantee(plan.strategy())?;
        for block in
            plan.strategy().inspect(promise.calibrated_loss()?, promise.neighbours, promise.contributions)?
        {
            let block = (block?, Span::of(plan.bytes()));
            if let Some(handle) = handles.get_mut(total) {
                store(handle, block);
            }
            total += 1;
        }
        put(count, total)
    })
}

/// Gives a block's `GEODP_NOISE_` value, its scale and its gain.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_block_noise(
    block: Option<&geodp_block>,
    noise: Option<&mut i32>,
    scale: Option<&mut u64>,
    gain: Option<&mut u64>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (block, _) = call.get(block)?;
        put(noise, block.noise as i32)?;
        put(scale, block.scale)?;
        put(gain, block.gain)
    })
}

/// Lists a block's factors over the whole domain, the first varying slowest.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_block_factors(
    block: Option<&geodp_block>,
    factors: *mut geodp_factor_shape,
    capacity: usize,
    count: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let shapes = call.get(block)?.0.factors().map(|factor| {
            let kind = match factor.kind {
                FactorKind::Total => GEODP_FACTOR_TOTAL,
                FactorKind::Identity => GEODP_FACTOR_IDENTITY,
                FactorKind::Dense => GEODP_FACTOR_MATRIX,
                FactorKind::Centring => GEODP_FACTOR_CENTRING,
                FactorKind::Toeplitz => GEODP_FACTOR_TOEPLITZ,
                FactorKind::Tree => GEODP_FACTOR_TREE,
                _ => -1,
            };
            geodp_factor_shape { kind, rows: factor.rows, columns: factor.columns }
        });
        call.list(shapes, (factors, capacity), count)
    })
}

unsafe fn factor_of(
    call: &mut Call,
    block: Option<&geodp_block>,
    index: usize,
) -> Result<FactorInfo<'static>> {
    call.get(block)?.0.factors().nth(index).ok_or(Failure::invalid("the block has no such factor"))
}

/// Writes the entries of a block's factor, of any kind, row by row. `entry_count` is its rows × columns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_block_matrix(
    block: Option<&geodp_block>,
    factor: usize,
    entries: *mut i64,
    entry_count: usize,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let factor = factor_of(call, block, factor)?;
        ensure(entry_count >= factor.rows.saturating_mul(factor.columns), Failure::too_small())?;
        Ok(factor.write_matrix(call.output(entries, entry_count)?)?)
    })
}

/// Lists the numbers that define a Toeplitz factor or a tree, pair after pair.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_block_parameters(
    block: Option<&geodp_block>,
    factor: usize,
    numbers: *mut i64,
    capacity: usize,
    count: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let pairs = factor_of(call, block, factor)?.parameters();
        call.list(pairs.flat_map(|(first, second)| [first as i64, second]), (numbers, capacity), count)
    })
}

/// Lists a K-norm block's facets: each one's limit in `limits`, and its normal, with an entry for every row of the
/// block, in `normals`. `capacity` and `count` are in facets. The norm is the largest of ‖z‖∞ and each ⌈|normal·z|/limit⌉.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_block_facets(
    block: Option<&geodp_block>,
    limits: *mut u64,
    normals: *mut i32,
    capacity: usize,
    count: Option<&mut usize>,
    error: Option<&mut geodp_error>,
) -> i32 {
    Call::run(error, |call| {
        let (block, _) = call.get(block)?;
        let mut total = 0;
        if matches!(block.noise as i32, GEODP_NOISE_K_NORM | GEODP_NOISE_K_NORM_WALK) {
            let entries =
                block.factors().fold(capacity, |entries, factor| entries.saturating_mul(factor.rows));
            let mut limits = call.output(limits, capacity)?.iter_mut();
            let mut normals = call.output(normals, entries)?.iter_mut();
            block.visit_facets(|limit, normal| {
                limits.next().into_iter().for_each(|slot| *slot = limit);
                normal.zip(&mut normals).for_each(|(entry, slot)| *slot = entry);
                total += 1;
            })?;
        }
        put(count, total)
    })
}
