//! What the package asks of the command line's readers, so that both understand names and values alike.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use geodp_host::{Domain, Error, Factor, Format, Labels, Matrix, Queries, Result, Workload, read_matrix};
use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Request {
    Command(Vec<Vec<u8>>),
    /// A domain's file, as JSON.
    Domain(PathBuf),
    Workload {
        names: Vec<String>,
        domain: Option<String>,
        matrices: HashMap<String, Shape>,
    },
    Columns(Notes),
    Labels(Notes),
    Bins {
        domain: String,
        column: String,
        values: Vec<Value>,
        clamp: bool,
    },
}

/// A matrix that stays in Python.
#[derive(Deserialize)]
struct Shape {
    rows: usize,
    columns: usize,
    labels: Option<Vec<String>>,
}

/// A plan's notes, and the shape to number its queries by if they are not ours.
#[derive(Deserialize)]
struct Notes {
    text: String,
    sizes: Vec<u32>,
    queries: u64,
}

impl Notes {
    fn labels(self) -> Result<Labels> {
        let fits = |labels: &Labels| {
            labels.queries() == self.queries && labels.axes().iter().map(|axis| &axis.size).eq(&self.sizes)
        };
        Labels::from_json(&self.text)
            .ok()
            .filter(fits)
            .map_or_else(|| Labels::numbered(self.sizes.clone(), self.queries), Ok)
    }
}

pub fn answer(request: &[u8]) -> Result<Value> {
    Ok(match serde_json::from_slice(request).map_err(|error| Error::input(error.to_string()))? {
        Request::Command(words) => json!(geodp_cli::run(words.into_iter().map(argument))),
        Request::Domain(path) => json!(Domain::read(&path, &Format::default())?.to_json()),
        Request::Workload { names, domain, matrices } => workload(&names, domain.as_deref(), &matrices)?,
        Request::Columns(notes) => {
            let labels = notes.labels()?;
            let named =
                |axis| labels.columns(axis).map(|column| json!([column.name(), column.size()])).collect();
            let axes: Vec<Vec<Value>> = (0..labels.axes().len()).map(named).collect();
            let errors: HashMap<_, _> = labels.binning_errors().into_iter().collect();
            json!({ "domain": labels.domain().map(Domain::to_json), "axes": axes, "binning_errors": errors })
        }
        Request::Labels(notes) => {
            let labels = notes.labels()?;
            let (mut rows, mut columns) = (labels.rows(), vec![Vec::new(); labels.header().len()]);
            while let Some(row) = rows.next_row() {
                columns.iter_mut().zip(row).for_each(|(column, label)| column.push(label.clone()));
            }
            json!({ "header": labels.header(), "columns": columns })
        }
        Request::Bins { domain, column, values, clamp } => {
            let domain = Domain::from_json(&domain)?;
            let column = domain.column(&column)?;
            let bin = |value: &Value| match value {
                Value::String(text) => column.bin_text(text, clamp),
                Value::Null => column.bin_blank(),
                number => column.bin_number(number.as_f64()?, clamp),
            };
            values.iter().map(|value| bin(value).map_or(-1, i64::from)).collect()
        }
    })
}

#[cfg(unix)]
fn argument(bytes: Vec<u8>) -> OsString {
    std::os::unix::ffi::OsStringExt::from_vec(bytes)
}

#[cfg(not(unix))]
fn argument(bytes: Vec<u8>) -> OsString {
    String::from_utf8_lossy(&bytes).into_owned().into()
}

/// The axes, terms and notes. A matrix that Python holds comes back as its name, and any other as its entries.
fn workload(names: &[String], domain: Option<&str>, matrices: &HashMap<String, Shape>) -> Result<Value> {
    let (main, also) = names.split_first().ok_or_else(|| Error::input("there is no workload"))?;
    let mut load = |name: &str| match matrices.get(name) {
        Some(shape) => {
            let mut stand_in = Matrix::new(shape.rows, shape.columns, vec![0.0; shape.rows * shape.columns])?;
            stand_in.row_labels.clone_from(&shape.labels);
            Ok(stand_in)
        }
        None => read_matrix(Path::new(name), &Format::default()),
    };
    let parsed = Workload::parse(main, also, domain.map(Domain::from_json).transpose()?.as_ref(), &mut load)?;
    let terms = parsed.terms.iter().zip(parsed.labels.terms()).enumerate().map(|(index, (term, named))| {
        let factors = term.factors.iter().map(|(axis, factor)| match factor {
            Factor::Total => json!({ "axis": axis, "kind": "total" }),
            Factor::Identity => json!({ "axis": axis, "kind": "identity" }),
            Factor::Prefix => json!({ "axis": axis, "kind": "prefix" }),
            Factor::Ranges => json!({ "axis": axis, "kind": "ranges" }),
            Factor::Matrix(matrix) => match named.iter().find(|(other, _)| other == axis) {
                Some((_, Queries::Matrix { name, .. })) if matrices.contains_key(&format!("{name}.npy")) => {
                    json!({ "axis": axis, "kind": "matrix", "name": format!("{name}.npy") })
                }
                _ => json!({ "axis": axis, "kind": "matrix", "rows": matrix.rows, "entries": matrix.entries }),
            },
        });
        json!({ "weight": term.weight, "queries": parsed.labels.term_queries(index), "factors": factors.collect::<Vec<_>>() })
    });
    let sizes: Vec<u32> = parsed.axes().iter().map(|axis| axis.size).collect();
    Ok(json!({ "sizes": sizes, "terms": terms.collect::<Vec<_>>(), "notes": parsed.labels.to_json() }))
}
