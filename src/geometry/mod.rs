//! The shape of a workload, and the optimisers that fit noise to it. Nothing here sees data.

pub(crate) mod aim;
pub(crate) mod ascent;
pub(crate) mod descent;
pub(crate) mod gram;
pub(crate) mod intervals;
pub(crate) mod optimal;
pub(crate) mod ranges;
pub(crate) mod reduced;
pub(crate) mod toeplitz;
pub(crate) mod tree;

pub(crate) mod bodies;
pub(crate) mod decomposition;
pub(crate) mod laplace;
pub(crate) mod minimax;
pub(crate) mod patterns;
pub(crate) mod windows;
