//! The ladder of a workload's marginals: fewer and larger tables take fewer bytes.

use super::bytes;
use super::ladder::{Offer, RUNGS};
use crate::error::Result;
use crate::linalg::Workspace;
use crate::plan::{Draft, Findings};
use crate::planners::gaussian;
use crate::planners::laplace::marginals::{self, Arrangement, Arranger, Choice};
use crate::planners::{Needs, Request};
use crate::workload::Term;

/// Tables are merged up to each power of two of cells in this range.
const MERGED_BITS: core::ops::Range<u32> = 2..22;

/// The place of the optimal Gaussian strategy, which measures each subset of the marginals' axes.
const SUBSETS: usize = RUNGS - 1;

fn arrangements() -> impl Iterator<Item = Arrangement> {
    let merged =
        MERGED_BITS.map(|bits| Arrangement { choice: Choice::UpTo(f64::from(1 << bits)), with_own: false });
    Arrangement::usual().chain(merged).take(SUBSETS)
}

pub(super) fn needs(request: &Request) -> Result<Needs> {
    let tables = marginals::needs(request)?.holding(marginals::shared_factors_size(request));
    if request.aim().gaussian {
        Ok(tables.or((gaussian::FAMILY.marginals_needs)(request)?))
    } else {
        Ok(tables)
    }
}

/// Calls `visit` with the place and the offer of each rung.
pub(super) fn offers(
    request: &Request,
    work: &mut Workspace,
    mut visit: impl FnMut(usize, Offer),
) -> Result<()> {
    let workload = &request.workload;
    let work = &mut work.scope();
    let mut arranger = Arranger::new(request, request.family().noise, work)?;
    let heaviest = workload.terms().filter(Term::is_marginal).fold(0.0, |most, term| term.weight.max(most));
    let error = |cost: f64| libm::sqrt(cost) * libm::sqrt(heaviest);
    let mut least = f64::INFINITY;
    for (place, arrangement) in arrangements().enumerate() {
        let cost = arranger.arrange(arrangement, work)?;
        if cost.is_finite() {
            let of_table = |table| {
                let factor = if arranger.first_alike(table) == table { bytes::FACTOR } else { 0 };
                bytes::table(arranger.axis_count(table)) + bytes::block(request, 1) + factor
            };
            visit(place, Offer { bytes: arranger.measured().map(of_table).sum(), error: error(cost) });
            least = least.min(cost);
        }
    }
    if request.aim().gaussian {
        let axis_counts = (0..arranger.subsets.len()).map(|subset| arranger.subsets.axes(subset).count());
        let of_subset = |axes| {
            bytes::table(axes) + bytes::block(request, axes) + if axes == 1 { bytes::FACTOR } else { 0 }
        };
        // It is the best of all, though its cost for the worst query is only bounded here.
        let cost = arranger.cost_of_subsets(work)?.min(least * (1.0 - 1e-6));
        visit(SUBSETS, Offer { bytes: axis_counts.map(of_subset).sum(), error: error(cost) });
    }
    Ok(())
}

pub(super) fn write(
    request: &Request,
    place: usize,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Findings> {
    match arrangements().nth(place) {
        Some(arrangement) => {
            marginals::write_sharing_factors(request, request.family().noise, arrangement, draft, work)
        }
        None => (gaussian::FAMILY.write_marginals)(request, draft, work),
    }
}
