//! From the workloads and publications that a call names to one list of terms, with the names of any tables.

mod columns;
mod file;
mod sizes;
mod table;

use std::path::{Path, PathBuf};

use crate::domain::Domain;
use crate::error::{InFile, Result, wrong};
use crate::options::Options;
use crate::workload::{Builder, Contents, Cumulative, FileNames, Labels, NamedTable, Workload};
use file::Publication;
pub(crate) use file::is_publication;
pub(crate) use sizes::largest_table;

/// A term's table, whose name may have to wait for the labels.
#[derive(Clone)]
struct Draft {
    table: NamedTable,
    /// Whether the name is only a start, which the term's columns will complete.
    is_partial: bool,
}

impl Draft {
    fn unnamed() -> Self {
        Self { table: NamedTable::default(), is_partial: true }
    }
}

/// Reads `main`, and all that `--also` and `--mean` add to it. The files that it reads join `inputs`.
pub fn read_workload(main: &str, options: &Options, inputs: &mut Vec<PathBuf>) -> Result<Workload> {
    let texts: Vec<&str> = [main].into_iter().chain(options.also.iter().map(String::as_str)).collect();
    let read =
        |text: &&str| is_publication(text).then(|| Publication::read(text, options, inputs)).transpose();
    let publications: Vec<Option<Publication>> = texts.iter().map(read).collect::<Result<_>>()?;
    let domain = one_domain(options.read_domain(inputs)?, publications.iter().flatten())?;

    let mut cumulative = Cumulative::new(&options.cumulative, domain.as_ref())?;
    let mut builder = Builder::new(domain.as_ref());
    let mut drafts = Vec::new();
    for (text, publication) in texts.iter().zip(&publications) {
        let mut load = |path: &Path| options.read_matrix(path, inputs);
        if let Some(publication) = publication {
            drafts.resize(builder.terms.len(), Draft::unnamed());
            let added = publication.add_to(&mut builder, domain.as_ref(), &mut load);
            drafts.extend(added.in_file(&publication.name)?);
        } else {
            builder.add_text(text, &mut cumulative, &mut |name| load(Path::new(name)))?;
        }
    }
    let mut workload = builder.finish()?;
    workload.warnings.extend(cumulative.finish()?);
    if let Some(path) = &options.weights {
        workload.set_query_weights(options.read_matrix(path, inputs)?.entries).in_file(path)?;
    }
    options.mean.iter().try_for_each(|column| workload.add_mean(column))?;
    workload.weigh_sums();

    if let Some(first) = publications.iter().flatten().next() {
        drafts.resize(workload.terms.len(), Draft::unnamed());
        sizes::check_answers(&workload.labels, &drafts).in_file(&first.name)?;
        let tables = name_tables(drafts, &workload.labels).in_file(&first.name)?;
        let contents = Contents { title: first.title.clone(), tables };
        workload.labels = workload.labels.with_contents(Some(contents)).in_file(&first.name)?;
    }
    Ok(workload)
}

fn one_domain<'p>(
    given: Option<Domain>,
    publications: impl Iterator<Item = &'p Publication>,
) -> Result<Option<Domain>> {
    let mut found = given;
    for publication in publications {
        let Some(own) = &publication.domain else { continue };
        if found.get_or_insert_with(|| own.clone()).to_json() != own.to_json() {
            let cause = "its domain differs from the one that is given beside it";
            return Err(wrong(cause, "keep one of them").in_file(&publication.name));
        }
    }
    Ok(found)
}

/// The user's names come first, so that no made-up one takes their place.
fn name_tables(mut drafts: Vec<Draft>, labels: &Labels) -> Result<Vec<NamedTable>> {
    let mut names = FileNames::default();
    for (draft, factors) in drafts.iter().zip(labels.terms()).filter(|(draft, _)| !draft.is_partial) {
        names.claim(&draft.table.name, factors)?;
    }
    let header = labels.header();
    for (draft, factors) in drafts.iter_mut().zip(labels.terms()).filter(|(draft, _)| draft.is_partial) {
        draft.table.name = names.invent(&draft.table.name, factors, &header);
    }
    Ok(drafts.into_iter().map(|draft| draft.table).collect())
}
