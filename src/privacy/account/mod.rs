//! Everything that states or combines a guarantee.

pub(crate) mod budget;
pub(crate) mod calibration;
