//! A workload laid out to look up what one record adds to each term. Each [`View`] is a term here, and a *part* is one
//! of its factors.

use core::ops::Range;

use super::sparse::Sparse;
use super::view::View;
use crate::error::{Error, Result, Status, ensure};
use crate::linalg::layout;
use crate::workload::Workload;

/// One record's change of bin.
#[derive(Clone, Copy)]
pub(super) struct Change {
    pub axis: usize,
    pub to: u32,
}

/// How much there is to hold, over all the terms.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    pub answers: usize,
    pub coordinates: usize,
    pub terms: usize,
    axes: usize,
    parts: usize,
    bins: usize,
    values: usize,
    /// At least the values of one change in one term.
    pub widest: usize,
    /// About how many values are read to try a change on each axis of one record.
    pub cost: f64,
}

impl Extent {
    pub fn of(workload: &Workload) -> Result<Self> {
        let mut all = Self { axes: workload.sizes.len(), ..Self::default() };
        for view in View::all(workload) {
            let widest = view.columns().map(|columns| columns.most_values()).fold(2, usize::saturating_mul);
            all.terms += 1;
            all.answers = all.answers.saturating_add(view.values());
            all.coordinates = all.coordinates.saturating_add(view.coordinates());
            all.parts += view.term.axes.len();
            all.widest = all.widest.max(widest);
            all.cost += widest as f64 * view.term.axes.len() as f64;
            for columns in view.columns() {
                all.bins = all.bins.saturating_add(columns.queries.cells);
                all.values = all.values.saturating_add(columns.all_values());
            }
        }
        let too_many = "there are too many answers for a whole fit: use fewer columns or coarser bins";
        let longest = all.coordinates.max(all.bins).max(all.values);
        ensure(longest <= i32::MAX as usize, Error::new(Status::TooLarge, too_many)).map(|()| all)
    }
}

layout! {
    pub(super) struct Index(extent: &Extent) {
        /// For each term, and then for the end: its first coordinate, and its first part.
        terms: [[u32; 2]; extent.terms + 1],
        /// Whether it is a table of counts, in which each record has exactly one cell.
        is_table: [u8; extent.terms],
        /// For each part: its axis, and the number of its first bin among all parts' bins.
        parts: [[u32; 2]; extent.parts],
        /// For each of those bins: where its values start in `columns`. Their places allow for the part's stride.
        starts: [u32; extent.bins + 1],
        /// And the first of those places, which is all that a table needs.
        cells: [u32; extent.bins],
        columns: Sparse(extent.values),
        /// Each part after its term, in order of axis.
        uses: [[u32; 2]; extent.parts],
        use_starts: [u32; extent.axes + 1],
    }
}

/// A term that lists an axis, and the part that does.
#[derive(Clone, Copy)]
pub(super) struct Use {
    pub term: usize,
    part: usize,
}

layout! {
    /// What a record does to one term's coordinates: the product of `own`, in the part that changes, and `others`.
    pub(super) struct Effect(extent: &Extent) {
        pub own: Sparse(extent.widest),
        pub others: Sparse(extent.widest),
    }
}

impl Index<'_> {
    pub fn fill(&mut self, workload: &Workload) {
        let mut part = 0;
        let mut bins = 0;
        for (number, view) in View::all(workload).enumerate() {
            let axes = view.term.axes;
            let mut is_table = true;
            let mut stride = view.coordinates();
            self.terms[number + 1] = [self.terms[number][0] + stride as u32, (part + axes.len()) as u32];
            for (axis, columns) in axes.iter().zip(view.columns()) {
                stride /= columns.coordinates();
                self.parts[part] = [axis as u32, bins as u32];
                self.uses[part] = [number as u32, part as u32];
                self.use_starts[axis + 1] += 1;
                for bin in 0..columns.queries.cells {
                    let start = self.columns.len;
                    columns.visit(bin, &mut |place, value| self.columns.push((place * stride) as u32, value));
                    is_table &= self.columns.values[start..self.columns.len] == [1.0];
                    self.cells[bins] = self.columns.places.get(start).copied().unwrap_or(0);
                    bins += 1;
                    self.starts[bins] = self.columns.len as u32;
                }
                part += 1;
            }
            self.is_table[number] = is_table.into();
        }
        self.uses.sort_unstable_by_key(|&[_, part]| (self.parts[part as usize][0], part));
        (1..self.use_starts.len()).for_each(|axis| self.use_starts[axis] += self.use_starts[axis - 1]);
    }

    pub fn coordinates(&self, term: usize) -> Range<usize> {
        self.terms[term][0] as usize..self.terms[term + 1][0] as usize
    }

    fn parts(&self, term: usize) -> Range<usize> {
        self.terms[term][1] as usize..self.terms[term + 1][1] as usize
    }

    pub fn uses(&self, axis: usize) -> impl Iterator<Item = Use> {
        let uses = &self.uses[self.use_starts[axis] as usize..self.use_starts[axis + 1] as usize];
        uses.iter().map(|&[term, part]| Use { term: term as usize, part: part as usize })
    }

    fn place(&self, [_, first_bin]: [u32; 2], bin: u32) -> usize {
        self.cells[(first_bin + bin) as usize] as usize
    }

    /// If the term is a table: the record's coordinate.
    #[inline(always)]
    pub fn cell(&self, term: usize, bins: &[u32]) -> Option<usize> {
        let places =
            self.parts[self.parts(term)].iter().map(|&part| self.place(part, bins[part[0] as usize]));
        (self.is_table[term] != 0).then(|| self.terms[term][0] as usize + places.sum::<usize>())
    }

    /// The same before a change, and after it.
    #[inline(always)]
    pub fn cells(&self, Use { term, part }: Use, bins: &[u32], change: Change) -> Option<[usize; 2]> {
        let before = self.cell(term, bins)?;
        let part = self.parts[part];
        Some([before, before - self.place(part, bins[change.axis]) + self.place(part, change.to)])
    }

    fn column(&self, part: usize, bin: u32) -> Range<usize> {
        let number = (self.parts[part][1] + bin) as usize;
        self.starts[number] as usize..self.starts[number + 1] as usize
    }

    /// The effect on any term of a change to a record with these bins.
    pub fn write_change(&self, Use { term, part }: Use, bins: &[u32], change: Change, effect: &mut Effect) {
        self.write_product(term, self.parts(term).filter(|&other| other != part), bins, &mut effect.others);
        effect.own.set_difference(
            &self.columns,
            self.column(part, change.to),
            self.column(part, bins[change.axis]),
        );
    }

    /// The effect of one more record with these bins.
    pub fn write_record(&self, term: usize, bins: &[u32], effect: &mut Effect) {
        self.write_product(term, self.parts(term), bins, &mut effect.others);
        effect.own.set_one(0);
    }

    fn write_product(
        &self,
        term: usize,
        parts: impl Iterator<Item = usize>,
        bins: &[u32],
        product: &mut Sparse,
    ) {
        product.set_one(self.terms[term][0]);
        for part in parts {
            product.multiply(&self.columns, self.column(part, bins[self.parts[part][0] as usize]));
        }
    }
}
