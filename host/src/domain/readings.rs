//! A column's bins as a device finds them, from readings that are 32-bit integers.
//!
//! This file knows only where a bin may change. Which bin it is comes from the binning that records go through.

use geodp::Span;

use super::Column;
use super::binning::Bins;

/// The reading that stands for a blank.
const BLANK: i32 = i32::MIN;
/// The least reading that stands for a number.
const LEAST: i32 = BLANK + 1;

/// How the readings of one axis fall into its bins.
pub struct Readings {
    pub meaning: Meaning,
    pub spans: Vec<Span>,
    /// The bins that no reading falls in, of those that one of 32 bits could name.
    pub empty_bins: Vec<u32>,
}

/// What a device passes as a reading.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Meaning {
    /// The number that a record would hold.
    Value,
    /// A label's place in the domain's list, from 0.
    Position,
    /// On an axis of several columns, the place of their cell, from 0. The last column varies fastest.
    Cell,
    /// Anything: no query tells records apart.
    Ignored,
}

/// Readings from `first` up to the next step's all have this bin, or none.
#[derive(Clone, Copy)]
struct Step {
    first: i32,
    bin: Option<u32>,
}

impl Readings {
    /// For an axis of one column. With `clamp`, a number beyond either end falls in the bin at that end.
    pub fn of_column(column: &Column, clamp: bool) -> Self {
        let step = |first: i32| {
            let bin =
                if first == BLANK { column.bin_blank() } else { column.bin_text(&first.to_string(), clamp) };
            Step { first, bin }
        };
        let changes: Vec<f64> = match &column.bins {
            Bins::Codes(size) => return Self::counting(Meaning::Value, *size, step),
            // The last edge is inside its bin, so the change there comes one reading later.
            Bins::Edges { edges, .. } => edges
                .iter()
                .map(|edge| edge.ceil())
                .chain(edges.last().map(|last| last.floor() + 1.0))
                .collect(),
            Bins::Labels(index) => match whole_numbers(index.labels()) {
                Some(labels) => labels.into_iter().flat_map(|label| [label, label + 1.0]).collect(),
                None => return Self::by_place(Meaning::Position, column.bins.len(), column.bin_blank()),
            },
        };
        // A cast saturates, and a step where nothing changes is dropped.
        let mut firsts: Vec<i32> =
            changes.into_iter().map(|change| change as i32).chain([BLANK, LEAST]).collect();
        firsts.sort_unstable();
        let mut steps: Vec<Step> = firsts.into_iter().map(step).collect();
        steps.dedup_by_key(|step| step.bin);
        Self { meaning: Meaning::Value, spans: merged(&steps), empty_bins: empty_bins(&steps, column.size()) }
    }

    /// For an axis that joins several columns into this many cells.
    pub fn of_cells(cells: u32) -> Self {
        Self::by_place(Meaning::Cell, cells, None)
    }

    /// For the one cell of a workload that uses no column.
    pub fn ignored() -> Self {
        Self { meaning: Meaning::Ignored, spans: vec![Span::one_bin(BLANK, 0)], empty_bins: Vec::new() }
    }

    /// Places have no nearer end, so those outside the list are skipped under every rule, as unknown labels are.
    fn by_place(meaning: Meaning, places: u32, blank: Option<u32>) -> Self {
        Self::counting(meaning, places, |first| Step { first, bin: blank.filter(|_| first == BLANK) })
    }

    /// Each reading from 0 to `bins - 1` is its own bin. There may be billions, so only the others are asked about.
    fn counting(meaning: Meaning, bins: u32, step: impl Fn(i32) -> Step) -> Self {
        let mut below = vec![step(BLANK), step(LEAST)];
        below.dedup_by_key(|step| step.bin);
        let above = i32::try_from(bins).ok().map(step);
        let spans =
            below.into_iter().map(Step::span).chain([Span::even(0, 0, 1)]).chain(above.map(Step::span));
        Self { meaning, spans: spans.collect(), empty_bins: Vec::new() }
    }
}

impl Step {
    fn span(self) -> Span {
        self.bin.map_or(Span::skipped(self.first), |bin| Span::one_bin(self.first, bin))
    }
}

/// The labels as numbers, if all are whole ones. An empty label is the bin of blanks, and does not count.
fn whole_numbers(labels: &[String]) -> Option<Vec<f64>> {
    let whole = |label: &String| label.parse().ok().filter(|number: &f64| number.fract() == 0.0);
    labels.iter().filter(|label| !label.is_empty()).map(whole).collect()
}

/// One span for each run of successive bins that hold equally many readings, and one for each other step.
fn merged(mut steps: &[Step]) -> Vec<Span> {
    let width = |pair: &[Step]| pair[1].first.abs_diff(pair[0].first);
    let mut spans = Vec::new();
    while let [start, ..] = steps {
        let continues = |(pair, offset): &(&[Step], u32)| {
            width(pair) == width(steps) && start.bin.is_some_and(|bin| pair[0].bin == Some(bin + offset))
        };
        let run = steps.windows(2).zip(0..).take_while(continues).count();
        spans.push(match start.bin {
            Some(bin) if run > 1 => Span::even(start.first, bin, width(steps)),
            _ => start.span(),
        });
        steps = &steps[run.max(1)..];
    }
    spans
}

fn empty_bins(steps: &[Step], bins: u32) -> Vec<u32> {
    let mut is_empty = vec![true; bins as usize];
    steps.iter().filter_map(|step| step.bin).for_each(|bin| is_empty[bin as usize] = false);
    (0..bins).filter(|&bin| is_empty[bin as usize]).collect()
}
