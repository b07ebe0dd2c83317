//! Writes a weighted tree of sums, for the prefixes, ranges or windows of a long axis.

use crate::error::Result;
use crate::geometry::laplace::trees::best_tree;
use crate::geometry::tree::{Errors, MAX_LEVELS, Variances};
use crate::linalg::{Size, Workspace};
use crate::plan::{Draft, Findings, MAX_ANSWERS};
use crate::planners::Needs;
use crate::planners::bits::Bits;
use crate::planners::parts::AxisPlan;
use crate::privacy::linear::factor::NewFactor;
use crate::workload::{AxisKind, AxisQueries};

pub(super) fn needs(axis: &AxisQueries) -> Needs {
    let profile = Size::of::<f64>(axis.rows()).only_if(axis.rows() <= MAX_ANSWERS).bytes();
    Needs { items: 3, payload: 8 * MAX_LEVELS as u64 + profile, scratch: Size::ZERO }
}

pub(super) fn write(
    axis: &AxisQueries,
    worst: bool,
    bits: Bits,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let cells = axis.cells;
    let mut levels = [[0; 2]; MAX_LEVELS];
    let depth = best_tree(axis, worst, 1 << bits.0.clamp(4, 10), &mut levels, work)?;
    let levels = &levels[..depth];
    let ranges = axis.kind == AxisKind::Ranges;
    let factor = draft.factor(&NewFactor::Tree { cells, levels })?;
    let errors = Errors::new(cells, levels);
    let decoder = draft.solve_decoder(factor)?;
    let profile = if axis.rows() <= MAX_ANSWERS {
        draft.profile(axis.rows(), |fields| {
            if axis.window().is_some() {
                return fields.floats(errors.of_runs(axis).map(libm::sqrt));
            }
            (0..if ranges { cells } else { 1 }).try_for_each(|first| {
                work.report("predicting each query's error", first as f64 / cells as f64)?;
                fields.floats((first..cells).map(|last| libm::sqrt(errors.of_range(first, last))))
            })
        })?
    } else {
        let Variances { total, largest } =
            if ranges { errors.of_all_ranges() } else { errors.of_runs(axis).collect() };
        draft.omitted_profile(axis.rows(), total, largest)?
    };
    Ok(AxisPlan {
        factor,
        decoder,
        profile,
        findings: Findings { rank: axis.rows().min(cells) as u64, ..Findings::default() },
    })
}
