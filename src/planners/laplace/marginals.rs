//! Marginals from Laplace noise on a weighted set of tables: their own, or larger ones that hold several.

use super::cover::{Cover, MAX_TABLE_CELLS};
use super::tables::{Marginals, Tables};
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::{Size, Workspace, layout};
use crate::plan::{Draft, Findings, Objective};
use crate::planners::axis_items::{AxisItems, Routes};
use crate::planners::{Needs, Request};
use crate::privacy::linear::strategy::{MAX_WORDS, Noise, TOO_MANY_WORDS};
use crate::wire::Id;
use crate::workload::subsets::{Selection, Subsets};
use crate::workload::{Term, Workload};

/// An appetite so large that a table grows for as long as it may.
const GREED: f64 = 4.0;
/// Merging may always add this many cells, and otherwise as many as the marginals have.
const SPARE_CELLS: f64 = (1 << 21) as f64;

#[derive(Clone, Copy)]
pub(in crate::planners) enum Choice {
    Own,
    Whole,
    /// With this [appetite](Cover::push_merged).
    Merged(f64),
    /// As few as will do, with at most this many cells each.
    UpTo(f64),
}

/// Which tables are measured.
#[derive(Clone, Copy)]
pub(in crate::planners) struct Arrangement {
    pub choice: Choice,
    /// A marginal that matters much may be worth measuring by itself as well. The others' shares die away.
    pub with_own: bool,
}

impl Arrangement {
    /// Those that are tried where the plan may have any size.
    pub fn usual() -> impl Iterator<Item = Self> {
        let all =
            CHOICES.into_iter().flat_map(|choice| [false, true].map(|with_own| Self { choice, with_own }));
        all.filter(|arrangement| !(arrangement.with_own && matches!(arrangement.choice, Choice::Own)))
    }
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

pub(in crate::planners) fn needs(request: &Request) -> Result<Needs> {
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
    let mut arranger = Arranger::new(request, Noise::Laplace, work)?;
    let best = arranger.best(work)?;
    arranger.write(best, None, draft, work)
}

layout! {
    struct SharedFactors(tables: usize) {
        factors: [u32; tables],
    }
}

/// What [`write_sharing_factors`] holds beyond its [`needs`].
pub(in crate::planners) fn shared_factors_size(request: &Request) -> Size {
    SharedFactors::size(2 * request.workload.term_count())
}

/// Tables with as many cells as each other have one factor between them, which saves bytes.
pub(in crate::planners) fn write_sharing_factors(
    request: &Request,
    noise: Noise,
    arrangement: Arrangement,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Findings> {
    let SharedFactors { factors } = SharedFactors::take(2 * request.workload.term_count(), work)?;
    Arranger::new(request, noise, work)?.write(arrangement, Some(factors), draft, work)
}

/// A workload's marginals, and the tables that were last arranged for them.
pub(in crate::planners) struct Arranger<'w, 'a> {
    workload: Workload<'a>,
    noise: Noise,
    pub subsets: Subsets<'w, 'a>,
    marginals: Marginals<'w>,
    tables: Tables<'w>,
}

impl<'w, 'a> Arranger<'w, 'a> {
    pub fn new(request: &Request<'a>, noise: Noise, work: &mut Workspace<'w>) -> Result<Self> {
        let workload = request.workload;
        let worst = request.options.objective == Objective::Worst;
        let room = Room::of(&workload)?;
        let subsets = Subsets::new(&workload, Selection::Marginals, work)?;
        let marginals = Marginals::new(&workload, &subsets, room.links, worst, work)?;
        let mut tables = Tables::take(room.tables, room.sources, work)?;
        tables.gaussian = noise == Noise::Gaussian;
        Ok(Self { workload, noise, subsets, marginals, tables })
    }

    /// Returns the cost, over the largest weight of a marginal. It is infinite if the tables would be too large.
    pub fn arrange(
        &mut self,
        Arrangement { choice, with_own }: Arrangement,
        work: &mut Workspace,
    ) -> Result<f64> {
        let Self { workload, subsets, marginals, tables, .. } = self;
        let mut work = work.scope();
        let mut cover = Cover::new(marginals, subsets, workload.sizes, &mut work)?;
        let own = own_cells(workload) as f64;
        let limit = MAX_WORDS as f64;
        let spare_cells = own.max(SPARE_CELLS).min(limit / 2.0 - 2.0 * own);
        tables.count = 0;
        let pushed = match choice {
            Choice::Own => cover.push_own(1.0, tables),
            Choice::Whole => cover.push_whole(limit - 2.0 - if with_own { 2.0 * own } else { 0.0 }, tables),
            _ if spare_cells <= 0.0 => None,
            Choice::Merged(appetite) => cover.push_merged(appetite, MAX_TABLE_CELLS, spare_cells, tables),
            Choice::UpTo(cells) => cover.push_merged(GREED, cells, spare_cells, tables),
        };
        let pushed = pushed.and_then(|()| if with_own { cover.push_own(0.5, tables) } else { Some(()) });
        pushed.map_or(Ok(f64::INFINITY), |()| tables.share(marginals, &mut work))
    }

    /// The cheapest of the usual arrangements.
    pub fn best(&mut self, work: &mut Workspace) -> Result<Arrangement> {
        let mut best = Arrangement { choice: Choice::Own, with_own: false };
        let mut least = f64::INFINITY;
        for arrangement in Arrangement::usual() {
            let cost = self.arrange(arrangement, work)?;
            if cost < least * (1.0 - 1e-6) {
                best = arrangement;
                least = cost;
            }
        }
        Ok(best)
    }

    /// The cost, in the same unit, of the optimal Gaussian strategy.
    pub fn cost_of_subsets(&self, work: &mut Workspace) -> Result<f64> {
        let kept = |axis| 1.0 - 1.0 / self.workload.sizes.get(axis).unwrap_or(1) as f64;
        self.marginals.cost_of_subsets(|subset| self.subsets.axes(subset).map(kept).product(), work)
    }

    /// The tables that have a share of the budget.
    pub fn measured(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.tables.count).filter(|&table| self.tables.shares[table] > 0.0)
    }

    pub fn axes(&self, table: usize) -> impl Iterator<Item = usize> {
        self.tables.axes(table, &self.marginals)
    }

    pub fn axis_count(&self, table: usize) -> usize {
        self.axes(table).count()
    }

    /// A table's part of ε, or of ρ.
    pub fn share(&self, table: usize) -> f64 {
        let own = self.tables.shares[table];
        if self.tables.gaussian { own * own } else { own }
    }

    /// The first measured table with as many cells.
    pub fn first_alike(&self, table: usize) -> usize {
        self.measured().find(|&other| self.tables.cells[other] == self.tables.cells[table]).unwrap_or(table)
    }

    fn write(
        mut self,
        arrangement: Arrangement,
        mut shared_factors: Option<&mut [u32]>,
        draft: &mut Draft,
        work: &mut Workspace,
    ) -> Result<Findings> {
        let overflow =
            "the tables' weights are too far apart to share the budget: bring them closer together";
        ensure(self.arrange(arrangement, work)?.is_finite(), Error::new(Status::Numerical, overflow))?;
        let Self { workload, subsets, marginals, tables, .. } = &self;
        let items = AxisItems::write(workload, draft, work)?;
        let share = draft.new_share();
        let Written { blocks, components, starts, holders, precisions } =
            Written::take(tables.count, subsets.len(), Room::of(workload)?.sources, work)?;
        for table in self.measured() {
            let counts = draft.table(tables.axes(table, marginals))?;
            let factor = match &shared_factors {
                Some(factors) if self.first_alike(table) < table => factors[self.first_alike(table)] as Id,
                _ => draft.identity_factor(tables.cells[table] as usize)?,
            };
            if let Some(factors) = &mut shared_factors {
                factors[table] = factor as u32;
            }
            let share = share.relative(self.share(table));
            blocks[table] = draft.block(self.noise, share, counts, [factor].into_iter())? as u32;
        }

        // The tables that hold each subset, by a counting sort.
        self.measured().flat_map(|table| tables.subsets(table)).for_each(|subset| starts[subset + 2] += 1);
        (0..subsets.len()).for_each(|subset| starts[subset + 2] += starts[subset + 1]);
        for table in self.measured() {
            for subset in tables.subsets(table) {
                holders[starts[subset + 1] as usize] = table as u32;
                starts[subset + 1] += 1;
            }
        }
        tables.write_precisions(marginals, precisions);
        for (subset, component) in components.iter_mut().enumerate() {
            let sources =
                holders[starts[subset] as usize..starts[subset + 1] as usize].iter().map(|&table| {
                    let precision = tables.precision(table as usize, marginals.cells[subset]);
                    (blocks[table as usize] as Id, precision / precisions[subset])
                });
            let axes = subsets.axes(subset);
            *component = draft.component(axes.clone(), axes.map(|axis| items.decoder(axis)), sources)? as u32;
        }
        items.write_routes(workload, subsets, components, draft)?;
        Ok(Findings { rank: subsets.rank(), ..Findings::default() })
    }
}
