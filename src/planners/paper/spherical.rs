//! The method `spherical`: the same Gaussian noise on every query, sized for the longest column.
//!
//! The strategy is the workload itself, in integers, and each noisy value is an answer as it stands.

use super::decomposition::gaussian_lower_bound;
use crate::analysis::lower_bounds::gaussian::{gaussian_bound_size, is_quick};
use crate::error::{Error, Result, Status, ensure};
use crate::geometry::reduced::Reduced;
use crate::linalg::{Backend, Matrix, Size, Workspace, layout, max_abs, norm, power_of_two_below};
use crate::plan::{Draft, Findings, Method, Share};
use crate::planners::bits::Bits;
use crate::planners::rounding::scale_to_integers;
use crate::planners::{Needs, Planner, Request};
use crate::privacy::account::calibration::unit_noise;
use crate::privacy::linear::factor::{DenseShape, NewFactor};
use crate::privacy::linear::strategy::{MAX_FACTORS_IN_BLOCK, MAX_WORDS, Noise, TOO_MANY_WORDS};
use crate::wire::Id;
use crate::workload::subsets::{Selection, Subsets};
use crate::workload::{AxisKind, AxisQueries, Queries, Term, Workload};

pub(in crate::planners) const PLANNER: Planner = Planner { method: Method::Spherical, needs, write };

/// The most entries of a workload that is measured as one matrix, and of the decoders that pick out its terms.
const MAX_JOINT_ENTRIES: u64 = 1 << 22;
/// The most bytes of integer entries in a plan.
const MAX_PAYLOAD: u64 = 1 << 30;
/// A term gets at least this part of the largest share, so that its noise fits in 64 bits.
const LEAST_SHARE: f64 = 1e-7;

/// Integer queries that stand for real ones.
#[derive(Clone, Copy)]
struct Rounded {
    factor: Id,
    /// What 1 stands for.
    step: f64,
    /// The most that an entry moved.
    error: f64,
}

/// The workload as one matrix, if it is small and that is better: terms may be longest in different columns, and
/// several matrices in a product would have to share their bits.
fn joint<'a>(workload: &Workload<'a>) -> Option<Queries<'a>> {
    let queries = Queries::of(workload).ok()?;
    let uneven = workload.terms().filter(|term| !term.is_marginal()).count();
    let better = uneven > 1 || workload.terms().any(|term| matrices(&term) > 1);
    let width = if workload.term_count() > 1 { queries.cells().max(queries.rows()) } else { queries.cells() };
    (better && (queries.rows() as u64).saturating_mul(width as u64) <= MAX_JOINT_ENTRIES).then_some(queries)
}

fn matrices(term: &Term) -> u32 {
    term.factors().filter(|(_, factor)| matches!(factor.kind, AxisKind::Matrix(_))).count() as u32
}

layout! {
    struct Written(queries: &Queries) {
        transposed: Matrix(queries.cells(), queries.rows()),
        column: [f64; queries.rows()],
    }
}

layout! {
    /// The decoder that picks one term's answers out of them all.
    struct Picking(all: usize, picked: usize) {
        rows: Matrix(all, picked),
    }
}

layout! {
    struct Lengths(terms: usize) {
        lengths: [f64; terms],
    }
}

fn needs(request: &Request) -> Result<Needs> {
    unit_noise(request.loss, true)?;
    let workload = &request.workload;
    let terms = request.workload.term_count() as u64;
    ensure(workload.queries() < MAX_WORDS, TOO_MANY_WORDS)?;
    let ranking = gaussian_bound_size(workload, request.backend).or(rank_size(workload, request.backend));
    let mut needs = Needs { items: 12 * terms, payload: 8 * terms, scratch: ranking };
    let matrix_needs = |queries: &Queries| Needs {
        items: 1,
        payload: Size::of_matrix(queries.cells(), queries.rows()).bytes(),
        scratch: Written::size(queries),
    };
    if let Some(queries) = joint(workload) {
        let rows = queries.rows();
        let widest = queries.term_rows().max().unwrap_or(0);
        let picking = Needs {
            items: 0,
            payload: Size::of_matrix(rows, rows).only_if(terms > 1).bytes(),
            scratch: Picking::size(rows, widest).only_if(terms > 1),
        };
        return Ok(needs.then(matrix_needs(&queries)).then(picking));
    }
    for term in workload.terms() {
        let too_long = "a product has more than the limit of 64 factors: use fewer columns";
        ensure(term.axes.len() <= MAX_FACTORS_IN_BLOCK, Error::new(Status::TooLarge, too_long))?;
        ensure(term.cells() < MAX_WORDS, TOO_MANY_WORDS)?;
        for (_, factor) in term.factors() {
            let entries = (factor.rows() as u64).saturating_mul(factor.cells as u64);
            needs = needs.then(match factor.kind {
                AxisKind::Matrix(_) => matrix_needs(&Queries::Axis(factor)),
                AxisKind::Identity | AxisKind::Prefix => Needs { items: 1, payload: 8, scratch: Size::ZERO },
                _ => Needs { items: 1, payload: entries, scratch: Size::ZERO },
            });
        }
    }
    let too_large = "spherical noise measures every query, and these would take over 1 GB to write out: \
                     use coarser bins, or the method `gaussian`";
    ensure(needs.payload <= MAX_PAYLOAD, Error::new(Status::TooLarge, too_large))?;
    Ok(needs.holding(Lengths::size(workload.term_count())))
}

fn write(request: &Request, draft: &mut Draft, work: &mut Workspace) -> Result<Findings> {
    let workload = &request.workload;
    let share = draft.new_share();
    let lower_bound = gaussian_lower_bound(request, work)?;
    let rank = rank(workload, work)?;
    let bias_per_record = match joint(workload) {
        Some(queries) => write_joint(workload, &queries, share, draft, work)?,
        None => write_terms(workload, share, draft, work)?,
    };
    Ok(Findings { rank, lower_bound, bias_per_record, ..Findings::default() })
}

/// Returns the bias for each record.
fn write_joint(
    workload: &Workload,
    queries: &Queries,
    share: Share,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<f64> {
    let rounded = write_matrix(queries, Bits::FINE, draft, work)?;
    let axes = 0..workload.sizes.len();
    let table = draft.table(axes.clone())?;
    let block = draft.block(Noise::Gaussian, share, table, [rounded.factor].into_iter())?;
    let mut first = 0;
    for (index, term) in workload.terms().enumerate() {
        let pick = if term.queries == queries.rows() {
            draft.copy_decoder(term.queries)?
        } else {
            let Picking { mut rows } = Picking::take(queries.rows(), term.queries, &mut work.scope())?;
            rows.fill_with(|row, query| f64::from(row == first + query));
            draft.dense_decoder(rows.view())?
        };
        write_answers(index, &term, axes.clone(), Reading { block, pick, step: rounded.step }, draft)?;
        first += term.queries;
    }
    Ok(rounded.error)
}

/// One block for each term. Shares that go as the squared sensitivities give them all the same noise.
fn write_terms(workload: &Workload, share: Share, draft: &mut Draft, work: &mut Workspace) -> Result<f64> {
    let Lengths { lengths } = Lengths::take(workload.term_count(), work)?;
    for (length, term) in lengths.iter_mut().zip(workload.terms()) {
        *length = term.factors().map(|(_, factor)| longest_column(&factor)).product();
    }
    let longest = max_abs(lengths).max(f64::MIN_POSITIVE);
    let mut bias = 0.0f64;
    for (index, term) in workload.terms().enumerate() {
        let bits = Bits(Bits::BLOCK.0 / matrices(&term).max(1)).clamp(Bits(3), Bits::FINE);
        let mut factors = [0u32; MAX_FACTORS_IN_BLOCK];
        let mut step = 1.0;
        let mut error = 0.0;
        let mut largest_entry = 1.0;
        for (id, (_, factor)) in factors.iter_mut().zip(term.factors()) {
            let rounded = write_factor(&factor, bits, draft, work)?;
            let entry = factor.largest_entry();
            error = error * (entry + rounded.error) + largest_entry * rounded.error;
            (*id, step, largest_entry) = (rounded.factor as u32, step * rounded.step, largest_entry * entry);
        }
        let share = share.relative(libm::pow(lengths[index] / longest, 2.0).max(LEAST_SHARE));
        let table = draft.table(term.axes.iter())?;
        let factors = factors[..term.axes.len()].iter();
        let block = draft.block(Noise::Gaussian, share, table, factors.map(|&id| id as usize))?;
        let copy = draft.copy_decoder(term.queries)?;
        write_answers(index, &term, term.axes.iter(), Reading { block, pick: copy, step }, draft)?;
        bias = bias.max(error);
    }
    Ok(bias)
}

/// A term's answers are the values of `block` that the decoder `pick` selects, times `step`.
struct Reading {
    block: Id,
    pick: Id,
    step: f64,
}

/// `axes` are those of the block's table.
fn write_answers(
    index: usize,
    term: &Term,
    axes: impl Iterator<Item = usize>,
    Reading { block, pick, step }: Reading,
    draft: &mut Draft,
) -> Result<()> {
    // The step is a decoder, since a source's coefficient is squared, and could underflow.
    let rescale = draft.dense_decoder(Matrix::new(&mut [step], 1, 1).view())?;
    let component = draft.component(axes, [pick, rescale].into_iter(), [(block, 1.0)])?;
    let profile = draft.constant_profile(term.queries, step)?;
    draft.route(index, true, [(component, [profile])])
}

fn longest_column(factor: &AxisQueries) -> f64 {
    let AxisKind::Matrix(entries) = factor.kind else {
        return libm::sqrt(factor.magnitudes().column_squares);
    };
    let unit = power_of_two_below(factor.largest_entry());
    let column = |cell| (0..factor.rows()).map(move |row| entries.get(row * factor.cells + cell) / unit);
    let squares = (0..factor.cells).map(|cell| column(cell).map(|entry| entry * entry).sum());
    unit * libm::sqrt(squares.fold(0.0, f64::max))
}

fn write_factor(
    factor: &AxisQueries,
    bits: Bits,
    draft: &mut Draft,
    work: &mut Workspace,
) -> Result<Rounded> {
    let id = match factor.kind {
        AxisKind::Matrix(_) => return write_matrix(&Queries::Axis(*factor), bits, draft, work),
        AxisKind::Identity => draft.identity_factor(factor.cells),
        AxisKind::Prefix => draft.factor(&NewFactor::Toeplitz { cells: factor.cells, steps: &[[0, 1]] }),
        AxisKind::Ranges => {
            // Entries are asked for down each column, so a run is the next after the one before.
            let run = core::cell::Cell::new((0, 0));
            draft.factor_with(DenseShape::full(factor.rows(), factor.cells), 1.0, |row, cell| {
                run.set(match run.get() {
                    _ if row == 0 => factor.run(0),
                    (first, last) if last + 1 < factor.cells => (first, last + 1),
                    (first, _) => (first + 1, first + 1),
                });
                f64::from((run.get().0..=run.get().1).contains(&cell))
            })
        }
        _ => draft.factor_with(DenseShape::full(factor.rows(), factor.cells), 1.0, |row, cell| {
            factor.row(row)(cell)
        }),
    }?;
    Ok(Rounded { factor: id, step: 1.0, error: 0.0 })
}

/// Exactly, if one unit makes every entry whole. Otherwise the longest column gets `bits` bits.
fn write_matrix(queries: &Queries, bits: Bits, draft: &mut Draft, work: &mut Workspace) -> Result<Rounded> {
    let cells = queries.cells();
    let mut work = work.scope();
    let Written { mut transposed, column } = Written::take(queries, &mut work)?;
    queries.write_rows(0, &mut transposed);
    let largest = max_abs(transposed.entries());
    let (step, mut error);
    if scale_to_integers(transposed.entries_mut()) && max_abs(transposed.entries()) <= bits.column_length() {
        (step, error) = (largest / max_abs(transposed.entries()).max(1.0), 0.0);
    } else {
        queries.write_rows(0, &mut transposed);
        let lengths = (0..cells).map(|cell| {
            column.iter_mut().enumerate().for_each(|(row, entry)| *entry = transposed[(cell, row)]);
            norm(column)
        });
        (step, error) = ((lengths.fold(0.0, f64::max) / bits.column_length()).max(f64::MIN_POSITIVE), 0.0f64);
        for entry in transposed.entries_mut() {
            let whole = libm::round(*entry / step);
            (error, *entry) = (error.max((whole * step - *entry).abs()), whole);
        }
    }
    Ok(Rounded { factor: draft.dense_factor(transposed.t())?, step, error })
}

/// The workload as one matrix, if its rank is best found that way.
fn ranked_whole<'a>(workload: &Workload<'a>) -> Option<Queries<'a>> {
    let has_matrix = workload.terms().any(|term| matrices(&term) > 0);
    Queries::of(workload).ok().filter(|queries| has_matrix && is_quick(queries))
}

/// Each factor whose rank is found by factorising it.
fn ranked_factor<'a>(factor: AxisQueries<'a>) -> Option<Queries<'a>> {
    Some(Queries::Axis(factor)).filter(|queries| queries.has_matrix() && is_quick(queries))
}

fn rank_size(workload: &Workload, backend: Backend) -> Size {
    let size = |queries: Queries| Reduced::size(&queries, Size::ZERO, backend);
    if let Some(queries) = ranked_whole(workload) {
        return size(queries);
    }
    let factors =
        workload.terms().flat_map(|term| term.factors()).filter_map(|(_, factor)| ranked_factor(factor));
    factors.map(size).fold(Subsets::size(workload, Selection::FullRank).unwrap_or_default(), Size::or)
}

/// An upper bound where matrices are too large to factorise, or overlap with other terms on a large grid.
fn rank(workload: &Workload, work: &mut Workspace) -> Result<u64> {
    let work = &mut work.scope_within(|backend| rank_size(workload, backend));
    if let Some(queries) = ranked_whole(workload) {
        return Ok(Reduced::of(&queries, &mut work.scope())?.rank as u64);
    }
    let countable = Subsets::size(workload, Selection::FullRank).is_ok();
    let mut rank =
        if countable { Subsets::new(workload, Selection::FullRank, &mut work.scope())?.rank() } else { 0 };
    for term in workload.terms().filter(|term| !(countable && Selection::FullRank.includes(term))) {
        let mut product = 1;
        for (_, factor) in term.factors() {
            product *= match ranked_factor(factor) {
                Some(queries) => Reduced::of(&queries, &mut work.scope())?.rank,
                None => factor.rows().min(factor.cells),
            };
        }
        rank += product as u64;
    }
    Ok(rank.min(workload.cells() as u64))
}
