//! The paper's least-squares mechanisms on a base decomposition: only the large blocks are projected.

use super::distance::unit;
use super::solver::{Capacity, LeastSquares, Outcome, STAGE, Search, solve, solve_size};
use super::strategy::{block_size, measure};
use crate::error::{Error, Result, Status, ensure};
use crate::estimate::Estimator;
use crate::estimate::linear::{
    answers_size, components_size, unbiased, unbiased_size, write_answers, write_components,
};
use crate::estimate::total::{condition, condition_size};
use crate::linalg::{Size, Workspace, add_scaled, dot, layout, multiply_vector, scale};
use crate::plan::{Method, Plan};
use crate::privacy::account::budget::PrivacyLoss;
use crate::wire::Id;
use crate::workload::Counts;

const NEEDS_EPSILON: Error = Error::new(
    Status::Unsupported,
    "the projection `split` needs a budget with an epsilon, not rho: give one, or use `nearest`",
);

layout! {
    /// `½‖XXᵀA·x − XXᵀỹ‖²`, where `X` spans the large blocks. A decomposition is dense, so the matrix is written out.
    struct LargeBlocks(queries: usize, cells: usize) {
        matrix: Matrix(queries, cells),
        target: [f64; queries],
        residual: [f64; queries],
    }
}

layout! {
    /// One cell's way through the plan.
    struct Response(plan: &Plan) {
        values: [f64; plan.strategy.totals.words],
        outputs: [f64; plan.outputs],
    }
}

impl LeastSquares for LargeBlocks<'_> {
    fn slopes(&mut self, histogram: &[f64], slopes: &mut [f64], _: &mut Workspace) -> Result<f64> {
        multiply_vector(self.residual, self.matrix.view(), histogram);
        self.residual.iter_mut().zip(&*self.target).for_each(|(fit, target)| *fit = target - *fit);
        multiply_vector(slopes, self.matrix.t(), self.residual);
        Ok(0.5 * dot(self.residual, self.residual))
    }

    fn gram(&mut self, cell: usize, others: &[u32], products: &mut [f64], _: &mut Workspace) -> Result<()> {
        for (product, &other) in products.iter_mut().zip(others) {
            *product = dot(self.matrix.column(cell), self.matrix.column(other as usize));
        }
        Ok(())
    }
}

pub(super) fn size(plan: &Plan, cells: usize, capacity: Capacity, has_total: bool) -> Result<Size> {
    let other_method = "the projection `split` needs a plan made with the method `decomposition` and the objective \
                        `total`: use those, or another projection";
    let suits = plan.method() == Method::Decomposition && plan.summary.copies == 1;
    ensure(suits, Error::new(Status::Unsupported, other_method))?;
    ensure(!matches!(plan.tuned_for(), Some(PrivacyLoss::Zcdp { .. })), NEEDS_EPSILON)?;
    let unsplit = "under a pure epsilon, the projection `split` needs a plan made with a bound on the records: plan again with one";
    ensure(
        plan.strategy.totals.gaussian || plan.summary.findings.split_components.is_some(),
        Error::new(Status::Unsupported, unsplit),
    )?;
    let measuring = plan.strategy.blocks().flatten().map(|block| block_size(&block));
    let steps = measuring.fold(components_size(plan).or(answers_size(plan)), Size::or);
    let matching =
        Counts::size(plan.strategy.totals.words).and(steps.or(unbiased_size(plan)).or(condition_size(plan)));
    let solving = solve_size(cells, capacity, None, Size::ZERO).or(matching.only_if(has_total));
    Ok(LargeBlocks::size(plan.workload.queries(), cells).and(Response::size(plan).and(steps).or(solving)))
}

/// How many of the first components are projected: those of at least `ε·n` dimensions.
fn large_components(estimator: &Estimator, bound: f64) -> Result<usize> {
    let guarantee = estimator.guarantee.ok_or(NEEDS_EPSILON)?;
    let (PrivacyLoss::Pure { epsilon } | PrivacyLoss::Approximate { epsilon, .. }) = guarantee.loss else {
        return Err(NEEDS_EPSILON);
    };
    let plan = &estimator.plan;
    let least = epsilon / f64::from(guarantee.contributions.limit) * bound;
    let by_size = || plan.recipe.components().take_while(|(_, part)| part.inputs as f64 >= least).count();
    Ok(plan.summary.findings.split_components.unwrap_or_else(by_size))
}

/// Replaces the large blocks' part of the unbiased `answers` by its projection. The outcome is in [`unit`]s.
pub(super) fn fit(
    estimator: &Estimator,
    search: &Search,
    answers: &mut [f64],
    histogram: &mut [f64],
    work: &mut Workspace,
) -> Result<Outcome> {
    let plan = &estimator.plan;
    let queries = answers.len();
    let cells = histogram.len();
    let first_small = plan.recipe.components().nth(large_components(estimator, search.records.bound)?);
    let is_large = |id| first_small.is_none_or(|(small, _)| id < small);
    let unit = unit(&plan.workload);
    let mut problem = LargeBlocks::take(queries, cells, work)?;
    histogram.fill(0.0);
    {
        let mut work = work.scope();
        let Response { values, outputs } = Response::take(plan, &mut work)?;
        let mut large_part = |values: &[f64], part: &mut [f64], work: &mut Workspace| {
            write_components(plan, values, outputs, &mut work.scope().silent())?;
            write_answers(plan, outputs, is_large, part, work).map(|()| scale(part, 1.0 / unit))
        };
        large_part(estimator.values, problem.target, &mut work)?;
        for cell in 0..cells {
            work.report(STAGE, cell as f64 / cells as f64)?;
            histogram[cell] = 1.0;
            for block in plan.strategy.blocks().flatten() {
                let rows = &mut values[block.first_word + 1..][..block.rows];
                measure(&plan.strategy, &block, histogram, rows, &mut work)?;
            }
            histogram[cell] = 0.0;
            large_part(values, problem.matrix.column_mut(cell), &mut work)?;
        }
    }
    let outcome = solve(&mut problem, search, histogram, work)?;
    if search.records.is_exact {
        match_total(estimator, is_large, histogram, search.records.bound, answers, work)?;
    } else {
        multiply_vector(problem.residual, problem.matrix.view(), histogram);
        add_scaled(problem.residual, -1.0, problem.target);
        add_scaled(answers, unit, problem.residual);
    }
    Ok(outcome)
}

/// The small blocks keep their noise, which would show in the total. So the answers are conditioned again, as if the large
/// blocks had measured the fit.
fn match_total(
    estimator: &Estimator,
    is_large: impl Fn(Id) -> bool,
    histogram: &[f64],
    total: f64,
    answers: &mut [f64],
    work: &mut Workspace,
) -> Result<()> {
    let plan = &estimator.plan;
    let work = &mut work.scope().silent();
    let values = Counts::take(estimator.values.len(), work)?.counts;
    values.copy_from_slice(estimator.values);
    for (source, _) in
        plan.recipe.components().filter(|(id, _)| is_large(*id)).flat_map(|(_, part)| part.sources())
    {
        let block = plan.strategy.block(source)?;
        measure(&plan.strategy, &block, histogram, &mut values[block.first_word + 1..][..block.rows], work)?;
    }
    unbiased(plan, values, answers, work)?;
    condition(plan, values, total, answers, &mut [], work).map(drop)
}
