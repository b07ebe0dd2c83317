//! The unbiased answers: follows a plan's [recipe](crate::plan::recipe) from noisy values to components to terms.

use super::agree;
use crate::error::Result;
use crate::linalg::{Size, Workspace, add_scaled, kronecker, kronecker_size, layout};
use crate::plan::Plan;
use crate::plan::recipe::{Component, Decoder, Decoding, Route};
use crate::wire::Id;
use crate::workload::{Counts, Over, Term, is_subset, spread, sum_out, table_cells};

pub(super) fn decoders<'a>(
    plan: &Plan<'a>,
    component: &Component<'a>,
) -> impl Iterator<Item = Decoder<'a>> + Clone {
    component.decoders.iter().filter_map(|id| plan.recipe.decoder(&plan.strategy, id).ok())
}

/// The floats of scratch that a component's decoders need.
fn decoding_scratch<'a>(plan: &Plan<'a>, component: &Component<'a>) -> usize {
    let each = decoders(plan, component).map(|decoder| match decoder.decoding {
        Decoding::Solve(factor) => factor.solve_scratch(),
        Decoding::Copy | Decoding::Centre | Decoding::Dense(_) => 0,
    });
    each.max().unwrap_or(0)
}

layout! {
    /// Every component, end to end.
    pub(super) struct Outputs(plan: &Plan) {
        pub outputs: [f64; plan.outputs],
    }
}

layout! {
    struct Input(inputs: usize, scratch: usize) {
        input: [f64; inputs],
        scratch: [f64; scratch],
    }
}

layout! {
    /// Each copy's answers, and one query's in order.
    struct Runs(queries: usize, copies: usize) {
        runs: Matrix(queries, copies),
        sorted: [f64; copies],
    }
}

pub(super) fn components_size(plan: &Plan) -> Size {
    let each = plan.recipe.components().map(|(_, component)| {
        let shapes = decoders(plan, &component).map(|decoder| (decoder.outputs, decoder.inputs));
        Input::size(component.inputs, decoding_scratch(plan, &component)).and(kronecker_size(shapes))
    });
    each.fold(agree::size(plan), Size::or)
}

/// Writes every component, from values laid out like the words of one copy of a measurement.
pub(super) fn write_components(
    plan: &Plan,
    values: &[f64],
    outputs: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    write_some_components(plan, values, |_| true, outputs, work)?;
    agree::agree(plan, values, outputs, work)
}

/// Like [`write_components`], for those that `include` accepts.
pub(super) fn write_some_components(
    plan: &Plan,
    values: &[f64],
    include: impl Fn(Id) -> bool,
    outputs: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let mut work = work.scope_within(|_| components_size(plan));
    for (_, component) in plan.recipe.components().filter(|(id, _)| include(*id)) {
        work.report("estimating", component.first_output as f64 / plan.outputs as f64)?;
        let mut work = work.scope();
        let Input { input, scratch } =
            Input::take(component.inputs, decoding_scratch(plan, &component), &mut work)?;
        for (source, coefficient) in component.sources() {
            let block = plan.strategy.block(source)?;
            let rows = &values[block.first_word + 1..][..block.rows];
            let axes = plan.strategy.table(block.table)?.axes;
            if axes == component.axes {
                add_scaled(input, coefficient, rows);
            } else {
                sum_out(
                    plan.strategy.sizes,
                    Over(rows, axes.iter()),
                    Over(input, component.axes.iter()),
                    coefficient,
                );
            }
        }
        let output = &mut outputs[component.first_output..][..component.outputs];
        let apply =
            |decoder: &Decoder, input: &[f64], output: &mut [f64]| decoder.decode(input, output, scratch);
        kronecker(decoders(plan, &component), |d| (d.outputs, d.inputs), apply, input, output, &mut work)?;
    }
    Ok(())
}

pub(super) fn answers_size(plan: &Plan) -> Size {
    let linking = |term: Term| Counts::size(term.cells()).and(links_size(plan, &term));
    plan.workload.terms().map(linking).fold(plan.workload.tables_size(), Size::or)
}

/// Writes every answer, from the components that `include` accepts.
pub(super) fn write_answers(
    plan: &Plan,
    outputs: &[f64],
    include: impl Fn(Id) -> bool,
    mut answers: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    for (index, term) in plan.workload.terms().enumerate() {
        let route = plan.recipe.route(index)?;
        let answers = answers.split_off_mut(..term.queries).unwrap_or_default();
        if route.direct {
            add_links(plan, &term, &route, outputs, &include, answers, work)?;
        } else {
            let mut work = work.scope();
            let table = Counts::take(term.cells(), &mut work)?.counts;
            add_links(plan, &term, &route, outputs, &include, table, &mut work)?;
            term.apply(table, answers, &mut work)?;
        }
    }
    Ok(())
}

pub(super) fn links_size(plan: &Plan, term: &Term) -> Size {
    Counts::size(term.cells()).only_if(plan.has_indirect_links())
}

/// Writes a term's table, or its answers if the route is direct.
pub(super) fn add_links(
    plan: &Plan,
    term: &Term,
    route: &Route,
    outputs: &[f64],
    include: impl Fn(Id) -> bool,
    sum: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    sum.fill(0.0);
    for link in route.links().filter(|link| include(link.component)) {
        let component = plan.recipe.component(link.component)?;
        let part = &outputs[component.first_output..][..component.outputs];
        let sizes = plan.strategy.sizes;
        let theirs = component.axes.iter();
        let ours = term.axes.iter();
        if route.direct {
            add_scaled(sum, 1.0, part);
        } else if is_subset(ours.clone(), theirs.clone()) {
            sum_out(sizes, Over(part, theirs), Over(sum, ours), 1.0);
        } else if plan.has_indirect_links() {
            let mut work = work.scope();
            let table = Counts::take(sum.len(), &mut work)?.counts;
            write_linked(plan, term, &component, part, table);
            add_scaled(sum, 1.0, table);
        } else {
            let evenly = part.len() as f64 / sum.len() as f64;
            spread(sizes, Over(part, theirs), Over(sum, ours), evenly);
        }
    }
    Ok(())
}

/// Sums a component over the axes that the term lacks, and then spreads it over each other axis, in place.
fn write_linked(plan: &Plan, term: &Term, component: &Component, part: &[f64], table: &mut [f64]) {
    let sizes = plan.strategy.sizes;
    let is_shared = |axis: &usize| component.axes.iter().any(|own| own == *axis);
    let shared = term.axes.iter().filter(is_shared);
    let mut length = table_cells(sizes, shared.clone());
    sum_out(sizes, Over(part, component.axes.iter()), Over(&mut table[..length], shared), 1.0);
    let mut faster = 1;
    for axis in term.axes.iter().rev() {
        let bins = table_cells(sizes, axis..=axis);
        if !is_shared(&axis) {
            let parts = plan.recipe.spreads().nth(axis).unwrap_or_default();
            // From the end, so that nothing is overwritten before it is read.
            for run in (0..length / faster).rev() {
                for bin in (0..bins).rev() {
                    let part = if parts.len() == 0 { 1.0 / bins as f64 } else { parts.get(bin) };
                    (0..faster).for_each(|k| {
                        table[(run * bins + bin) * faster + k] = part * table[run * faster + k]
                    });
                }
            }
            length *= bins;
        }
        faster *= bins;
    }
}

/// The scratch for [`unbiased`].
pub(super) fn unbiased_size(plan: &Plan) -> Size {
    let copies = plan.summary.copies;
    let runs = Runs::size(plan.workload.queries(), copies).only_if(copies > 1);
    Outputs::size(plan).and(runs).and(components_size(plan).or(answers_size(plan)))
}

/// Writes the unbiased answers: with several copies, their medians.
pub(super) fn unbiased(plan: &Plan, values: &[f64], answers: &mut [f64], work: &mut Workspace) -> Result<()> {
    let copies = plan.summary.copies;
    let mut work = work.scope_within(|_| unbiased_size(plan));
    let Outputs { outputs } = Outputs::take(plan, &mut work)?;
    if copies == 1 {
        write_components(plan, values, outputs, &mut work)?;
        return write_answers(plan, outputs, |_| true, answers, &mut work);
    }
    let Runs { mut runs, sorted } = Runs::take(answers.len(), copies, &mut work)?;
    for (copy, values) in values.chunks_exact(plan.words_per_copy()).enumerate() {
        write_components(plan, values, outputs, &mut work)?;
        write_answers(plan, outputs, |_| true, runs.column_mut(copy), &mut work)?;
    }
    for (query, answer) in answers.iter_mut().enumerate() {
        for copy in 0..copies {
            let value = runs[(query, copy)];
            let place = sorted[..copy].partition_point(|&other| other < value);
            sorted.copy_within(place..copy, place + 1);
            sorted[place] = value;
        }
        *answer = sorted[copies / 2].midpoint(sorted[(copies - 1) / 2]);
    }
    Ok(())
}
