//! Follows a plan's recipe backwards, from one term's total, or one entry of its margin, to the noisy values that it is made of.

use crate::error::Result;
use crate::estimate::fit::strategy::covariance;
use crate::estimate::linear::decoders;
use crate::linalg::{Size, Workspace, add_scaled, dot, kronecker, kronecker_size, layout, scale};
use crate::plan::Plan;
use crate::plan::recipe::{Component, Decoder, Decoding, Route};
use crate::privacy::linear::strategy::{Block, Strategy};
use crate::wire::Id;
use crate::workload::{Counts, Over, Term, spread};

layout! {
    /// The covariance of each noisy value with one total.
    pub(in crate::estimate) struct Direction(plan: &Plan) {
        /// Laid out like a measurement.
        pub values: [f64; plan.strategy.totals.words],
        /// Whether each of the strategy's items is a block with any that are not zero.
        moving: [u8; plan.strategy.items().len()],
    }
}

/// A weight for each bin of one axis, which makes a total into an entry of a margin.
#[derive(Clone, Copy)]
pub(in crate::estimate) struct Along<'b> {
    pub axis: usize,
    pub bins: &'b [f64],
}

layout! {
    struct Pulling(plan: &Plan, component: &Component) {
        output: [f64; component.outputs],
        input: [f64; component.inputs],
        scratch: [f64; solving_scratch(plan, component)],
    }
}

fn solving_scratch(plan: &Plan, component: &Component) -> usize {
    let each = decoders(plan, component).map(|decoder| match decoder.decoding {
        Decoding::Solve(factor) => factor.solve_transposed_scratch(),
        Decoding::Copy | Decoding::Centre | Decoding::Dense(_) => 0,
    });
    each.max().unwrap_or(0)
}

fn blocks<'a>(plan: &Plan<'a>) -> impl Iterator<Item = (Id, Block<'a>)> {
    plan.strategy.items().ids(Strategy::BLOCK).filter_map(|id| Some((id, plan.strategy.block(id).ok()?)))
}

/// For [`Direction::aim`].
pub(in crate::estimate) fn direction_size(plan: &Plan) -> Size {
    let pulling = plan.recipe.components().map(|(_, component)| {
        let shapes = decoders(plan, &component).map(|decoder| (decoder.inputs, decoder.outputs));
        Pulling::size(plan, &component).and(kronecker_size(shapes))
    });
    let correlated = blocks(plan).filter(|(id, block)| covariance(plan, *id, block).is_some());
    pulling.chain(correlated.map(|(_, block)| Counts::size(block.rows))).fold(Size::ZERO, Size::or)
}

impl Direction<'_> {
    pub fn moves(&self, block: Id) -> bool {
        self.moving[block] != 0
    }

    /// Turns to a term's total, and returns its value and variance. `weights` combine the answers of a direct route,
    /// and `along` weighs the table of any other.
    #[expect(
        clippy::too_many_arguments,
        reason = "a term, its weights for either kind of route, and the values"
    )]
    pub fn aim<'a>(
        &mut self,
        plan: &Plan<'a>,
        term: &Term,
        route: &Route<'a>,
        weights: &[f64],
        along: Option<Along>,
        noisy: &[f64],
        work: &mut Workspace,
    ) -> Result<(f64, f64)> {
        let work = &mut work.scope_within(|_| direction_size(plan));
        for id in 0..self.moving.len() {
            if core::mem::take(&mut self.moving[id]) != 0 {
                self.rows(&plan.strategy.block(id)?).fill(0.0);
            }
        }
        for link in route.links() {
            let component = plan.recipe.component(link.component)?;
            let mut work = work.scope();
            let Pulling { output, input, scratch } = Pulling::take(plan, &component, &mut work)?;
            if route.direct {
                output.copy_from_slice(weights);
            } else {
                write_kept(plan, term, &component, along, output);
            }
            let apply = |decoder: &Decoder, output: &[f64], input: &mut [f64]| {
                decoder.decode_transposed(output, input, scratch)
            };
            kronecker(
                decoders(plan, &component),
                |d| (d.inputs, d.outputs),
                apply,
                output,
                input,
                &mut work,
            )?;
            if input.iter().any(|&weight| weight != 0.0) {
                self.add_sources(plan, &component, input)?;
            }
        }
        self.correlate(plan, noisy, work)
    }

    fn rows(&mut self, block: &Block) -> &mut [f64] {
        &mut self.values[block.first_word + 1..][..block.rows]
    }

    fn add_sources(&mut self, plan: &Plan, component: &Component, input: &[f64]) -> Result<()> {
        for (source, coefficient) in component.sources() {
            let block = plan.strategy.block(source)?;
            let axes = plan.strategy.table(block.table)?.axes;
            self.moving[source] = 1;
            let rows = self.rows(&block);
            if axes == component.axes {
                add_scaled(rows, coefficient, input);
            } else {
                spread(
                    plan.strategy.sizes,
                    Over(input, component.axes.iter()),
                    Over(rows, axes.iter()),
                    coefficient,
                );
            }
        }
        Ok(())
    }

    /// Replaces `g` by `Σ·g`, and returns `gᵀy` and `gᵀΣg`.
    fn correlate(&mut self, plan: &Plan, noisy: &[f64], work: &mut Workspace) -> Result<(f64, f64)> {
        let mut estimate = 0.0;
        let mut variance = 0.0;
        for id in 0..self.moving.len() {
            if !self.moves(id) {
                continue;
            }
            let block = plan.strategy.block(id)?;
            let unit = noisy[block.first_word];
            let rows = self.rows(&block);
            estimate += dot(rows, &noisy[block.first_word + 1..]);
            if let Some(covariance) = covariance(plan, id, &block) {
                let mut work = work.scope();
                let weights = Counts::take(block.rows, &mut work)?.counts;
                weights.copy_from_slice(rows);
                (0..block.rows).for_each(|row| rows[row] = covariance.line(row, block.rows).dot(weights));
                variance += unit * dot(rows, weights);
            } else {
                variance += unit * dot(rows, rows);
            }
            scale(rows, unit);
        }
        Ok((estimate, variance))
    }
}

/// Writes over zeros how much of each of a component's counts reaches a term's weighted table. Summing, and spreading
/// evenly, keep all of it.
fn write_kept(plan: &Plan, term: &Term, component: &Component, along: Option<Along>, output: &mut [f64]) {
    let is_own = |axis: usize| component.axes.iter().any(|own| own == axis);
    let kept_on = |axis: usize| {
        let parts = plan.recipe.spreads().nth(axis).filter(|parts| parts.len() > 0);
        match (parts, along.filter(|along| along.axis == axis)) {
            (None, None) => 1.0,
            (Some(parts), None) => parts.iter().sum(),
            (None, Some(Along { bins, .. })) => bins.iter().sum::<f64>() / bins.len() as f64,
            (Some(parts), Some(Along { bins, .. })) => parts.dot(bins),
        }
    };
    let kept = term.axes.iter().filter(|&axis| !is_own(axis)).map(kept_on).product();
    match along.filter(|along| is_own(along.axis)) {
        Some(Along { axis, bins }) => {
            spread(plan.strategy.sizes, Over(bins, axis..axis + 1), Over(output, component.axes.iter()), kept)
        }
        None => output.fill(kept),
    }
}
