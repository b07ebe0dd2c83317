//! `--quantiles` and `--mean`: finds the answers that they are made from.

use crate::domain::Column;
use crate::workload::{Labels, Queries, check_levels};
use geodp::Interval;
use geodp::owned::Release;
use serde_json::Value;

use super::json::{Object, object};
use super::sheets::Holds;
use crate::error::{Result, wrong};
use crate::options::Options;

/// A quantile or a mean, for one group of records.
pub struct Statistic {
    /// Like a query's, with the statistic's name in its own column.
    pub labels: Vec<String>,
    pub column: String,
    pub axis: usize,
    /// The term that it is made from.
    pub term: usize,
    /// A quantile's level; none for a mean.
    pub level: Option<f64>,
    /// Numbers, or the labels of bins that hold none.
    pub interval: Interval<Value>,
}

impl Statistic {
    pub fn holds(&self) -> Holds {
        if self.level.is_some() { Holds::Quantiles } else { Holds::Means }
    }

    /// The value, and the ends of its interval.
    pub fn ends(&self) -> [&Value; 3] {
        [&self.interval.value, &self.interval.lower, &self.interval.upper]
    }

    pub fn to_json(&self) -> Object {
        let mut fields = object! { "labels": self.labels, "column": self.column };
        fields.extend(self.level.map(|level| ("level".to_owned(), level.into())));
        fields.extend(interval_json(&self.interval));
        fields
    }
}

pub(super) fn interval_json(interval: &Interval<impl serde::Serialize>) -> Object {
    object! { "value": interval.value, "lower": interval.lower, "upper": interval.upper }
}

/// Where a statistic's answers are: `length` of them, `stride` apart.
struct Recipe {
    term: usize,
    axis: usize,
    first: usize,
    kind: Kind,
}

enum Kind {
    Quantile { level: f64, length: usize, stride: usize },
    Mean { count: usize },
}

/// Made from the labels alone, so that it can be refused before any noise is drawn.
pub struct Derived(Vec<Recipe>);

impl Derived {
    pub fn of(options: &Options, labels: &Labels) -> Result<Self> {
        let mut recipes = Vec::new();
        let firsts = first_queries(labels);
        check_levels(&options.quantiles)?;
        for (term, &first) in firsts.iter().enumerate() {
            let own = labels.table(term).into_iter().flat_map(|table| &table.quantiles);
            let mut levels = options.quantiles.clone();
            levels.extend(own.filter(|level| !options.quantiles.contains(level)));
            add_quantiles(labels, term, first, &levels, &mut recipes);
        }
        if !options.quantiles.is_empty() && recipes.is_empty() {
            return Err(wrong("--quantiles needs a CDF", "put prefix:COLUMN in the workload"));
        }
        let mut averaged = Vec::new();
        for name in &options.mean {
            let before = recipes.len();
            let column = labels.domain().map(|domain| domain.column(name)).transpose()?.map(Column::name);
            let axis = (0..labels.axes().len())
                .find(|&axis| column.is_some() && labels.column(axis).map(Column::name) == column);
            if let Some(axis) = axis {
                (0..firsts.len()).for_each(|term| add_means(labels, term, axis, &firsts, &mut recipes));
                averaged.push(axis);
            }
            if recipes.len() == before {
                let cause = format!("the plan has no sum and count for the mean of {name:?}");
                return Err(wrong(cause, "make it again, and pass the same --mean to `geodp plan`"));
            }
        }
        for term in (0..firsts.len()).filter(|&term| labels.table(term).is_some_and(|table| table.has_means))
        {
            let axes =
                labels.terms()[term].iter().map(|factor| factor.0).filter(|axis| !averaged.contains(axis));
            axes.for_each(|axis| add_means(labels, term, axis, &firsts, &mut recipes));
        }
        Ok(Self(recipes))
    }

    /// The term and the kind of each.
    pub fn sheets(&self) -> impl Iterator<Item = (usize, Holds)> {
        self.0.iter().map(|recipe| match recipe.kind {
            Kind::Quantile { .. } => (recipe.term, Holds::Quantiles),
            Kind::Mean { .. } => (recipe.term, Holds::Means),
        })
    }

    pub fn compute(&self, labels: &Labels, release: &Release) -> Result<Vec<Statistic>> {
        let names = labels.rows_at(self.0.iter().map(|recipe| recipe.first));
        let header = labels.header();
        let answer = |query: usize| Interval {
            value: release.answers[query],
            lower: release.lower[query],
            upper: release.upper[query],
        };
        let statistic = |&Recipe { term, axis, first, ref kind }: &Recipe| {
            let column = labels.column(axis);
            let (name, level, interval) = match *kind {
                Kind::Quantile { level, length, stride } => {
                    let cdf = |all: &[f64]| {
                        all[first..].iter().step_by(stride).take(length).copied().collect::<Vec<_>>()
                    };
                    let bins = geodp::quantile(
                        &cdf(&release.answers),
                        &cdf(&release.lower),
                        &cdf(&release.upper),
                        level,
                    )?;
                    (format!("quantile {level}"), Some(level), values_of(bins, column))
                }
                Kind::Mean { count } => {
                    let (least, most) = column.map_or((0.0, 0.0), extent);
                    let Interval { value, lower, upper } =
                        geodp::mean(answer(first), answer(count), least, most)?;
                    (
                        "mean".to_owned(),
                        None,
                        Interval { value: value.into(), lower: lower.into(), upper: upper.into() },
                    )
                }
            };
            let mut labels = names[&first].clone();
            labels[axis] = name;
            Ok(Statistic { labels, column: header[axis].clone(), axis, term, level, interval })
        };
        self.0.iter().map(statistic).collect()
    }
}

/// The number of each term's first query.
pub fn first_queries(labels: &Labels) -> Vec<usize> {
    let start =
        |next: &mut usize, term| Some(std::mem::replace(next, *next + labels.term_queries(term) as usize));
    (0..labels.terms().len()).scan(0, start).collect()
}

/// A term that sums this axis gives a mean for each of its queries, if another counts them.
fn add_means(labels: &Labels, term: usize, axis: usize, firsts: &[usize], recipes: &mut Vec<Recipe>) {
    if labels.terms()[term].contains(&(axis, Queries::Sum))
        && let Some(count) = labels.count_beside(term, axis)
    {
        recipes.extend((0..labels.term_queries(term) as usize).map(|group| Recipe {
            term,
            axis,
            first: firsts[term] + group,
            kind: Kind::Mean { count: firsts[count] + group },
        }));
    }
}

/// A term's first CDF gives quantiles for each combination of its other queries.
fn add_quantiles(labels: &Labels, term: usize, first: usize, levels: &[f64], recipes: &mut Vec<Recipe>) {
    let factors = &labels.terms()[term];
    let place = factors.iter().position(|(_, queries)| *queries == Queries::Prefix);
    let Some(place) = place.filter(|_| !levels.is_empty()) else { return };
    let axis = factors[place].0;
    let bins = labels.axes()[axis].size as usize;
    let length = labels.column(axis).map_or(bins, |column| column.ordered_bins() as usize);
    let stride: usize =
        factors[place + 1..].iter().map(|(axis, queries)| labels.count(*axis, queries) as usize).product();
    for group in 0..labels.term_queries(term) as usize / bins {
        let first = first + group / stride * stride * bins + group % stride;
        recipes.extend(levels.iter().map(|&level| Recipe {
            term,
            axis,
            first,
            kind: Kind::Quantile { level, length, stride },
        }));
    }
}

/// The least and greatest values in a column's bins.
fn extent(column: &Column) -> (f64, f64) {
    let bounds = (0..column.size()).filter_map(|bin| column.bounds(bin));
    bounds.fold((f64::INFINITY, f64::NEG_INFINITY), |(least, most), (low, high)| {
        (least.min(low), most.max(high))
    })
}

/// The middle of the likeliest bin, and the outer edges of the possible ones.
pub(super) fn values_of(bins: Interval<usize>, column: Option<&Column>) -> Interval<Value> {
    let value = |bin: usize, pick: fn(f64, f64) -> f64| {
        let Some(column) = column else { return bin.into() };
        match column.bounds(bin as u32).map(|(low, high)| pick(low, high)) {
            Some(number) if number.is_finite() => number.into(),
            _ => column.bin_label(bin as u32).into(),
        }
    };
    Interval {
        value: value(bins.value, f64::midpoint),
        lower: value(bins.lower, f64::min),
        upper: value(bins.upper, f64::max),
    }
}
