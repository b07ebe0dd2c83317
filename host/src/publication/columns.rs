//! The columns and groupings that a publication's tables name.

use std::collections::HashSet;
use std::sync::Arc;

use serde_json::Value;

use crate::domain::Domain;
use crate::domain::parse::{pick, text};
use crate::error::{Error, Result, listed, quoted, wrong};
use crate::text::names::{NameIndex, trim};
use crate::workload::{self, OnColumn, Queries};

/// The names that a table may be split by: the domain's columns, and the publication's groupings.
pub(super) struct Columns<'a> {
    pub domain: Option<&'a Domain>,
    groupings: Vec<OnColumn>,
    index: NameIndex,
}

impl<'a> Columns<'a> {
    pub fn new(domain: Option<&'a Domain>, groupings: Option<&Value>) -> Result<Self> {
        let mut columns = Self { domain, groupings: Vec::new(), index: NameIndex::default() };
        let Some(groupings) = groupings else { return Ok(columns) };
        for (name, grouping) in groupings.as_object().ok_or_else(not_a_grouping)? {
            let parsed = grouping_of(name, grouping, columns.domain()?);
            columns.add_grouping(parsed.map_err(|error| error.in_column(quoted(name)))?)?;
        }
        Ok(columns)
    }

    pub fn domain(&self) -> Result<&'a Domain> {
        let fix = r#"add "domain" to the publication, or pass --domain FILE"#;
        self.domain.ok_or_else(|| wrong("columns need a domain", fix))
    }

    fn add_grouping(&mut self, grouping: OnColumn) -> Result<()> {
        let name = grouping.queries.name();
        if name.is_empty() || self.domain()?.has(name) || !self.index.find(name).is_empty() {
            let cause = format!("the grouping {} has no name of its own", quoted(name));
            return Err(wrong(cause, "name it unlike every column and every other grouping"));
        }
        self.index.insert(name, self.groupings.len());
        self.groupings.push(grouping);
        Ok(())
    }

    /// A column's bins, or a grouping's groups.
    pub fn side(&self, name: &str) -> Result<OnColumn> {
        if let [grouping] = self.index.find(name) {
            return Ok(self.groupings[*grouping].clone());
        }
        let domain = self.domain()?;
        let position = domain.position(name).map_err(|error| {
            let known = domain.names().chain(self.groupings.iter().map(|grouping| grouping.queries.name()));
            let hint = if name.contains([',', '*']) { r#", in a list such as ["age", "sex"]"# } else { "" };
            error.with_fix(format!("use any of {}{hint}", listed(known)))
        })?;
        Ok(OnColumn { position, queries: Queries::Identity, matrix: None })
    }

    pub fn plain(&self, name: &str, queries: Queries) -> Result<OnColumn> {
        let side = self.side(name)?;
        if side.matrix.is_some() {
            let cause = format!("{} is a grouping, which can only stand in \"by\"", quoted(name));
            return Err(wrong(cause, "name a column of the domain"));
        }
        Ok(OnColumn { queries, ..side })
    }

    pub fn check_distinct(&self, factors: &[OnColumn]) -> Result<()> {
        let mut seen = HashSet::new();
        let Some(repeat) = factors.iter().find(|factor| !seen.insert(factor.position)) else { return Ok(()) };
        let name = quoted(self.domain()?.columns()[repeat.position].name());
        Err(wrong(format!("it uses the column {name} twice, counting its groupings"), "make two tables"))
    }
}

fn not_a_grouping() -> Error {
    wrong(
        r#"a grouping needs "of" and "groups""#,
        r#"write "groupings": {"age group": {"of": "age", "groups": {"child": {"to": 17}, "adult": {"from": 18}}}}"#,
    )
}

fn grouping_of(name: &str, json: &Value, domain: &Domain) -> Result<OnColumn> {
    let [of, groups] = pick(json.as_object().ok_or_else(not_a_grouping)?, ["of", "groups"])?;
    let position = domain.position(&of.and_then(text).ok_or_else(not_a_grouping)?)?;
    let has_groups = |groups: &&Value| groups.as_object().is_none_or(|groups| !groups.is_empty());
    let column =
        domain.columns()[position].regrouped(groups.filter(has_groups).ok_or_else(not_a_grouping)?)?;
    let labels = column.groups().iter().map(|group| group.name.clone()).collect();
    let queries = Queries::Grouping { name: trim(name).to_owned(), labels };
    Ok(OnColumn { position, queries, matrix: Some(Arc::new(workload::groups(&column)?)) })
}
