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
    /// The place of a bin of time, from 0. Seconds since 1970 would outgrow a reading in 2038.
    TimeBin,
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
        // Places have no nearer end, so those outside the list fare as unknown labels do, under every rule.
        let by_place = |meaning| {
            let outside = |first| if first == BLANK { column.bin_blank() } else { column.bin_other() };
            Self::counting(meaning, column.bins.len(), &[], |first| Step { first, bin: outside(first) })
        };
        let spelled = column.spellings.all().iter().filter_map(|(text, _)| whole_number(text));
        let mut changes: Vec<f64> = spelled.flat_map(|number| [number, number + 1.0]).collect();
        match &column.bins {
            Bins::Codes(size) => return Self::counting(Meaning::Value, *size, &changes, step),
            // The last edge is inside its bin, so the change there comes one reading later.
            Bins::Edges { edges, .. } => changes.extend(
                edges.iter().map(|edge| edge.ceil()).chain(edges.last().map(|last| last.floor() + 1.0)),
            ),
            // An empty label is the bin of blanks, and does not count.
            Bins::Labels(labels)
                if labels.iter().all(|label| label.is_empty() || whole_number(label).is_some()) => {}
            Bins::Labels(_) => return by_place(Meaning::Position),
            Bins::Times(_) => return by_place(Meaning::TimeBin),
        }
        // A step where nothing changes is dropped.
        let mut steps: Vec<Step> = firsts(&changes).into_iter().map(step).collect();
        steps.dedup_by_key(|step| step.bin);
        Self { meaning: Meaning::Value, spans: merged(&steps), empty_bins: empty_bins(&steps, column) }
    }

    /// For an axis that joins several columns into this many cells.
    pub fn of_cells(cells: u32) -> Self {
        Self::counting(Meaning::Cell, cells, &[], |first| Step { first, bin: None })
    }

    /// For the one cell of a workload that uses no column.
    pub fn ignored() -> Self {
        Self { meaning: Meaning::Ignored, spans: vec![Span::one_bin(BLANK, 0)], empty_bins: Vec::new() }
    }

    /// Each reading from 0 to `bins - 1` is its own bin, unless it stands for a blank and so is among `changes`. There may
    /// be billions, so only the others are asked about.
    fn counting(meaning: Meaning, bins: u32, changes: &[f64], step: impl Fn(i32) -> Step) -> Self {
        let end = i32::try_from(bins).ok().map(f64::from);
        let changes: Vec<f64> = changes.iter().copied().chain([0.0]).chain(end).collect();
        let is_own = |step: &Step| {
            u32::try_from(step.first)
                .is_ok_and(|code| code < bins && (meaning != Meaning::Value || step.bin == Some(code)))
        };
        let mut steps: Vec<Step> = firsts(&changes).into_iter().map(step).collect();
        steps.dedup_by(|next, kept| next.bin == kept.bin && !is_own(next) && !is_own(kept));
        let span = |step: Step| match is_own(&step) {
            true => Span::even(step.first, step.first.unsigned_abs(), 1),
            false => step.span(),
        };
        Self { meaning, spans: steps.into_iter().map(span).collect(), empty_bins: Vec::new() }
    }
}

impl Step {
    fn span(self) -> Span {
        self.bin.map_or(Span::skipped(self.first), |bin| Span::one_bin(self.first, bin))
    }
}

fn whole_number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.fract() == 0.0)
}

/// The readings at which a step may start, in order. A cast saturates.
fn firsts(changes: &[f64]) -> Vec<i32> {
    let mut firsts: Vec<i32> = changes.iter().map(|&change| change as i32).chain([BLANK, LEAST]).collect();
    firsts.sort_unstable();
    firsts.dedup();
    firsts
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

fn empty_bins(steps: &[Step], column: &Column) -> Vec<u32> {
    let mut is_empty = vec![true; column.size() as usize];
    steps.iter().filter_map(|step| step.bin).for_each(|bin| is_empty[bin as usize] = false);
    (0..column.bins.len()).filter(|&bin| is_empty[bin as usize]).collect()
}
