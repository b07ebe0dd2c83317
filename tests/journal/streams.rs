//! Streams in a journal: one charge, and one output for each step, wherever the power fails.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use geodp::owned::{Plan, Workload};
use geodp::{
    Budget, Contributions, DeviceStream, Factor, Journal, Ledger, MeasureOptions, PrivacyLoss, Result,
    Status, Stored, Stream, Tally,
};

use crate::chip::Chip;
use crate::common::{RHO, entropy};
use crate::meter::{contents, terms, with_device};
use crate::prepared_stream::{prepare_stream, stream_plan};
use crate::refusal;

const STEPS: u32 = 2;
const PAGE_SIZE: usize = 384;
const ONE: Contributions = Contributions::ONE_RECORD;
const HALF: PrivacyLoss = PrivacyLoss::Zcdp { rho: 0.25 };

fn count(steps: u32) -> Plan {
    stream_plan(&Workload::single(1, Factor::Total).unwrap(), RHO, steps, None)
}

static PLAN: LazyLock<Plan> = LazyLock::new(|| count(STEPS));
static PREPARED: LazyLock<Vec<u8>> = LazyLock::new(|| prepare_stream(&PLAN, HALF, ONE, Some(terms(RHO))));

fn provisioned(pages: usize) -> Chip {
    let chip = Chip::blank(pages, PAGE_SIZE);
    assert_eq!(DeviceStream::new_ledger(&PREPARED), Ledger::new(&terms(RHO)).map(Some));
    Journal::create(chip.clone(), DeviceStream::new_ledger(&PREPARED).unwrap()).unwrap();
    chip
}

fn halves_spent(journal: &Journal<Chip>) -> f64 {
    (2e6 * journal.spent().unwrap().fraction()).round() / 1e6
}

fn step(stream: &mut DeviceStream, number: u32, seed: u64) -> Result<()> {
    stream.step(number, &mut entropy(seed), &mut [0; 64])
}

fn output(stream: &mut DeviceStream) -> Result<Vec<u8>> {
    stream.output(b"", &mut [0; 256]).map(<[u8]>::to_vec)
}

/// By their steps, the outputs that were shown.
#[derive(Clone, Default)]
struct World {
    seen: BTreeMap<u32, BTreeSet<Vec<u8>>>,
    tries: u64,
}

/// Runs from a reset until the last step is shown, or a call fails.
type Firmware = fn(&mut World, &Chip) -> Result<()>;

impl World {
    fn prepared(&mut self, chip: &Chip) -> Result<()> {
        let mut journal = Journal::open(chip.clone())?;
        let mut memory = [0xa7; 256];
        let mut stream = DeviceStream::open(&mut journal, &PREPARED, &mut memory)?;
        loop {
            let taken = stream.steps_taken();
            if taken > 0 {
                // As a clock would that does not know how far the last run came.
                step(&mut stream, taken, 0)?;
                self.seen.entry(taken).or_default().insert(output(&mut stream)?);
            }
            if taken == STEPS {
                return Ok(());
            }
            stream.add(&[0])?;
            stream.store(&mut journal)?;
            self.tries += 1;
            step(&mut stream, taken + 1, self.tries)?;
            // Firmware that tried to show it now would get nothing.
            self.seen.entry(taken + 1).or_default().extend(output(&mut stream));
            stream.store(&mut journal)?;
        }
    }

    fn checked<const SHOWS_EARLY: bool>(&mut self, chip: &Chip) -> Result<()> {
        let strategy = PLAN.view().strategy();
        let mut journal = Journal::open(chip.clone())?;
        let mut memory = contents(&mut journal)?;
        let mut stream = if memory.is_empty() {
            memory.resize(strategy.stream_size()?, 0);
            let mut stream =
                Stream::start(strategy, Budget::new(HALF)?, &MeasureOptions::default(), ONE, &mut memory)?;
            journal.store_stream(&mut stream).map(|()| stream)?
        } else {
            Stream::resume(strategy, &mut memory)?
        };
        loop {
            self.show(&mut stream);
            if stream.steps_taken() == STEPS {
                return Ok(());
            }
            self.tries += 1;
            stream.step(
                &mut Tally::new(strategy, ONE, &mut [0; 256])?,
                &mut entropy(self.tries),
                &mut [0; 256],
            )?;
            if SHOWS_EARLY {
                self.show(&mut stream);
            }
            journal.store_stream(&mut stream)?;
        }
    }

    fn show(&mut self, stream: &mut Stream) {
        if let Ok(output) = stream.output(b"", &mut [0; 256]) {
            self.seen.entry(stream.steps_taken()).or_default().insert(output.to_vec());
        }
    }

    /// What is wrong, if anything, once the firmware has had the power to finish.
    fn fault(mut self, firmware: Firmware, chip: &Chip) -> Option<&'static str> {
        if firmware(&mut self, chip).is_err() {
            Some("it stopped")
        } else if halves_spent(&Journal::open(chip.clone()).unwrap()) != 1.0 {
            Some("it was not charged once")
        } else if self.seen.values().any(|outputs| outputs.len() > 1) {
            Some("two outputs for one step")
        } else {
            self.seen.values().flatten().count().ne(&(STEPS as usize)).then_some("a step was lost")
        }
    }

    /// The chip and the world after a cut, unless the firmware finished first.
    fn cut(&self, firmware: Firmware, start: &Chip, bytes: u32) -> Option<(Chip, Self)> {
        let chip = start.copy();
        let mut world = self.clone();
        chip.power_on(Some(bytes));
        assert_eq!(firmware(&mut world, &chip).err()?.status(), Status::Storage);
        chip.power_on(None);
        Some((chip, world))
    }
}

fn first_cuts(firmware: Firmware, pages: usize, erases_backwards: bool) -> Vec<(Chip, World)> {
    let start = provisioned(pages);
    start.cells().erases_backwards = erases_backwards;
    let all: Vec<_> = (0..).map_while(|bytes| World::default().cut(firmware, &start, bytes)).collect();
    assert!(all.len() > 1000);
    all
}

#[test]
fn no_cut_or_pair_of_cuts_gives_a_step_two_outputs_or_a_stream_two_charges() {
    let cases: [(Firmware, _, _); 3] =
        [(World::prepared, 2, false), (World::prepared, 3, true), (World::checked::<false>, 2, true)];
    for (firmware, pages, erases_backwards) in cases {
        for (first, (chip, world)) in (0..).zip(first_cuts(firmware, pages, erases_backwards)) {
            // The second cut's place shifts with the first, to cover pairs in good time.
            for (chip, world) in
                world.cut(firmware, &chip, first * 7 % 701).into_iter().chain([(chip, world)])
            {
                assert_eq!(world.fault(firmware, &chip), None, "first cut at {first}");
            }
        }
    }
}

#[test]
fn a_cell_that_reads_differently_after_each_reset_gives_no_second_output() {
    for (chip, world) in first_cuts(World::prepared, 3, false) {
        for at_first in [false, true] {
            let chip = chip.copy();
            let mut world = world.clone();
            chip.settle(at_first);
            let mut journal = Journal::open(chip.clone()).unwrap();
            if journal.stored().unwrap().0 == Stored::Stream {
                let mut memory = [0; 256];
                let mut stream = DeviceStream::open(&mut journal, &PREPARED, &mut memory).unwrap();
                world.seen.entry(stream.steps_taken()).or_default().extend(output(&mut stream));
            }
            chip.settle(!at_first);
            assert_eq!(world.fault(World::prepared, &chip), None);
        }
    }
}

#[test]
fn those_checks_reject_firmware_that_shows_before_it_stores_and_flash_that_forgets() {
    let early: Firmware = World::checked::<true>;
    let faults: Vec<_> =
        first_cuts(early, 2, false).into_iter().map(|(chip, world)| world.fault(early, &chip)).collect();
    assert!(faults.contains(&Some("two outputs for one step")) && faults.contains(&None));
    let (_, world) = first_cuts(World::prepared, 2, false).pop().unwrap();
    assert_eq!(world.fault(World::prepared, &provisioned(2)), Some("two outputs for one step"));
}

#[test]
fn the_horizon_another_budget_and_another_plan_are_refused_with_nothing_written() {
    let chip = provisioned(2);
    let mut world = World::default();
    world.prepared(&chip).unwrap();
    let mut journal = Journal::open(chip.clone()).unwrap();
    let image = chip.image();
    let mut memory = [0; 256];
    let quarter = PrivacyLoss::Zcdp { rho: 0.125 };
    let total = Some(terms(RHO));
    for (plan, loss, total) in [(&*PLAN, quarter, total), (&count(3), HALF, total), (&*PLAN, HALF, None)] {
        let other = prepare_stream(plan, loss, ONE, total);
        assert_eq!(refusal(DeviceStream::open(&mut journal, &other, &mut memory)), Status::Mismatch);
        assert_eq!(memory, [0; 256]);
    }
    let mut stream = DeviceStream::open(&mut journal, &PREPARED, &mut memory).unwrap();
    assert_eq!(refusal(step(&mut stream, STEPS + 1, 1)), Status::Exhausted);
    assert!(world.seen[&STEPS].contains(&output(&mut stream).unwrap()) && chip.image() == image);
}

#[test]
fn each_new_stream_is_charged_until_the_total_is_spent_and_none_runs_unpaid() {
    let mut journal = Journal::open(provisioned(2)).unwrap();
    let mut memory = [0; 256];
    with_device(&crate::meter::PREPARED, |device| journal.store_tally(device.save()?)).unwrap();
    assert_eq!(refusal(DeviceStream::open(&mut journal, &PREPARED, &mut memory)), Status::Mismatch);
    journal.clear().unwrap();
    let free = prepare_stream(&PLAN, HALF, ONE, None);
    assert_eq!(refusal(DeviceStream::open(&mut journal, &free, &mut memory)), Status::Mismatch);
    for streams in [1.0, 2.0] {
        assert_eq!(
            refusal(DeviceStream::open(&mut journal, &PREPARED, &mut memory).unwrap().save()),
            Status::InvalidArgument
        );
        assert_eq!(
            refusal(DeviceStream::resume(&PREPARED, &mut contents(&mut journal).unwrap())),
            Status::InvalidArgument
        );
        assert_eq!(halves_spent(&journal), streams);
        journal.clear().unwrap();
    }
    assert_eq!(refusal(DeviceStream::open(&mut journal, &PREPARED, &mut memory)), Status::Exhausted);
    assert_eq!(refusal(DeviceStream::start(&PREPARED, &mut memory)), Status::InvalidArgument);
    assert_eq!(
        refusal(DeviceStream::start(&free, &mut memory).unwrap().store(&mut journal)),
        Status::Mismatch
    );
}

#[test]
fn a_second_copy_of_a_stream_can_neither_store_its_step_nor_show_it() {
    let mut journal = Journal::open(provisioned(2)).unwrap();
    let mut memories = [[0; 256]; 2];
    let [mut first, mut second] =
        memories.each_mut().map(|memory| DeviceStream::open(&mut journal, &PREPARED, memory).unwrap());
    step(&mut first, 1, 1).and(step(&mut second, 1, 2)).and(first.store(&mut journal)).unwrap();
    assert_eq!(refusal(second.store(&mut journal)), Status::Mismatch);
    assert_eq!([refusal(output(&mut second)), refusal(second.total(0))], [Status::InvalidArgument; 2]);
    assert!(first.total(0).is_ok());
}

#[test]
fn a_checked_stream_that_has_stepped_or_finds_another_is_not_stored() {
    let strategy = PLAN.view().strategy();
    let chip = provisioned(2);
    let mut journal = Journal::open(chip.clone()).unwrap();
    let mut memories = [[0; 256]; 2];
    let [mut late, mut fresh] = memories.each_mut().map(|memory| {
        Stream::start(strategy, Budget::new(HALF).unwrap(), &MeasureOptions::default(), ONE, memory).unwrap()
    });
    late.step(&mut Tally::new(strategy, ONE, &mut [0; 256]).unwrap(), &mut entropy(1), &mut [0; 256])
        .unwrap();
    assert_eq!(refusal(journal.store_stream(&mut late)), Status::Mismatch);
    World::default().checked::<false>(&chip).unwrap();
    journal = Journal::open(chip).unwrap();
    assert_eq!(refusal(journal.store_stream(&mut fresh)), Status::Mismatch);
    assert_eq!(halves_spent(&journal), 1.0);
}
