//! The readers, on files saved in the ways that people save them.

mod counts;
mod domain;
mod long_counts;
mod matrix;
#[cfg(all(feature = "gzip", feature = "zstd"))]
mod packed;
mod records;
mod spellings;
mod times;
mod workload;

use std::fmt::Debug;
use std::io::Write;

use geodp_host::internal::{Domain, Format, Workload, read_matrix};
use geodp_host::{Dataset, Options, Plan, Report, Result, Value};
use tempfile::NamedTempFile;

fn file(bytes: impl AsRef<[u8]>) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    file
}

fn format(change: impl FnOnce(&mut Format)) -> Format {
    let mut format = Format::default();
    change(&mut format);
    format
}

/// The first name is the main workload, and an empty domain is none.
fn workload(names: &[&str], domain: &str) -> Result<Workload> {
    let domain = (!domain.is_empty()).then(|| Domain::from_json(domain).unwrap());
    let also: Vec<String> = names[1..].iter().map(|&name| name.into()).collect();
    Workload::parse(names[0], &also, domain.as_ref(), &mut |name| {
        read_matrix(name.as_ref(), &Format::default())
    })
}

/// The text in each encoding, with each kind of line end.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let encodings = |text: String| {
        let marked = format!("\u{feff}{text}");
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        [
            utf16(&text, u16::to_le_bytes),
            utf16(&text, u16::to_be_bytes),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
            marked.into_bytes(),
            text.into_bytes(),
        ]
    };
    ["\n", "\r\n", "\r"].iter().flat_map(|end| encodings(text.replace('\n', end))).collect()
}

fn npy(kind: &str, fortran_order: &str, shape: &str, data: impl IntoIterator<Item = u8>) -> Vec<u8> {
    let header = format!("{{'descr': '{kind}', 'fortran_order': {fortran_order}, 'shape': {shape}, }}\n");
    let length = (header.len() as u16).to_le_bytes();
    b"\x93NUMPY\x01\x00".iter().copied().chain(length).chain(header.bytes()).chain(data).collect()
}

#[track_caller]
fn assert_refused<T: Debug>(result: Result<T>, parts: &[&str]) {
    let error = result.expect_err(&format!("expected a refusal with {parts:?}"));
    let message = error.to_string();
    assert_eq!(error.exit_status(), 2, "{message}");
    assert!(parts.iter().all(|part| message.contains(part)), "{message:?} lacks one of {parts:?}");
}

/// A release with next to no noise, from the values of one column, `x`.
fn release_of(workload: &str, column: &str, options: &str, values: &[Value]) -> Result<Report> {
    let mut options = Options::new(&format!("--rho 1e9 {options}"))?;
    options.set_domain(&format!(r#"{{"x": {column}}}"#));
    let data = Dataset::new(&Plan::new(workload, &options)?, &options)?;
    let mut rows = data.rows(&["x"])?;
    values.iter().try_for_each(|&value| rows.add(&[value]))?;
    data.release(&options)
}

/// The answers of a release with next to no noise.
fn rounded(report: &Report) -> Vec<usize> {
    let answers = report.columns().into_iter().find(|(heading, _)| heading == "answer");
    let Some((_, geodp_host::TableColumn::Numbers(answers))) = answers else {
        panic!("there are no answers")
    };
    answers.iter().map(|answer| answer.round() as usize).collect()
}

/// A small seeded generator (SplitMix64).
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((mixed ^ (mixed >> 31)) % bound as u64) as usize
    }

    /// Up to `most` of `pieces`, end to end.
    fn text(&mut self, pieces: &[&str], most: usize) -> String {
        (0..self.below(most + 1)).map(|_| pieces[self.below(pieces.len())]).collect()
    }
}
