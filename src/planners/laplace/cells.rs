//! Noise on each cell of the one table that holds every term.

use crate::error::Result;
use crate::geometry::gram::Batch;
use crate::linalg::{Size, Workspace, layout, norm};
use crate::plan::{Draft, MAX_ANSWERS};
use crate::planners::Needs;
use crate::privacy::linear::strategy::Noise;
use crate::wire::Id;
use crate::workload::{AxisKind, Queries, Term, Workload, table_cells};

/// The axes that some term lists.
fn used_axes<'a>(workload: &Workload<'a>) -> impl Iterator<Item = usize> + Clone + use<'a> {
    let workload = *workload;
    let lists =
        move |axis| (0..workload.term_count()).any(|term| workload.term_axes(term).iter().any(|a| a == axis));
    (0..workload.sizes.len()).filter(move |&axis| lists(axis))
}

/// The cells of the table, or `usize::MAX` if they are more.
pub(in crate::planners) fn count(workload: &Workload) -> usize {
    table_cells(workload.sizes, used_axes(workload))
}

layout! {
    /// A term's profiles: one for the cells that it sums, and one for each factor.
    struct Profiles(factors: usize) {
        profiles: [u32; factors + 1],
    }
}

pub(in crate::planners) fn needs(workload: &Workload) -> Needs {
    let of_term = |term: Term| {
        let each = term.factors().map(|(_, factor)| profiles_needs(&Queries::Axis(factor)));
        each.fold(Needs::items(3), Needs::then).holding(Profiles::size(term.axes.len()))
    };
    workload.terms().map(of_term).fold(Needs::items(6), Needs::then)
}

pub(in crate::planners) fn write(
    workload: &Workload,
    noise: Noise,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<()> {
    let axes = used_axes(workload);
    let cells = count(workload);
    let share = draft.new_share();
    let table = draft.table(axes.clone())?;
    let factor = draft.identity_factor(cells)?;
    let block = draft.block(noise, share, table, [factor].into_iter())?;
    let decoder = draft.copy_decoder(cells)?;
    let component = draft.component(axes, [decoder].into_iter(), [(block, 1.0)])?;
    for (index, term) in workload.terms().enumerate() {
        let mut work = work.scope();
        let Profiles { profiles } = Profiles::take(term.axes.len(), &mut work)?;
        profiles[0] = draft.constant_profile(1, libm::sqrt((cells / term.cells()) as f64))? as u32;
        for (profile, (_, factor)) in profiles[1..].iter_mut().zip(term.factors()) {
            *profile = write_profiles(&Queries::Axis(factor), draft, &mut work)? as u32;
        }
        draft.route(index, false, [(component, profiles.iter().map(|&id| id as Id))])?;
    }
    Ok(())
}

pub(super) fn profiles_needs(queries: &Queries) -> Needs {
    let items = queries.term_rows().count() as u64;
    let stored = !matches!(queries, Queries::Axis(axis) if axis.rows() > MAX_ANSWERS);
    Needs {
        items,
        payload: Size::of::<f64>(queries.rows()).only_if(stored).bytes(),
        scratch: Batch::size(queries.cells(), 1),
    }
}

/// Each query's length, which is its deviation under noise on each cell. Returns the first term's profile.
pub(in crate::planners) fn write_profiles(
    queries: &Queries,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Id> {
    match queries {
        Queries::Axis(axis) if axis.kind == AxisKind::Identity => {
            return draft.constant_profile(axis.cells, 1.0);
        }
        Queries::Axis(axis) if axis.rows() > MAX_ANSWERS => {
            let sizes = axis.magnitudes();
            return draft.omitted_profile(axis.rows(), sizes.squares, sizes.row_squares);
        }
        _ => {}
    }
    let mut work = work.scope();
    let mut first_row = 0;
    let mut first_id = None;
    let mut written = Batch::take(queries.cells(), 1, &mut work)?.rows;
    for rows in queries.term_rows() {
        let id = draft.profile(rows, |fields| {
            fields.floats((first_row..first_row + rows).map(|row| match queries {
                Queries::Axis(axis) if !queries.has_matrix() => {
                    let (first, last) = axis.run(row);
                    libm::sqrt((last + 1 - first) as f64)
                }
                _ => {
                    queries.write_rows(row, &mut written);
                    norm(written.column(0))
                }
            }))
        })?;
        (first_row, first_id) = (first_row + rows, first_id.or(Some(id)));
    }
    Ok(first_id.unwrap_or_default())
}
