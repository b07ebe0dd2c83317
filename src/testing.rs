//! What the unit tests share.

use std::vec;

use nalgebra::DMatrix;
use rand_core::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::linalg::{Backend, Size, View, Workspace};

pub const BACKENDS: &[Backend] = &[
    Backend::Portable,
    #[cfg(feature = "tuned")]
    Backend::Tuned { threads: 2 },
];

/// Runs `body` in a misaligned, dirty workspace of exactly the stated size.
pub fn with_workspace<T>(size: Size, backend: Backend, body: impl FnOnce(&mut Workspace) -> T) -> T {
    let mut bytes = vec![0xA5; size.for_caller() as usize + 1];
    body(&mut Workspace::new(&mut bytes[1..]).with_backend(backend))
}

/// Entries uniform in `[−1, 1]`.
pub fn random_matrix(rows: usize, cols: usize, seed: u64) -> DMatrix<f64> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
    DMatrix::from_fn(rows, cols, |_, _| generator.next_u64() as i64 as f64 / i64::MAX as f64)
}

pub fn to_owned(view: View) -> DMatrix<f64> {
    DMatrix::from_fn(view.rows(), view.cols(), |i, j| view[(i, j)])
}
