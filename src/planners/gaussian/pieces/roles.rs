//! Each axis's role, and how large that makes everything. It takes no scratch, since it is what sizes the scratch.

use core::f64::consts::PI;

use crate::planners::bits::Bits;
use crate::workload::subsets::{Selection, Subsets};
use crate::workload::{AxisKind, AxisQueries, Term, Workload};

const MAX_AXES: usize = 1024;
/// The longest axis that gets dense strategies here.
const MAX_AXIS_CELLS: usize = 1280;
const MAX_WHOLE_CELLS: usize = 2048;
/// The most `rank²·cells` in one step, over all of a group's variants.
const WHOLE_WORK: f64 = (1u64 << 32) as f64;
const SPLIT_WORK: f64 = (1u64 << 29) as f64;
const MOST_WHOLE_VARIANTS: usize = 32;
const MOST_SPLIT_VARIANTS: usize = 8;
/// A strategy of low rank over several axes is stored for all their cells, so it may have only this many entries.
const WIDE_ENTRIES: usize = 1 << 17;
/// The most queries of all terms on their groups' axes, each of which has a weight.
const MAX_ROWS: usize = 1 << 25;
const LEAST_BITS: u32 = 8;

#[derive(Clone, Copy, Default)]
struct AxisSet([u64; MAX_AXES / 64]);

impl AxisSet {
    fn has(&self, axis: usize) -> bool {
        self.0.get(axis / 64).is_some_and(|word| word >> (axis % 64) & 1 == 1)
    }

    fn with(mut self, axes: impl IntoIterator<Item = usize>) -> Self {
        axes.into_iter().for_each(|axis| self.0[axis / 64] |= 1 << (axis % 64));
        self
    }
}

/// Axes whose queries are optimised together.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Group {
    /// It may have no axes.
    Whole,
    Split(usize),
}

/// An axis is symmetric if every term asks for each of its bins or for their total, and is otherwise ordered. As many ordered
/// axes as dense algebra can afford are whole, and the others are split.
#[derive(Clone, Copy)]
pub(crate) struct Roles<'a> {
    pub(super) workload: Workload<'a>,
    ordered: AxisSet,
    whole: AxisSet,
}

/// Bounds for one group. A *kind* is what a term asks on the group's axes, and equal ones count once.
#[derive(Clone, Copy, Default)]
pub(super) struct GroupExtent {
    pub cells: usize,
    pub kinds: usize,
    /// Of all kinds.
    pub rows: usize,
    /// Of the kinds that do not determine every cell.
    pub partial_rows: usize,
    /// The kinds as a workload.
    pub bytes: u64,
    /// The most values held while one kind is applied.
    pub widest: usize,
    pub variants: usize,
    /// The terms that have a slot for it, and their rows.
    pub slots: usize,
    pub slot_rows: usize,
}

impl GroupExtent {
    pub fn most_rank(&self) -> usize {
        if self.partial_rows < self.rows { self.cells } else { self.cells.min(self.rows + 1) }
    }
}

/// The sums over all groups.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    pub groups: usize,
    pub kinds: usize,
    pub bytes: u64,
    pub variants: usize,
    pub cells: usize,
    /// One for each cell of each variant.
    pub variant_cells: usize,
    pub variant_entries: usize,
    /// One for each kind, or for each of their rows, under each of a group's choices.
    pub choice_kinds: usize,
    pub choice_rows: usize,
    pub slots: usize,
    pub slot_choices: usize,
    pub slot_rows: usize,
    pub pieces: usize,
    pub piece_slots: usize,
}

impl<'a> Roles<'a> {
    /// `None` if the workload passes the limits of this method. Without `may_share`, no axis is whole.
    pub fn of(workload: &Workload<'a>, may_share: bool) -> Option<Self> {
        if workload.sizes.len() > MAX_AXES || Subsets::most(workload, Selection::All).is_err() {
            return None;
        }
        let mut roles = Self { workload: *workload, ordered: AxisSet::default(), whole: AxisSet::default() };
        for term in workload.terms() {
            let size = term
                .factors()
                .fold(term.weight, |size, (_, factor)| size * libm::pow(factor.largest_entry(), 2.0));
            if !(1e-100..1e100).contains(&size) {
                return None;
            }
            if term.query_weights.len() > 0 {
                // Such weights are no product, so only one group can hold them.
                roles.whole = roles.whole.with(term.axes.iter());
            }
            let ordered = term.factors().filter(|(_, factor)| factor.kind != AxisKind::Identity);
            roles.ordered = roles.ordered.with(ordered.map(|(axis, _)| axis));
        }
        roles.ordered = roles.ordered.with(roles.axes(Group::Whole));
        if roles.axes(Group::Whole).next().is_some() && !(may_share && roles.is_affordable()) {
            return None;
        }
        if may_share {
            roles = roles.with_most_whole();
        }
        let fits =
            roles.groups().all(|group| roles.axes(group).all(|axis| roles.size(axis) <= MAX_AXIS_CELLS));
        let has_bits = roles.bits(Group::Whole).0.min(roles.bits(Group::Split(0)).0) >= LEAST_BITS;
        (fits && has_bits && roles.extent().slot_rows <= MAX_ROWS).then_some(roles)
    }

    /// Makes every ordered axis whole if it can, and otherwise those that would lose most by a split.
    fn with_most_whole(mut self) -> Self {
        const TRIES: usize = 12;
        let candidates = |roles: Self| {
            (0..roles.workload.sizes.len())
                .filter(move |&axis| roles.ordered.has(axis) && roles.has_rest(axis))
        };
        let all = Self { whole: self.whole.with(candidates(self)), ..self };
        if all.is_affordable() {
            return all;
        }
        let mut stakes = self.stakes();
        for _ in 0..TRIES {
            let untried = candidates(self).filter(|&axis| stakes[axis] >= 0.0);
            let Some(axis) = untried.max_by(|&a, &b| stakes[a].total_cmp(&stakes[b])) else { break };
            stakes[axis] = -1.0;
            let more = Self { whole: self.whole.with([axis]), ..self };
            self = if more.is_affordable() { more } else { self };
        }
        self
    }

    /// Roughly what splitting each axis would lose. It has one centre, which cannot suit different kinds of query at once.
    fn stakes(&self) -> [f32; MAX_AXES] {
        let costs = self.workload.terms().map(|term| {
            (
                term,
                libm::sqrt(term.factors().fold(term.weight, |cost, (_, factor)| cost * rough_cost(&factor))),
            )
        });
        let largest = costs.clone().map(|(_, cost)| cost).fold(0.0, f64::max);
        let mut stakes = [0.0; MAX_AXES];
        let mut with_bins = AxisSet::default();
        let mut with_matrix = AxisSet::default();
        for (term, cost) in costs {
            for (axis, factor) in term.factors() {
                stakes[axis] += (cost / largest) as f32;
                with_bins = with_bins.with((factor.kind == AxisKind::Identity).then_some(axis));
                with_matrix = with_matrix.with(factor.is_matrix().then_some(axis));
            }
        }
        for (axis, stake) in stakes.iter_mut().enumerate() {
            *stake *=
                if with_bins.has(axis) { 8.0 } else { 1.0 } * if with_matrix.has(axis) { 8.0 } else { 1.0 };
        }
        stakes
    }

    fn is_affordable(&self) -> bool {
        let cells = self.cells(Group::Whole);
        if cells > MAX_WHOLE_CELLS || self.axes(Group::Whole).count() <= 1 {
            return cells <= MAX_WHOLE_CELLS;
        }
        let mut work = 0.0;
        let mut ranks = 0.0;
        let mut answering = 0.0;
        let mut own_cells = 0.0;
        let mut counted_cells = 0.0;
        for term in self.workload.terms().filter(|term| self.touches(term, Group::Whole)) {
            let factors = || self.factors(&term, Group::Whole);
            let rank: f64 = factors().map(|factor| factor.rows().min(factor.cells) as f64).product();
            ranks += rank;
            work += self.pieces_of(&term) as f64 * rank * rank * cells as f64;
            answering += factors().map(|factor| factor.rows() as f64).product::<f64>() * cells as f64;
            own_cells += term.cells() as f64;
            counted_cells += term.cells() as f64 * cells as f64
                / factors().map(|factor| factor.cells as f64).product::<f64>();
        }
        // The piece that every term needs has the directions of them all.
        let rank = self.extent_of(Group::Whole).most_rank().min(ranks as usize + 1);
        let work = f64::max(work, (rank * rank) as f64 * cells as f64);
        work.min(MOST_WHOLE_VARIANTS as f64 * libm::pow(cells as f64, 3.0)) <= WHOLE_WORK
            && answering <= WHOLE_WORK / 16.0
            && (cells <= 4 * rank || rank * cells <= WIDE_ENTRIES)
            && counted_cells <= f64::max(8.0 * own_cells, (1 << 20) as f64)
    }

    pub(super) fn size(&self, axis: usize) -> usize {
        self.workload.sizes.get(axis).unwrap_or(1)
    }

    pub(super) fn group_of(&self, axis: usize) -> Option<Group> {
        self.ordered.has(axis).then(|| if self.whole.has(axis) { Group::Whole } else { Group::Split(axis) })
    }

    /// The whole axes come first.
    pub(super) fn groups(&self) -> impl Iterator<Item = Group> + Clone + use<'a> {
        let roles = *self;
        let split = (0..self.workload.sizes.len()).filter_map(move |axis| roles.group_of(axis));
        [Group::Whole].into_iter().chain(split.filter(|&group| group != Group::Whole))
    }

    pub(super) fn axes(&self, group: Group) -> impl Iterator<Item = usize> + Clone + use<> {
        let whole = self.whole;
        let all = if let Group::Split(axis) = group { axis..axis + 1 } else { 0..self.workload.sizes.len() };
        all.filter(move |&axis| group != Group::Whole || whole.has(axis))
    }

    pub(super) fn cells(&self, group: Group) -> usize {
        self.axes(group).fold(1, |cells, axis| cells.saturating_mul(self.size(axis)))
    }

    /// The factors that a term lists on a group's axes.
    pub(super) fn factors(
        &self,
        term: &Term<'a>,
        group: Group,
    ) -> impl Iterator<Item = AxisQueries<'a>> + Clone {
        term.factors().filter(move |&(axis, _)| self.group_of(axis) == Some(group)).map(|(_, factor)| factor)
    }

    pub(super) fn touches(&self, term: &Term, group: Group) -> bool {
        term.axes.iter().any(|axis| self.group_of(axis) == Some(group))
    }

    /// Whether two terms ask the same on a group's axes.
    pub(super) fn same_kind(&self, a: &Term<'a>, b: &Term<'a>, group: Group) -> bool {
        let in_group = |&(axis, _): &(usize, AxisQueries)| self.group_of(axis) == Some(group);
        a.factors().filter(in_group).eq(b.factors().filter(in_group))
    }

    /// Whether the plan is the optimum, and has a certificate.
    pub fn is_exact(&self) -> bool {
        self.groups().all(|group| group == Group::Whole || self.cells(group) == 1)
    }

    pub fn has_symmetric_axes(&self) -> bool {
        (0..self.workload.sizes.len()).any(|axis| !self.ordered.has(axis) && self.size(axis) > 1)
    }

    /// Whether an axis can be in a piece's subset.
    pub(super) fn has_rest(&self, axis: usize) -> bool {
        !self.whole.has(axis) && self.size(axis) > 1
    }

    fn pieces_of(&self, term: &Term) -> usize {
        1 << term.axes.iter().filter(|&axis| self.has_rest(axis)).count()
    }

    /// How finely the whole axes' variants are rounded, or any split axis's. A block's factors share [`Bits::BLOCK`].
    pub(super) fn bits(&self, group: Group) -> Bits {
        let each = self.workload.terms().map(|term| {
            let sizes =
                term.axes.iter().filter(|&axis| !self.ordered.has(axis)).map(|axis| self.size(axis) as f64);
            let free = Bits::BLOCK.0.saturating_sub(libm::log2(sizes.product()) as u32);
            let split =
                term.axes.iter().filter(|&axis| self.ordered.has(axis) && self.has_rest(axis)).count() as u32;
            let is_whole = self.touches(&term, Group::Whole);
            let for_split = (free / (split + u32::from(is_whole)).max(1)).min(Bits::USUAL.0);
            match group {
                Group::Whole if is_whole => free - split * for_split,
                Group::Split(_) if split > 0 => for_split,
                _ => Bits::BLOCK.0,
            }
        });
        Bits(each.min().unwrap_or(0))
    }

    pub(super) fn extent_of(&self, group: Group) -> GroupExtent {
        let cells = self.cells(group);
        let mut extent =
            GroupExtent { cells, bytes: 64 + 4 * self.axes(group).count() as u64, ..GroupExtent::default() };
        // Remembering a few kinds is enough for a good bound.
        let mut known = [None; 8];
        let mut pieces = 0;
        for term in self.workload.terms().filter(|term| group == Group::Whole || self.touches(term, group)) {
            let factors = self.factors(&term, group);
            let rows = factors.clone().fold(1usize, |rows, factor| rows.saturating_mul(factor.rows()));
            extent.slots += 1;
            extent.slot_rows = extent.slot_rows.saturating_add(rows);
            pieces += if self.touches(&term, group) { self.pieces_of(&term) } else { 0 };
            if known.iter().flatten().any(|other| self.same_kind(&term, other, group)) {
                continue;
            }
            known.iter_mut().filter(|slot| slot.is_none()).take(1).for_each(|slot| *slot = Some(term));
            let covered = factors.clone().filter(AxisQueries::determines_cells).map(|factor| factor.cells);
            let is_partial = covered.fold(1, usize::saturating_mul) < cells
                || factors.clone().any(|f| !f.determines_cells());
            extent.kinds += 1;
            extent.rows = extent.rows.saturating_add(rows);
            extent.partial_rows = extent.partial_rows.saturating_add(if is_partial { rows } else { 0 });
            extent.bytes += 32 + factors.clone().map(|factor| 4 + factor.saved_bytes()).sum::<u64>();
            let widest =
                factors.fold(1usize, |widest, factor| widest.saturating_mul(factor.rows().max(factor.cells)));
            extent.widest = extent.widest.max(widest);
        }
        let affordable = |work: f64, most| ((work / libm::pow(cells as f64, 3.0)) as usize).clamp(2, most);
        extent.variants = pieces.min(match group {
            Group::Split(_) if cells == 1 => 0,
            Group::Split(_) if extent.kinds == 1 => 1,
            Group::Split(_) => affordable(SPLIT_WORK, MOST_SPLIT_VARIANTS),
            // Several whole axes were judged by their terms' ranks.
            Group::Whole if self.axes(group).count() > 1 => MOST_WHOLE_VARIANTS,
            Group::Whole => affordable(WHOLE_WORK, MOST_WHOLE_VARIANTS),
        });
        extent
    }

    pub(super) fn extent(&self) -> Extent {
        let mut all = Extent::default();
        for term in self.workload.terms() {
            all.slots += term.axes.len() + 1;
            all.slot_choices += 2 * term.axes.len();
            all.pieces += self.pieces_of(&term);
            all.piece_slots += self.pieces_of(&term) * (term.axes.len() + 1);
        }
        for group in self.groups().map(|group| self.extent_of(group)) {
            let choices = group.variants + 1;
            all.groups += 1;
            all.kinds += group.kinds;
            all.bytes += group.bytes;
            all.variants += group.variants;
            all.cells += group.cells;
            all.variant_cells += group.variants * group.cells;
            all.variant_entries += group.variants * group.cells * group.most_rank();
            all.choice_kinds += choices * group.kinds;
            all.choice_rows = all.choice_rows.saturating_add(choices.saturating_mul(group.rows));
            all.slot_choices += choices * group.slots;
            all.slot_rows = all.slot_rows.saturating_add(group.slot_rows);
        }
        all
    }
}

/// Within a small factor of the least total variance for these queries alone.
pub(super) fn rough_cost(factor: &AxisQueries) -> f64 {
    let sizes = factor.magnitudes();
    let rows = factor.rows() as f64;
    let naive = sizes.squares.min(rows * sizes.column_squares);
    // Runs of cells cost about the squared logarithm of their length.
    let of_runs = rows * libm::pow(1.0 + libm::log(sizes.squares / rows) / PI, 2.0);
    if factor.is_matrix() { naive } else { naive.min(of_runs) }
}
