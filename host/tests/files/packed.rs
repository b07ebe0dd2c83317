//! Compressed text, and folders of parts. Python's tests have the files that other programs write.

use std::fs;
use std::io::Write;
use std::path::Path;

use geodp_host::internal::Domain;
use geodp_host::{Dataset, Options, Plan, Result};

use crate::{assert_refused, file, savings};

const DOMAIN: &str = r#"{"age": 3, "town": {"labels": ["Zürich"], "missing": true}}"#;
const TEXT: &str = "age,town\n0,Zürich\n2,\n2,\n";
const COUNTS: [usize; 6] = [1, 0, 0, 0, 0, 2];

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(bytes).unwrap();
    packer.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

fn counts(path: &Path, words: &str) -> Result<Vec<usize>> {
    let mut options = Options::new(&format!("--rho 1e9 --on-invalid skip --threads 2 {words}"))?;
    options.set_domain(DOMAIN);
    let data = Dataset::new(&Plan::new("marginals:2", &options)?, &options)?;
    data.add_records_file(path)?;
    Ok(crate::rounded(&data.release(&options)?))
}

fn folder(files: &[(&str, &[u8])]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, bytes) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }
    folder
}

#[test]
fn compressed_text_reads_as_the_plain_text_however_that_was_saved() {
    for pack in [gzip, zstd] {
        for bytes in savings(TEXT) {
            let (first, second) = bytes.split_at(13);
            assert_eq!(counts(file([pack(first), pack(second)].concat()).path(), "").unwrap(), COUNTS);
        }
        let domain = Domain::read(file(pack(DOMAIN.as_bytes())).path(), &Default::default()).unwrap();
        assert_eq!(domain.to_json(), Domain::from_json(DOMAIN).unwrap().to_json());
    }
}

#[test]
fn a_compressed_file_that_is_cut_anywhere_is_refused_even_under_skip() {
    for (name, whole) in [("a.gz", gzip(TEXT.as_bytes())), ("a.zst", zstd(TEXT.as_bytes()))] {
        for length in 0..whole.len() {
            let folder = folder(&[(name, &whole[..length])]);
            assert_refused(counts(&folder.path().join(name), "--header no"), &[name, "cut short"]);
        }
        assert_refused(counts(file([&whole, &b"2,\n"[..]].concat()).path(), ""), &["damaged"]);
    }
}

#[test]
fn an_archive_or_a_second_layer_is_not_taken_for_text() {
    let tar = [&[b'a'; 257][..], b"ustar\x0000", &[0; 247], b"x,", TEXT.as_bytes()].concat();
    assert_refused(counts(file(gzip(&tar)).path(), ""), &["tar archive"]);
    assert_refused(counts(file(gzip(&zstd(TEXT.as_bytes()))).path(), ""), &["zstd", "unpack"]);
}

#[test]
fn a_folder_gives_its_parts_and_the_keys_in_its_names() {
    let parts = folder(&[
        ("town=Z%C3%BCrich/age=0/part-0.gz", &gzip(b"note\nx\n")),
        ("town=__HIVE_DEFAULT_PARTITION__/part-0", b"age\n2\n"),
        ("town=__HIVE_DEFAULT_PARTITION__/part-1", b""),
        ("town=ignored/part-0", b"town,age\n,2\n"),
        ("_temporary/part-0", TEXT.as_bytes()),
        ("_SUCCESS", b""),
        (".part-0.crc", b"crc"),
    ]);
    assert_eq!(counts(parts.path(), "--header yes").unwrap(), COUNTS);
    let headless = folder(&[("age=0/part", "Zürich\n".as_bytes()), ("age=2/part", b"\"\"\n\"\"\n")]);
    assert_eq!(counts(headless.path(), "--header no").unwrap(), COUNTS);
}

#[test]
fn a_folder_is_refused_if_it_is_empty_or_may_hold_a_row_twice() {
    assert_eq!(counts(folder(&[("_SUCCESS", b"")]).path(), "").unwrap(), [0; 6]);
    assert_refused(counts(folder(&[]).path(), ""), &["no files"]);
    let table = folder(&[("a", TEXT.as_bytes()), ("_delta_log/0.json", b"{}")]);
    assert_refused(counts(table.path(), ""), &["_delta_log", "more than once"]);
    let linked = folder(&[("a", TEXT.as_bytes())]);
    fs::hard_link(linked.path().join("a"), linked.path().join("b")).unwrap();
    assert_refused(counts(linked.path(), ""), &["given twice"]);
}
