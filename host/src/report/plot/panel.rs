//! One table's answers, laid out for drawing: places along one side, and a group for each combination of the others.

use std::ops::Range;

use geodp::owned::Release;

use super::shown;
use crate::workload::{Labels, Queries};

/// About how wide a letter of a label is, in pixels.
pub const LETTER: u32 = 8;

/// A label that is cut shorter than this says too little.
const FEWEST_LETTERS: usize = 6;

pub struct Panel<'a> {
    pub title: String,
    pub answers: &'a [f64],
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    pub places: Side,
    pub groups: Side,
    pub is_cumulative: bool,
    /// The queries from one place to the next.
    stride: usize,
    labels: Labels,
}

/// Some axes, and the number of their combinations.
pub struct Side {
    axes: Vec<usize>,
    pub length: usize,
    pub heading: String,
}

impl<'a> Panel<'a> {
    /// A CDF runs along the places, and otherwise the longest side does. `first` is the term's first query.
    pub fn new(all: &Labels, term: usize, first: usize, release: &'a Release) -> Self {
        let labels = all.of_term(term);
        let header = labels.header();
        let queries = labels.queries() as usize;
        let factors = labels.terms().first().map_or(&[][..], Vec::as_slice);
        let count = |(axis, queries): &(usize, Queries)| labels.count(*axis, queries) as usize;
        let varying: Vec<&(usize, Queries)> = factors.iter().filter(|factor| count(factor) > 1).collect();
        let along = varying.iter().rev().max_by_key(|factor| (factor.1 == Queries::Prefix, count(factor)));
        let side = |axes: Vec<usize>, length| {
            let heading = axes.iter().map(|&axis| &*header[axis]).collect::<Vec<_>>().join(", ");
            Side { axes, length, heading }
        };
        let places = along.map_or_else(
            || side((0..header.len()).collect(), queries),
            |factor| side(vec![factor.0], count(factor)),
        );
        let others = varying.iter().map(|factor| factor.0).filter(|axis| !places.axes.contains(axis));
        let own = first..first + queries;
        Self {
            title: all.table(term).map_or_else(|| title(&labels, &header), |table| table.name.clone()),
            answers: &release.answers[own.clone()],
            lower: &release.lower[own.clone()],
            upper: &release.upper[own],
            groups: side(others.collect(), queries / places.length),
            is_cumulative: along.is_some_and(|factor| factor.1 == Queries::Prefix),
            stride: varying
                .iter()
                .filter(|factor| factor.0 > places.axes[0])
                .map(|factor| count(factor))
                .product(),
            places,
            labels,
        }
    }

    pub fn query(&self, group: usize, place: usize) -> usize {
        (group / self.stride * self.places.length + place) * self.stride + group % self.stride
    }

    /// The labels of as many places as fit in `room` pixels, each with its distance below the axis.
    ///
    /// A few places may be categories, which cannot be guessed from their neighbours. So all get labels, on two lines.
    pub fn place_ticks(&self, room: u32) -> Vec<(usize, String, i32)> {
        let at_most = |most| self.ticks(&self.places, most, |place| self.query(0, place));
        let side_by_side = at_most(room / (LETTER * (longest(&at_most(room / 40)) + 2)));
        let letters = 2 * room as usize / LETTER as usize / self.places.length;
        let can_be_guessed = self.is_cumulative || self.is_time(&self.places);
        if side_by_side.len() == self.places.length || letters < FEWEST_LETTERS || can_be_guessed {
            return side_by_side.into_iter().map(|(place, text)| (place, text, 14)).collect();
        }
        let staggered =
            |(place, text): (usize, String)| (place, shown(&text, letters - 1), [12, 26][place % 2]);
        at_most(self.places.length as u32).into_iter().map(staggered).collect()
    }

    pub fn group_ticks(&self, most: u32) -> Vec<(usize, String)> {
        self.ticks(&self.groups, most, |group| self.query(group, 0))
    }

    /// At most `most` labels, a round number apart.
    fn ticks(&self, side: &Side, most: u32, query: impl Fn(usize) -> usize) -> Vec<(usize, String)> {
        let mut steps = (0..).flat_map(|power| [1, 2, 5].map(|digit| digit * 10usize.pow(power)));
        let step = steps.find(|&step| side.length.div_ceil(step) <= most.max(1) as usize).unwrap_or(1);
        let picks = (0..side.length).step_by(step);
        let rows = self.labels.rows_at(picks.clone().map(&query));
        let text =
            |pick| side.axes.iter().map(|&axis| &*rows[&query(pick)][axis]).collect::<Vec<_>>().join(", ");
        // A run of times means little without its end.
        let letters = if self.is_time(side) { 48 } else { 20 };
        picks.map(|pick| (pick, shown(&text(pick), letters))).collect()
    }

    fn is_time(&self, side: &Side) -> bool {
        matches!(side.axes[..], [axis] if self.labels.column(axis).is_some_and(|column| column.is_time()))
    }
}

/// Such as "Cumulative counts by age and sex", for labels of one term.
fn title(labels: &Labels, header: &[String]) -> String {
    let Some(factors) = labels.terms().first() else { return "Answers".to_owned() };
    let mut subject = "Counts".to_owned();
    let mut by = Vec::new();
    for (axis, queries) in factors {
        match queries {
            _ if labels.column(*axis).is_none() => return labels.term_name(0),
            Queries::Matrix { .. } => return labels.term_name(0),
            Queries::Total => {}
            Queries::Sum => subject = format!("Sum of {}", header[*axis]),
            Queries::Count => subject = format!("Records with a value of {}", header[*axis]),
            _ => by.push(header[*axis].clone()),
        }
    }
    if factors.iter().any(|(_, queries)| *queries == Queries::Prefix) {
        subject = format!("Cumulative {}{}", subject[..1].to_lowercase(), &subject[1..]);
    }
    match by.split_last() {
        None if subject == "Counts" => "Total".to_owned(),
        None => subject,
        Some((only, [])) => format!("{subject} by {only}"),
        Some((last, rest)) => format!("{subject} by {} and {last}", rest.join(", ")),
    }
}

pub fn longest(ticks: &[(usize, String)]) -> u32 {
    ticks.iter().map(|(_, text)| text.chars().count() as u32).max().unwrap_or(0)
}

/// Cuts `0..length` into at most `most` runs.
pub fn runs(length: usize, most: usize) -> impl Iterator<Item = Range<usize>> {
    let step = length.div_ceil(most);
    (0..length).step_by(step).map(move |start| start..length.min(start + step))
}

/// The least and greatest of some values and zero, never equal.
pub fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (least, most) = values
        .filter(|value| value.is_finite())
        .fold((0.0, 0.0), |(a, b): (f64, f64), value| (a.min(value), b.max(value)));
    // The plotting crate cannot place ticks on a narrower range.
    if most - least > 1e-15 { least..most } else { 0.0..1.0 }
}
