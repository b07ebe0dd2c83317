//! Finds the variants and the centres, by one ascent over every distribution of the dual.
//!
//! The whole axes have one distribution on their cells, which all their variants share. Each variant of a split axis has its
//! own. For the worst query there is one more over the terms' rows on the whole axes, and one for each term on each split
//! axis. The centres are minimised over inside each step, where the problem is smooth in them.

use core::ops::Range;

use super::groups::{Groups, WHOLE};
use super::links::Links;
use super::reply::{Points, Weighted, calls_size};
use super::roles::{Extent, Group, Roles};
use super::variants::Variants;
use crate::error::{Error, Result, Status, ensure};
use crate::geometry::ascent::{Patience, ascend_size, ascend_with};
use crate::linalg::{
    Matrix, Size, Square, View, Workspace, add_outer_lower, add_scaled, dot, factor_if_definite, layout,
    max_abs, scale, solve_lower_vector,
};
use crate::plan::Objective;
use crate::planners::Request;
use crate::workload::Workload;

const TOLERANCE: f64 = 3e-4;
/// The `rank²·cells` of all steps together, unless that allows fewer than [`FEWEST_STEPS`].
const WORK: f64 = (1u64 << 35) as f64;
const FEWEST_STEPS: usize = 25;
const MOST_STEPS: usize = 300;
const CENTRING_STEPS: usize = 30;
const STAGE: &str = "optimising the tables together";
/// A step goes over the split axes at most this often, and stops when the value moves by less than this part.
const MOST_SWEEPS: usize = 4;
const SETTLED: f64 = 3e-6;
/// No cost is less than this part of a slot's largest, so that none is zero.
const FAINTEST: f64 = 1e-30;

layout! {
    struct State(terms: usize, extent: &Extent) {
        /// For each group, where its centre starts, and its variances.
        first_cell: [u32; extent.groups + 1],
        first_variance: [u64; extent.groups + 1],
        centres: [f64; extent.cells],
        /// Of each row of each kind, for each choice, at a mean squared length of one.
        variances: [f64; extent.choice_rows],
        /// The best centres so far, and their variances at a largest squared length of one.
        best_centres: [f64; extent.cells],
        best_variances: [f64; extent.choice_rows],
        /// For each variant, where its squared lengths start, and their mean under its distribution.
        first_length: [u32; extent.variants + 1],
        lengths: [f64; extent.variant_cells],
        means: [f64; extent.variants],
        /// Where each slot's rows start. The whole slots come first, in order.
        first_row: [u32; extent.slots],
        /// What each row counts for, as the workload states it, and with the dual's weights.
        stated: [f64; extent.slot_rows],
        row_weights: [f64; extent.slot_rows],
        whole_rows: [u32; terms + 1],
    }
}

layout! {
    struct Duals(count: usize) {
        weights: [f64; count],
        normalised: [f64; count],
    }
}

layout! {
    struct Mixed(rows: usize) {
        weights: [f64; rows],
    }
}

layout! {
    struct Centring(cells: usize) {
        system: Matrix(cells, cells),
        other: Matrix(cells, cells),
        pulled: [f64; cells],
        even: [f64; cells],
    }
}

pub(super) struct Search<'w, 'a> {
    workload: Workload<'a>,
    is_worst: bool,
    has_replied: bool,
    pub groups: Groups<'w>,
    pub links: Links<'w, 'a>,
    pub variants: Variants<'w>,
    state: State<'w>,
}

fn most_duals(request: &Request, extent: &Extent) -> usize {
    let rows = if request.options.objective == Objective::Worst { extent.slot_rows } else { 0 };
    extent.cells + extent.variant_cells + rows
}

impl<'w, 'a> Search<'w, 'a> {
    pub fn size(request: &Request, extent: &Extent) -> Size {
        State::size(request.workload.term_count(), extent)
    }

    pub fn run_size(request: &Request, roles: &Roles, extent: &Extent) -> Size {
        let steps = roles.groups().map(|group| {
            let own = roles.extent_of(group);
            let centring = Centring::size(own.cells).only_if(group != Group::Whole);
            let bounding = Square::size(own.cells).only_if(group == Group::Whole && own.variants > 0);
            Mixed::size(own.rows).and(centring.or(bounding)).and(calls_size(&own, request.backend))
        });
        let duals = most_duals(request, extent);
        Duals::size(duals).and(ascend_size(duals, steps.fold(Size::ZERO, Size::or)))
    }

    pub fn new(
        request: &Request<'a>,
        extent: &Extent,
        groups: Groups<'w>,
        links: Links<'w, 'a>,
        variants: Variants<'w>,
        work: &mut Workspace<'w>,
    ) -> Result<Self> {
        let workload = request.workload;
        let state = State::take(workload.term_count(), extent, work)?;
        for group in 0..groups.len() {
            let cells = groups.cells(group);
            state.first_cell[group + 1] = state.first_cell[group] + cells as u32;
            state.centres[state.first_cell[group] as usize..][..cells].fill(1.0 / cells as f64);
            let variances = (groups.variants(group) + 1) * groups.rows(group);
            state.first_variance[group + 1] = state.first_variance[group] + variances as u64;
            variants
                .of_group(group)
                .for_each(|own| state.first_length[own + 1] = state.first_length[own] + cells as u32);
        }
        state.variances[..groups.rows(WHOLE)].fill(1.0);
        let mut end = 0;
        for (index, term) in workload.terms().enumerate() {
            let slot = links.slots(index).end - 1;
            let rows = groups.rows_of(WHOLE, links.kind(slot)).len();
            (0..rows).for_each(|row| state.stated[end + row] = term.weight_of(row));
            state.first_row[slot] = end as u32;
            end += rows;
            state.whole_rows[index + 1] = end as u32;
        }
        for (group, slot) in
            (1..groups.len()).flat_map(|group| links.slots_in(group).map(move |slot| (group, slot)))
        {
            let rows = groups.rows_of(group, links.kind(slot)).len();
            state.stated[end..][..rows].fill(1.0);
            state.first_row[slot] = end as u32;
            end += rows;
        }
        state.row_weights.copy_from_slice(state.stated);
        let is_worst = request.options.objective == Objective::Worst;
        let mut search = Self { workload, is_worst, has_replied: false, groups, links, variants, state };
        search.average_symmetric_rows();
        Ok(search)
    }

    /// For the worst query, the bins of a symmetric axis share a term's weight, and do not each have it.
    fn average_symmetric_rows(&mut self) {
        for term in (0..self.workload.term_count()).filter(|_| self.is_worst) {
            for (slot, axis) in self.links.slots(term).zip(self.workload.term_axes(term).iter()) {
                let own = self.links.costs_of(slot);
                if self.links.group(slot).is_none() && own.len() == 2 {
                    scale(
                        &mut self.links.prices.costs[own],
                        1.0 / self.workload.sizes.get(axis).unwrap_or(1) as f64,
                    );
                }
            }
        }
    }

    pub fn centre(&self, group: usize) -> &[f64] {
        &self.state.centres[self.state.first_cell[group] as usize..self.state.first_cell[group + 1] as usize]
    }

    /// Each cell's squared length under a variant, over their mean.
    pub fn lengths(&self, variant: usize) -> &[f64] {
        &self.state.lengths
            [self.state.first_length[variant] as usize..self.state.first_length[variant + 1] as usize]
    }

    /// The sum of the roots of the pieces that make this choice.
    pub fn mass(&self, group: usize, choice: usize) -> f64 {
        let prices = &self.links.prices;
        let places = self.links.slots_in(group).map(|slot| self.links.costs_of(slot).start + choice);
        places.map(|place| prices.pulls[place] * prices.costs[place]).sum()
    }

    /// The sum over the pieces of their squared lengths in each whole cell, each weighted by its root.
    pub fn whole_length(&self) -> impl Iterator<Item = f64> {
        let mut masses = [0.0; 1 << u8::BITS];
        let variants = self.variants.of_group(WHOLE);
        (0..=variants.len()).for_each(|choice| masses[choice] = self.mass(WHOLE, choice));
        (0..self.groups.cells(WHOLE)).map(move |cell| {
            variants
                .clone()
                .fold(masses[0], |sum, variant| sum + masses[variant + 1] * self.lengths(variant)[cell])
        })
    }

    /// Where a variant's distribution lies among the duals.
    fn on_cells(&self, group: usize, variant: usize) -> Range<usize> {
        let whole = self.groups.cells(WHOLE);
        let before_split = self.state.first_length[self.variants.of_group(WHOLE).end];
        let start = if group == WHOLE {
            0
        } else {
            whole + (self.state.first_length[variant] - before_split) as usize
        };
        start..start + self.groups.cells(group)
    }

    /// Where the rows' weights start among the duals.
    fn first_row_dual(&self) -> usize {
        let split =
            (1..self.groups.len()).map(|group| self.groups.variants(group) * self.groups.cells(group));
        self.groups.cells(WHOLE) + split.sum::<usize>()
    }

    fn rows(&self, group: usize, slot: usize) -> Range<usize> {
        let start = self.state.first_row[slot] as usize;
        start..start + self.groups.rows_of(group, self.links.kind(slot)).len()
    }

    fn variances(&self, group: usize, choice: usize) -> Range<usize> {
        let start = self.state.first_variance[group] as usize + choice * self.groups.rows(group);
        start..start + self.groups.rows(group)
    }

    fn split_slots(&self) -> impl Iterator<Item = (usize, usize)> {
        (1..self.groups.len()).flat_map(|group| self.links.slots_in(group).map(move |slot| (group, slot)))
    }

    /// Each distribution's place among the duals.
    fn distributions(&self) -> impl Iterator<Item = Range<usize>> {
        let first = self.first_row_dual();
        let whole_rows = 0..self.state.whole_rows[self.workload.term_count()] as usize;
        let rows =
            [whole_rows].into_iter().chain(self.split_slots().map(|(group, slot)| self.rows(group, slot)));
        let split = (1..self.groups.len())
            .flat_map(move |group| self.variants.of_group(group).map(move |own| self.on_cells(group, own)));
        let on_rows = rows.filter(|_| self.is_worst).map(move |rows| first + rows.start..first + rows.end);
        [self.on_cells(WHOLE, 0)].into_iter().chain(split).chain(on_rows)
    }

    /// Leaves the best strategies that it found, and returns a lower bound on the objective; zero if it has none.
    pub fn run(&mut self, roles: &Roles, work: &mut Workspace) -> Result<f64> {
        let mut work = work.scope();
        let count = self.distributions().map(|own| own.end).max().unwrap_or(0);
        let Duals { weights, normalised } = Duals::take(count, &mut work)?;
        self.distributions().for_each(|own| weights[own.clone()].fill(1.0 / own.len() as f64));
        let step_work = |group: usize| {
            let each =
                self.variants.of_group(group).map(|own| libm::pow(self.variants.rank(own) as f64, 2.0));
            each.sum::<f64>() * self.groups.cells(group) as f64 * if group == WHOLE { 1.0 } else { 4.0 }
        };
        let steps = (WORK / (0..self.groups.len()).map(step_work).sum::<f64>()) as usize;
        let steps = steps.clamp(FEWEST_STEPS, MOST_STEPS);
        // Moving centres unsettle the ascent, so they are held still before it closes in.
        for centres_move in [true, false].into_iter().skip(usize::from(self.groups.len() == 1)) {
            let steps = if centres_move { steps.min(CENTRING_STEPS) } else { steps };
            let patience = Patience { tolerance: TOLERANCE, steps, slack: 10.0 * SETTLED };
            ascend_with(weights, patience, STAGE, &mut work, &mut |weights, gains, work| {
                normalised.copy_from_slice(weights);
                for own in self.distributions() {
                    scale(&mut normalised[own.clone()], 1.0 / weights[own].iter().sum::<f64>());
                }
                let value = self.step(normalised, centres_move, work)?;
                self.write_gains(value, centres_move, gains);
                (1..self.groups.len()).filter(|_| centres_move).for_each(|group| self.note_centre(group));
                Ok(value)
            })?;
            self.state.centres.copy_from_slice(self.state.best_centres);
        }
        if roles.is_exact() {
            self.lower_bound(&normalised[self.on_cells(WHOLE, 0)], &mut work)
        } else {
            Ok(0.0)
        }
    }

    /// Replies to the duals, and returns the root of the objective that they weigh.
    fn step(&mut self, duals: &[f64], centres_move: bool, work: &mut Workspace) -> Result<f64> {
        let on_rows = duals[self.first_row_dual()..].iter().zip(&*self.state.stated);
        self.state
            .row_weights
            .iter_mut()
            .zip(on_rows)
            .for_each(|(weight, (dual, stated))| *weight = dual * stated);
        // Until there are variances, the rough costs stand in.
        let mut value = if core::mem::replace(&mut self.has_replied, true) { self.settle() } else { 0.0 };
        for sweep in 1..=MOST_SWEEPS {
            for group in usize::from(sweep > 1)..self.groups.len() {
                if sweep > 1 {
                    self.move_centre(group, duals, work)?;
                }
                self.reply(group, duals, work)?;
            }
            let before = core::mem::replace(&mut value, self.settle());
            if !centres_move || sweep > 1 && (before - value).abs() <= SETTLED * value {
                break;
            }
        }
        let broken =
            "the tables could not be optimised together: rescale their weights, or try another method";
        ensure(value.is_finite() && value > 0.0, Error::new(Status::Numerical, broken)).map(|()| value)
    }

    /// From the variances and the rows' weights to the costs, and from those to the pulls.
    fn settle(&mut self) -> f64 {
        for group in 0..self.groups.len() {
            let mut next = self.links.slots_in(group).next();
            while let Some(slot) = next {
                let weights = &self.state.row_weights[self.rows(group, slot)];
                let rows = self.groups.rows_of(group, self.links.kind(slot));
                let own = self.links.costs_of(slot);
                for choice in 0..=self.groups.variants(group) {
                    let variances = &self.state.variances[self.variances(group, choice)];
                    self.links.prices.costs[own.start + choice] = dot(weights, &variances[rows.clone()]);
                }
                let costs = &mut self.links.prices.costs[own][..=self.groups.variants(group)];
                let floor = (FAINTEST * max_abs(costs)).max(f64::MIN_POSITIVE);
                costs.iter_mut().for_each(|cost| *cost = cost.max(floor));
                next = self.links.next_in_group(slot);
            }
        }
        self.links.settle()
    }

    /// The weights of a group's rows, when each slot counts for its `pull`.
    fn mix(&self, group: usize, pulls: impl Iterator<Item = (usize, f64)>, out: &mut [f64]) {
        out.fill(0.0);
        for (slot, pull) in pulls {
            let rows = self.groups.rows_of(group, self.links.kind(slot));
            add_scaled(&mut out[rows], pull, &self.state.row_weights[self.rows(group, slot)]);
        }
    }

    fn mix_for(&self, group: usize, choice: usize, out: &mut [f64]) {
        self.mix(group, self.links.slots_in(group).map(|slot| (slot, self.links.pull(slot, choice))), out);
    }

    fn reply(&mut self, group: usize, duals: &[f64], work: &mut Workspace) -> Result<()> {
        let mut work = work.scope();
        let cells = self.groups.cells(group);
        let kinds = self.groups.kinds(group)?;
        let Mixed { weights } = Mixed::take(self.groups.rows(group), &mut work)?;
        let centre =
            (group != WHOLE).then(|| &self.state.centres[self.state.first_cell[group] as usize..][..cells]);
        if let Some(centre) = centre {
            weights.fill(1.0);
            let variances = self.variances(group, 0);
            Weighted { kinds, weights }.write_variances(
                View::new(centre, cells, 1),
                &mut self.state.variances[variances],
                &mut work,
            )?;
        }
        for (choice, variant) in (1..).zip(self.variants.of_group(group)) {
            self.mix_for(group, choice, weights);
            let queries = Weighted { kinds, weights };
            let on_cells = &duals[self.on_cells(group, variant)];
            let variances = self.variances(group, choice);
            let points = Points { basis: self.variants.basis(variant, cells), centre };
            let mut strategy = self.variants.strategy_mut(variant, cells);
            queries.write_reply(points, on_cells, &mut strategy, &mut work)?;

            let lengths = &mut self.state.lengths[self.state.first_length[variant] as usize..][..cells];
            lengths.fill(if strategy.cols() == 0 { 1.0 } else { 0.0 });
            for k in 0..strategy.cols() {
                lengths
                    .iter_mut()
                    .zip(strategy.column(k))
                    .for_each(|(length, entry)| *length += entry * entry);
            }
            let mean = dot(lengths, on_cells);
            let variances = &mut self.state.variances[variances];
            variances.fill(0.0);
            queries.write_reply_variances(strategy.view(), centre, on_cells, variances, &mut work)?;
            scale(variances, mean);
            scale(lengths, 1.0 / mean);
            self.state.means[variant] = mean;
        }
        Ok(())
    }

    /// With the variants held, the objective is quadratic in the centre `q`: the pieces that lack the axis pay `qᵀGq`, and
    /// those that have it pay for the cells' mean squared distance from `q`.
    fn move_centre(&mut self, group: usize, duals: &[f64], work: &mut Workspace) -> Result<()> {
        let mut work = work.scope();
        let cells = self.groups.cells(group);
        let Mixed { weights } = Mixed::take(self.groups.rows(group), &mut work)?;
        let Centring { mut system, mut other, pulled, even } = Centring::take(cells, &mut work)?;
        self.mix_for(group, 0, weights);
        other.fill_with(|i, j| f64::from(i == j));
        Weighted { kinds: self.groups.kinds(group)?, weights }.write_gram_times(
            other.view(),
            &mut system,
            &mut work,
        )?;
        for (choice, variant) in (1..).zip(self.variants.of_group(group)) {
            other.copy_from(self.variants.strategy(variant, cells));
            scale(other.entries_mut(), libm::sqrt(self.mass(group, choice) / self.state.means[variant]));
            for k in 0..other.cols() {
                let mean = other.column(k).iter().sum::<f64>() / cells as f64;
                other.column_mut(k).iter_mut().for_each(|entry| *entry -= mean);
                add_scaled(
                    pulled,
                    dot(other.column(k), &duals[self.on_cells(group, variant)]),
                    other.column(k),
                );
            }
            add_outer_lower(&mut system, other.view(), work.backend());
        }
        // It keeps the centre even in directions that nothing asks about.
        let ridge = 1e-9 * (0..cells).map(|cell| system[(cell, cell)]).sum::<f64>() / cells as f64;
        (0..cells).for_each(|cell| system[(cell, cell)] += ridge);
        even.fill(1.0);
        if factor_if_definite(&mut system, &mut work)? {
            for side in [&mut *pulled, &mut *even] {
                solve_lower_vector(system.view(), side);
                solve_lower_vector(system.t(), side);
            }
            add_scaled(pulled, (1.0 - pulled.iter().sum::<f64>()) / even.iter().sum::<f64>(), even);
            self.state.centres[self.state.first_cell[group] as usize..][..cells].copy_from_slice(pulled);
        }
        Ok(())
    }

    /// Keeps the centre if it beats the best so far, when both are priced as the other axes now stand. With few directions the
    /// centre circles its optimum, so the last one may be far off.
    fn note_centre(&mut self, group: usize) {
        let first = self.variants.of_group(group).start;
        let longest = |search: &Self, choice: usize| {
            choice.checked_sub(1).map_or(1.0, |own| max_abs(search.lengths(first + own)))
        };
        let choices = 0..=self.groups.variants(group);
        let now: f64 =
            choices.clone().map(|choice| self.mass(group, choice) * libm::sqrt(longest(self, choice))).sum();
        let best = choices.clone().map(|choice| {
            let variances = &self.state.best_variances[self.variances(group, choice)];
            let costs = self.links.slots_in(group).map(|slot| {
                let own = &variances[self.groups.rows_of(group, self.links.kind(slot))];
                self.links.pull(slot, choice) * dot(&self.state.row_weights[self.rows(group, slot)], own)
            });
            libm::sqrt(self.mass(group, choice) * costs.sum::<f64>())
        });
        let best: f64 = best.sum();
        if best > 0.0 && best <= now {
            return;
        }
        for choice in choices {
            let own = self.variances(group, choice);
            let longest = longest(self, choice);
            self.state.best_variances[own.clone()].copy_from_slice(&self.state.variances[own.clone()]);
            scale(&mut self.state.best_variances[own], longest);
        }
        let cells = self.state.first_cell[group] as usize..self.state.first_cell[group + 1] as usize;
        self.state.best_centres[cells.clone()].copy_from_slice(&self.state.centres[cells]);
    }

    /// Each distribution's gains have the mean `value`.
    fn write_gains(&self, value: f64, centres_move: bool, gains: &mut [f64]) {
        gains.iter_mut().zip(self.whole_length()).for_each(|(gain, length)| *gain = length);
        for group in 1..self.groups.len() {
            for variant in self.variants.of_group(group) {
                let own = gains[self.on_cells(group, variant)].iter_mut();
                // With few directions the centre follows the weights closely, and full steps would swing it to and fro.
                let rank = self.variants.rank(variant) as f64;
                let power = if centres_move { rank / (rank + 3.0) } else { 1.0 };
                own.zip(self.lengths(variant))
                    .for_each(|(gain, &length)| *gain = value * libm::pow(length, power));
            }
        }
        if !self.is_worst {
            return;
        }
        let gains = &mut gains[self.first_row_dual()..];
        for term in 0..self.workload.term_count() {
            let whole = self.links.slots(term).end - 1;
            let (mean, _) = self.write_row_gains(WHOLE, whole, gains);
            let rows = self.rows(WHOLE, whole);
            let weight: f64 = rows.map(|row| self.state.row_weights[row] / self.state.stated[row]).sum();
            for slot in self.links.slots(term).filter(|&slot| slot != whole) {
                let Some(group) = self.links.group(slot) else { continue };
                let (_, largest) = self.write_row_gains(group, slot, gains);
                let own = &mut gains[self.rows(group, slot)];
                // The rows of a term that is nowhere near the worst need not be evened out.
                if largest < value * weight { own.fill(value) } else { scale(own, value / mean) }
            }
        }
    }

    /// Writes the slope of the value in each of a slot's duals, and returns their mean and the largest.
    fn write_row_gains(&self, group: usize, slot: usize, gains: &mut [f64]) -> (f64, f64) {
        let rows = self.rows(group, slot);
        let own = &mut gains[rows.clone()];
        own.fill(0.0);
        for choice in 0..=self.groups.variants(group) {
            let variances = &self.state.variances[self.variances(group, choice)];
            add_scaled(
                own,
                self.links.pull(slot, choice),
                &variances[self.groups.rows_of(group, self.links.kind(slot))],
            );
        }
        let mean = dot(own, &self.state.row_weights[rows.clone()]);
        own.iter_mut().zip(&self.state.stated[rows]).for_each(|(gain, stated)| *gain *= stated);
        (mean, max_abs(own))
    }

    /// The dual's value, squared. Pieces that share a variant could each do better alone, so each gets its own reply.
    fn lower_bound(&self, on_cells: &[f64], work: &mut Workspace) -> Result<f64> {
        let cells = self.groups.cells(WHOLE);
        let kinds = self.groups.kinds(WHOLE)?;
        let links = &self.links;
        let whole_choice =
            |piece: usize| links.choices(piece, links.pieces.members(piece)[0]).last().map_or(0, |own| own.1);
        let ranks = (0..links.pieces.len()).filter_map(|piece| whole_choice(piece).checked_sub(1));
        if ranks.map(|variant| libm::pow(self.variants.rank(variant) as f64, 2.0)).sum::<f64>() * cells as f64
            > WORK
        {
            return Ok(0.0);
        }
        let mut work = work.scope();
        let Mixed { weights } = Mixed::take(self.groups.rows(WHOLE), &mut work)?;
        let mut sum = 0.0;
        for piece in 0..links.pieces.len() {
            work.report("certifying the plan", piece as f64 / links.pieces.len() as f64)?;
            let Some(variant) = whole_choice(piece).checked_sub(1) else {
                sum += links.prices.roots[piece];
                continue;
            };
            let pulls = links.pieces.members(piece).iter().map(|&member| {
                let slot = links.slots(member[0] as usize).end - 1;
                (
                    slot,
                    links.cost(piece, member) / links.prices.costs[links.costs_of(slot).start + variant + 1],
                )
            });
            self.mix(WHOLE, pulls, weights);
            let mut work = work.scope();
            let room = Square::take(cells, &mut work)?.matrix.into_entries();
            let mut strategy = Matrix::new(room, cells, self.variants.rank(variant));
            let points = Points { basis: self.variants.basis(variant, cells), centre: None };
            sum += Weighted { kinds, weights }.write_reply(points, on_cells, &mut strategy, &mut work)?;
        }
        Ok(sum * sum * (1.0 - 1e-9))
    }
}
