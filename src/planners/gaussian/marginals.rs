//! Marginals from their orthogonal parts (Xiao, He, Zhang, Kifer 2023).
//!
//! Under Gaussian noise each [subset](super::subsets) is measured once, with a centring factor on each of its axes. The
//! best shares of the budget then give the least variance of any Gaussian strategy.

use crate::error::{Result, ensure};
use crate::linalg::{Workspace, layout};
use crate::plan::{Draft, Findings};
use crate::planners::axis_items::{AxisItems, Routes};
use crate::planners::{Needs, Request};
use crate::privacy::account::budget::Neighbours;
use crate::privacy::linear::factor::NewFactor;
use crate::privacy::linear::strategy::{MAX_WORDS, Noise, TOO_MANY_WORDS};
use crate::workload::subsets::{Selection, Subsets};
use crate::workload::{Term, table_cells};

layout! {
    /// The item for each subset, and for each axis.
    struct Written(subsets: usize, axes: usize) {
        components: [u32; subsets],
        factors: [u32; axes],
    }
}

pub(super) fn gaussian_needs(request: &Request) -> Result<Needs> {
    let workload = &request.workload;
    let cells =
        workload.terms().filter(Term::is_marginal).fold(0usize, |sum, term| sum.saturating_add(term.cells()));
    ensure(cells < MAX_WORDS, TOO_MANY_WORDS)?;
    let Routes { subsets, payload } = Routes::of(workload)?;
    let axes = AxisItems::needs(workload);

    // Each subset has a table, a block and a component with one source. Each term has a route, and each axis a factor.
    Ok(Needs {
        items: axes.items + (4 * subsets + workload.term_count() + workload.sizes.len()) as u64,
        payload,
        scratch: Subsets::size(workload, Selection::Marginals)?
            .and(axes.scratch)
            .and(Written::size(subsets, workload.sizes.len())),
    })
}

pub(super) fn write_gaussian(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let workload = &request.workload;
    let subsets = Subsets::new(workload, Selection::Marginals, work)?;
    let items = AxisItems::write(workload, draft, work)?;
    let Written { components, factors } = Written::take(subsets.len(), workload.sizes.len(), work)?;
    for (number, component) in components.iter_mut().enumerate() {
        let axes = subsets.axes(number);
        for axis in axes.clone() {
            if factors[axis] == 0 {
                factors[axis] =
                    draft.factor(&NewFactor::Centring { cells: workload.sizes.get(axis)? })? as u32;
            }
        }
        let table = draft.table(axes.clone())?;
        let share = draft.new_share();
        let block =
            draft.block(Noise::Gaussian, share, table, axes.clone().map(|axis| factors[axis] as usize))?;
        // A centring factor is `n` times the projection that the decoder applies.
        let source = (block, 1.0 / table_cells(workload.sizes, axes.clone()) as f64);
        *component = draft.component(axes.clone(), axes.map(|axis| items.decoder(axis)), [source])? as u32;
    }
    items.write_routes(workload, &subsets, components, draft)?;
    let shares_are_optimal = request.options.neighbours == Neighbours::AddRemove;
    Ok(Findings { rank: subsets.rank(), shares_are_optimal, ..Findings::default() })
}
