//! TRUSTED: a ledger in a file that many processes share. `docs/formats.md` has the layout.
//!
//! The header says how long the ledger is, and holds the hash of its entries. A charge takes the file's lock, checks all of
//! it, appends an entry, syncs, and then rewrites the header and syncs again. So a crash leaves at worst part of an entry past
//! the stated length, whose release nobody has seen, and any other change is known for damage.

mod entry;
mod header;
mod locked;

use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use geodp::{Ledger, Share};
use sha2::{Digest, Sha256};

use crate::error::{Error, ErrorKind, InFile, Result};
use crate::files::{Content, Hashed, create_new};
pub use entry::Entry;
use header::Header;
use locked::Locked;

/// Called while another process has the lock. An error ends the wait.
pub type Waiting<'a> = &'a dyn Fn() -> Result<()>;

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    Charge,
}

/// An open ledger, whose header is whole. It holds the lock until it is dropped.
pub struct LedgerFile {
    file: Locked,
    header: Header,
}

/// An entry in a ledger that has been checked.
pub struct Listed {
    pub entry: Entry,
    /// The ledger as this entry left it.
    pub balance: Ledger,
    /// Its guarantee, as JSON.
    pub details: Vec<u8>,
    measurement_start: u64,
}

/// A ledger whose entries are whole too.
pub struct Checked {
    ledger: LedgerFile,
    hash_so_far: Sha256,
    pub listed: Vec<Listed>,
}

impl LedgerFile {
    /// It appears whole or not at all, and never in another file's place.
    pub fn create(path: &Path, ledger: Ledger) -> Result<()> {
        let header = Header { length: Header::SIZE, ledger, entries_hash: Sha256::digest([]).into() };
        let taken = Error::input("this name is taken, and a ledger never replaces a file")
            .with_fix("leave out the budget to show a ledger");
        create_new(path, &header.to_bytes(), Content::Binary, &taken)
    }

    pub fn open(path: &Path, access: Access, waiting: Waiting) -> Result<Self> {
        let open = || -> Result<Self> {
            let mut file = Locked::open(path, access, waiting)?;
            Ok(Self { header: Header::read(&mut file.0)?, file })
        };
        open().in_file(path)
    }

    pub fn balance(&self) -> Ledger {
        self.header.ledger
    }

    /// Reads every entry, and lists those that are wanted.
    pub fn check(mut self, is_wanted: impl Fn(&Entry) -> bool) -> Result<Checked> {
        let end = self.header.length;
        let hashed = Hashed { inner: (&self.file.0).take(end - Header::SIZE), hash: Sha256::new() };
        let mut reader = BufReader::with_capacity(1 << 17, hashed);
        let mut balance = Ledger::new(&self.balance().terms()?)?;
        let mut listed = Vec::new();
        let mut place = Header::SIZE;
        while place < end {
            let entry = Entry::read(&mut reader)?;
            balance.charge(entry.cost).or(Err(damaged()))?;
            place = (place + Entry::SIZE).saturating_add(entry.body_length());
            if place > end {
                return Err(damaged());
            }
            if is_wanted(&entry) {
                let details = read_some(&mut reader, entry.details_length.into())?;
                skip(&mut reader, entry.measurement_length)?;
                let measurement_start = place - entry.measurement_length;
                listed.push(Listed { entry, balance, details, measurement_start });
            } else {
                skip(&mut reader, entry.body_length())?;
            }
        }
        let hash_so_far = reader.into_inner().hash;
        if balance != self.balance() || hash_so_far.clone().finalize() != self.header.entries_hash {
            return Err(damaged());
        }
        self.check_tail()?;
        Ok(Checked { ledger: self, hash_so_far, listed })
    }

    /// Past its length there may be only what a crash leaves: some or all of one entry, or zeros in its place.
    fn check_tail(&mut self) -> Result<()> {
        let mut file = &self.file.0;
        let mut tail = Vec::new();
        file.take(Entry::SIZE).read_to_end(&mut tail)?;
        if let Ok(entry) = Entry::read(&mut &tail[..]) {
            // A second one shows that the first was paid for, and that the header has gone back.
            let has_next = skip(&mut BufReader::new(file.take(entry.body_length())), entry.body_length())
                .is_ok()
                && Entry::read(&mut file).is_ok();
            return if has_next { Err(damaged()) } else { Ok(()) };
        }
        let mark = &tail[..tail.len().min(Entry::MARK.len())];
        if Entry::MARK.starts_with(mark) || mark.iter().all(|&byte| byte == 0) {
            return Ok(());
        }
        let fix = format!("find out what wrote there, and then cut the file to {} bytes", self.header.length);
        Err(Error::new(ErrorKind::Format, "the ledger is damaged: something else follows it").with_fix(fix))
    }
}

impl Checked {
    pub fn balance(&self) -> Ledger {
        self.ledger.balance()
    }

    /// Gives up the lock.
    pub fn into_listed(self) -> Vec<Listed> {
        self.listed
    }

    /// The measurement of a listed entry, which is empty unless it was kept. It needs [`Access::Charge`].
    pub fn measurement(&self, listed: &Listed) -> Result<Vec<u8>> {
        let LedgerFile { file, header } = &self.ledger;
        // Whoever wrote the header may have died before syncing it. After a failed sync, only a new write is synced.
        file.store(0, &[&header.to_bytes()]).map_err(|error| not_stored(&error, MAY_COUNT))?;
        let mut file = &file.0;
        file.seek(SeekFrom::Start(listed.measurement_start))?;
        read_some(&mut file, listed.entry.measurement_length)
    }

    /// Returns the new balance once it is on the disk.
    pub fn charge(
        self,
        cost: Share,
        plan_hash: &[u8; 32],
        tag: &[u8],
        details: &[u8],
        measurement: &[u8],
    ) -> Result<Ledger> {
        let Self { ledger: LedgerFile { file, header }, hash_so_far: mut hash, .. } = self;
        let mut ledger = header.ledger;
        ledger.charge(cost)?;
        let entry = Entry::now(cost, plan_hash, tag, details, measurement)?;
        let parts = [&entry.to_bytes()[..], details, measurement];
        parts.iter().for_each(|part| hash.update(part));
        let length = header.length + Entry::SIZE + entry.body_length();
        let charged = Header { length, ledger, entries_hash: hash.finalize().into() };

        if let Err(error) = file.0.set_len(header.length).and_then(|()| file.store(header.length, &parts)) {
            // Noise that is not paid for must not stay where it can be read.
            let _ = file.0.set_len(header.length);
            return Err(not_stored(&error, "check the disk, and its free space"));
        }
        file.store(0, &[&charged.to_bytes()]).map_err(|error| not_stored(&error, MAY_COUNT))?;
        Ok(ledger)
    }
}

const MAY_COUNT: &str = "check the disk, and then the ledger, where the charge may yet count";

fn not_stored(error: &io::Error, fix: &str) -> Error {
    Error::failure(format!("the charge could not be stored, so nothing was released: {error}")).with_fix(fix)
}

fn damaged() -> Error {
    Error::new(ErrorKind::Format, "the ledger is damaged, so what it has spent is not known")
        .with_fix("restore a copy that has every release, or treat the total as spent")
}

/// Running out of bytes is damage, and no fault of the disk's.
fn read_all(source: &mut impl Read, bytes: &mut [u8]) -> Result<()> {
    source.read_exact(bytes).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => damaged(),
        _ => error.into(),
    })
}

/// The length may be damaged, so memory is taken only as the bytes arrive.
fn read_some(source: &mut impl Read, length: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(length.min(4096) as usize);
    source.take(length).read_to_end(&mut bytes)?;
    if bytes.len() as u64 == length { Ok(bytes) } else { Err(damaged()) }
}

fn skip(source: &mut impl BufRead, mut length: u64) -> Result<()> {
    while length > 0 {
        let passed = length.min(source.fill_buf()?.len() as u64);
        if passed == 0 {
            return Err(damaged());
        }
        source.consume(passed as usize);
        length -= passed;
    }
    Ok(())
}
