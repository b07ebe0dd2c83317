//! Checks a workbook's zip archive from end to end, before its parser, which checks neither sizes nor checksums, sees it.

use std::io::{Read, Seek};

use zip::ZipArchive;

use crate::error::{Result, wrong};
use crate::limits::{HELD_PART_FLOOR, HELD_PART_RATIO, MERGES, RECORD_BYTES};
use crate::read::guard::parsing;
use crate::text::unpack::{check_expansion, damaged, over_limit};

const FIX: &str = "if it is the right file, save it as CSV";

/// Returns whether some sheet may have merged cells.
pub(super) fn check(mut file: impl Read + Seek, proceed: &dyn Fn() -> Result<()>) -> Result<bool> {
    let length = file.seek(std::io::SeekFrom::End(0))?;
    let mut archive = parsing(|| {
        ZipArchive::new(file).map_err(|_| "it starts as .xlsx and other zip archives do, but has no index")
    })?;
    let mut names = Vec::new();
    let mut total: u64 = 0;
    for index in 0..archive.len() {
        let part = parsing(|| archive.by_index_raw(index))?;
        let name = String::from_utf8_lossy(part.name_raw()).to_lowercase();
        total = total.saturating_add(part.size());
        check_expansion(length, total, FIX)?;
        if is_held(&name)
            && part.size() > HELD_PART_FLOOR + HELD_PART_RATIO * part.compressed_size().min(length)
        {
            let floor = HELD_PART_FLOOR >> 20;
            let cause = format!(
                "its strings or styles expand past the limit of {floor} MiB plus {HELD_PART_RATIO} times their size"
            );
            return Err(over_limit(cause, FIX));
        }
        names.push(name);
    }
    if !names.iter().any(|name| name.contains("workbook") && name.ends_with(".xml")) {
        return Err(wrong(
            "the file is a zip archive, such as .npz or .ods, and no .xlsx workbook",
            "unpack it, or save it as .xlsx, CSV or .npy",
        ));
    }
    let mut has_merges = false;
    for (index, name) in names.iter().enumerate() {
        let part = parsing(|| archive.by_index(index))?;
        let claimed = part.size();
        let merges = check_part(part, claimed, name.ends_with(".xml") || name.ends_with(".rels"), proceed)?;
        if !is_held(name) && merges > MERGES {
            return Err(over_limit(format!("a sheet is over the limit of {MERGES} merged ranges"), FIX));
        }
        has_merges |= merges > 0;
    }
    Ok(has_merges)
}

/// Whether the parser keeps all of this part in memory.
fn is_held(name: &str) -> bool {
    ["sharedstrings", "styles", "workbook", ".rels"].iter().any(|word| name.contains(word))
}

/// Reading to its end is what checks a part's checksum. Returns how often it names merged cells.
fn check_part(
    mut part: impl Read,
    claimed: u64,
    is_xml: bool,
    proceed: &dyn Fn() -> Result<()>,
) -> Result<usize> {
    const MERGE: &[u8] = b"mergeCell";
    // Each read follows the end of the last, so that a name which is cut in two is still found, once.
    let mut seen = vec![0; 64 << 10];
    let kept = MERGE.len() - 1;
    let mut merges = 0;
    let mut length = 0;
    let mut since_tag = 0;
    while let read @ 1.. = parsing(|| part.read(&mut seen[kept..]))? {
        length += read as u64;
        since_tag = memchr::memrchr(b'<', &seen[kept..][..read]).map_or(since_tag + read, |tag| read - tag);
        if length > claimed {
            return Err(damaged("a part is longer than it claims"));
        }
        // The parser holds all the text between two tags.
        if is_xml && since_tag > RECORD_BYTES {
            return Err(over_limit(format!("a cell is over the limit of {} MiB", RECORD_BYTES >> 20), FIX));
        }
        merges += memchr::memmem::find_iter(&seen[..kept + read], MERGE).count();
        seen.copy_within(read..read + kept, 0);
        proceed()?;
    }
    Ok(merges)
}
