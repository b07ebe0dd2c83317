//! The Gaussian strategy for the worst query.

pub(super) use crate::geometry::minimax::minimax_metric as gaussian_metric;

use crate::error::{Error, Result, Status, ensure};
use crate::geometry::minimax::minimax_metric_size;
use crate::linalg::{Backend, Size};
use crate::workload::Queries;

/// The search keeps some thirty numbers for each query.
const MAX_QUERIES: usize = 1 << 22;

pub(super) fn gaussian_metric_size(queries: &Queries, backend: Backend) -> Result<Size> {
    let too_many = "the objective `worst` weighs each query, and there are more than the limit of 4 million: \
                    use coarser bins, write it as one product, or use the objective `total`";
    ensure(queries.rows() <= MAX_QUERIES, Error::new(Status::TooLarge, too_many))?;
    Ok(minimax_metric_size(queries, backend))
}
