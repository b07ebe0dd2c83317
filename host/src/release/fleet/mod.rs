//! The stages of a fleet's release with two servers: keys, a device's shares, a server's sum and half, and joining the halves.

mod describe;
pub mod from_files;
mod half;
mod halves;
mod keys;
mod server_sum;
mod share;

pub(super) use describe::describe;
pub(super) use halves::Halves;
pub use keys::keys;
pub use server_sum::ServerSum;
