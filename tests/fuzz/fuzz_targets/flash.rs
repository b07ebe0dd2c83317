//! Images of a journal's flash. The first byte gives the number of pages, and which of them get their checksums mended.
#![no_main]

use geodp::{Device, DeviceStream, Flash, Journal, OsEntropy, Stored};

const PREPARED: &[u8] = include_bytes!("../../compatibility/v1/laplace.quarterly");
const STREAM: &[u8] = include_bytes!("../../compatibility/v1/window.prepared-stream");
const PAGE: usize = 2048;

/// It panics if the journal reaches outside a page.
struct Image<'a>(&'a mut [[u8; PAGE]]);

impl Flash for Image<'_> {
    fn pages(&self) -> u32 {
        self.0.len() as u32
    }

    fn page_size(&self) -> u32 {
        PAGE as u32
    }

    fn read(&mut self, page: u32, offset: u32, block: &mut [u8; 32]) -> bool {
        *block = self.0[page as usize].as_chunks().0[offset as usize / 32];
        true
    }

    fn program(&mut self, page: u32, offset: u32, block: &[u8; 32]) -> bool {
        let cells = &mut self.0[page as usize].as_chunks_mut().0[offset as usize / 32];
        assert_eq!(std::mem::replace(cells, *block), [0xff; 32]);
        true
    }

    fn erase(&mut self, page: u32) -> bool {
        self.0[page as usize].fill(0xff);
        true
    }
}

fn mend(page: &mut [u8; PAGE]) {
    let length = u32::from_le_bytes(page.as_chunks().0[4]) as usize;
    if let Some((record, [checksum, ..])) =
        page.as_chunks_mut::<32>().0.split_at_mut_checked(2 + length.div_ceil(32))
    {
        checksum.fill(0);
        let sum = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI).checksum(record.as_flattened());
        checksum[..4].copy_from_slice(&sum.to_le_bytes());
    }
}

/// Whatever opens can be read, and keeps what it is charged.
fn exercise(pages: &mut [[u8; PAGE]]) -> geodp::Result<()> {
    let before = pages.to_vec();
    let Ok(mut journal) = Journal::open(Image(pages)) else {
        assert_eq!(pages, before);
        return Ok(());
    };
    let (stored, length) = journal.stored()?;
    let mut counts = vec![0; length];
    journal.read(0, &mut counts).unwrap();
    if let Some(Ok(terms)) = journal.ledger()?.map(|ledger| ledger.terms()) {
        let _ = terms.loss_of(journal.spent()?);
    }
    let mut empty = [0; Device::tally_size(PREPARED)];
    let mut device =
        Device::resume(PREPARED, &mut counts).or_else(|_| Device::new(PREPARED, &mut empty)).unwrap();
    let left = device.reports_left(&journal)?;
    let is_paid =
        device.spend(&mut journal, b"", &mut OsEntropy, &mut [0; Device::measure_size(PREPARED)]).is_ok();
    assert!(left <= 4 && is_paid == (left > 0));

    let journal = Journal::open(Image(pages)).unwrap();
    assert_eq!(device.reports_left(&journal), Ok(left.saturating_sub(1)));
    assert_eq!(journal.stored()?.0, if is_paid { Stored::Report } else { stored });
    Ok(())
}

/// A stream that opens keeps the step that it stores, and is not charged again.
fn exercise_stream(pages: &mut [[u8; PAGE]]) -> geodp::Result<()> {
    let mut state = [0; DeviceStream::state_size(STREAM)];
    let mut journal = Journal::open(Image(pages))?;
    let mut stream = DeviceStream::open(&mut journal, STREAM, &mut state)?;
    let spent = journal.spent();
    let number = stream.steps_taken() + 1;
    stream.step(number, &mut OsEntropy, &mut [0; DeviceStream::step_size(STREAM)])?;
    stream.store(&mut journal).unwrap();
    let shown = stream.total(0).unwrap();
    drop(stream);

    let mut journal = Journal::open(Image(pages)).unwrap();
    let mut stream = DeviceStream::open(&mut journal, STREAM, &mut state).unwrap();
    assert_eq!((stream.steps_taken(), stream.total(0), journal.spent()), (number, Ok(shown), spent));
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choices, image)) = input.split_first() else { return };
    let mut pages = vec![[0xff; PAGE]; 2 + usize::from(choices & 1)];
    // Records are short, so a short input reaches every page. A stream's take the longer stride.
    let stride = if choices & 16 == 0 { 256 } else { 1024 };
    for (index, (page, start)) in pages.iter_mut().zip(image.chunks(stride)).enumerate() {
        page[..start.len()].copy_from_slice(start);
        if choices >> index & 2 != 0 {
            mend(page);
        }
    }
    let _ = exercise_stream(&mut pages.clone());
    let _ = exercise(&mut pages);
});
