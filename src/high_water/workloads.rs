//! Workloads of every kind, in families that are planned alike.

use std::format;
use std::string::String;
use std::vec::Vec;

use rand_core::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Factor::{self, Identity, Prefix, Ranges, Total, Windows};
use crate::WorkloadBuilder;
use crate::owned::{Term, Workload};

pub struct Case {
    pub family: &'static str,
    pub name: String,
    pub workload: Workload,
    /// What [`WorkloadBuilder::size`] states for it.
    pub stated_bytes: u64,
}

/// A matrix of queries, row after row.
struct Entries {
    rows: usize,
    cells: usize,
    values: Vec<f64>,
}

impl Entries {
    fn factor(&self) -> Factor<'_> {
        Factor::row_major(&self.values, self.rows, self.cells).unwrap()
    }
}

struct Cases {
    generator: Xoshiro256PlusPlus,
    all: Vec<Case>,
}

impl Cases {
    fn add(&mut self, family: &'static str, name: &str, axes: &[u32], terms: &[Term]) {
        let workload = Workload::new(axes, terms).unwrap();
        let factors = || terms.iter().flat_map(|term| &term.factors);
        let entries =
            factors().map(|(_, factor)| if let Factor::Matrix(matrix) = factor { matrix.len() } else { 0 });
        let numbers = entries.chain(terms.iter().map(|term| term.query_weights.len())).sum();
        let stated_bytes = WorkloadBuilder::size(axes.len(), terms.len(), factors().count(), numbers);
        self.all.push(Case { family, name: format!("{name} on {axes:?}"), workload, stated_bytes });
    }

    fn below(&mut self, end: usize) -> usize {
        self.generator.next_u32() as usize % end
    }

    fn reals(&mut self, rows: usize, cells: usize) -> Entries {
        let values = (0..rows * cells).map(|_| self.generator.next_u64() as i64 as f64 / i64::MAX as f64);
        Entries { rows, cells, values: values.collect() }
    }

    /// Zeros and ones, with a one in the first cell.
    fn bits(&mut self, rows: usize, cells: usize) -> Entries {
        let values = (0..rows * cells).map(|index| f64::from(index == 0 || self.below(2) == 1));
        Entries { rows, cells, values: values.collect() }
    }

    /// The rows repeat, so that the rank is below what the shape allows.
    fn repeated(&mut self, rows: usize, cells: usize, rank: usize) -> Entries {
        let values = self.bits(rank, cells).values.into_iter().cycle().take(rows * cells);
        Entries { rows, cells, values: values.collect() }
    }

    fn add_matrices(&mut self) {
        let mut all = Vec::new();
        for (rows, cells) in [(1, 1), (1, 9), (9, 1), (3, 40), (8, 60), (6, 6), (13, 14), (30, 9), (300, 4)] {
            all.push(("reals", self.reals(rows, cells)));
        }
        for (rows, cells) in [(2, 600), (5, 12), (9, 24), (33, 160), (18, 16)] {
            all.push(("bits", self.bits(rows, cells)));
        }
        for (rows, cells, rank) in [(12, 12, 11), (20, 10, 3), (10, 30, 2)] {
            all.push(("repeats", self.repeated(rows, cells, rank)));
        }
        for (kind, matrix) in all {
            let name = format!("{} rows of {kind}", matrix.rows);
            self.add("matrices", &name, &[matrix.cells as u32], &[Term::new([(0, matrix.factor())])]);
        }
    }

    fn add_intervals(&mut self) {
        let all =
            [(Prefix, 1), (Prefix, 2), (Prefix, 100), (Ranges, 3), (Ranges, 24), (Identity, 30), (Total, 10)];
        for (factor, cells) in all {
            self.add("intervals", &format!("{factor:?}"), &[cells], &[Term::new([(0, factor)])]);
        }
        for (width, cells) in [(3, 14), (9, 9)] {
            self.add("intervals", "Windows", &[cells], &[Term::new([(0, Windows(width))])]);
        }
        self.add(LONG, "Prefix", &[4100], &[Term::new([(0, Prefix)])]);
    }

    fn add_products(&mut self) {
        let wide = self.reals(2, 6);
        let tall = self.bits(7, 2);
        self.add("products", "Prefix × Ranges", &[5, 4], &[Term::new([(0, Prefix), (1, Ranges)])]);
        self.add("products", "Total × Prefix", &[6, 7], &[Term::new([(1, Prefix)])]);
        self.add("products", "wide × Identity", &[6, 3], &[Term::new([(0, wide.factor()), (1, Identity)])]);
        self.add("products", "wide × tall", &[6, 2], &[Term::new([(0, wide.factor()), (1, tall.factor())])]);
        self.add("products", "tall × wide", &[2, 6], &[Term::new([(0, tall.factor()), (1, wide.factor())])]);
        self.add(LONG, "Prefix × Prefix", &[48, 40], &[Term::new([(0, Prefix), (1, Prefix)])]);
    }

    fn add_marginals(&mut self) {
        let pairs = |axes: usize| -> Vec<Term> {
            (0..axes).flat_map(|last| (0..last).map(move |first| Term::marginal([first, last]))).collect()
        };
        let singles = |axes: usize| -> Vec<Term> { (0..axes).map(|axis| Term::marginal([axis])).collect() };
        self.add("marginals", "pairs", &[2, 3, 4], &pairs(3));
        self.add("marginals", "pairs", &[5, 1, 3], &pairs(3));
        self.add("marginals", "singles", &[2; 5], &singles(5));
        self.add("marginals", "one table", &[3, 2, 2], &[Term::marginal(0..3)]);
        self.add(LONG, "pairs", &[8; 7], &pairs(7));
        self.add(LONG, "singles", &[3; 40], &singles(40));
    }

    fn add_unions(&mut self) {
        let matrix = self.reals(3, 10);
        let one_axis =
            [Term::new([(0, Ranges)]), Term::new([(0, Prefix)]), Term::new([(0, matrix.factor())])];
        self.add("unions", "Ranges, Prefix and a matrix", &[10], &one_axis);
        let crossed = [Term::new([(0, Prefix)]), Term::new([(1, Ranges)]), Term::marginal([0])];
        self.add("unions", "Prefix, Ranges and a table", &[5, 4], &crossed);
        let apart = [Term::new([(0, Prefix), (1, Identity)]), Term::marginal([1, 2]), Term::marginal([2, 3])];
        self.add(LONG, "a product and tables", &[12, 40, 50, 60], &apart);

        let whole = [Term::new([(0, Prefix), (2, Ranges)]), Term::new([(0, matrix.factor()), (1, Identity)])];
        self.add(LONG, "pieces on whole axes", &[10, 9, 4], &whole);
        let split = [
            Term::new([(0, Ranges), (1, Prefix)]),
            Term::new([(1, Identity), (2, Prefix)]),
            Term::new([(0, Prefix)]),
        ];
        self.add(LONG, "pieces on split axes", &[14, 16, 18], &split);

        let weights: Vec<f64> = (1..=12).map(f64::from).collect();
        let mut weighted = Term::new([(0, Prefix)]);
        weighted.query_weights = &weights;
        self.add("weights", "Prefix", &[12], &[weighted]);
        let mut heavy = Term::marginal([0]);
        heavy.weight = 1000.0;
        self.add("weights", "tables", &[3, 4], &[heavy, Term::marginal([1])]);
    }

    /// Here K-norm noise wins, and predicting each query's error takes more scratch than finding the body does.
    fn add_many_dependent_queries(&mut self) {
        let query =
            |row: usize| (0..6).map(move |cell| if cell == 5 { 0.6 } else { f64::from(cell == row % 5) });
        let matrix = Entries { rows: 250, cells: 6, values: (0..250).flat_map(query).collect() };
        self.add("matrices", "250 rows of rank 5", &[6], &[Term::new([(0, matrix.factor())])]);
    }

    /// Under Laplace noise these are several blocks, with more than one strategy on an axis.
    fn add_agreeing(&mut self) {
        let matrix = self.bits(3, 10);
        let agreeing = [
            Term::new([(0, Prefix)]),
            Term::new([(0, Identity), (1, Identity)]),
            Term::new([(1, Prefix), (2, Identity)]),
            Term::new([(2, matrix.factor()), (3, Identity)]),
        ];
        self.add(LONG, "blocks that must agree", &[24, 30, 10, 20], &agreeing);
    }

    fn add_walked(&mut self) {
        let pairs = (0..4).flat_map(|last| (0..last).map(move |first| Term::marginal([first, last])));
        self.add(WALKED, "pairs", &[2; 4], &pairs.collect::<Vec<_>>());
    }

    /// Up to three terms, each with any kind of factor on each of up to three axes.
    fn add_random(&mut self, number: usize) {
        let axes: Vec<u32> = (0..=self.below(3)).map(|_| 1 + self.below(3) as u32).collect();
        let matrix = |cases: &mut Self, cells: u32| {
            let rows = 1 + cases.below(4);
            if cases.below(2) == 0 {
                cases.reals(rows, cells as usize)
            } else {
                cases.bits(rows, cells as usize)
            }
        };
        let matrices: Vec<Entries> = axes.iter().map(|&cells| matrix(self, cells)).collect();
        let mut terms = Vec::new();
        for _ in 0..=self.below(3) {
            let kinds = matrices.iter().map(|matrix| [Total, Identity, Prefix, Ranges, matrix.factor()]);
            terms.push(Term::new(kinds.map(|kinds| kinds[self.below(kinds.len())]).enumerate()));
        }
        self.add("random", &format!("number {number}"), &axes, &terms);
    }
}

/// The family whose grids are too large for the methods that list every cell to be quick.
pub const LONG: &str = "large grids";

/// The family whose bodies have too many facets to list, so that K-norm noise takes the walk if it may.
pub const WALKED: &str = "many facets";

/// The same every time.
pub fn all() -> Vec<Case> {
    let mut cases = Cases { generator: Xoshiro256PlusPlus::seed_from_u64(1), all: Vec::new() };
    cases.add_matrices();
    cases.add_intervals();
    cases.add_products();
    cases.add_marginals();
    cases.add_unions();
    (0..12).for_each(|number| cases.add_random(number));
    cases.add_many_dependent_queries();
    cases.add_agreeing();
    cases.add_walked();
    cases.all
}
