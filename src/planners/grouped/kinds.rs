//! The distinct factors of a workload, numbered. Equal queries on axes of equal length are one kind.

use super::{NONE, NOT_GROUPED};
use crate::error::{Result, ensure};
use crate::linalg::{Size, Workspace, layout};
use crate::planners::bits::Bits;
use crate::planners::parts::bits_each;
use crate::workload::{AxisKind, AxisQueries, Workload};

/// Every kind is priced under every strategy.
const MAX_KINDS: usize = 2048;

/// In place of a term, for the two kinds that every listed axis has.
const TOTAL: u32 = NONE;
const IDENTITY: u32 = NONE - 1;

layout! {
    struct Lists(workload: &Workload, kinds: usize) {
        sources: [[u32; 2]; kinds],
        plain: [[u32; 2]; workload.sizes.len()],
        starts: [u32; workload.term_count() + 1],
        factors: [[u32; 2]; workload.terms().map(|term| term.axes.len()).sum()],
        weights: [f64; workload.term_count()],
    }
}

pub(super) struct Kinds<'w, 'a> {
    pub workload: Workload<'a>,
    /// For each kind, the first term and axis that have it.
    sources: &'w [[u32; 2]],
    /// For each axis that a term lists, its total and its identity.
    plain: &'w [[u32; 2]],
    /// Where each term's factors start; and each factor's axis and kind.
    starts: &'w [u32],
    factors: &'w [[u32; 2]],
    /// Each term's.
    pub weights: &'w [f64],
}

/// Each factor with its term and axis, after the total and the identity on that axis.
fn all<'a>(workload: &Workload<'a>) -> impl Iterator<Item = ([u32; 2], AxisQueries<'a>)> + Clone + use<'a> {
    workload.terms().zip(0..).flat_map(|(term, index)| {
        term.factors().flat_map(move |(axis, factor)| {
            let all = [(TOTAL, AxisKind::Total), (IDENTITY, AxisKind::Identity), (index, factor.kind)];
            all.map(|(source, kind)| ([source, axis as u32], AxisQueries { kind, ..factor }))
        })
    })
}

/// The first of each kind, in order.
pub(super) fn distinct<'a>(
    workload: &Workload<'a>,
) -> impl Iterator<Item = AxisQueries<'a>> + Clone + use<'a> {
    let factors = all(workload).map(|(_, factor)| factor);
    let earlier = factors.clone();
    let is_first =
        move |&(place, factor): &(usize, AxisQueries)| !earlier.clone().take(place).any(|f| f == factor);
    factors.enumerate().filter(is_first).map(|(_, factor)| factor)
}

/// For each factor of this kind, the bits that its term leaves it.
pub(super) fn uses<'a>(
    workload: &Workload<'a>,
    kind: AxisQueries<'a>,
) -> impl Iterator<Item = Bits> + use<'a> {
    workload.terms().flat_map(move |term| {
        term.factors().filter(move |(_, factor)| *factor == kind).map(move |_| bits_each(&term))
    })
}

impl<'w, 'a> Kinds<'w, 'a> {
    pub fn count(workload: &Workload) -> Result<usize> {
        let count = distinct(workload).take(MAX_KINDS + 1).count();
        ensure(count <= MAX_KINDS, NOT_GROUPED).map(|()| count)
    }

    pub fn size_of(workload: &Workload, kinds: usize) -> Size {
        Lists::size(workload, kinds)
    }

    pub fn new(workload: &Workload<'a>, work: &mut Workspace<'w>) -> Result<Self> {
        let Lists { sources, plain, starts, factors, weights } =
            Lists::take(workload, Self::count(workload)?, work)?;
        let mut count = 0;
        let mut listed = 0;
        for (source, factor) in all(workload) {
            let known = sources[..count].iter().position(|&source| queries_at(workload, source) == factor);
            let kind = known.unwrap_or_else(|| {
                sources[count] = source;
                count += 1;
                count - 1
            }) as u32;
            match source {
                [TOTAL, axis] => plain[axis as usize][0] = kind,
                [IDENTITY, axis] => plain[axis as usize][1] = kind,
                [_, axis] => {
                    factors[listed] = [axis, kind];
                    listed += 1;
                }
            }
        }
        for (index, term) in workload.terms().enumerate() {
            starts[index + 1] = starts[index] + term.axes.len() as u32;
            weights[index] = term.weight;
        }
        Ok(Self { workload: *workload, sources, plain, starts, factors, weights })
    }

    pub fn len(&self) -> usize {
        self.sources.len()
    }

    pub fn queries(&self, kind: usize) -> AxisQueries<'a> {
        queries_at(&self.workload, self.sources[kind])
    }

    pub fn cells(&self, axis: u32) -> usize {
        self.workload.sizes.get(axis as usize).unwrap_or(1)
    }

    /// It is also the number of the strategy that measures each cell.
    pub fn identity(&self, axis: u32) -> u32 {
        self.plain[axis as usize][1]
    }

    /// Each axis that a term lists, with its kind.
    pub fn factors(&self, term: u32) -> &[[u32; 2]] {
        &self.factors[self.starts[term as usize] as usize..self.starts[term as usize + 1] as usize]
    }

    /// The kind that a term lists on an axis.
    pub fn listed(&self, term: u32, axis: u32) -> Option<u32> {
        self.factors(term).iter().find(|factor| factor[0] == axis).map(|factor| factor[1])
    }

    /// The kind that it asks of an axis which some term lists.
    pub fn on(&self, term: u32, axis: u32) -> u32 {
        self.listed(term, axis).unwrap_or(self.plain[axis as usize][0])
    }
}

fn queries_at<'a>(workload: &Workload<'a>, [term, axis]: [u32; 2]) -> AxisQueries<'a> {
    let cells = workload.sizes.get(axis as usize).unwrap_or(1);
    let kind = match term {
        TOTAL => AxisKind::Total,
        IDENTITY => AxisKind::Identity,
        _ => workload.term(term as usize).map_or(AxisKind::Total, |term| term.factor_on(axis as usize).kind),
    };
    AxisQueries { cells, kind }
}
