//! Lists of product terms, at random or by hand, and the checks that every plan for one must pass.

use geodp::nalgebra::{DMatrix, DVector};
use geodp::owned::{Engine, Estimator, Plan, Release, Tally, Term, Workload};
use geodp::rand_core::{Rng, SeedableRng};
use geodp::{
    Budget, Contributions, EstimateOptions, Factor, MeasureOptions, Neighbours, PrivacyLoss, SimulateOptions,
};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{entropy, factor, prefix_matrix, ranges_matrix};

#[derive(Clone, Debug)]
pub enum Asked {
    Identity,
    Prefix,
    Ranges,
    Matrix(DMatrix<f64>),
}

impl Asked {
    fn factor(&self) -> Factor<'_> {
        match self {
            Self::Identity => Factor::Identity,
            Self::Prefix => Factor::Prefix,
            Self::Ranges => Factor::Ranges,
            Self::Matrix(matrix) => factor(matrix),
        }
    }

    fn matrix(&self, cells: usize) -> DMatrix<f64> {
        match self {
            Self::Identity => DMatrix::identity(cells, cells),
            Self::Prefix => prefix_matrix(cells),
            Self::Ranges => ranges_matrix(cells),
            Self::Matrix(matrix) => matrix.clone(),
        }
    }

    fn rows(&self, cells: usize) -> usize {
        match self {
            Self::Identity | Self::Prefix => cells,
            Self::Ranges => cells * (cells + 1) / 2,
            Self::Matrix(matrix) => matrix.nrows(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Table {
    pub factors: Vec<(usize, Asked)>,
    pub weight: f64,
}

impl Table {
    pub fn new(factors: impl IntoIterator<Item = (usize, Asked)>) -> Self {
        Self { factors: factors.into_iter().collect(), weight: 1.0 }
    }

    fn term(&self) -> Term<'_> {
        let mut term = Term::new(self.factors.iter().map(|(axis, asked)| (*axis, asked.factor())));
        term.weight = self.weight;
        term
    }

    fn on(&self, axis: usize) -> Option<&Asked> {
        self.factors.iter().find(|(own, _)| *own == axis).map(|(_, asked)| asked)
    }
}

#[derive(Clone, Debug)]
pub struct Publication {
    pub sizes: Vec<u32>,
    pub tables: Vec<Table>,
}

struct Dice(Xoshiro256PlusPlus);

impl Dice {
    fn between(&mut self, least: usize, most: usize) -> usize {
        least + self.0.next_u32() as usize % (most + 1 - least)
    }

    /// Even in its logarithm.
    fn magnitude(&mut self, least: f64, most: f64) -> f64 {
        least * (most / least).powf(f64::from(self.0.next_u32()) / f64::from(u32::MAX))
    }

    fn asked(&mut self, cells: usize) -> Asked {
        let rows = self.between(1, 4).min(cells);
        Asked::Matrix(match self.between(0, 9) {
            0..=3 => return Asked::Identity,
            4..=5 => return Asked::Prefix,
            6 => return Asked::Ranges,
            7 => DMatrix::from_fn(rows, cells, |group, cell| f64::from(cell * rows / cells == group)),
            8 => DMatrix::from_fn(1, cells, |_, cell| (cell as f64 + 0.5) / cells.next_power_of_two() as f64),
            _ => DMatrix::from_fn(rows, cells, |row, cell| f64::from(row == cell || self.between(0, 1) == 1)),
        })
    }
}

impl Publication {
    /// 3 to 5 columns of 2 to `most_bins` bins, and 2 to 8 tables of 1 to 3 factors. For every third seed the weights may differ
    /// by a thousand.
    pub fn random(seed: u64, most_bins: u32) -> Self {
        let mut dice = Dice(Xoshiro256PlusPlus::seed_from_u64(seed));
        let sizes: Vec<u32> =
            (0..dice.between(3, 5)).map(|_| dice.magnitude(2.0, f64::from(most_bins + 1)) as u32).collect();
        let table = |dice: &mut Dice| {
            let mut axes: Vec<usize> = (0..sizes.len()).collect();
            let count = dice.between(1, 3);
            while axes.len() > count {
                axes.remove(dice.between(0, axes.len() - 1));
            }
            let factors = axes.into_iter().map(|axis| (axis, dice.asked(sizes[axis] as usize))).collect();
            let weight = if seed.is_multiple_of(3) {
                [1.0, 1000.0][dice.between(0, 1)]
            } else {
                dice.magnitude(0.3, 3.0)
            };
            Table { factors, weight }
        };
        let tables = (0..dice.between(2, 8)).map(|_| table(&mut dice)).collect();
        Self { sizes, tables }
    }

    pub fn workload(&self) -> Workload {
        Workload::new(&self.sizes, &self.tables.iter().map(Table::term).collect::<Vec<_>>()).unwrap()
    }

    pub fn only(&self, table: &Table) -> Self {
        Self { sizes: self.sizes.clone(), tables: vec![table.clone()] }
    }

    /// Every way to divide the tables between two releases.
    pub fn splits(&self) -> impl Iterator<Item = [Self; 2]> {
        (1..1usize << (self.tables.len() - 1)).map(|set| {
            [0, 1].map(|side| {
                let tables = self.tables.iter().enumerate().filter(|(index, _)| set >> index & 1 == side);
                Self { sizes: self.sizes.clone(), tables: tables.map(|(_, table)| table.clone()).collect() }
            })
        })
    }

    /// A table's queries on one axis, which it may total.
    fn matrix_on(&self, table: &Table, axis: usize) -> DMatrix<f64> {
        let cells = self.sizes[axis] as usize;
        table.on(axis).map_or_else(|| DMatrix::from_element(1, cells, 1.0), |asked| asked.matrix(cells))
    }

    /// Every query, over the cells of the first `axes` columns.
    pub fn matrix(&self, axes: usize) -> DMatrix<f64> {
        let one = DMatrix::from_element(1, 1, 1.0);
        let product = |table| {
            (0..axes).fold(one.clone(), |product, axis| product.kronecker(&self.matrix_on(table, axis)))
        };
        let products: Vec<_> = self.tables.iter().map(product).collect();
        DMatrix::from_rows(&products.iter().flat_map(|product| product.row_iter()).collect::<Vec<_>>())
    }

    /// Some hundreds of cells, with up to a billion records in each.
    pub fn tally<'p>(&self, plan: &'p Plan) -> Tally<'p> {
        let mut dice = Dice(Xoshiro256PlusPlus::seed_from_u64(1));
        let mut tally = Tally::new(plan.view().strategy(), Contributions::ONE_RECORD).unwrap();
        for _ in 0..300 {
            let bins: Vec<u32> =
                self.sizes.iter().map(|&size| dice.between(0, size as usize - 1) as u32).collect();
            tally.add(&bins, dice.magnitude(1.0, 1e9) as u64).unwrap();
        }
        tally
    }

    pub fn release(&self, plan: &Plan, loss: PrivacyLoss, neighbours: Neighbours) -> Release {
        self.estimate(plan, loss, neighbours, None)
    }

    /// The noise is the same each time.
    pub fn estimate(
        &self,
        plan: &Plan,
        loss: PrivacyLoss,
        neighbours: Neighbours,
        total: Option<u64>,
    ) -> Release {
        let mut options = MeasureOptions::default();
        options.neighbours = neighbours;
        let measurement =
            self.tally(plan).measure(Budget::new(loss).unwrap(), &options, &mut entropy(3)).unwrap();
        let mut estimator = Estimator::new(plan.view()).unwrap();
        estimator.add(&measurement).unwrap();
        let mut options = EstimateOptions::default();
        options.total = total;
        estimator.estimate(&options, false, &Engine::default()).unwrap()
    }

    /// For each two tables, takes a random query that both can answer, if there is one. Returns the largest gap between their
    /// answers to it.
    pub fn disagreement(&self, mut answers: &[f64]) -> f64 {
        let mut dice = Dice(Xoshiro256PlusPlus::seed_from_u64(2));
        let count = |table: &Table| {
            table.factors.iter().map(|(axis, asked)| asked.rows(self.sizes[*axis] as usize)).product()
        };
        let answers: Vec<&[f64]> =
            self.tables.iter().map(|table| answers.split_off(..count(table)).unwrap()).collect();
        let mut most = 0.0f64;
        for (first, second) in
            (0..answers.len()).flat_map(|first| (0..first).map(move |second| (first, second)))
        {
            let both = |axis| [first, second].map(|table| self.matrix_on(&self.tables[table], axis));
            let is_listed =
                |axis: &usize| [first, second].iter().any(|&table| self.tables[table].on(*axis).is_some());
            let weights: Option<Vec<_>> = (0..self.sizes.len())
                .filter(is_listed)
                .map(|axis| common_query(both(axis), &mut dice))
                .collect();
            let Some(weights) = weights else { continue };
            let answer = |table: usize, side: usize| {
                let product = weights
                    .iter()
                    .fold(DVector::from_element(1, 1.0), |product, pair| product.kronecker(&pair[side]));
                product.iter().zip(answers[table]).map(|(weight, answer)| weight * answer).sum::<f64>()
            };
            most = most.max((answer(first, 0) - answer(second, 1)).abs());
        }
        most
    }

    /// The squared error seen is the one stated, with no bias; and the same test rejects a wrong claim.
    #[track_caller]
    pub fn assert_stated_error_is_real(&self, plan: &Plan, loss: PrivacyLoss, trials: u32) {
        let options = SimulateOptions::new(trials, 7);
        let (seen, bias) = plan.simulate(&mut self.tally(plan), loss, &options, &Engine::default()).unwrap();
        let errors = self.release(plan, loss, Neighbours::AddRemove).std_errors;
        let stated = errors.iter().map(|error| error * error).sum::<f64>();
        let slack = if plan.view().variance_is_estimate() { 0.02 } else { 0.0 };
        let agrees = |total: f64| {
            (seen.mean_total_squared_error - total).abs() <= 4.5 * seen.standard_error + slack * total
        };
        assert!(agrees(stated), "{seen:?} against {stated}");
        assert!(!agrees(2.0 * stated), "too few trials to tell: {seen:?} against {stated}");
        let limit = 6.0 / f64::from(trials).sqrt();
        assert!(bias.iter().zip(&errors).all(|(bias, error)| bias.abs() <= limit * error + 1e-3));
    }
}

/// For each matrix, weights on its rows that give the same query, whose largest entry is one.
fn common_query(matrices: [DMatrix<f64>; 2], dice: &mut Dice) -> Option<[DVector<f64>; 2]> {
    let inverses = matrices.each_ref().map(|matrix| matrix.clone().pseudo_inverse(1e-9).unwrap());
    let spans = &inverses[0] * &matrices[0] + &inverses[1] * &matrices[1];
    let spans = spans.symmetric_eigen();
    let common =
        spans.eigenvectors.column_iter().zip(&spans.eigenvalues).filter(|(_, value)| **value > 2.0 - 1e-9);
    let query = common
        .map(|(vector, _)| vector * (dice.magnitude(1.0, 3.0) - 2.0))
        .reduce(|sum, vector| sum + vector)?;
    Some(inverses.map(|inverse| inverse.transpose() * &query / query.amax()))
}
