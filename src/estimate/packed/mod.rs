//! Measurements that fit a radio frame. Packing reads only noisy values, so it costs no privacy.
//!
//! | file | job |
//! |---|---|
//! | `step` | rounding away the bits that are only noise |
//! | `rice` | coding what is left |
//! | `frame` | the bytes around that, and whose they are |
//! | `pack`, `unpack` | from a measurement's words to a frame, and from a frame to a sum |

mod frame;
mod pack;
mod rice;
mod step;
mod unpack;

pub(crate) use frame::HEADROOM;
pub use frame::Packed;
pub(crate) use pack::Packing;
