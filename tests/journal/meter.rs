//! A small meter, and all that the world has seen of it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use geodp::owned::{Plan, Workload};
use geodp::{
    Contributions, Device, Factor, Flash, Journal, LedgerTerms, Method, Neighbours, NoiseFamily,
    PrepareOptions, PrivacyLoss, Protect, Result, Share, Span, Stored,
};

use crate::chip::Chip;
use crate::common::{APPROXIMATE, entropy, plan};

pub const PAGE_SIZE: usize = 256;

pub fn terms(total: PrivacyLoss) -> LedgerTerms {
    LedgerTerms::new(total, Neighbours::AddRemove, Protect::Row).unwrap()
}

pub fn cdf(cells: u32) -> Plan {
    plan(&Workload::single(cells, Factor::Prefix).unwrap(), Method::Gaussian, APPROXIMATE)
}

/// Each report costs one of this many shares of the total. Without a total it spends such a share of [`APPROXIMATE`].
pub fn prepare(cells: u32, total: Option<PrivacyLoss>, shares: u32) -> Vec<u8> {
    let plan = cdf(cells);
    let strategy = plan.view().strategy();
    let spans = [Span::skipped(i32::MIN), Span::even(0, 0, 1), Span::skipped(cells as i32)];
    let readings = [spans.as_slice()];
    let mut options = PrepareOptions::default();
    options.readings = &readings;
    options.ledger = total.map(terms);
    let share = Share::new(1, shares).unwrap();
    let loss = terms(total.unwrap_or(APPROXIMATE)).budget_for(
        share,
        NoiseFamily::Gaussian,
        Contributions::ONE_RECORD,
    );
    let mut out = vec![0; strategy.prepared_size(&options)];
    strategy.prepare(loss.unwrap(), &options, &mut out).unwrap().to_vec()
}

pub const SHARES: u32 = 1000;
pub static PREPARED: LazyLock<Vec<u8>> = LazyLock::new(|| prepare(3, Some(APPROXIMATE), SHARES));

/// Runs `work` on a device that has counted one event.
pub fn with_device<T>(prepared: &[u8], work: impl FnOnce(&mut Device) -> T) -> T {
    let mut memory = vec![0; Device::tally_size(prepared)];
    let mut device = Device::new(prepared, &mut memory).unwrap();
    device.add(&[1]).unwrap();
    work(&mut device)
}

pub fn create<F: Flash>(flash: F, prepared: &[u8]) -> Result<Journal<F>> {
    with_device(prepared, |device| Journal::create(flash, device.new_ledger()))
}

pub fn provisioned(pages: usize) -> Chip {
    let chip = Chip::blank(pages, PAGE_SIZE);
    create(chip.clone(), &PREPARED).unwrap();
    chip
}

pub fn spend<F: Flash>(journal: &mut Journal<F>, prepared: &[u8], seed: u64) -> Result<Vec<u8>> {
    let mut out = vec![0; Device::measure_size(prepared)];
    with_device(prepared, |device| {
        device.spend(journal, b"tag", &mut entropy(seed), &mut out).map(<[u8]>::to_vec)
    })
}

pub fn contents<F: Flash>(journal: &mut Journal<F>) -> Result<Vec<u8>> {
    let mut bytes = vec![0; journal.stored()?.1];
    journal.read(0, &mut bytes).map(|()| bytes)
}

pub fn charges<F: Flash>(journal: &Journal<F>) -> u64 {
    u64::from(SHARES) - with_device(&PREPARED, |device| device.reports_left(journal)).unwrap()
}

#[derive(Clone, Default)]
pub struct World {
    /// By their periods, the frames that were returned or read from the journal.
    pub seen: BTreeMap<u32, BTreeSet<Vec<u8>>>,
    tries: u64,
}

impl World {
    /// Runs from a reset until this many periods are sent, or a call fails.
    pub fn boot(&mut self, chip: &Chip, periods: u32) -> Result<()> {
        let mut journal = Journal::open(chip.clone())?;
        loop {
            let reports = journal.reports()?;
            if journal.stored()?.0 == Stored::Report {
                let frame = contents(&mut journal)?;
                self.seen.entry(reports - 1).or_default().insert(frame);
                journal.clear()?;
            } else if reports < periods {
                with_device(&PREPARED, |device| journal.store_tally(device.save()?))?;
                self.tries += 1;
                let frame = spend(&mut journal, &PREPARED, self.tries)?;
                self.seen.entry(reports).or_default().insert(frame);
            } else {
                return Ok(());
            }
        }
    }

    pub fn outputs(&self) -> u64 {
        self.seen.values().map(|frames| frames.len() as u64).sum()
    }

    /// What is wrong, if anything, once the meter has had the power to finish.
    pub fn fault(&mut self, chip: &Chip, periods: u32) -> Option<&'static str> {
        chip.power_on(None);
        if self.boot(chip, periods).is_err() {
            Some("it stopped")
        } else if self.outputs() > charges(&Journal::open(chip.clone()).unwrap()) {
            Some("more outputs than charges")
        } else if self.outputs() > self.seen.len() as u64 {
            Some("two outputs for one period")
        } else {
            (!self.seen.keys().copied().eq(0..periods)).then_some("a period was lost")
        }
    }
}
