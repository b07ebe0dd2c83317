//! Marginals from Laplace noise on a weighted set of tables: their own, or larger ones that hold several.

use super::cover::Cover;
use super::tables::{Marginals, Tables};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Workspace, layout};
use crate::plan::{Draft, Findings, Objective};
use crate::planners::axis_items::{AxisItems, Routes};
use crate::planners::{Needs, Request};
use crate::privacy::linear::strategy::{MAX_WORDS, Noise, TOO_MANY_WORDS};
use crate::wire::Id;
use crate::workload::subsets::{Selection, Subsets};
use crate::workload::{Term, Workload};

/// Merging may always add this many cells, and otherwise as many as the marginals have.
const SPARE_CELLS: f64 = (1 << 21) as f64;

#[derive(Clone, Copy)]
enum Choice {
    Own,
    Whole,
    /// With this [appetite](Cover::push_merged).
    Merged(f64),
}

const CHOICES: [Choice; 6] = [
    Choice::Own,
    Choice::Whole,
    Choice::Merged(0.0),
    Choice::Merged(0.1),
    Choice::Merged(0.25),
    Choice::Merged(-0.15),
];

/// Bounds on the lists.
struct Room {
    /// The subsets of all marginals, with repeats.
    links: usize,
    tables: usize,
    /// The subsets of all tables, with repeats.
    sources: usize,
}

impl Room {
    fn of(workload: &Workload) -> Result<Self> {
        let links = Subsets::most(workload, Selection::Marginals)?;
        let sources = (4 * links).min(2 * links + (1 << 22));
        Ok(Self { links, tables: 2 * workload.term_count(), sources })
    }
}

fn own_cells(workload: &Workload) -> usize {
    workload.terms().filter(Term::is_marginal).fold(0, |sum, term| sum.saturating_add(term.cells()))
}

layout! {
    /// The items that are written, and for each subset the tables that hold it.
    struct Written(tables: usize, subsets: usize, sources: usize) {
        blocks: [u32; tables],
        components: [u32; subsets],
        starts: [u32; subsets + 2],
        holders: [u32; sources],
        precisions: [f64; subsets],
    }
}

pub(super) fn needs(request: &Request) -> Result<Needs> {
    let workload = &request.workload;
    let terms = workload.term_count();
    ensure(own_cells(workload) < MAX_WORDS, TOO_MANY_WORDS)?;
    let Room { links, tables, sources } = Room::of(workload)?;
    let Routes { subsets, payload } = Routes::of(workload)?;
    let axes = AxisItems::needs(workload);
    let held = Subsets::size(workload, Selection::Marginals)?
        .and(Marginals::size(terms, links, subsets))
        .and(Tables::size(tables, sources));
    // A marginal has fewer axes than subsets.
    let choosing =
        Cover::size(workload.sizes.len(), terms, links).and(Tables::share_size(terms, tables, subsets));
    let writing = axes.scratch.and(Written::size(tables, subsets, sources));
    Ok(Needs {
        items: axes.items + (3 * tables + subsets + terms) as u64,
        payload: payload + 12 * sources as u64,
        scratch: held.and(choosing.or(writing)),
    })
}

pub(super) fn write(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let workload = &request.workload;
    let worst = request.options.objective == Objective::Worst;
    let room = Room::of(workload)?;
    let subsets = Subsets::new(workload, Selection::Marginals, work)?;
    let marginals = Marginals::new(workload, &subsets, room.links, worst, work)?;
    let mut tables = Tables::take(room.tables, room.sources, work)?;
    choose(workload, &subsets, &marginals, &mut tables, &mut work.scope())?;

    let items = AxisItems::write(workload, draft, work)?;
    let share = draft.new_share();
    let Written { blocks, components, starts, holders, precisions } =
        Written::take(tables.count, subsets.len(), room.sources, work)?;
    let measured = (0..tables.count).filter(|&table| tables.shares[table] > 0.0);
    for table in measured.clone() {
        let counts = draft.table(tables.axes(table, &marginals))?;
        let factor = draft.identity_factor(tables.cells[table] as usize)?;
        let share = share.relative(tables.shares[table]);
        blocks[table] = draft.block(Noise::Laplace, share, counts, [factor].into_iter())? as u32;
    }

    // The tables that hold each subset, by a counting sort.
    measured.clone().flat_map(|table| tables.subsets(table)).for_each(|subset| starts[subset + 2] += 1);
    (0..subsets.len()).for_each(|subset| starts[subset + 2] += starts[subset + 1]);
    for table in measured {
        for subset in tables.subsets(table) {
            holders[starts[subset + 1] as usize] = table as u32;
            starts[subset + 1] += 1;
        }
    }
    tables.write_precisions(&marginals, precisions);
    for (subset, component) in components.iter_mut().enumerate() {
        let sources = holders[starts[subset] as usize..starts[subset + 1] as usize].iter().map(|&table| {
            let precision = tables.precision(table as usize, marginals.cells[subset]);
            (blocks[table as usize] as Id, precision / precisions[subset])
        });
        let axes = subsets.axes(subset);
        *component = draft.component(axes.clone(), axes.map(|axis| items.decoder(axis)), sources)? as u32;
    }
    items.write_routes(workload, &subsets, components, draft)?;
    Ok(Findings { rank: subsets.rank(), ..Findings::default() })
}

/// Leaves the best choice in `tables`.
fn choose(
    workload: &Workload,
    subsets: &Subsets,
    marginals: &Marginals,
    tables: &mut Tables,
    work: &mut Workspace,
) -> Result<()> {
    let mut cover = Cover::new(marginals, subsets, workload.sizes, work)?;
    let own = own_cells(workload) as f64;
    let limit = MAX_WORDS as f64;
    let spare_cells = own.max(SPARE_CELLS).min(limit / 2.0 - 2.0 * own);
    let mut cost_of = |choice: Choice, with_own: bool| {
        tables.count = 0;
        let pushed = match choice {
            Choice::Own => cover.push_own(1.0, tables),
            Choice::Whole => cover.push_whole(limit - 2.0 - if with_own { 2.0 * own } else { 0.0 }, tables),
            Choice::Merged(_) if spare_cells <= 0.0 => None,
            Choice::Merged(appetite) => cover.push_merged(appetite, spare_cells, tables),
        };
        // A marginal that matters much may be worth measuring by itself as well. The others' shares die away.
        let pushed = pushed.and_then(|()| if with_own { cover.push_own(0.5, tables) } else { Some(()) });
        pushed.map_or(Ok(f64::INFINITY), |()| tables.share(marginals, work))
    };
    let mut best = (Choice::Own, false);
    let mut least = f64::INFINITY;
    for (choice, with_own) in CHOICES.into_iter().flat_map(|choice| [(choice, false), (choice, true)]) {
        if !(with_own && matches!(choice, Choice::Own)) {
            let cost = cost_of(choice, with_own)?;
            if cost < least * (1.0 - 1e-6) {
                (best, least) = ((choice, with_own), cost);
            }
        }
    }
    let overflow = "the tables' weights are too far apart to share the budget: bring them closer together";
    ensure(cost_of(best.0, best.1)?.is_finite(), Error::new(Status::Numerical, overflow))
}
