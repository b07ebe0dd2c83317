//! The cell of each count: by its labels where they say, and by its position where they allow.

use std::collections::HashSet;

use super::levels::{self, Level};
use super::sides::{Side, Sides};
use super::{Counts, Table, pairing};
use crate::domain::Column;
use crate::domain::headings::{self, Coverage, Order};
use crate::error::{Error, Result, listed, quoted};

/// A function from a count's position to one cell.
#[derive(Default)]
pub(super) struct Placement {
    /// For each dimension, how far each step along it moves in the workload's grid.
    offsets: Vec<Vec<u32>>,
    warnings: Vec<String>,
}

impl Placement {
    /// `None` if the labels do not say where the counts go, and their number is wrong.
    pub fn find(table: Table, sides: &Sides) -> Result<Option<Self>> {
        // No records at all leave no labels to judge.
        if table.len() == 0 && !table.headings.is_empty() {
            return Ok(Some(Self::default()));
        }
        let levels = levels::of(table, sides);
        let is_labelled = |level: &Level| match table.coverage {
            Coverage::Complete => level.is_certain,
            Coverage::Sparse => !level.labels.is_empty(),
        };
        let paired = if levels.iter().any(is_labelled) { pairing::pair(&levels, sides)? } else { None };
        match paired.map(|paired| Self::by_label(table, &levels, &paired, sides)) {
            Some(Ok(placement)) => Ok(Some(placement)),
            // Labels may repeat because their dimension runs over several sides.
            Some(Err(error)) => {
                Self::by_position(table, &levels, sides).ok().flatten().map(Some).ok_or(error)
            }
            None => Self::by_position(table, &levels, sides),
        }
    }

    /// The cell of the count at this position.
    pub fn cell(&self, mut at: usize) -> usize {
        let mut cell = 0;
        for offsets in self.offsets.iter().rev() {
            cell += offsets[at % offsets.len()] as usize;
            at /= offsets.len();
        }
        cell
    }

    pub fn fill(self, values: Vec<u64>, cells: usize) -> Counts {
        let placed = values.into_iter().enumerate().map(|(at, count)| (self.cell(at), count));
        Counts::summed(placed, cells, self.warnings.clone())
    }

    /// Each level is one side.
    fn by_label(table: Table, levels: &[Level], paired: &[usize], sides: &Sides) -> Result<Self> {
        let mut placement = Self::default();
        let mut paired = paired.iter().map(|&side| &sides.all[side]);
        for nested in levels.chunk_by(|a, b| a.dimension == b.dimension) {
            let own: Vec<&Side> = paired.by_ref().take(nested.len()).collect();
            if nested[0].labels.is_empty() {
                placement.push_in_order(own[0]);
                continue;
            }
            let order = |(level, side): (&Level, &&Side)| level.order(&side.column, table.coverage);
            let orders: Vec<Order> = nested.iter().zip(&own).map(order).collect::<Result<_>>()?;
            check_nesting(nested, &orders, &own, table.coverage)?;
            let mut offsets = vec![0; nested[0].steps.len()];
            for ((level, order), side) in nested.iter().zip(orders).zip(own) {
                for (offset, &step) in offsets.iter_mut().zip(&level.steps) {
                    *offset += order.bins[step] * side.stride as u32;
                }
                placement.warnings.extend(order.warning);
            }
            placement.offsets.push(offsets);
        }
        Ok(placement)
    }

    /// The sides are in their usual order, and a dimension may run over several.
    fn by_position(table: Table, levels: &[Level], sides: &Sides) -> Result<Option<Self>> {
        let Some(order) = sides.order_for(table.len()) else {
            return check_strays(levels, sides).map(|()| None);
        };
        let order: Vec<usize> = order.iter().copied().filter(|&side| sides.all[side].size() > 1).collect();
        check_orientation(table.shape, &order, sides)?;
        let mut placement = Self::default();
        let Some(runs) = runs(table.shape, &order, sides) else {
            levels.iter().try_for_each(|level| placement.confirm(level, &[], sides))?;
            order.iter().for_each(|&side| placement.push_in_order(&sides.all[side]));
            return Ok(Some(placement));
        };
        for nested in levels.chunk_by(|a, b| a.dimension == b.dimension) {
            placement.push_run(nested, runs[nested[0].dimension], sides)?;
        }
        Ok(Some(placement))
    }

    /// Adds a dimension that runs over these sides.
    fn push_run(&mut self, nested: &[Level], run: &[usize], sides: &Sides) -> Result<()> {
        let Some(&last) = run.last() else { return Ok(()) };
        let side = &sides.all[last];
        let order = match nested {
            [level] if level.labels.is_empty() => None,
            [level] if run.len() == 1 && (!level.is_certain || level.candidates.contains(&last)) => {
                Some(level.order(&side.column, Coverage::Complete)?)
            }
            // Without a domain, the cells of several axes are numbered as those of one are.
            [level] if run.len() > 1 && !level.is_certain && sides.labels.domain().is_none() => {
                Some(Column::codes(level.size as u32).order_of(&level.labels, Coverage::Complete)?)
            }
            _ => None,
        };
        if let Some(order) = order {
            self.offsets.push(order.bins.iter().map(|bin| bin * side.stride as u32).collect());
            self.warnings.extend(order.warning);
        } else {
            nested.iter().try_for_each(|level| self.confirm(level, run, sides))?;
            run.iter().for_each(|&side| self.push_in_order(&sides.all[side]));
        }
        Ok(())
    }

    fn push_in_order(&mut self, side: &Side) {
        self.offsets.push((0..side.column.size()).map(|bin| bin * side.stride as u32).collect());
    }

    /// Checks labels that cannot set the order against the order of `run`.
    fn confirm(&mut self, level: &Level, run: &[usize], sides: &Sides) -> Result<()> {
        if !level.is_certain {
            let may_list = |side: &&Side| side.is_needed() && level.size.is_multiple_of(side.size());
            sides.all.iter().filter(may_list).try_for_each(|side| side.column.check_times(&level.labels))?;
            let warning =
                "the labels do not name the cells, so the counts were taken by position; check their order";
            if !headings::is_index(&level.labels) && !self.warnings.iter().any(|own| own == warning) {
                self.warnings.push(warning.into());
            }
            return Ok(());
        }
        let agrees = |at: usize| {
            let side = &sides.all[run[at]];
            let repeats: usize = run[at + 1..].iter().map(|&side| sides.all[side].size()).product();
            side.column.bins_named(&level.labels).is_some_and(|bins| {
                level
                    .steps
                    .iter()
                    .zip(0..)
                    .all(|(&step, at)| bins[step] as usize == at / repeats % side.size())
            })
        };
        if (0..run.len()).any(|at| level.candidates.contains(&run[at]) && agrees(at)) {
            return Ok(());
        }
        check_strays(std::slice::from_ref(level), sides)?;
        let titles = sides.orders[0].iter().map(|&side| sides.all[side].column.title());
        let cause = format!(
            "the labels from {} on are for {}, which does not belong there",
            quoted(level.labels[0]),
            sides.all[level.candidates[0]].column.title()
        );
        let wanted = titles.collect::<Vec<_>>().join(", then ");
        Err(Error::input(cause).with_fix(format!("break the counts down by {wanted}")))
    }
}

/// The sides that each dimension runs over, unless one ends inside a side.
fn runs<'a>(shape: &[usize], mut order: &'a [usize], sides: &Sides) -> Option<Vec<&'a [usize]>> {
    let run = |&length: &usize| {
        let mut cells = 1;
        let mut taken = 0;
        while cells < length {
            cells *= sides.all[*order.get(taken)?].size();
            taken += 1;
        }
        order.split_off(..taken).filter(|_| cells == length)
    };
    shape.iter().map(run).collect()
}

/// Names a label such as `Total` among labels that are bins.
fn check_strays(levels: &[Level], sides: &Sides) -> Result<()> {
    for level in levels.iter().filter(|level| !headings::is_index(&level.labels)) {
        let is_partly_named = |side: &&Side| {
            side.is_needed() && level.labels.iter().any(|label| side.column.bin_named(label).is_some())
        };
        let suspects: Vec<&Side> = if level.is_certain {
            level.candidates.iter().map(|&side| &sides.all[side]).collect()
        } else {
            sides.all.iter().filter(is_partly_named).collect()
        };
        let accepts = |side: &&Side| {
            side.column.bins_named(&level.labels).is_some()
                || level.order(&side.column, Coverage::Sparse).is_ok()
        };
        if let Some(side) = suspects.first().filter(|_| !suspects.iter().any(accepts)) {
            return Err(side.column.stray(&level.labels));
        }
    }
    Ok(())
}

/// Levels along one dimension must name each cell once, and have a position only in a full product.
fn check_nesting(nested: &[Level], orders: &[Order], sides: &[&Side], coverage: Coverage) -> Result<()> {
    if nested.len() == 1 {
        return Ok(());
    }
    let length = nested[0].steps.len();
    let places = |at: usize| nested.iter().map(|level| level.steps[at]).collect::<Vec<_>>();
    let mut seen = HashSet::new();
    let labels = |at: usize| nested.iter().map(move |level| level.labels[level.steps[at]]);
    // Grouping keeps null and empty text apart, and they look alike here.
    let may_repeat = |at: usize| coverage == Coverage::Sparse && labels(at).any(str::is_empty);
    if let Some(at) = (0..length).find(|&at| !seen.insert(places(at)) && !may_repeat(at)) {
        let labels = listed(labels(at));
        return Err(Error::input(format!("the cell {labels} is named twice")).with_fix("give each cell once"));
    }
    let is_full = nested.iter().map(|level| level.size).fold(1, usize::saturating_mul) == length
        && seen.len() == length;
    match orders.iter().position(|order| order.is_by_position) {
        Some(loose) if !is_full || !(0..length).map(places).is_sorted() => {
            Err(sides[loose].column.stray(&nested[loose].labels))
        }
        None if !is_full && coverage == Coverage::Complete => {
            Err(Error::input("the headings leave out a cell")
                .with_fix("list every cell, with 0 for an empty one"))
        }
        _ => Ok(()),
    }
}

/// A grid with the right sides in the wrong order is almost surely transposed.
fn check_orientation(shape: &[usize], order: &[usize], sides: &Sides) -> Result<()> {
    let found: Vec<usize> = shape.iter().copied().filter(|&size| size > 1).collect();
    let wanted: Vec<usize> = order.iter().map(|&side| sides.all[side].size()).collect();
    let sorted = |mut sizes: Vec<usize>| {
        sizes.sort_unstable();
        sizes
    };
    if found != wanted && sorted(found.clone()) == sorted(wanted.clone()) {
        let cause = format!("the counts have the shape {found:?}, but the cells have {wanted:?}");
        return Err(Error::input(cause).with_fix("transpose the counts"));
    }
    Ok(())
}
