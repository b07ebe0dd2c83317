//! Every reader of users' files. The first byte picks the reader.
#![no_main]

use std::path::PathBuf;

use geodp_host::{
    Domain, Format, Labels, Matrix, OnInvalid, RecordOptions, Result, Workload, read_counts, read_matrix,
    read_records,
};

const DOMAIN: &str = r#"{"age": {"size": 4, "groups": {"young": {"to": 1}}}, "sex": ["f", "m"], "pay": {"edges": [0, 1.5, 9], "missing": true}}"#;

fn list_some(labels: &Labels) {
    let (width, mut rows) = (labels.header().len(), labels.rows());
    (0..50).for_each(|_| assert!(rows.next_row().is_none_or(|row| row.len() == width)));
}

fn exercise(reader: u8, content: &[u8]) -> Result<()> {
    let (folder, format, text) =
        (tempfile::tempdir().unwrap(), Format::default(), String::from_utf8_lossy(content));
    let file = |name: &str| -> PathBuf {
        let path = folder.path().join(name);
        std::fs::write(&path, content).map(|()| path).unwrap()
    };
    let domain = Domain::from_json(DOMAIN)?;
    let named = |name: &str, domain| {
        Workload::parse(name, &[], domain, &mut |_| Matrix::new(1, 2, vec![1.0, 2.0]))
    };
    match reader {
        b'c' => drop(read_matrix(&file("a.csv"), &format)?),
        b'm' => drop(read_matrix(&file("a.mtx"), &format)?),
        b'n' => drop(read_matrix(&file("a.npy"), &format)?),
        b'h' => assert_eq!(
            read_counts(&file("a.csv"), &named("prefix:age", Some(&domain))?.labels, &format)?.cells.len(),
            4
        ),
        b'd' => {
            let canonical = Domain::read(&file("a.json"), &format)?.to_json();
            assert_eq!(Domain::from_json(&canonical).unwrap().to_json(), canonical);
        }
        b'w' => list_some(&named(&text, None).or_else(|_| named(&text, Some(&domain)))?.labels),
        b'l' => list_some(&Labels::from_json(&text)?),
        _ => {
            let mut options = RecordOptions::default();
            options.on_invalid =
                [OnInvalid::Error, OnInvalid::Skip, OnInvalid::Clamp][usize::from(reader % 3)];
            options.limit = (reader % 2 == 1).then(|| ("id".to_owned(), 2));
            let in_range = |_, bins: &[u32]| {
                assert!(bins.chunks(3).all(|record| record[0] < 4 && record[1] < 2 && record[2] < 3));
                Ok(())
            };
            read_records(
                &[file("a.csv")],
                &named("marginals:3", Some(&domain))?.labels,
                &options,
                &|_| {},
                &in_range,
            )?;
        }
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = input.split_first().map(|(reader, content)| exercise(*reader, content));
});
