//! The bytes that each item takes in a stripped plan, with its kind and its place in the list.
//!
//! They guide the choice. Whether a plan fits is judged once it is written.

use crate::planners::Request;
use crate::wire::Envelope;

pub(super) const ITEM: u64 = 1 + 4;
const NORMS: u64 = 3 * 16 + 1;

/// A factor with no contents, such as the identity.
pub(super) const FACTOR: u64 = ITEM + NORMS + 1 + 4 + 4;

fn list(length: usize) -> u64 {
    4 + 4 * length as u64
}

/// All but the tables, factors and blocks.
pub(super) fn frame(request: &Request) -> u64 {
    Envelope::OVERHEAD as u64 + 4 + 4 + ITEM + list(request.workload.sizes.len()) + 32
}

pub(super) fn table(axes: usize) -> u64 {
    ITEM + 4 + 4 + list(axes)
}

/// With its copies.
pub(super) fn block(request: &Request, factors: usize) -> u64 {
    u64::from(request.options.copies) * (ITEM + 1 + 8 + 3 * 4 + list(factors))
}

pub(super) fn dense_factor(entry_bytes: u64) -> u64 {
    entry_bytes.saturating_add(FACTOR + 2)
}

/// A Toeplitz factor with this many steps, or a tree with this many levels.
pub(super) fn pattern(pairs: usize) -> u64 {
    FACTOR + 8 * pairs as u64
}
