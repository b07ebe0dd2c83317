//! Flash that is worn or damaged.

use geodp::{Flash, Journal, Status};

use crate::chip::{BLOCK, Chip, Fault};
use crate::meter::*;

fn status_of_opening(chip: &Chip) -> Option<Status> {
    Journal::open(chip.clone()).err().map(|error| error.status())
}

/// It has sent two reports, and holds a third.
fn used(pages: usize) -> Chip {
    let chip = provisioned(pages);
    World::default().boot(&chip, 2).unwrap();
    spend(&mut Journal::open(chip.clone()).unwrap(), &PREPARED, 99).unwrap();
    chip
}

fn live_page(chip: &Chip) -> usize {
    let [page] = chip.used_pages()[..] else { panic!("one page is in use") };
    page
}

#[test]
fn each_store_costs_one_erasure_and_all_pages_share_them() {
    let chip = provisioned(5);
    World::default().boot(&chip, 100).unwrap();
    let erasures = chip.erasures();
    // A period stores its tally, its charge, its report, and that the report has gone. Each start erases ahead once.
    assert!(erasures.iter().all(|count| (80..=83).contains(count)), "{erasures:?}");
    for _ in 0..10 {
        Journal::open(chip.clone()).unwrap();
    }
    assert_eq!(chip.erasures(), erasures);
}

#[test]
fn resets_at_most_double_the_wear_and_keep_it_even() {
    let chip = provisioned(5);
    (0..100).for_each(|_| Journal::open(chip.clone()).unwrap().clear().unwrap());
    assert!(chip.erasures().iter().all(|count| (40..=41).contains(count)), "{:?}", chip.erasures());
}

#[test]
fn a_page_that_cannot_take_a_record_is_passed_over() {
    let stuck =
        (0..PAGE_SIZE).step_by(7).flat_map(|place| [0, 0x10, 0xff].map(|value| Fault::Stuck(place, value)));
    let others =
        [Fault::ProgramFails, Fault::ProgramLies, Fault::EraseFails, Fault::EraseComplains, Fault::ReadFails];
    for fault in stuck.chain(others) {
        let chip = provisioned(3);
        chip.cells().pages[2].fault = Some(fault);
        let mut world = World::default();
        world.boot(&chip, 3).unwrap();
        assert_eq!(world.fault(&chip, 6), None, "{fault:?}");
        assert_eq!(charges(&Journal::open(chip).unwrap()), 6, "{fault:?}");
    }
}

#[test]
fn a_page_whose_erasure_failed_is_not_programmed_until_one_works() {
    let chip = provisioned(3);
    let mut journal = Journal::open(chip.clone()).unwrap();
    (0..3).for_each(|_| journal.clear().unwrap());
    let page = live_page(&chip);
    chip.cells().pages[page].fault = Some(Fault::EraseComplains);
    (0..9).for_each(|_| journal.clear().unwrap());
}

#[test]
#[should_panic = "programmed twice"]
fn the_model_rejects_a_block_that_is_programmed_twice() {
    let mut chip = Chip::blank(2, PAGE_SIZE);
    (0..2).for_each(|_| _ = chip.program(0, 0, bytemuck::cast_ref(&[0u32; 8])));
}

#[test]
fn whatever_fails_on_any_pages_no_output_is_unpaid() {
    use Fault::*;
    let faults = [ProgramFails, ProgramLies, EraseFails, EraseComplains, EraseLies, ReadFails, Stuck(57, 0)];
    let choices: Vec<_> = faults.map(Some).into_iter().chain([None]).collect();
    let mut stops = 0;
    for mut pattern in 0..choices.len().pow(3) {
        let chip = provisioned(3);
        let mut world = World::default();
        world.boot(&chip, 1).unwrap();
        for page in &mut chip.cells().pages {
            page.fault = choices[pattern % choices.len()];
            pattern /= choices.len();
        }
        stops += (0..3).filter(|_| world.boot(&chip, 4).is_err()).count();
        // The faults go, and perhaps one more page with them. That may stop the meter, but brings back no old balance.
        chip.cells().pages.iter_mut().for_each(|page| page.fault = None);
        for lost in 0..4 {
            let mut chip = chip.copy();
            assert!(lost == 3 || chip.erase(lost));
            let fault = world.clone().fault(&chip, 5);
            assert!(matches!(fault, None | Some("it stopped")), "{fault:?}");
        }
    }
    assert!((100..1500).contains(&stops), "{stops}");
}

#[test]
fn a_record_that_cannot_be_erased_stops_the_journal_before_any_output() {
    for fault in [Fault::EraseFails, Fault::EraseLies] {
        let chip = provisioned(3);
        let mut journal = Journal::open(chip.clone()).unwrap();
        let page = live_page(&chip);
        chip.cells().pages[page].fault = Some(fault);
        assert_eq!(spend(&mut journal, &PREPARED, 1).unwrap_err().status(), Status::Storage);
        assert_eq!(status_of_opening(&chip), Some(Status::Storage));
        chip.cells().pages[page].fault = None;
        assert_eq!(journal.clear().unwrap_err().status(), Status::Storage, "until it is opened again");
        assert_eq!(status_of_opening(&chip), None);
    }
}

#[test]
fn a_record_that_cannot_be_read_is_not_called_damaged_and_is_kept() {
    let chip = used(3);
    let page = live_page(&chip);
    chip.cells().pages[page].fault = Some(Fault::ReadFails);
    assert_eq!(status_of_opening(&chip), Some(Status::Storage));
    chip.cells().pages[page].fault = None;
    assert_eq!(charges(&Journal::open(chip).unwrap()), 3);
}

/// For each bit of a page, the charges that opening finds once that bit is flipped.
fn charges_after_damage(chip: &Chip, page: usize) -> Vec<Option<u64>> {
    let after_flipping = |bit: usize| {
        let chip = chip.copy();
        chip.cells().pages[page].bytes[bit / 8] ^= 1 << (bit % 8);
        let image = chip.image();
        let Err(error) = Journal::open(chip.clone()) else {
            return Some(charges(&Journal::open(chip).unwrap()));
        };
        assert_eq!(error.status(), Status::Damaged);
        assert_eq!(
            create(chip.clone(), &PREPARED).err().map(|error| error.status()),
            Some(Status::InvalidArgument)
        );
        assert_eq!(chip.image(), image);
        None
    };
    (0..8 * PAGE_SIZE).map(after_flipping).collect()
}

#[test]
fn any_damage_to_the_record_stops_it_and_never_gives_an_older_balance() {
    let chip = used(3);
    let length = Journal::open(chip.clone()).unwrap().stored().unwrap().1;
    let found = charges_after_damage(&chip, live_page(&chip));
    // The header, the head, the contents and the first checksum. The second only shows that the rest was finished.
    let (record, rest) = found.split_at(8 * BLOCK * (3 + length.div_ceil(BLOCK)));
    assert!(record.iter().all(Option::is_none) && rest.iter().all(|charges| *charges == Some(3)));
}

#[test]
fn that_check_rejects_a_journal_that_keeps_its_old_records() {
    let chip = used(3);
    let page = live_page(&chip);
    let old = provisioned(3);
    let old_page = live_page(&old);
    chip.cells().pages[(page + 1) % 3].bytes = old.cells().pages[old_page].bytes.clone();
    assert!(charges_after_damage(&chip, page).contains(&Some(0)));
}
