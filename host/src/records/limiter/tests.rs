use std::collections::BTreeMap;

use super::rule::uniform_below;
use super::*;

/// Exceeded once in 10⁹ times, at 9 degrees of freedom. The hashers are seeded anew in each run.
const CRITICAL: f64 = 61.0;
const PEOPLE: u32 = 4000;

/// For each person, their kept values in rising order. Ids have every length, and the records come in rounds.
fn kept(rule: Rule, people: u32, rounds: &[u32]) -> Vec<Vec<u32>> {
    let limiter = Limiter::seeded(rule, &[people, 1 << 20], 2, ChaCha20Rng::from_seed([7; 32]));
    let keys: Vec<String> =
        (0..people as usize).map(|person| format!("{person:->width$}", width = person % 80)).collect();
    for (worker, &value) in rounds.iter().enumerate() {
        let bins: Vec<u32> = (0..people).flat_map(|person| [person, value]).collect();
        limiter.add(worker, &bins, |record| keys[record].as_bytes()).unwrap();
    }
    let kept = Mutex::new(vec![Vec::new(); people as usize]);
    let note = |_, bins: &[u32]| {
        bins.chunks(2).for_each(|record| lock(&kept)[record[0] as usize].push(record[1]));
        Ok(())
    };
    limiter.visit_kept(note).unwrap();
    let mut kept = kept.into_inner().unwrap();
    kept.iter_mut().for_each(|values| values.sort_unstable());
    kept
}

/// Pearson's statistic for how often each of the 10 pairs of 5 values is kept.
fn chi_squared(kept: impl IntoIterator<Item = Vec<u32>>) -> f64 {
    let mut tally = BTreeMap::<_, f64>::new();
    kept.into_iter().for_each(|pair| *tally.entry(pair).or_default() += 1.0);
    let expected = tally.values().sum::<f64>() / 10.0;
    let unseen = (10 - tally.len()) as f64 * expected;
    unseen + tally.values().map(|count| (count - expected).powi(2) / expected).sum::<f64>()
}

#[test]
fn every_pair_of_a_persons_records_is_equally_likely_to_be_kept() {
    assert!(chi_squared(kept(Rule::new(2, None), PEOPLE, &[0, 1, 2, 3, 4])) < CRITICAL);

    // The classic slip: the new record is not counted among those seen.
    let mut generator = ChaCha20Rng::from_seed([7; 32]);
    let off_by_one = (0..PEOPLE).map(|_| {
        let mut pair = vec![0, 1];
        for record in 2..5 {
            if let Some(slot) = pair.get_mut(uniform_below(record.into(), &mut generator) as usize) {
                *slot = record;
            }
        }
        pair.sort_unstable();
        pair
    });
    assert!(chi_squared(off_by_one) > CRITICAL);
}

#[test]
fn with_one_record_a_cell_every_pair_of_cells_is_equally_likely_however_many_rows_each_has() {
    let rounds = [0, 0, 1, 0, 2, 3, 0, 1, 4, 0];
    assert!(chi_squared(kept(Rule::new(2, Some(1)), PEOPLE, &rounds)) < CRITICAL);

    // Drawing rows, and not cells, favours the cells with many.
    let by_rows = kept(Rule::new(2, None), PEOPLE, &rounds).into_iter().filter(|pair| pair[0] != pair[1]);
    assert!(chi_squared(by_rows) > CRITICAL);
}

#[test]
fn each_person_keeps_their_own_records_up_to_both_limits() {
    // Enough for every part to be joined several times, and for a count to take two bytes.
    let distinct: Vec<u32> = (0..300).map(|round| round * 3001).collect();
    assert!(kept(Rule::new(1000, None), 90, &distinct).iter().all(|own| *own == distinct));
    for own in kept(Rule::new(11, None), 90, &distinct) {
        assert!(
            own.len() == 11 && own.is_sorted_by(|a, b| a < b) && own.iter().all(|value| value % 3001 == 0)
        );
    }

    let repeating: Vec<u32> = (0..300).map(|round| round % 3).chain([70_000]).collect();
    assert!(
        kept(Rule::new(50, Some(2)), 90, &repeating).iter().all(|own| *own == [0, 0, 1, 1, 2, 2, 70_000])
    );
    for own in kept(Rule::new(5, Some(2)), 90, &repeating) {
        assert!(own.len() == 5 && own.windows(3).all(|three| three[0] != three[2]));
    }
}
