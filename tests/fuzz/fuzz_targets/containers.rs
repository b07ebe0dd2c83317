//! Parquet, compressed text, workbooks, and the names of folders. The first byte picks the form and the options.
#![no_main]

use std::io::{Cursor, Write};
use std::sync::LazyLock;

use geodp_host::internal::{Format, read_matrix};
use geodp_host::{Dataset, Options, Plan, Result};

const DOMAIN: &str = r#"{"age": {"size": 4, "missing": true}, "sex": ["f", "m"], "seen": {"from": 2026, "to": 2026, "every": "month"}}"#;

static PLAN: LazyLock<Plan> = LazyLock::new(|| {
    let mut options = Options::new("--rho 1").unwrap();
    options.set_domain(DOMAIN);
    Plan::new("marginals:3", &options).unwrap()
});

/// A checksum would stop every change to a whole workbook, so one is built around the rows.
fn workbook(rows: &[u8]) -> Vec<u8> {
    let link = |kind: &str, target: &str| {
        let kind = format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(r#"<Relationships><Relationship Id="a" Type="{kind}" Target="{target}"/></Relationships>"#)
            .into_bytes()
    };
    let parts = [
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml")),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/a.xml")),
        ("xl/workbook.xml", br#"<workbook><sheets><sheet name="a" r:id="a"/></sheets></workbook>"#.into()),
        (
            "xl/styles.xml",
            br#"<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>"#.into(),
        ),
        ("xl/worksheets/a.xml", [b"<worksheet><sheetData>", rows, b"</sheetData></worksheet>"].concat()),
    ];
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, content) in parts {
        archive.start_file(name, stored).unwrap();
        archive.write_all(&content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn exercise(form: u8, content: &[u8]) -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let (key, bytes) = match form % 3 {
        0 => (String::new(), content.to_vec()),
        1 => (String::new(), workbook(content)),
        _ => (String::from_utf8_lossy(content).replace(['/', '.'], ""), b"age,seen\n1,2026-05-01\n".to_vec()),
    };
    let file = folder.path().join(key).join("part");
    if std::fs::create_dir_all(file.parent().unwrap()).and_then(|()| std::fs::write(&file, bytes)).is_err() {
        return Ok(());
    }
    let choice = usize::from(form / 3 % 4);
    let words = ["", "--on-invalid skip --id-column id --contributions 2", "--on-invalid clamp --header no"];
    let Some(words) = words.get(choice) else { return read_matrix(&file, &Format::default()).map(drop) };
    let options = Options::new(&format!("--threads 1 {words}"))?;
    let data = Dataset::new(&PLAN, &options)?;
    data.add_records_file(folder.path())?;
    data.save(&options).map(drop)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some(Err(error)) = input.split_first().map(|(form, content)| exercise(*form, content)) {
        assert_eq!(error.exit_status(), 2, "{error}");
    }
});
