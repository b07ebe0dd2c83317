//! From measurements to answers with error bars. It is all post-processing, so nothing here can hurt privacy.

mod agree;
mod derived;
mod estimator;
mod fit;
mod halves;
mod intervals;
mod linear;
pub(crate) mod packed;
mod scales;
mod screen;
mod simulate;
mod total;

pub use derived::{Interval, mean, quantile};
pub use estimator::{Answers, EstimateOptions, Estimator, Report};
pub use fit::{Fit, MAX_FITTED_CELLS, MAX_WHOLE_RECORDS, Moved, Projection};
pub use intervals::interval_reach;
pub use packed::Packed;
pub use screen::Screen;
pub use simulate::{SimulateOptions, SimulatedStep, Simulation, simulate, simulate_size};
pub use total::PublicTotal;
