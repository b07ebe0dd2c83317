//! The Gaussian mechanisms of Nikolov, Talwar and Zhang, as they wrote them.

pub(super) mod decomposition;
pub(super) mod spherical;
