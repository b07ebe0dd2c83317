//! Two files under one name, of which neither is of use alone.

use std::fs;
use std::path::{Path, PathBuf};

use super::output::{Content, Output, create_new};
use crate::error::{Error, Result, wrong};

/// Such as `meter.7.a` for `meter.7`.
pub fn with_ending(name: &Path, ending: &str) -> Result<PathBuf> {
    if name == Path::new("-")
        || name.file_name().is_none()
        || name.to_string_lossy().ends_with(std::path::is_separator)
    {
        let cause = format!("two files are written, and {} is no name for them", name.display());
        return Err(wrong(cause, format!("give one such as NAME, for NAME.{ending}")));
    }
    let mut whole = name.as_os_str().to_owned();
    whole.push(format!(".{ending}"));
    Ok(whole.into())
}

/// Writes both, or leaves neither.
pub fn write_both(outputs: [Output; 2], contents: [&[u8]; 2]) -> Result<()> {
    outputs.iter().try_for_each(Output::probe)?;
    let [first, second] = outputs;
    let place = first.place().map(Path::to_owned);
    first.write_bytes(contents[0])?;
    second.write_bytes(contents[1]).inspect_err(|_| _ = place.map(fs::remove_file))
}

/// The same, unless either name is `taken`.
pub fn create_both(files: [(&Path, Content, &[u8]); 2], taken: &Error) -> Result<()> {
    if let Some((path, ..)) = files.iter().find(|(path, ..)| path.symlink_metadata().is_ok()) {
        return Err(taken.clone().in_file(path));
    }
    let create = |(path, content, bytes)| create_new(path, bytes, content, taken);
    create(files[0])?;
    create(files[1]).inspect_err(|_| _ = fs::remove_file(files[0].0))
}
