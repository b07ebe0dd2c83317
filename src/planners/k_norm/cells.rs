//! Laplace noise on each cell. Where the queries determine the cells, `K` is a cross-polytope, and this is its K-norm.

use super::{Draft, Findings, Needs, Request};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Size, Workspace, layout, norm};
use crate::plan::MAX_ANSWERS;
use crate::privacy::linear::strategy::{MAX_WORDS, Noise, TOO_MANY_WORDS};
use crate::workload::{AxisKind, AxisQueries, table_cells};

layout! {
    struct Query(cells: usize) {
        query: [f64; cells],
    }
}

pub(super) fn needs(request: &Request) -> Result<Needs> {
    let workload = &request.workload;
    ensure(workload.cells() < MAX_WORDS as f64, TOO_MANY_WORDS)?;
    let axes = workload.sizes.len();
    let mut needs = Needs::items(5 + ((2 + axes) * workload.term_count()) as u64);
    for factor in workload.terms().flat_map(|term| (0..axes).map(move |axis| term.factor_on(axis))) {
        let too_many = "K-norm noise takes at most 67 million queries on one axis: try the method `laplace`";
        ensure(factor.rows() <= MAX_ANSWERS, Error::new(Status::TooLarge, too_many))?;
        let scratch = Query::size(factor.cells).only_if(matches!(factor.kind, AxisKind::Matrix(_)));
        needs = needs.then(Needs { items: 0, payload: Size::of::<f64>(factor.rows()).bytes(), scratch });
    }
    Ok(needs)
}

pub(super) fn write(
    request: &Request,
    rank: usize,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Findings> {
    let axes = 0..request.workload.sizes.len();
    let cells = table_cells(request.workload.sizes, axes.clone());
    let table = draft.table(axes.clone())?;
    let share = draft.new_share();
    let factor = draft.identity_factor(cells)?;
    let decoder = draft.copy_decoder(cells)?;
    let block = draft.block(Noise::Laplace, share, table, [factor].into_iter())?;
    let component = draft.component(axes.clone(), [decoder].into_iter(), [(block, 1.0)])?;
    for (index, term) in request.workload.terms().enumerate() {
        let mut last = 0;
        for axis in axes.clone() {
            last = write_lengths(term.factor_on(axis), draft, &mut work.scope())?;
        }
        draft.route(index, false, [(component, last + 1 - axes.len()..=last)])?;
    }
    Ok(Findings { rank: rank as u64, ..Findings::default() })
}

/// The profile of the queries' own lengths.
fn write_lengths(factor: AxisQueries, draft: &mut Draft, work: &mut Workspace) -> Result<usize> {
    let rows = factor.rows();
    match factor.kind {
        AxisKind::Identity => draft.constant_profile(rows, 1.0),
        AxisKind::Matrix(_) => {
            let Query { query } = Query::take(factor.cells, work)?;
            let length = |row| {
                factor.write_row(row, query);
                norm(query)
            };
            draft.profile(rows, |fields| fields.floats((0..rows).map(length)))
        }
        _ => {
            let length = |(first, last): (usize, usize)| libm::sqrt((last - first + 1) as f64);
            draft.profile(rows, |fields| fields.floats((0..rows).map(|row| length(factor.run(row)))))
        }
    }
}
