//! A ledger in flash: what it charges and refuses here, and in the modules what the flash can do to it.

mod chip;
#[path = "../common/mod.rs"]
mod common;
mod meter;
mod power;
#[path = "../common/prepared_stream.rs"]
mod prepared_stream;
mod streams;
mod wear;

use chip::{BLOCK, Chip, Fault};
use common::{APPROXIMATE, Broken, RHO, entropy, tally};
use geodp::owned::{Engine, Estimator, Plan};
use geodp::{
    Budget, Contributions, Device, EstimateOptions, Journal, Ledger, MeasureOptions, Neighbours, NoiseFamily,
    PrivacyLoss, Result, Share, Status, Stored,
};
use meter::*;

#[track_caller]
fn refusal<T>(outcome: Result<T>) -> Status {
    outcome.err().expect("a refusal").status()
}

#[test]
fn a_year_of_reports_fits_and_the_next_is_refused_with_nothing_written() {
    let prepared = prepare(3, Some(APPROXIMATE), 365);
    let chip = Chip::blank(2, PAGE_SIZE);
    let mut journal = create(chip.clone(), &prepared).unwrap();
    for day in 0..365 {
        assert_eq!(with_device(&prepared, |device| device.reports_left(&journal)), Ok(365 - day));
        let frame = spend(&mut journal, &prepared, day).unwrap();
        journal = Journal::open(chip.clone()).unwrap();
        assert_eq!(journal.stored(), Ok((Stored::Report, frame.len())));
        assert_eq!(contents(&mut journal), Ok(frame));
    }
    let erasures = chip.erasures();
    let mut out = vec![0xa5; Device::measure_size(&prepared)];
    with_device(&prepared, |device| {
        assert_eq!(refusal(device.spend(&mut journal, b"", &mut entropy(1), &mut out)), Status::Exhausted);
        assert!(device.save().is_ok());
    });
    assert!(
        out.iter().all(|byte| *byte == 0xa5) && chip.erasures() == erasures && journal.reports() == Ok(365)
    );
}

#[test]
fn spending_gives_the_frame_that_measuring_does_and_only_spending_takes_a_total() {
    let free = prepare(3, None, SHARES);
    let mut out = vec![0; Device::measure_size(&free)];
    let mut measure = |prepared| {
        with_device(prepared, |device| device.measure(b"tag", &mut entropy(1), &mut out).map(<[u8]>::to_vec))
    };
    assert_eq!(spend(&mut Journal::open(provisioned(2)).unwrap(), &PREPARED, 1), measure(&free));
    assert_eq!(refusal(measure(&PREPARED)), Status::InvalidArgument);
}

#[test]
fn a_new_plan_keeps_the_balance_and_another_total_or_none_is_refused() {
    let mut journal = Journal::open(provisioned(2)).unwrap();
    spend(&mut journal, &PREPARED, 1).unwrap();
    for total in [Some(RHO), None] {
        let other = prepare(3, total, SHARES);
        assert_eq!(refusal(spend(&mut journal, &other, 2)), Status::Mismatch);
        assert_eq!(refusal(with_device(&other, |device| device.reports_left(&journal))), Status::Mismatch);
    }
    let half = prepare(4, Some(APPROXIMATE), 2);
    spend(&mut journal, &half, 3).unwrap();
    assert_eq!(refusal(spend(&mut journal, &half, 4)), Status::Exhausted);
    assert_eq!(charges(&journal), 1 + u64::from(SHARES) / 2);
}

#[test]
fn a_journal_without_a_total_keeps_reports_of_plans_without_one() {
    let free = prepare(3, None, 1);
    let mut journal = create(Chip::blank(2, PAGE_SIZE), &free).unwrap();
    (0..3).for_each(|seed| _ = spend(&mut journal, &free, seed).unwrap());
    assert_eq!((journal.ledger(), journal.reports()), (Ok(None), Ok(3)));
    assert_eq!(with_device(&free, |device| device.reports_left(&journal)), Ok(u64::MAX));
    assert_eq!(refusal(spend(&mut journal, &PREPARED, 1)), Status::Mismatch);
}

#[test]
fn a_dead_generator_or_a_bad_argument_charges_nothing_and_keeps_the_counts() {
    let chip = provisioned(2);
    let mut journal = Journal::open(chip.clone()).unwrap();
    let mut out = vec![0; Device::measure_size(&PREPARED)];
    with_device(&PREPARED, |device| {
        let saved = device.save().unwrap().to_vec();
        for pattern in Broken::ALL {
            assert_eq!(
                refusal(device.spend(&mut journal, b"", &mut Broken(pattern), &mut out)),
                Status::Entropy
            );
        }
        let working = &mut entropy(1);
        assert_eq!(refusal(device.spend(&mut journal, &[0; 33], working, &mut out)), Status::InvalidArgument);
        assert_eq!(refusal(device.spend(&mut journal, b"", working, &mut out[1..])), Status::BufferTooSmall);
        journal = Journal::open(chip).unwrap();
        assert_eq!((charges(&journal), contents(&mut journal)), (0, Ok(saved)));
        device.spend(&mut journal, b"", working, &mut out).unwrap();
        assert_eq!(refusal(device.spend(&mut journal, b"", working, &mut out)), Status::InvalidArgument);
        assert_eq!((charges(&journal), journal.stored().unwrap().0), (1, Stored::Report));
    });
}

#[test]
fn a_page_that_is_too_small_for_the_longest_frame_is_refused_before_any_charge() {
    let enough = (4 + Device::measure_size(&PREPARED).div_ceil(BLOCK)) * BLOCK;
    spend(&mut create(Chip::blank(2, enough), &PREPARED).unwrap(), &PREPARED, 1).unwrap();
    let chip = Chip::blank(2, enough - 1);
    let mut journal = create(chip.clone(), &PREPARED).unwrap();
    let image = chip.image();
    assert_eq!(refusal(spend(&mut journal, &PREPARED, 1)), Status::BufferTooSmall);
    assert_eq!(refusal(journal.store_tally(&vec![0; enough - 5 * BLOCK + 1])), Status::BufferTooSmall);
    assert!(chip.image() == image && charges(&journal) == 0 && journal.stored() == Ok((Stored::Nothing, 0)));
    for (pages, page_size) in [(1, PAGE_SIZE), (2, 127)] {
        assert_eq!(refusal(create(Chip::blank(pages, page_size), &PREPARED)), Status::InvalidArgument);
    }
}

#[test]
fn blank_flash_does_not_open_and_flash_with_any_byte_in_use_is_not_created_on() {
    assert_eq!(refusal(Journal::open(Chip::blank(2, PAGE_SIZE))), Status::Damaged);
    assert_eq!(refusal(create(provisioned(2), &PREPARED)), Status::InvalidArgument);
    for place in 0..2 * PAGE_SIZE {
        let chip = Chip::blank(2, PAGE_SIZE);
        chip.cells().pages[place / PAGE_SIZE].bytes[place % PAGE_SIZE] = 0xfe;
        assert_eq!(refusal(create(chip.clone(), &PREPARED)), Status::InvalidArgument);
        assert_eq!(chip.erasures(), [0, 0]);
    }
}

#[test]
fn any_part_of_any_contents_is_read_back() {
    let mut journal = Journal::open(provisioned(2)).unwrap();
    for length in [0, 1, 31, 32, 33, 64, 128] {
        let bytes: Vec<u8> = (1..=length).collect();
        journal.store_tally(&bytes).unwrap();
        for (start, end) in (0..=bytes.len()).flat_map(|end| (0..=end).map(move |start| (start, end))) {
            let mut part = vec![0; end - start];
            journal.read(start, &mut part).unwrap();
            assert_eq!(part, bytes[start..end]);
        }
        for start in [bytes.len(), usize::MAX] {
            assert_eq!(refusal(journal.read(start, &mut [0])), Status::InvalidArgument);
        }
    }
}

#[test]
fn a_second_journal_on_the_same_flash_cannot_spend_the_same_balance() {
    // With two pages, spending brings the record back to the page where it was.
    for pages in [2, 3] {
        let chip = provisioned(pages);
        let [mut first, mut second] = [(); 2].map(|()| Journal::open(chip.clone()).unwrap());
        spend(&mut first, &PREPARED, 1).unwrap();
        assert_eq!(refusal(spend(&mut second, &PREPARED, 2)), Status::Storage);
        assert_eq!(charges(&Journal::open(chip).unwrap()), 1);
    }
}

#[test]
fn a_record_of_a_later_version_is_refused_and_kept() {
    let chip = provisioned(2);
    {
        let bytes = &mut chip.cells().pages[1].bytes;
        bytes[8] = 2;
        let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI).checksum(&bytes[..2 * BLOCK]);
        bytes[2 * BLOCK..][..4].copy_from_slice(&checksum.to_le_bytes());
    }
    let image = chip.image();
    assert_eq!(refusal(Journal::open(chip.clone())), Status::NewerVersion);
    assert_eq!(chip.image(), image);
}

#[test]
fn a_checked_plan_pays_for_each_measurement_and_shows_none_that_is_not_stored() {
    let plan = cdf(3);
    let strategy = plan.view().strategy();
    let terms = terms(APPROXIMATE);
    let third = terms
        .budget_for(Share::new(1, 3).unwrap(), NoiseFamily::Gaussian, Contributions::ONE_RECORD)
        .unwrap();
    let options = MeasureOptions::default();
    let spend_third = |journal: &mut Journal<Chip>| {
        let mut memory = vec![0; strategy.tally_size()];
        let mut tally = geodp::Tally::new(strategy, Contributions::ONE_RECORD, &mut memory).unwrap();
        tally.add_counts(&[5, 6, 7]).unwrap();
        let mut scratch = vec![0; strategy.measure_scratch_size()];
        let mut out = vec![0; strategy.measurement_size()];
        let budget = Budget::new(third).unwrap();
        let outcome = journal.spend(&mut tally, budget, &options, &mut entropy(1), &mut scratch, &mut out);
        outcome.map(<[u8]>::to_vec).inspect_err(|_| assert!(out.iter().all(|byte| *byte == 0)))
    };
    let chip = Chip::blank(2, 512);
    let mut journal = Journal::create(chip.clone(), Some(Ledger::new(&terms).unwrap())).unwrap();
    chip.cells().pages[0].fault = Some(Fault::ProgramLies);
    assert_eq!(refusal(spend_third(&mut journal)), Status::Storage);
    chip.cells().pages[0].fault = None;

    let unpaid = tally(&plan, &[5, 6, 7]).measure(Budget::new(third).unwrap(), &options, &mut entropy(1));
    for _ in 0..3 {
        assert_eq!(spend_third(&mut Journal::open(chip.clone()).unwrap()), unpaid);
    }
    let mut journal = Journal::open(chip).unwrap();
    assert_eq!(refusal(spend_third(&mut journal)), Status::Exhausted);
    assert_eq!(contents(&mut journal), unpaid);
    assert_eq!(
        refusal(spend_third(&mut Journal::create(Chip::blank(2, 512), None).unwrap())),
        Status::Mismatch
    );
}

#[test]
fn the_count_of_releases_that_fit_is_a_quotient() {
    let mut random = entropy(3);
    let mut draw = || geodp::rand_core::Rng::next_u64(&mut random);
    for _ in 0..10_000 {
        let mut ledger = Ledger::new(&terms(RHO)).unwrap();
        ledger.charge(Share(draw() % Share::WHOLE.0)).unwrap();
        let cost = draw() >> (draw() % 64);
        assert_eq!(ledger.fits(Share(cost)), ledger.left().0.checked_div(cost).unwrap_or(u64::MAX));
    }
}

/// The image was written from the format's description, and not by the library.
#[test]
fn a_saved_journal_goes_on_with_its_balance_and_counts_and_would_be_written_alike_today() {
    let prepared = include_bytes!("../compatibility/v1/laplace.quarterly");
    let image = include_bytes!("../compatibility/v1/laplace.journal");
    let chip = Chip::blank(2, image.len() / 2);
    chip.cells().pages[0].bytes.copy_from_slice(&image[..image.len() / 2]);
    let mut journal = Journal::open(chip).unwrap();
    let saved = contents(&mut journal).unwrap();
    let mut counts = saved.clone();
    let mut device = Device::resume(prepared, &mut counts).unwrap();
    assert_eq!(device.reports_left(&journal), Ok(3));
    let mut out = vec![0; Device::measure_size(prepared)];
    let frame = device.spend(&mut journal, b"", &mut entropy(1), &mut out).unwrap();
    assert_eq!(journal.reports(), Ok(2));

    let plan = Plan::open(include_bytes!("../compatibility/v1/laplace.plan").to_vec()).unwrap();
    let mut estimator = Estimator::new(plan.view()).unwrap();
    estimator
        .add_packed(
            frame,
            PrivacyLoss::Zcdp { rho: 1e6 },
            Neighbours::AddRemove,
            Contributions::assumed(3).unwrap(),
        )
        .unwrap();
    let answers = estimator.estimate(&EstimateOptions::default(), false, &Engine::default()).unwrap().answers;
    assert_eq!(answers[..4].iter().map(|answer| answer.round()).collect::<Vec<_>>(), [1.0, 1.0, 2.0, 2.0]);

    let today = Chip::blank(2, image.len() / 2);
    let mut journal = create(today.clone(), prepared).unwrap();
    spend(&mut journal, prepared, 1).unwrap();
    journal.store_tally(&saved).unwrap();
    assert_eq!(today.image(), image);
}
