//! One table of a publication: from its JSON to its terms.

use serde_json::Value;

use super::Draft;
use super::columns::Columns;
use super::sizes::check_cells;
use crate::domain::parse::{number, pick, shown, text};
use crate::error::{Result, quoted, wrong};
use crate::text::names::trim;
use crate::workload::file_names::made_safe;
use crate::workload::{Builder, Cumulative, Matrix, NamedTable, OnColumn, Queries, Term};

const KEYS: [&str; 9] =
    ["by", "cumulative", "sum", "mean", "quantiles", "workload", "margin", "weight", "name"];
const EXAMPLE: &str = r#"write it like {"by": ["region", "sex"], "margin": 20}, or {"by": []} for the total"#;

pub(super) struct Table {
    pub named: NamedTable,
    weight: Option<f64>,
    by: Vec<String>,
    cumulative: Vec<String>,
    sum: Option<String>,
    means: Vec<String>,
    workload: Option<String>,
}

impl Table {
    /// In a list of tables, each has its name inside.
    pub fn parse(key: Option<&str>, json: &Value) -> Result<Self> {
        let inner = json.as_object().into_iter().flatten().find(|(key, _)| key.eq_ignore_ascii_case("name"));
        let name = match (key.map(|key| trim(key).to_owned()), inner.and_then(|(_, name)| text(name))) {
            (Some(key), Some(own)) if key != own => {
                return Err(
                    wrong(format!("it is also named {}", quoted(&own)), "keep one name").in_table(&key)
                );
            }
            (Some(name), _) | (_, Some(name)) => name,
            (None, None) => {
                return Err(wrong(format!("the table {} has no name", shown(json)), r#"add "name": "...""#));
            }
        };
        Self::named(name.clone(), json).map_err(|error| error.in_table(&name))
    }

    fn named(name: String, json: &Value) -> Result<Self> {
        let values = match json {
            Value::Object(entries) => pick(entries, KEYS)?,
            _ => KEYS.map(|key| (key == "by").then_some(json)),
        };
        let [by, cumulative, sum, mean, quantiles, workload, margin, weight, _] =
            values.map(|value| value.filter(|value| !value.is_null()));
        if [by, cumulative, sum, mean, quantiles, workload].iter().all(Option::is_none) {
            return Err(wrong("it does not say what to count", EXAMPLE));
        }
        if workload.is_some() && [by, sum, mean].iter().any(Option::is_some) {
            return Err(wrong(
                r#""workload" stands in place of "by", "sum" and "mean""#,
                "keep one or the other",
            ));
        }
        let mut cumulative = names(cumulative, "cumulative")?;
        let levels = match quantiles {
            Some(Value::Object(of_column)) => {
                cumulative.extend(of_column.keys().cloned());
                of_column.values().next()
            }
            levels => levels,
        };
        let table = Self {
            named: NamedTable {
                name,
                margin: margin.map(margin_of).transpose()?,
                quantiles: each(levels).iter().map(number).collect::<Result<_>>()?,
                has_means: false,
            },
            weight: weight.map(number).transpose()?,
            by: names(by, "by")?,
            cumulative,
            sum: sum.map(|sum| one_name(sum, "sum")).transpose()?,
            means: names(mean, "mean")?,
            workload: workload.map(|workload| one_name(workload, "workload")).transpose()?,
        };
        table.check().map(|()| table)
    }

    fn check(&self) -> Result<()> {
        self.named.check_numbers()?;
        let has_margin = self.named.margin.is_some();
        match self.weight {
            Some(_) if has_margin => {
                Err(wrong("it has both a margin and a weight", "keep one: a margin sets the weight"))
            }
            Some(weight) if !Term::WEIGHTS.contains(&weight) => Err(wrong(
                format!("the weight {weight:?} is not a positive number from 1e-30 to 1e30"),
                "try 4, which about halves the table's error",
            )),
            _ if has_margin && !self.means.is_empty() => Err(wrong(
                "a mean's margin depends on the data, so it cannot be planned",
                r#"give it a "weight", or put the margin on a table of its "sum" or its counts"#,
            )),
            _ if self.sum.is_some() && !self.means.is_empty() => {
                Err(wrong(r#"it has both "sum" and "mean""#, r#"keep "mean", which gives the sums too"#))
            }
            _ => Ok(()),
        }
    }

    /// Gives the table of each term that it adds.
    pub fn add_to(
        &self,
        builder: &mut Builder,
        columns: &Columns,
        load: &mut dyn FnMut(&str) -> Result<Matrix>,
    ) -> Result<Vec<Draft>> {
        let first = builder.terms.len();
        let drafts = match &self.workload {
            Some(workload) => {
                let mut cumulative = Cumulative::new(&self.cumulative, columns.domain)?;
                let count = builder.add_text(workload, &mut cumulative, load)?.len();
                if let Some(idle) = cumulative.finish()? {
                    return Err(wrong(idle, "leave it out"));
                }
                vec![Draft { table: self.named.clone(), is_partial: count > 1 }; count]
            }
            None => self.add_products(builder, columns)?,
        };
        (first..builder.terms.len()).try_for_each(|term| check_cells(builder.cells(term)))?;
        let added = &mut builder.terms[first..];
        let cdfs = added.iter().map(Term::cumulative_axes).max();
        if !self.named.quantiles.is_empty() && cdfs != Some(1) {
            let fix = r#"name one, as in "quantiles": {"age": [0.25, 0.5, 0.75]}"#;
            return Err(wrong("quantiles need exactly one cumulative column", fix));
        }
        let from_margin = self.named.margin.map(|margin| margin.powi(-2));
        if let Some(weight) = from_margin.or(self.weight) {
            for term in added {
                term.weight = Term::usable(weight);
                // The sums behind a mean weigh as their counts do.
                term.is_weighted = self.means.is_empty();
            }
        }
        Ok(drafts)
    }

    /// The table itself, and then for each mean its sums, and its counts if blanks or other values make them differ.
    fn add_products(&self, builder: &mut Builder, columns: &Columns) -> Result<Vec<Draft>> {
        let mut sides: Vec<OnColumn> =
            self.by.iter().map(|name| columns.side(name)).collect::<Result<_>>()?;
        for name in &self.cumulative {
            let side = columns.plain(name, Queries::Prefix)?;
            match sides.iter_mut().find(|own| own.position == side.position && own.matrix.is_none()) {
                Some(own) => *own = side,
                None => sides.push(side),
            }
        }
        let mut drafts = Vec::new();
        let mut add = |last: Option<OnColumn>, table: NamedTable| {
            let factors: Vec<OnColumn> = sides.iter().cloned().chain(last).collect();
            columns.check_distinct(&factors)?;
            drafts.push(Draft { table, is_partial: false });
            builder.add_columns(factors).map(drop)
        };
        add(
            self.sum.as_ref().map(|name| columns.plain(name, Queries::Sum)).transpose()?,
            self.named.clone(),
        )?;
        for name in &self.means {
            let sum = columns.plain(name, Queries::Sum)?;
            let column = &columns.domain()?.columns()[sum.position];
            let name = match self.means.len() {
                1 => self.named.name.clone(),
                _ => format!("{}-{}", self.named.name, made_safe(column.name())),
            };
            add(
                Some(sum.clone()),
                NamedTable { name: format!("{name}-sums"), has_means: true, ..NamedTable::default() },
            )?;
            if column.ordered_bins() < column.size() {
                let table = NamedTable { name: format!("{name}-counts"), ..NamedTable::default() };
                add(Some(OnColumn { queries: Queries::Count, ..sum }), table)?;
            }
        }
        Ok(drafts)
    }
}

/// The items of a list, or a lone value.
fn each(json: Option<&Value>) -> &[Value] {
    json.map_or(&[], |json| json.as_array().map_or(std::slice::from_ref(json), Vec::as_slice))
}

fn names(json: Option<&Value>, key: &str) -> Result<Vec<String>> {
    each(json).iter().map(|name| one_name(name, key)).collect()
}

fn one_name(json: &Value, key: &str) -> Result<String> {
    text(json).filter(|_| !json.is_boolean()).ok_or_else(|| {
        wrong(format!("{} is not a name for {key:?}", shown(json)), "write the name itself, in quotes")
    })
}

/// A number, which may be written as "±20".
fn margin_of(json: &Value) -> Result<f64> {
    match json.as_str().map(trim) {
        Some(written) if written.ends_with('%') => Err(wrong(
            format!("the margin {} depends on the data, so it cannot be planned", quoted(written)),
            "give it as a count, such as 20",
        )),
        Some(written) => number(&written.trim_start_matches(['±', '+']).trim_start_matches("/-").into()),
        None => number(json),
    }
}
