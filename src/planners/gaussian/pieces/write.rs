//! Writes the pieces as blocks and components, and each term's route through them.

use super::groups::WHOLE;
use super::rest::{Lattice, ridge};
use super::roles::{Extent, Group, GroupExtent, Roles};
use super::search::Search;
use super::variants::{reducing_size, served, serves};
use crate::error::Result;
use crate::geometry::gram::batch;
use crate::geometry::reduced::Reduced;
use crate::linalg::{
    Backend, Matrix, Square, View, Workspace, cholesky, cholesky_size, layout, max_abs, multiply, outer,
    scale,
};
use crate::plan::{Draft, Findings};
use crate::planners::axis_items::AxisItems;
use crate::planners::bits::Bits;
use crate::planners::dense::{ByCell, write_rectangular, write_triangular};
use crate::planners::parts::AxisPlan;
use crate::planners::profiles::write_profiles;
use crate::planners::rounding::{responses, responses_size, round_strategy, round_strategy_size};
use crate::planners::{Needs, Request};
use crate::privacy::linear::factor::NewFactor;
use crate::privacy::linear::strategy::Noise;
use crate::wire::Id;
use crate::workload::Queries;
use crate::workload::subsets::Subsets;

/// The part of the budget that is spread evenly, so that no block's noise outgrows 64 bits.
const EVEN_PART: f64 = 1e-7;
/// Leading axes need a newer reader, so a single one must save at least this part of the variance.
const WORTH_LEADING: f64 = 5e-4;
/// Keeps a direction that the whole axes' kinds need clear of the rounding.
const RIDGE: f64 = 2e-5;
/// Above the most axes that [`Subsets`] lets a term have.
const MOST_UNITS: usize = 32;

layout! {
    struct Written(axes: usize, extent: &Extent) {
        /// For each variant, its factor and its decoder.
        variants: [[u32; 2]; extent.variants],
        /// For each kind under each choice, from where its group starts.
        profiles: [u32; extent.choice_kinds],
        first_profile: [u32; extent.groups + 1],
        centring: [u32; axes],
        components: [u32; extent.pieces],
    }
}

layout! {
    struct Centres(extent: &Extent) {
        /// Each split axis's, in order, once it is rounded.
        centres: [f64; extent.cells],
    }
}

layout! {
    struct Rounding(cells: usize) {
        parts: [f64; cells],
        strategy: Matrix(cells, cells),
        inverse: Matrix(cells, cells),
    }
}

fn group_needs(group: Group, extent: &GroupExtent, backend: Backend) -> Needs {
    let cells = extent.cells;
    let rank = extent.most_rank();
    let square = Square::size(cells);
    // The profiles of ranges take two squares, and those of any other kind two batches of rows. So does the bias.
    let profiling = ByCell::size(cells.max(batch(extent.rows)), cells)
        .and(ByCell::size(cells.max(batch(extent.rows)), cells));
    let solving = responses_size(cells, cells).or(profiling).or(cholesky_size(cells, backend));
    let (matrices, scratch) = match group {
        Group::Whole => {
            let in_span =
                ByCell::size(rank, cells).and(round_strategy_size(rank, rank, cells).or(square.and(solving)));
            let partial = extent.partial_rows.min(cells) as u64;
            let bytes = (cells as u64 * (cells as u64 + 1)).max(16 * partial * cells as u64);
            (bytes, reducing_size(extent, square.and(in_span), backend).only_if(extent.variants > 0))
        }
        Group::Split(_) => (
            12 * (cells * cells) as u64,
            Rounding::size(cells).and(solving.or(Lattice::strategy_size(cells, backend))),
        ),
    };
    let choices = extent.variants as u64 + 1;
    let payload = extent.variants as u64 * matrices + 8 * (choices * extent.rows as u64 + cells as u64);
    Needs { items: choices * (2 + extent.kinds as u64), payload, scratch }
}

pub(super) fn needs(request: &Request, roles: &Roles, extent: &Extent) -> Needs {
    let workload = &request.workload;
    let axes = workload.sizes.len();
    // Each piece has a table, a block and a component with one source. A link has a component, and a counted list of profiles.
    let items = (4 * extent.pieces + workload.term_count() + axes + 2) as u64;
    let links = Needs {
        items,
        payload: (8 * extent.pieces + 4 * extent.piece_slots + 4 * axes) as u64,
        ..Needs::default()
    };
    let groups = roles.groups().map(|group| group_needs(group, &roles.extent_of(group), request.backend));
    let axis_items = AxisItems::needs(workload);
    let held = Written::size(axes, extent).and(Centres::size(extent)).and(axis_items.scratch);
    groups.fold(links, Needs::then).then(Needs::items(axis_items.items)).holding(held)
}

/// One factor of a piece, or one profile of a link.
#[derive(Clone, Copy)]
struct Unit {
    /// `None` for the whole axes.
    axis: Option<usize>,
    slot: usize,
    choice: usize,
}

struct Writing<'s, 'w, 'a> {
    roles: &'s Roles<'a>,
    search: &'s Search<'w, 'a>,
    written: Written<'s>,
    axis_items: AxisItems<'s>,
    leads: bool,
}

pub(super) fn write(
    roles: &Roles,
    search: &Search,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Findings> {
    let mut work = work.scope();
    let extent = roles.extent();
    let axes = roles.workload.sizes.len();
    let leads = should_lead(roles, search);
    if leads {
        draft.lead_with(roles.axes(Group::Whole))?;
    }
    write_spreads(roles, search, &extent, draft, &mut work)?;
    let axis_items = AxisItems::write(&roles.workload, draft, &mut work)?;
    let mut writing =
        Writing { roles, search, written: Written::take(axes, &extent, &mut work)?, axis_items, leads };
    for (number, group) in roles.groups().enumerate() {
        let profiles = (search.groups.variants(number) + 1) * search.groups.kind_count(number);
        writing.written.first_profile[number + 1] = writing.written.first_profile[number] + profiles as u32;
        match group {
            Group::Whole => writing.write_whole(draft, &mut work)?,
            Group::Split(_) => writing.write_split(number, draft, &mut work)?,
        }
    }
    // Pieces may measure more than the queries span.
    let rank = writing.write_pieces(draft)?.min(roles.workload.queries() as u64);
    writing.write_routes(draft)?;
    Ok(Findings { rank, ..Findings::default() })
}

fn should_lead(roles: &Roles, search: &Search) -> bool {
    let total: f64 = search.links.prices.roots.iter().sum();
    let together = total * search.whole_length().fold(0.0, f64::max);
    let each = search
        .variants
        .of_group(WHOLE)
        .map(|own| search.mass(WHOLE, own + 1) * libm::sqrt(max_abs(search.lengths(own))));
    let apart = libm::pow(search.mass(WHOLE, 0) + each.sum::<f64>(), 2.0);
    roles.axes(Group::Whole).count() > 1 || apart > (1.0 + WORTH_LEADING) * together
}

fn write_spreads(
    roles: &Roles,
    search: &Search,
    extent: &Extent,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<()> {
    let Centres { centres } = Centres::take(extent, &mut work.scope())?;
    let bits = roles.bits(Group::Split(0));
    let mut rest = &mut centres[..];
    for group in 1..search.groups.len() {
        let parts = rest.split_off_mut(..search.groups.cells(group)).unwrap_or_default();
        let total: f64 = Lattice::new(search.centre(group), bits, parts)?.parts.iter().sum();
        scale(parts, 1.0 / total);
    }
    // With nothing split and at most one whole axis, a link may still have to sum over that axis and spread over another.
    let mut rest = &centres[..];
    draft.spreads((0..roles.workload.sizes.len()).map(|axis| {
        let is_split = roles.group_of(axis) == Some(Group::Split(axis));
        rest.split_off(..if is_split { roles.size(axis) } else { 0 }).unwrap_or_default()
    }))
}

impl Writing<'_, '_, '_> {
    fn profile_place(&self, group: usize, choice: usize, kind: usize) -> usize {
        self.written.first_profile[group] as usize + choice * self.search.groups.kind_count(group) + kind
    }

    fn write_whole(&mut self, draft: &mut Draft, work: &mut Workspace) -> Result<()> {
        let Search { groups, links, variants, .. } = self.search;
        let bits = self.roles.bits(Group::Whole);
        for variant in variants.of_group(WHOLE) {
            let mut work = work.scope();
            let choice = variant + 1;
            let queries = Queries::Whole(served(groups, links, WHOLE, choice, &mut work)?);
            let plan = write_variant(
                &queries,
                variants.strategy(variant, groups.cells(WHOLE)),
                bits,
                draft,
                &mut work,
            )?;
            self.written.variants[variant] = [plan.factor as u32, plan.decoder as u32];
            let own = (0..groups.kind_count(WHOLE)).filter(|&kind| serves(links, WHOLE, choice, kind));
            for (profile, kind) in (plan.profile..).zip(own) {
                self.written.profiles[self.profile_place(WHOLE, choice, kind)] = profile as u32;
            }
        }
        Ok(())
    }

    fn write_split(&mut self, group: usize, draft: &mut Draft, work: &mut Workspace) -> Result<()> {
        let Search { groups, variants, .. } = self.search;
        let mut work = work.scope();
        let cells = groups.cells(group);
        let bits = self.roles.bits(Group::Split(0));
        let queries = Queries::Whole(groups.kinds(group)?);
        let Rounding { parts, mut strategy, mut inverse } = Rounding::take(cells, &mut work)?;
        let lattice = Lattice::new(self.search.centre(group), bits, parts)?;
        inverse.copy_from(View::new(lattice.parts, 1, cells));
        scale(inverse.entries_mut(), 1.0 / lattice.parts.iter().sum::<f64>());
        self.note_profiles(group, 0, write_profiles(&queries, &inverse, draft, &mut work)?);

        for (choice, variant) in (1..).zip(variants.of_group(group)) {
            work.report("rounding the strategy", group as f64 / groups.len() as f64)?;
            lattice.write_strategy(variants.strategy(variant, cells), bits, &mut strategy, &mut work)?;
            let factor = draft.dense_factor(strategy.view().stored_columns(0..cells - 1).t())?;
            // With the total as a last row the matrix has an inverse, which gives the rest from the other rows.
            responses(&Reduced::every_cell(cells), strategy.t(), &mut inverse, &mut work)?;
            strategy.reshape(cells - 1, cells);
            strategy.fill_with(|row, cell| inverse[(row, cell)]);
            self.written.variants[variant] = [factor as u32, draft.dense_decoder(strategy.view())? as u32];
            self.note_profiles(group, choice, write_profiles(&queries, &strategy, draft, &mut work)?);
        }
        Ok(())
    }

    fn note_profiles(&mut self, group: usize, choice: usize, first: Id) {
        for kind in 0..self.search.groups.kind_count(group) {
            self.written.profiles[self.profile_place(group, choice, kind)] = (first + kind) as u32;
        }
    }

    /// A term's slots in the order of a table's axes, with a piece's choices. The whole axes are left out where the piece has none.
    fn units(&self, piece: usize, member: [u32; 2]) -> impl Iterator<Item = Unit> + Clone + use<> {
        let mut axes = self.roles.workload.term_axes(member[0] as usize).iter();
        let mut units = [None; MOST_UNITS];
        for (unit, (slot, choice)) in units.iter_mut().zip(self.search.links.choices(piece, member)) {
            let axis = axes.next();
            let is_listed = axis.map_or(choice > 0, |axis| self.roles.group_of(axis) != Some(Group::Whole));
            *unit = is_listed.then_some(Unit { axis, slot, choice });
        }
        let first_whole = self.roles.axes(Group::Whole).next().filter(|_| !self.leads);
        let is_before =
            move |unit: &Unit| unit.axis.zip(first_whole).is_some_and(|(axis, whole)| axis < whole);
        let all = units.into_iter().flatten();
        let after = all.clone().filter(move |unit| unit.axis.is_some() && !is_before(unit));
        all.clone().filter(is_before).chain(all.filter(|unit| unit.axis.is_none())).chain(after)
    }

    /// `None` on a symmetric axis.
    fn variant(&self, unit: &Unit) -> Option<usize> {
        self.search
            .links
            .group(unit.slot)
            .map(|group| self.search.variants.of_group(group).start + unit.choice - 1)
    }

    /// Returns the rank of them all.
    fn write_pieces(&mut self, draft: &mut Draft) -> Result<u64> {
        let Search { links, variants, .. } = self.search;
        let roles = self.roles;
        let share = draft.new_share();
        let even = EVEN_PART * links.prices.roots.iter().sum::<f64>() / links.pieces.len() as f64;
        let mut rank = 0u64;
        for piece in 0..links.pieces.len() {
            let units = self.units(piece, links.pieces.members(piece)[0]).filter(|unit| unit.choice > 0);
            let mut relative = links.prices.roots[piece];
            let mut coefficient = 1.0;
            let mut own_rank = 1u64;
            for unit in units.clone() {
                let Some(variant) = self.variant(&unit) else {
                    let axis = unit.axis.unwrap_or(0);
                    if self.written.centring[axis] == 0 {
                        self.written.centring[axis] =
                            draft.factor(&NewFactor::Centring { cells: roles.size(axis) })? as u32;
                    }
                    // A centring factor is `n` times the projection that the decoder applies.
                    coefficient /= roles.size(axis) as f64;
                    own_rank = own_rank.saturating_mul(roles.size(axis) as u64 - 1);
                    continue;
                };
                // Noise is sized for the longest cell. Where blocks lead, the others give that back.
                let longest = max_abs(self.search.lengths(variant));
                relative *= if self.leads && unit.axis.is_none() { longest } else { libm::sqrt(longest) };
                own_rank = own_rank.saturating_mul(variants.rank(variant) as u64);
            }
            let axes =
                units.clone().flat_map(|unit| roles.axes(unit.axis.map_or(Group::Whole, Group::Split)));
            let item = |unit: Unit, which: usize| {
                self.variant(&unit).map(|own| self.written.variants[own][which] as usize)
            };
            let factors = units.clone().map(|unit| {
                item(unit, 0).unwrap_or_else(|| self.written.centring[unit.axis.unwrap_or(0)] as usize)
            });
            let decoders = units
                .map(|unit| item(unit, 1).unwrap_or_else(|| self.axis_items.decoder(unit.axis.unwrap_or(0))));
            let table = draft.table(axes.clone())?;
            let block = draft.block(Noise::Gaussian, share.relative(relative + even), table, factors)?;
            self.written.components[piece] = draft.component(axes, decoders, [(block, coefficient)])? as u32;
            rank = rank.saturating_add(own_rank);
        }
        Ok(rank)
    }

    fn write_routes(&self, draft: &mut Draft) -> Result<()> {
        let links = &self.search.links;
        let profile = |unit: Unit| match links.group(unit.slot) {
            Some(group) => {
                self.written.profiles[self.profile_place(group, unit.choice, links.kind(unit.slot))] as usize
            }
            None => self.axis_items.profile(unit.axis.unwrap_or(0), unit.choice > 0),
        };
        for (index, term) in self.roles.workload.terms().enumerate() {
            let each = Subsets::masks_on(&term, &|axis| self.roles.has_rest(axis)).map(|mask| {
                let piece = links.pieces.number(index, mask);
                (
                    self.written.components[piece] as usize,
                    self.units(piece, [index as u32, mask]).map(profile),
                )
            });
            draft.route(index, false, each)?;
        }
        Ok(())
    }
}

/// Writes a variant of the whole axes, keeping its cells' relative lengths.
fn write_variant(
    queries: &Queries,
    strategy: View,
    bits: Bits,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<AxisPlan> {
    let cells = strategy.rows();
    let backend = work.backend();
    let reduced = Reduced::of(queries, work)?;
    let squared = |cell: usize| (0..strategy.cols()).map(|k| strategy[(cell, k)] * strategy[(cell, k)]).sum();
    let longest = (0..cells).map(squared).fold(f64::MIN_POSITIVE, f64::max);
    let mut metric = Square::take(cells, work)?.matrix;
    let fill = |metric: &mut Matrix, root: View, ridge: f64| {
        outer(metric, root, backend);
        scale(metric.entries_mut(), (1.0 - ridge) / longest);
        (0..metric.rows()).for_each(|j| metric[(j, j)] += ridge);
    };
    if let Some(subspace) = &reduced.subspace {
        let mut work = work.scope();
        let mut rounded = ByCell::take(reduced.rank, cells, &mut work)?.matrix;
        multiply(&mut rounded, subspace.basis.t(), strategy, backend);
        fill(&mut metric, rounded.view(), RIDGE);
        cholesky(&mut metric, &mut work)?;
        if round_strategy(queries, &reduced, metric.view(), bits, &mut rounded, &mut work)? {
            return write_rectangular(queries, &reduced, rounded.view(), draft, &mut work);
        }
    }
    // Any rounding of a strategy of full rank leaves the answers unbiased.
    fill(&mut metric, strategy, ridge(cells, bits));
    write_triangular(queries, &mut metric, bits.min(Bits::USUAL), draft, work)
}
