//! A publication's file: its title, its domain, its groupings and its list of tables.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::Draft;
use super::columns::Columns;
use super::table::Table;
use crate::domain::parse::{pick, shown, text};
use crate::domain::{self, Domain, json};
use crate::error::{InFile, Result, wrong};
use crate::limits;
use crate::options::Options;
use crate::workload::{Builder, FileNames, Matrix};

const EXAMPLE: &str = r#"a publication looks like {"domain": "domain.json", "tables": {"ages": {"by": ["age"], "margin": 20}}}"#;

pub(super) struct Publication {
    /// Its file, for messages.
    pub name: PathBuf,
    /// Where the files that it names are.
    folder: PathBuf,
    pub title: Option<String>,
    pub domain: Option<Domain>,
    groupings: Option<Value>,
    tables: Vec<Table>,
}

/// Whether a workload's text is a publication's JSON, or names its file.
pub(crate) fn is_publication(text: &str) -> bool {
    is_inline(text) || is_file(text) || text.rsplit_once('@').is_some_and(|(start, _)| is_file(start))
}

fn is_inline(text: &str) -> bool {
    text.trim_start().starts_with('{') && !Path::new(text).exists()
}

/// A column's name may end in `.json` too, as in `prefix:a.json`.
fn is_file(text: &str) -> bool {
    let path = Path::new(text);
    let is_json =
        |own: &std::ffi::OsStr| own.eq_ignore_ascii_case("json") || own.eq_ignore_ascii_case("jsonc");
    path.extension().is_some_and(is_json) && (path.exists() || !text.contains(':'))
}

impl Publication {
    pub fn read(text: &str, options: &Options, inputs: &mut Vec<PathBuf>) -> Result<Self> {
        if is_inline(text) {
            let name = Path::new("the publication");
            return Self::parse(text, name, Path::new(""), options, inputs).in_file(name);
        }
        let path = Path::new(text);
        if !is_file(text) {
            let cause = "a publication takes no weight as a whole";
            return Err(wrong(cause, r#"give its tables each a "weight""#).in_file(path));
        }
        inputs.push(path.to_owned());
        let text = json::read(path, &options.format()).in_file(path)?;
        Self::parse(&text, path, path.parent().unwrap_or(Path::new("")), options, inputs).in_file(path)
    }

    fn parse(
        source: &str,
        name: &Path,
        folder: &Path,
        options: &Options,
        inputs: &mut Vec<PathBuf>,
    ) -> Result<Self> {
        let whole = json::parse(source, EXAMPLE)?;
        let no_tables = || wrong(r#"this publication has no "tables""#, EXAMPLE);
        let entries = whole.as_object().ok_or_else(no_tables)?;
        let [title, domain, groupings, tables] = pick(entries, ["title", "domain", "groupings", "tables"])
            .map_err(|error| error.with_other_fix("pass this file as --domain if it is one"))?;
        let tables = match tables.ok_or_else(no_tables)? {
            Value::Object(named) => {
                named.iter().map(|(name, table)| Table::parse(Some(name), table)).collect()
            }
            Value::Array(listed) => listed.iter().map(|table| Table::parse(None, table)).collect(),
            _ => Err(no_tables()),
        };
        let tables: Vec<Table> = tables?;
        if tables.is_empty() {
            return Err(no_tables());
        }
        let mut names = FileNames::default();
        tables.iter().try_for_each(|table| names.claim(&table.named.name, &[]))?;

        let domain = match domain {
            None | Some(Value::Null) => None,
            Some(Value::String(file)) => {
                let path = folder.join(file);
                inputs.push(path.clone());
                Some(Domain::read(&path, &options.format())?)
            }
            Some(columns) => Some(domain::parse::domain(columns)?),
        };
        let not_text = |title| wrong(format!("the title {} is not text", shown(title)), "put it in quotes");
        let title = title.filter(|title| !title.is_null());
        Ok(Self {
            name: name.to_owned(),
            folder: folder.to_owned(),
            title: title.map(|title| text(title).ok_or_else(|| not_text(title))).transpose()?,
            domain,
            groupings: groupings.filter(|groupings| !groupings.is_null()).cloned(),
            tables,
        })
    }

    /// Gives the table of each term that it adds.
    pub fn add_to(
        &self,
        builder: &mut Builder,
        domain: Option<&Domain>,
        load: &mut dyn FnMut(&Path) -> Result<Matrix>,
    ) -> Result<Vec<Draft>> {
        let columns = Columns::new(domain, self.groupings.as_ref())?;
        let mut drafts = Vec::new();
        for table in &self.tables {
            let added = table.add_to(builder, &columns, &mut |name| load(&self.folder.join(name)));
            drafts.extend(added.map_err(|error| error.in_table(&table.named.name))?);
            if drafts.len() as u64 > limits::TABLES {
                let cause = format!("with it there are over {} tables, which is the limit", limits::TABLES);
                return Err(wrong(cause, "ask for fewer").in_table(&table.named.name));
            }
        }
        Ok(drafts)
    }
}
