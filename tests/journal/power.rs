//! The power fails at every byte.

use geodp::{Flash, Journal, Status, Stored};

use crate::chip::{BLOCK, Chip};
use crate::meter::*;

const PERIODS: u32 = 2;

/// The chip and the world after a cut at each byte in turn.
fn cuts(
    start: &Chip,
    world: &World,
    bytes: impl Iterator<Item = u32>,
) -> impl Iterator<Item = (Chip, World)> {
    bytes.map_while(|bytes| {
        let chip = start.copy();
        let mut world = world.clone();
        chip.power_on(Some(bytes));
        let stopped = world.boot(&chip, PERIODS).err()?;
        assert_eq!(stopped.status(), Status::Storage);
        chip.power_on(None);
        Some((chip, world))
    })
}

fn first_cuts(pages: usize, erases_backwards: bool) -> Vec<(Chip, World)> {
    let start = provisioned(pages);
    start.cells().erases_backwards = erases_backwards;
    let all: Vec<_> = cuts(&start, &World::default(), 0..).collect();
    assert!(all.len() > 2000);
    all
}

#[test]
fn no_cut_or_pair_of_cuts_gives_more_outputs_than_charges_or_loses_a_period() {
    for (pages, erases_backwards) in [(2, false), (3, true)] {
        let mut wasted = 0;
        for (first, (chip, world)) in (0..).zip(first_cuts(pages, erases_backwards)) {
            // Recovery changes at most a page. The second cut's places shift with the first, to cover pairs in good time.
            let mut cases: Vec<_> = cuts(&chip, &world, (first % 101..500).step_by(101)).collect();
            cases.push((chip, world));
            for (chip, mut world) in cases {
                assert_eq!(world.fault(&chip, PERIODS), None, "first cut at {first}");
                wasted = wasted.max(charges(&Journal::open(chip).unwrap()) - world.outputs());
            }
        }
        assert!((1..=2).contains(&wasted), "each cut wastes one charge at most");
    }
}

#[test]
fn that_check_rejects_flash_that_forgets_what_it_was_given() {
    let faults: Vec<_> = first_cuts(2, false)
        .into_iter()
        .map(|(_, mut world)| world.fault(&provisioned(2), PERIODS))
        .collect();
    assert!(faults.contains(&Some("more outputs than charges")) && faults.contains(&None));
}

#[test]
fn after_any_cut_opening_leaves_one_page_in_use() {
    for erases_backwards in [false, true] {
        let mut with_leftovers = 0;
        for (chip, _) in first_cuts(3, erases_backwards) {
            with_leftovers += usize::from(chip.used_pages().len() > 1);
            Journal::open(chip.clone()).unwrap();
            assert_eq!(chip.used_pages().len(), 1);
        }
        assert!(with_leftovers > 1000);
    }
}

/// After the reset the torn byte reads one way, and whatever report is stored gets sent. After another, it reads the other way.
fn fault_with_a_weak_cell(
    chip: &Chip,
    world: &World,
    at_first: bool,
    prepare: fn(&Chip),
) -> Option<&'static str> {
    let chip = chip.copy();
    let mut world = world.clone();
    chip.settle(at_first);
    prepare(&chip);
    let mut journal = Journal::open(chip.clone()).unwrap();
    if journal.stored().unwrap().0 == Stored::Report {
        world.seen.entry(journal.reports().unwrap() - 1).or_default().insert(contents(&mut journal).unwrap());
    }
    chip.settle(!at_first);
    world.fault(&chip, PERIODS)
}

#[test]
fn a_cell_that_reads_differently_after_each_reset_does_no_harm() {
    for (chip, world) in [false, true].into_iter().flat_map(|backwards| first_cuts(3, backwards)) {
        for at_first in [false, true] {
            assert_eq!(fault_with_a_weak_cell(&chip, &world, at_first, |_| {}), None);
        }
    }
}

#[test]
fn a_weak_cell_does_no_harm_beside_a_record_that_has_lost_its_second_checksum() {
    fn spoil_older(chip: &Chip) {
        let mut cells = chip.cells();
        let Some(torn) = cells.torn else { return };
        for (index, page) in cells.pages.iter_mut().enumerate() {
            if let Some(last) = page.bytes.iter_mut().rfind(|byte| index != torn.page && **byte != 0xff) {
                *last ^= 1;
            }
        }
    }
    for (chip, world) in first_cuts(3, false) {
        assert_eq!(fault_with_a_weak_cell(&chip, &world, true, spoil_older), None);
    }
}

#[test]
fn those_checks_reject_a_journal_that_trusts_the_first_checksum() {
    /// Makes a record with one checksum look finished.
    fn copy_checksum(chip: &Chip) {
        let mut cells = chip.cells();
        let Some(torn) = cells.torn else { return };
        let start = torn.place / BLOCK * BLOCK;
        let bytes = &mut cells.pages[torn.page].bytes;
        if start + 2 * BLOCK <= bytes.len() {
            bytes.copy_within(start..start + BLOCK, start + BLOCK);
        }
    }
    let is_caught = |(chip, world): &(Chip, World)| {
        let is_programming = chip.cells().torn.is_some_and(|torn| torn.before == 0xff);
        is_programming && fault_with_a_weak_cell(chip, world, true, copy_checksum) == Some("it stopped")
    };
    assert!(first_cuts(3, false).iter().any(is_caught));
}

#[test]
fn a_cut_while_creating_leaves_a_whole_journal_or_none() {
    for bytes in 0.. {
        let mut chip = Chip::blank(2, PAGE_SIZE);
        chip.power_on(Some(bytes));
        if create(chip.clone(), &PREPARED).is_ok() {
            return assert!(bytes > 100);
        }
        chip.power_on(None);
        match Journal::open(chip.clone()) {
            Ok(journal) => assert_eq!(charges(&journal), 0),
            Err(error) => assert_eq!(error.status(), Status::Damaged),
        }
        assert!(chip.erase(0) && chip.erase(1) && create(chip, &PREPARED).is_ok());
    }
}
