//! What no mechanism can beat: the paper's lower bounds with their witnesses, and two bounds with proved constants.

mod best;
mod exhaustive;
pub(crate) mod gaussian;
mod pool;
mod risk;
mod search;

use rand_core::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use self::best::{Kind, Leaders};
use self::risk::Risk;
use crate::error::{BUFFER_TOO_SMALL, Error, Result, Status, ensure};
use crate::linalg::{Backend, Matrix, Workspace, layout, norm, pivoted_qr, pivoted_qr_size, scale};
use crate::privacy::account::budget::{Contributions, Neighbours, PrivacyLoss};
use crate::workload::Workload;

/// What a mechanism must protect, and what it may assume.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BoundsOptions {
    /// The mechanism need only be accurate on this many records. Witnesses then have no more columns than this.
    pub max_records: Option<u64>,
    /// The bounds on error are proved for add/remove neighbours only.
    pub neighbours: Neighbours,
    /// The records that one person may have. It enters the bounds on error, and not the paper's three. A limit for
    /// each cell takes its place, since the bounds put a person's records in one cell.
    pub contributions: Contributions,
}

impl Default for BoundsOptions {
    fn default() -> Self {
        Self {
            max_records: None,
            neighbours: Neighbours::AddRemove,
            contributions: Contributions::ONE_RECORD,
        }
    }
}

/// The buffers that [`bounds`] needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BoundsSizes {
    /// How many numbers the witnesses' columns can take.
    pub columns: usize,
    /// The bytes of [`Workspace`].
    pub workspace: u64,
}

/// A bound, and the `k` columns `A_S` that it comes from. Its projection is onto their span: see [`witness_basis`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Witness<'a> {
    /// The bound.
    pub value: f64,
    /// The cells whose columns give it, counted from zero, in increasing order.
    pub columns: &'a [u64],
}

/// Lower bounds for one workload and budget. Each query's squared error counts with its weight.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Bounds<'a> {
    /// `k·σ_min²(A_S)`. This and the next two bound the error only up to constants that the paper leaves unnamed.
    pub spectral: Witness<'a>,
    /// `k·det(A_SᵀA_S)^(1/k)`.
    pub determinant: Witness<'a>,
    /// `k²/ε²` times the squared volume radius of the hull of `±A_S`. It is about pure privacy; for ρ, ε is `√(2ρ)`.
    pub volume: Witness<'a>,
    /// On some data, every mechanism has at least this expected total squared error.
    pub any_mechanism: Option<Witness<'a>>,
    /// The same for every unbiased mechanism. `None` for a budget with a δ.
    pub unbiased: Option<f64>,
    /// Every set of columns was tried, so no witness of this form is better.
    pub exhaustive: bool,
}

struct Counts {
    /// The columns in the pool.
    count: usize,
    /// The most in one witness.
    most: usize,
}

fn counts(workload: &Workload, options: &BoundsOptions) -> Result<Counts> {
    let no_records = Error::new(Status::InvalidArgument, "the bound on the records must be 1 or more");
    ensure(options.max_records != Some(0), no_records)?;
    let count = pool::pool_count(workload)?;
    let most = (count.min(workload.queries()) as u64).min(options.max_records.unwrap_or(u64::MAX)) as usize;
    Ok(Counts { count, most })
}

layout! {
    struct Pool(count: usize) {
        pool: [u64; count],
        gram: Matrix(count, count),
    }
}

/// The buffers that [`bounds`] needs. With the portable back end they are the same on every target.
pub fn bounds_sizes(workload: &Workload, options: &BoundsOptions, backend: Backend) -> Result<BoundsSizes> {
    let Counts { count, most } = counts(workload, options)?;
    let searching = if exhaustive::is_small(count, most) {
        exhaustive::try_all_size(most)
    } else {
        search::search_size(count, most, backend)
    };
    let witnessing = Pool::size(count)
        .and(pool::pool_scratch_size(workload, count).or(Leaders::size(most).and(searching)));
    let workspace = witnessing.or(gaussian::gaussian_bound_size(workload, backend)).for_caller();
    Ok(BoundsSizes { columns: Kind::ALL.len() * most, workspace })
}

/// Finds lower bounds on the error of private answers to the workload. The witnesses are kept in `columns`.
///
/// The search is repeatable. It looks at up to 1,024 columns, spread over the grid, so the grid can be of any size.
pub fn bounds<'o>(
    workload: &Workload,
    loss: PrivacyLoss,
    options: &BoundsOptions,
    mut columns: &'o mut [u64],
    work: &mut Workspace,
) -> Result<Bounds<'o>> {
    let sizes = bounds_sizes(workload, options, work.backend())?;
    let Counts { count, most } = counts(workload, options)?;
    ensure(columns.len() >= sizes.columns, BUFFER_TOO_SMALL)?;
    work.require(sizes.workspace)?;
    let max_records = options.max_records.unwrap_or(u64::MAX);
    let risk = Risk::new(loss.checked()?, options.contributions.in_one_cell(), max_records);
    let proved = options.neighbours == Neighbours::AddRemove;
    let unbiased = match risk.of_unbiased().filter(|_| proved) {
        Some(factor) => Some(factor * gaussian::gaussian_bound(workload, work)?),
        None => None,
    };

    let mut work = work.scope();
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(0);
    let Pool { pool, mut gram } = Pool::take(count, &mut work)?;
    pool::choose_pool(workload, &mut generator, pool, &mut work)?;
    pool::write_gram(workload, pool, &mut gram, &mut work)?;
    let unit = (0..count).map(|j| gram[(j, j)]).fold(f64::MIN_POSITIVE, f64::max);
    scale(gram.entries_mut(), 1.0 / unit);

    let most_for_volume = ((max_records as f64 * risk.epsilon()) as usize).clamp(1, most);
    let mut work = work.scope();
    let mut leaders = Leaders::new(&gram, most, most_for_volume, risk, &mut work)?;
    let small = exhaustive::is_small(count, most);
    if small {
        exhaustive::try_all(&mut leaders, &mut work)?;
    } else {
        search::search(&mut leaders, &mut generator, &mut work)?;
    }

    let [spectral, determinant, volume, any_mechanism] = Kind::ALL.map(|kind| {
        let leader = leaders.best(kind);
        let cells = columns.split_off_mut(..leader.places().len()).unwrap_or_default();
        cells.iter_mut().zip(leader.places()).for_each(|(cell, &place)| *cell = pool[place as usize]);
        cells.sort_unstable();
        Witness { value: leader.value * unit, columns: cells }
    });
    let any_mechanism = proved.then_some(any_mechanism);
    let exhaustive = small && count as f64 == workload.cells();
    Ok(Bounds { spectral, determinant, volume, any_mechanism, unbiased, exhaustive })
}

layout! {
    struct Spanning(columns: usize) const {
        entries: [f64; columns],
        order: [u32; columns],
    }
}

/// The bytes of [`Workspace`] that [`witness_basis`] needs for this many columns.
pub const fn witness_basis_size(columns: usize) -> u64 {
    Spanning::size(columns).and(pivoted_qr_size(columns)).for_caller()
}

/// Writes an orthonormal basis `U` of the span of these columns, so that the witness's projection is `U·Uᵀ`.
///
/// `basis` takes one vector for each column, one after another, each with an entry for every query.
pub fn witness_basis(
    workload: &Workload,
    columns: &[u64],
    basis: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let queries = workload.queries();
    let cells = pool::cell_count(workload)?;
    let not_a_witness =
        "these are not independent columns of the workload: pass those of one of its witnesses";
    let not_a_witness = Error::new(Status::InvalidArgument, not_a_witness);
    ensure(columns.iter().all(|&cell| cell < cells), not_a_witness)?;
    ensure(queries.checked_mul(columns.len()).is_some_and(|size| size <= basis.len()), BUFFER_TOO_SMALL)?;
    work.require(witness_basis_size(columns.len()))?;
    let mut basis = Matrix::new(basis, queries, columns.len());
    let mut work = work.scope();
    let Spanning { entries, order } = Spanning::take(columns.len(), &mut work)?;
    let rows = workload.terms().flat_map(|term| (0..term.queries).map(move |query| (term, query)));
    for (row, (term, query)) in rows.enumerate() {
        pool::write_entries(workload, &term, query, columns, entries);
        entries.iter().enumerate().for_each(|(k, &entry)| basis[(row, k)] = entry);
    }
    let tolerance = 1e-12 * norm(basis.entries());
    ensure(pivoted_qr(&mut basis, order, tolerance, &mut work)? == columns.len(), not_a_witness)
}
