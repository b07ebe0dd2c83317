//! TRUSTED: from people's records to counts.

mod limiter;

pub use limiter::Limiter;
