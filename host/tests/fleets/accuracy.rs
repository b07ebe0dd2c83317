//! Two servers cost twice the variance of a central release, however many devices there are.

use geodp_host::Dataset;

use super::*;

const DEVICES: usize = 10_000;
const CELLS: usize = 16;
const TRIALS: usize = 400;
const BUDGET: &str = "--rho 0.5";

/// What each server receives over a poor network, and the counts of the devices that reached both.
fn deliver(fleet: &Fleet) -> ([Vec<u8>; 2], Vec<u64>) {
    let share = fleet.devices(PERIOD, None);
    let mut dice = Dice(1);
    let mut inboxes = [Vec::new(), Vec::new()];
    let mut counts = vec![0; CELLS];
    for device in 0..DEVICES {
        let cell = dice.below(CELLS);
        let mut has_reached_both = true;
        for (inbox, mut share) in
            inboxes.iter_mut().zip(share(format!("meter-{device}").as_bytes(), cell as u32))
        {
            let place = 1 + dice.below(share.len() - 1);
            let fate = dice.below(100);
            match fate {
                0..5 => share.clear(),
                5 => share[place] ^= 1 << dice.below(8),
                // By two bytes or more, so that the next share's first cannot complete it.
                6 => share.truncate(place - 1),
                7..10 => inbox.extend(&share),
                _ => {}
            }
            has_reached_both &= fate >= 7;
            inbox.extend(share);
        }
        counts[cell] += u64::from(has_reached_both);
    }
    (inboxes, counts)
}

#[test]
fn ten_thousand_devices_on_a_poor_network_have_twice_the_central_variance() {
    let fleet = Fleet::new(&format!("prefix:{CELLS}"));
    let (inboxes, counts) = deliver(&fleet);
    let sums = fleet.agree(&inboxes);
    let truth: Vec<i64> = (1..=CELLS).map(|end| counts[..end].iter().sum::<u64>() as i64).collect();
    assert_eq!(fleet.true_answers(&sums), truth);
    for facts in sums.each_ref().map(json) {
        assert_eq!(facts["reports"], truth[CELLS - 1]);
        let is_common = |reason: &str| facts["rejections"][reason].as_u64() > Some(100);
        assert!(["damaged", "repeated", "not_listed"].into_iter().all(is_common), "{facts}");
    }

    let pooled = Dataset::new(&fleet.plan, &options("")).unwrap();
    pooled.set_counts(counts, &[CELLS], &[]).unwrap();
    let variance = |report: &Report| json(report)["total_variance"].as_f64().unwrap();
    let central = variance(&pooled.release(&options(BUDGET)).unwrap());
    assert!((variance(&fleet.estimate(&sums, [BUDGET; 2])) / central - 2.0).abs() < 1e-3);

    // The mean of these trials has a standard error of about 4%.
    let is_twice_central = |budgets: [&str; 2]| {
        let squared_error = |_| -> f64 {
            let answers = answers(&fleet.estimate(&sums, budgets));
            answers.iter().zip(&truth).map(|(answer, &truth)| (answer - truth as f64).powi(2)).sum()
        };
        let real = (0..TRIALS).map(squared_error).sum::<f64>() / TRIALS as f64;
        (0.78..1.25).contains(&(real / (2.0 * central)))
    };
    assert!(is_twice_central([BUDGET; 2]));
    assert!(!is_twice_central([BUDGET, EXACT]), "a server that adds no noise must be noticed");
}
