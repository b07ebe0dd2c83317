//! Blocks that lead with the same axes share one sensitivity. Here it is found again from measurements alone.

mod common;

use std::sync::LazyLock;

use common::publications::Asked::{Identity, Prefix};
use common::publications::{Publication, Table};
use common::*;
use geodp::owned::Tally;
use geodp::{Budget, Contributions, MeasureOptions, Method, Neighbours, Strategy};
use sha2::{Digest, Sha256};

/// A measurement's words start here, and end before its checksum.
const FIRST_WORD: usize = 20 + 32 + 24 + 33;

static PLAN: LazyLock<Vec<u8>> = LazyLock::new(stripped_plan);

fn stripped_plan() -> Vec<u8> {
    let tables = [
        vec![(0, Prefix), (2, Prefix)],
        vec![(1, Identity), (2, Identity)],
        vec![(0, Prefix), (3, Identity)],
    ];
    let case = Publication { sizes: vec![3, 6, 3, 5], tables: tables.map(Table::new).into() };
    let plan = plan(&case.workload(), Method::Gaussian, RHO);
    let mut out = vec![0; plan.view().stripped_size()];
    plan.view().strip(&mut out).unwrap().to_vec()
}

fn rows_of(strategy: &Strategy) -> Option<Vec<usize>> {
    let blocks = strategy.inspect(RHO, Neighbours::AddRemove, Contributions::ONE_RECORD).ok()?;
    Some(blocks.map(|block| block.unwrap().factors().map(|factor| factor.rows).product()).collect())
}

/// For each cell, how one record moves each value of each block, in deviations. Equal entropy gives equal noise.
fn shifts(strategy: &Strategy, neighbours: Neighbours) -> Option<Vec<Vec<Vec<f64>>>> {
    let cells = strategy
        .axis_sizes()
        .try_fold(1usize, |cells, size| Some(cells * size as usize).filter(|&cells| cells < 1000))?;
    let mut options = MeasureOptions::default();
    options.neighbours = neighbours;
    let words = |cell: usize| -> Option<Vec<i128>> {
        let mut tally = Tally::new(strategy, Contributions::ONE_RECORD).ok()?;
        tally.add_counts(&(0..cells).map(|own| u64::from(own == cell)).collect::<Vec<_>>()).unwrap();
        let bytes = tally.measure(Budget::new(RHO).unwrap(), &options, &mut entropy(1)).ok()?;
        Some(
            bytes[FIRST_WORD..bytes.len() - 32]
                .as_chunks()
                .0
                .iter()
                .map(|word| i128::from_le_bytes(*word))
                .collect(),
        )
    };
    let empty = words(cells)?;
    // A table whose axes were reordered is measured but not described. Its blocks keep their rows.
    let rows = rows_of(strategy).or_else(|| rows_of(&Strategy::open(&PLAN).unwrap())).unwrap();
    assert_eq!(rows.iter().map(|rows| 1 + rows).sum::<usize>(), empty.len());
    let of_cell = |cell| {
        let moved = words(cell).unwrap();
        let mut each = moved.iter().zip(&empty);
        let of_block = |&rows: &usize| {
            let scale = (each.next().unwrap().0 >> 64) as u64 as f64;
            each.by_ref().take(rows).map(|(moved, empty)| (moved - empty) as f64 / scale).collect()
        };
        rows.iter().map(of_block).collect()
    };
    Some((0..cells).map(of_cell).collect())
}

fn squared(shifts: &[f64]) -> f64 {
    shifts.iter().map(|shift| shift * shift).sum()
}

fn longest(cells: &[Vec<Vec<f64>>]) -> f64 {
    cells.iter().map(|blocks| squared(&blocks.concat())).fold(0.0, f64::max)
}

#[test]
fn the_longest_shift_spends_the_budget_though_the_blocks_peaks_add_up_to_more() {
    let plan = &*PLAN;
    let cells = shifts(&Strategy::open(plan).unwrap(), Neighbours::AddRemove).unwrap();
    assert!((0.999999..=1.0).contains(&longest(&cells)), "{}", longest(&cells));
    let peak = |block: usize| cells.iter().map(|blocks| squared(&blocks[block])).fold(0.0, f64::max);
    assert!((0..cells[0].len()).map(peak).sum::<f64>() > 1.01);
}

#[test]
fn no_replacement_passes_the_budget_and_with_the_usual_noise_one_would() {
    let plan = &*PLAN;
    let farthest = |neighbours| {
        let cells: Vec<_> = shifts(&Strategy::open(plan).unwrap(), neighbours)
            .unwrap()
            .iter()
            .map(|blocks| blocks.concat())
            .collect();
        let apart = |a: &Vec<f64>, b: &Vec<f64>| a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum::<f64>();
        cells.iter().flat_map(|a| cells.iter().map(move |b| apart(a, b))).fold(0.0, f64::max)
    };
    assert!(farthest(Neighbours::Replace) <= 1.0 && farthest(Neighbours::AddRemove) > 1.0);
}

#[test]
fn whatever_opens_after_an_alteration_keeps_the_guarantee() {
    let plan = &*PLAN;
    let (mut opened, mut undescribed) = (0, 0);
    // Small numbers are axes, sizes, kinds and items' numbers, and each is tried as its neighbours.
    for (place, change) in
        (24..plan.len() - 32).filter(|&place| plan[place] < 8).flat_map(|place| [(place, 1), (place, 255)])
    {
        let mut altered = plan[..plan.len() - 32].to_vec();
        altered[place] = altered[place].wrapping_add(change);
        altered.extend(Sha256::digest(&altered));
        let Ok(strategy) = Strategy::open(&altered) else { continue };
        if let Some(cells) = shifts(&strategy, Neighbours::AddRemove) {
            undescribed += usize::from(rows_of(&strategy).is_none());
            assert!(longest(&cells) <= 1.0, "byte {place}: {}", longest(&cells));
            opened += 1;
        }
    }
    assert!(opened > 10 && undescribed > 0, "{opened}, {undescribed}");
}
