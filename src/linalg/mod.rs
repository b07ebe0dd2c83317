//! Dense linear algebra in the caller's memory, with a portable and a tuned back end behind the same calls.

mod eigen;
#[cfg(test)]
pub(crate) mod gauge;
mod kronecker;
mod layout;
mod matrix;
mod product;
mod qr;
mod size;
#[cfg(test)]
mod tests;
mod triangular;
mod vector;
mod workspace;

pub(crate) use self::{eigen::*, kronecker::*, matrix::*, product::*, qr::*, triangular::*, vector::*};
pub(crate) use layout::layout;
pub(crate) use size::Size;
pub use workspace::{Progress, Workspace};

/// Which code does the heavy linear algebra. It changes speed and scratch sizes, never privacy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// Plain loops that run on any target, and never allocate.
    #[default]
    Portable,
    /// SIMD chosen at run time, on this many threads. Its thread pool and packing buffers allocate.
    #[cfg(feature = "tuned")]
    Tuned {
        /// One or more.
        threads: usize,
    },
}

impl Backend {
    pub(crate) const fn is_portable(self) -> bool {
        matches!(self, Self::Portable)
    }
}

#[cfg(feature = "tuned")]
impl<'a> From<View<'a>> for geodp_tuned::Operand<'a> {
    fn from(view: View<'a>) -> Self {
        Self { data: view.data, rows: view.stored_rows, cols: view.stored_cols, transposed: view.transposed }
    }
}
