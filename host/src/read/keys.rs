//! TRUSTED: the columns that a file takes from the names of its folders, as in `country=US/`.

use std::path::{Component, Path};

use percent_encoding::percent_decode;

use crate::error::Result;
use crate::records::{Batch, Schema, Value};
use crate::text::decode;
use crate::text::names::NameIndex;

/// How Hive, Spark, pyarrow, polars and DuckDB name the folder of blanks.
const BLANK: &[u8] = b"__HIVE_DEFAULT_PARTITION__";

/// The innermost folder comes first.
#[derive(Default)]
pub(super) struct Keys {
    names: Vec<String>,
    values: Vec<Vec<u8>>,
    index: NameIndex,
}

/// Where one file's records have what the schema wants. Each entry starts with its place among the wanted columns.
pub(super) struct Layout<'k> {
    /// With the file's own field.
    pub fields: Vec<(usize, usize)>,
    constants: Vec<(usize, Value<'k>)>,
    pub keys: &'k Keys,
}

impl Keys {
    pub fn of(file: &Path) -> Self {
        let mut keys = Self::default();
        let mut folders = Vec::new();
        for step in file.parent().into_iter().flat_map(Path::components) {
            match step {
                Component::ParentDir => _ = folders.pop(),
                step => folders.push(step.as_os_str().as_encoded_bytes()),
            }
        }
        for folder in folders.into_iter().rev() {
            let Some(sign) = memchr::memchr(b'=', folder) else { continue };
            let name = decode::to_str(&percent_decode(&folder[..sign]).collect::<Vec<u8>>()).into_owned();
            if !keys.has(&name) {
                keys.index.insert(&name, keys.names.len());
                keys.names.push(name);
                keys.values.push(percent_decode(&folder[sign + 1..]).collect());
            }
        }
        keys
    }

    pub fn is_empty(&self) -> bool {
        self.names.is_empty()
    }

    pub fn has(&self, name: &str) -> bool {
        !self.is_empty() && !self.index.find(name).is_empty()
    }

    /// Some writers keep a key's column in the file too. It is then read from there.
    pub fn locate(&self, schema: &Schema, own: &[impl AsRef<str>]) -> Result<Layout<'_>> {
        let index = NameIndex::new(own);
        let added: Vec<usize> =
            (0..self.names.len()).filter(|&key| index.find(&self.names[key]).is_empty()).collect();
        let names: Vec<&str> =
            own.iter().map(AsRef::as_ref).chain(added.iter().map(|&key| &*self.names[key])).collect();
        let found = schema.locate(&names)?;
        let mut layout = Layout { fields: Vec::new(), constants: Vec::new(), keys: self };
        for (wanted, field) in found.columns.into_iter().chain(found.id).enumerate() {
            match field.checked_sub(own.len()).map(|key| &self.values[added[key]][..]) {
                None => layout.fields.push((wanted, field)),
                Some(BLANK) => layout.constants.push((wanted, Value::Blank)),
                Some(text) => layout.constants.push((wanted, Value::Text(text))),
            }
        }
        Ok(layout)
    }
}

impl Layout<'_> {
    pub fn give_keys(&self, batch: &mut Batch) {
        for &(wanted, value) in &self.constants {
            batch.give_all(wanted, value);
        }
    }
}
