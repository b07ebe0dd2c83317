//! Everything that the command prints: text, CSV, JSON, C and SVG.

pub mod answers;
pub mod c_header;
pub mod comparison;
pub mod json;
pub mod plot;
mod promise;
pub mod statistics;
pub mod strategy;
mod summary;
pub mod words;

pub use promise::Promise;
pub use summary::Summary;
