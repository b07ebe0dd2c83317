//! Chooses the strategy for one matrix of queries.

use super::{cells, extra_rows, own_rows, tree};
use crate::error::Result;
use crate::geometry::laplace::extra_rows::{most_rows, search, search_size};
use crate::geometry::reduced::{MAX_RANK, Reduced};
use crate::geometry::windows;
use crate::linalg::{Workspace, scale};
use crate::plan::{Draft, Objective};
use crate::planners::bits::Bits;
use crate::planners::dense::ByCell;
use crate::planners::parts::{AxisPlan, write_identity};
use crate::planners::{Needs, Request};
use crate::workload::{AxisKind, AxisQueries, Queries};

/// Longer axes of prefixes or ranges get a tree: a dense plan grows as the square of the cells.
const MAX_INTERVAL_CELLS: usize = MAX_RANK;
/// On an axis longer than this many windows, the extra rows are too few to beat a tree.
const MAX_WIDTHS: usize = 64;
/// Extra rows must save this much to be worth a dense plan.
const LEAST_GAIN: f64 = 0.998;

enum LaplaceAxis<'a> {
    Identity,
    /// Prefixes, ranges or many windows: the cells, perhaps with extra rows.
    Intervals,
    /// The same, with a tree.
    Long(AxisQueries<'a>),
    /// Strategies in the queries' span are tried too.
    General,
}

impl<'a> LaplaceAxis<'a> {
    fn of(queries: &Queries<'a>) -> Self {
        let Queries::Axis(axis) = *queries else { return Self::General };
        match axis.kind {
            AxisKind::Identity => Self::Identity,
            _ if !(axis.is_intervals() || windows::are_long(&axis, false)) => Self::General,
            AxisKind::Windows(width) if axis.cells / width > MAX_WIDTHS => Self::Long(axis),
            _ if axis.cells <= MAX_INTERVAL_CELLS => Self::Intervals,
            _ => Self::Long(axis),
        }
    }
}

pub(super) fn is_long(_: &Request, queries: &Queries) -> bool {
    matches!(LaplaceAxis::of(queries), LaplaceAxis::Long(_))
}

fn most_extra_rows(queries: &Queries) -> usize {
    if queries.cells() <= MAX_RANK { most_rows(queries.cells()) } else { 0 }
}

pub(super) fn needs(request: &Request, queries: &Queries, bits: Bits) -> Result<Needs> {
    let rows = most_extra_rows(queries);
    let backend = request.backend;
    let mut needs = match LaplaceAxis::of(queries) {
        LaplaceAxis::Identity => return Ok(Needs::items(3)),
        LaplaceAxis::Long(axis) => return Ok(tree::needs(&axis)),
        LaplaceAxis::Intervals => Needs::default(),
        LaplaceAxis::General => {
            Reduced::check_size(queries)?;
            own_rows::needs(queries, bits, backend).reducing(queries, backend)
        }
    };
    needs = needs.or(Needs::items(2).then(cells::profiles_needs(queries)));
    if rows > 0 {
        needs = Needs::scratch(search_size(queries, backend))
            .then(needs.or(extra_rows::needs(queries, rows, backend)));
    }
    Ok(needs.holding(ByCell::size(rows, queries.cells())))
}

pub(super) fn write(
    request: &Request,
    queries: &Queries,
    bits: Bits,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let cells = queries.cells();
    let worst = request.options.objective == Objective::Worst;
    let shape = LaplaceAxis::of(queries);
    match shape {
        LaplaceAxis::Identity => return write_identity(cells, draft),
        LaplaceAxis::Long(axis) => return tree::write(&axis, worst, bits, draft, work),
        LaplaceAxis::Intervals | LaplaceAxis::General => {}
    }
    // Costs are fractions of the cost of the cells alone.
    let mut extra = ByCell::take(most_extra_rows(queries), cells, work)?.matrix;
    let unrounded = if extra.rows() > 0 { search(queries, worst, &mut extra, work)? } else { 1.0 };
    let with_extra = unrounded / LEAST_GAIN * (1.0 + bits.per_squared_length(16.0));
    let mut rank = Reduced::most_rank(queries);
    let mut own = None;
    if matches!(shape, LaplaceAxis::General) {
        let mut work = work.scope();
        let reduced = Reduced::of(queries, &mut work)?;
        let to_beat = with_extra.min(1.0 - 1e-9);
        own = own_rows::write_if_better(
            queries,
            &reduced,
            own_rows::Goal { worst, to_beat },
            bits,
            draft,
            &mut work,
        )?;
        rank = reduced.rank;
    }
    let mut plan = match own {
        Some(plan) => plan,
        None if with_extra < 1.0 => {
            for cell in 0..cells {
                let column = extra.column_mut(cell);
                scale(column, 1.0 / (1.0 + column.iter().map(|entry| entry.abs()).sum::<f64>()));
            }
            extra_rows::write(queries, &mut extra, bits.min(Bits::USUAL), draft, work)?
        }
        None => AxisPlan {
            factor: draft.identity_factor(cells)?,
            decoder: draft.copy_decoder(cells)?,
            profile: cells::write_profiles(queries, draft, work)?,
            ..AxisPlan::default()
        },
    };
    plan.findings.rank = rank as u64;
    Ok(plan)
}
