//! Which pieces share a strategy on a group's axes, and the directions that each such variant must measure.

use core::ops::Range;

use super::groups::{Groups, WHOLE};
use super::links::Links;
use super::roles::{Extent, GroupExtent, Roles};
use crate::error::Result;
use crate::geometry::reduced::Reduced;
use crate::linalg::{Backend, Matrix, Size, View, Workspace, add_scaled, dot, layout, norm, scale};
use crate::plan::Objective;
use crate::workload::{Queries, Workload};

/// Pieces whose mixtures of kinds have roots this close lose about a part in ten thousand by sharing a variant.
const CLOSE: f64 = 0.01;

layout! {
    struct Mixtures(kinds: usize, variants: usize) {
        own: [f64; kinds],
        centres: Matrix(kinds, variants),
    }
}

layout! {
    /// The kinds that one variant serves, as a workload.
    pub(super) struct Served(bytes: u64) {
        pub bytes: Bytes(bytes),
    }
}

layout! {
    struct Lists(extent: &Extent) {
        first_variant: [u32; extent.groups + 1],
        first_entry: [u64; extent.variants + 1],
        ranks: [u32; extent.variants],
        bases: Bytes(Size::of::<f64>(extent.variant_entries).bytes()),
        strategies: Bytes(Size::of::<f64>(extent.variant_entries).bytes()),
    }
}

/// Variants are numbered across all groups. Each has matrices with a row for each cell and a column for each direction.
pub(super) struct Variants<'w> {
    first_variant: &'w [u32],
    first_entry: &'w [u64],
    ranks: &'w [u32],
    bases: &'w [f64],
    strategies: &'w mut [f64],
}

impl<'w> Variants<'w> {
    pub fn choose_size(roles: &Roles) -> Size {
        let each = roles.groups().map(|group| roles.extent_of(group));
        each.map(|extent| Mixtures::size(extent.kinds, extent.variants)).fold(Size::ZERO, Size::or)
    }

    /// Gives pieces with like mixtures of kinds one variant, and leaves the pulls to match.
    pub fn choose(
        groups: &mut Groups,
        links: &mut Links,
        objective: Objective,
        work: &mut Workspace,
    ) -> Result<()> {
        for group in 0..groups.len() {
            let most = groups.variants(group);
            if most <= 1 {
                continue;
            }
            let mut mixtures = Mixtures::take(groups.kind_count(group), most, &mut work.scope())?;
            // The worst query's weights are yet to be found, and could tell any two pieces apart.
            let mut reach = if objective == Objective::Worst { -1.0 } else { CLOSE };
            while !mixtures.assign(links, group, reach, most) {
                reach = CLOSE.max(1.25 * reach);
            }
            groups.set_variants(group, mixtures.centres.cols());
        }
        links.settle();
        Ok(())
    }

    pub fn size(extent: &Extent) -> Size {
        Lists::size(extent)
    }

    pub fn new_size(roles: &Roles, backend: Backend) -> Size {
        let each = roles.groups().map(|group| roles.extent_of(group));
        each.map(|extent| reducing_size(&extent, Size::ZERO, backend)).fold(Size::ZERO, Size::or)
    }

    pub fn new(extent: &Extent, groups: &Groups, links: &Links, work: &mut Workspace<'w>) -> Result<Self> {
        let Lists { first_variant, first_entry, ranks, bases, strategies } = Lists::take(extent, work)?;
        // They are bytes so that the pages which no rank reaches stay untouched.
        let [bases, strategies] =
            [bases, strategies].map(|bytes| bytemuck::try_cast_slice_mut(bytes).unwrap_or_default());
        for group in 0..groups.len() {
            let cells = groups.cells(group);
            first_variant[group + 1] = first_variant[group] + groups.variants(group) as u32;
            for (choice, variant) in
                (1..).zip(first_variant[group] as usize..first_variant[group + 1] as usize)
            {
                let mut work = work.scope();
                work.report("finding each table's directions", variant as f64 / extent.variants as f64)?;
                let queries = Queries::Whole(served(groups, links, group, choice, &mut work)?);
                let reduced = Reduced::of(&queries, &mut work)?;
                let mut basis = Matrix::new(&mut bases[first_entry[variant] as usize..], cells, reduced.rank);
                match &reduced.subspace {
                    Some(subspace) => basis.copy_from(subspace.basis.view()),
                    None => basis.fill_with(|i, j| f64::from(i == j)),
                }
                if group != WHOLE {
                    drop_total(&mut basis);
                }
                ranks[variant] = basis.cols() as u32;
                first_entry[variant + 1] = first_entry[variant] + basis.entries().len() as u64;
            }
        }
        Ok(Self { first_variant, first_entry, ranks, bases, strategies })
    }

    pub fn of_group(&self, group: usize) -> Range<usize> {
        self.first_variant[group] as usize..self.first_variant[group + 1] as usize
    }

    pub fn rank(&self, variant: usize) -> usize {
        self.ranks[variant] as usize
    }

    /// Orthonormal columns. Those of a split axis sum to zero.
    pub fn basis(&self, variant: usize, cells: usize) -> View<'w> {
        View::new(&self.bases[self.first_entry[variant] as usize..], cells, self.rank(variant))
    }

    /// The transpose of what it measures.
    pub fn strategy(&self, variant: usize, cells: usize) -> View<'_> {
        View::new(&self.strategies[self.first_entry[variant] as usize..], cells, self.rank(variant))
    }

    pub fn strategy_mut(&mut self, variant: usize, cells: usize) -> Matrix<'_> {
        let rank = self.rank(variant);
        Matrix::new(&mut self.strategies[self.first_entry[variant] as usize..], cells, rank)
    }
}

/// For [`served`] and [`Reduced::of`], and for `using`, which runs while their results are held.
pub(super) fn reducing_size(extent: &GroupExtent, using: Size, backend: Backend) -> Size {
    Served::size(extent.bytes).and(Reduced::size_for_any(
        extent.partial_rows + 1,
        extent.cells,
        using,
        backend,
    ))
}

pub(super) fn serves(links: &Links, group: usize, choice: usize, kind: usize) -> bool {
    links.slots_in(group).any(|slot| links.kind(slot) == kind && links.pull(slot, choice) > 0.0)
}

/// The kinds that a variant serves, in order. For a split axis the total follows them.
pub(super) fn served<'w>(
    groups: &Groups,
    links: &Links,
    group: usize,
    choice: usize,
    work: &mut Workspace<'w>,
) -> Result<Workload<'w>> {
    let kinds = groups.kinds(group)?;
    let Served { bytes } = Served::take(kinds.as_bytes().len() as u64 + 32, work)?;
    let own = (0..kinds.term_count()).filter(|&kind| serves(links, group, choice, kind));
    let total = (group != WHOLE).then_some(kinds.term_count());
    kinds.restricted(0..kinds.sizes.len(), own.chain(total), bytes)
}

/// From a basis whose span holds the ones, to one of the part that sums to zero. A reflection makes its last column constant.
fn drop_total(basis: &mut Matrix) {
    let last = basis.cols() - 1;
    let root = libm::sqrt(basis.rows() as f64);
    let along = |basis: &Matrix, k| basis.column(k).iter().sum::<f64>() / root;
    let sign = 1f64.copysign(along(basis, last));
    let half_square = 1.0 + along(basis, last).abs();
    // The last column becomes the basis times the reflection's vector.
    basis.column_mut(last).iter_mut().for_each(|entry| *entry = sign * *entry + 1.0 / root);
    for k in 0..last {
        let part = along(basis, k) / half_square;
        let (column, mirror) = basis.column_pair(k, last);
        add_scaled(column, -part, mirror);
    }
    basis.reshape(basis.rows(), last);
}

impl Mixtures<'_> {
    /// False if more than `most` variants would be needed.
    fn assign(&mut self, links: &mut Links, group: usize, reach: f64, most: usize) -> bool {
        let kinds = self.own.len();
        self.centres.reshape(kinds, 0);
        for piece in 0..links.pieces.len() {
            if links.choice_for(piece, group).is_none_or(|choice| *choice == 0) {
                continue;
            }
            self.own.fill(0.0);
            for &member in links.pieces.members(piece) {
                let slots = links.slots(member[0] as usize).filter(|&slot| links.group(slot) == Some(group));
                slots.for_each(|slot| self.own[links.kind(slot)] += links.cost(piece, member));
            }
            self.own.iter_mut().for_each(|part| *part = libm::sqrt(*part));
            scale(self.own, 1.0 / norm(self.own).max(f64::MIN_POSITIVE));
            let count = self.centres.cols();
            let distance =
                |centre| libm::sqrt((2.0 - 2.0 * dot(self.own, self.centres.column(centre))).max(0.0));
            let nearest = (0..count).min_by(|&a, &b| distance(a).total_cmp(&distance(b)));
            let variant = nearest.filter(|&centre| distance(centre) <= reach).unwrap_or(count);
            if variant == most {
                return false;
            }
            if variant == count {
                self.centres.reshape(kinds, count + 1);
                self.centres.column_mut(count).copy_from_slice(self.own);
            }
            links.choice_for(piece, group).into_iter().for_each(|choice| *choice = variant as u8 + 1);
        }
        true
    }
}
