//! Every reader of users' files. The first byte picks the reader.
#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;

use geodp_host::internal::{Domain, Format, Labels, Workload, read_counts, read_matrix, read_workload};
use geodp_host::{Dataset, Matrix, Options, Plan, Result};

const DOMAIN: &str = r#"{"age": {"size": 4, "groups": {"young": {"to": 1}}}, "sex": ["f", "m"], "pay": {"edges": [0, 1.5, 9], "missing": true}}"#;

static PLAN: LazyLock<Plan> = LazyLock::new(|| {
    let mut options = Options::new("--rho 1").unwrap();
    options.set_domain(DOMAIN);
    Plan::new("marginals:3", &options).unwrap()
});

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
    let named =
        |name: &str, domain| Workload::parse(name, &[], domain, &mut |_| Matrix::new(1, 2, vec![1.0, 2.0]));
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
        b'p' => {
            let mut options = Options::new("")?;
            options.set_domain(DOMAIN);
            list_some(&read_workload(&file("a.json").to_string_lossy(), &options, &mut Vec::new())?.labels);
        }
        b'l' => list_some(&Labels::from_json(&text)?),
        _ => {
            let rule = ["error", "skip", "clamp"][usize::from(reader % 3)];
            let ids = if reader % 2 == 1 { "--id-column id --contributions 2" } else { "" };
            let form = ["", "--header no", "--escape backslash"][usize::from(reader / 64 % 3)];
            let options = Options::new(&format!("--threads 1 --on-invalid {rule} {ids} {form}"))?;
            let data = Dataset::new(&PLAN, &options)?;
            data.add_records_file(&file("a.csv"))?;
            data.save(&options)?;
        }
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = input.split_first().map(|(reader, content)| exercise(*reader, content));
});
