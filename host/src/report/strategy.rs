//! `inspect --strategy`: what is measured, and with how much noise.

use geodp::{BlockInfo, FactorInfo, FactorKind, Guarantee, Noise, Strategy};
use serde::ser::{Error, Serialize, SerializeMap, Serializer};

use super::words::table;
use crate::error::Result;

/// A larger factor is given by its parameters alone, unless its entries are all that defines it.
const MOST_ENTRIES: usize = 1_000_000;

pub struct Blocks<'a>(Vec<BlockInfo<'a>>);

impl<'a> Blocks<'a> {
    pub fn of(strategy: &Strategy<'a>, guarantee: &Guarantee) -> Result<Self> {
        let blocks =
            strategy.inspect(guarantee.calibrated_loss()?, guarantee.neighbours, guarantee.contributions)?;
        Ok(Self(blocks.collect::<geodp::Result<_>>()?))
    }

    pub fn to_text(&self) -> String {
        let mut rows = vec![
            ["block", "noise", "scale", "gain", "factors (--json gives their entries)"].map(str::to_owned),
        ];
        rows.extend(self.0.iter().enumerate().map(|(index, block)| {
            let shape =
                |factor: FactorInfo| format!("{} {}x{}", factor.kind.name(), factor.rows, factor.columns);
            let factors = block.factors().map(shape).collect::<Vec<_>>().join(", ");
            [
                index.to_string(),
                noise_name(block.noise).to_owned(),
                block.scale.to_string(),
                block.gain.to_string(),
                factors,
            ]
        }));
        table(&rows)
    }
}

fn noise_name(noise: Noise) -> &'static str {
    match noise {
        Noise::Gaussian => "gaussian",
        Noise::Laplace => "laplace",
        Noise::KNorm => "k-norm",
        _ => "k-norm-walk",
    }
}

impl Serialize for Blocks<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(Block))
    }
}

struct Block<'a, 'p>(&'a BlockInfo<'p>);

#[derive(serde::Serialize)]
struct Facet {
    normal: Vec<i32>,
    limit: u64,
}

impl Serialize for Block<'_, '_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let block = self.0;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("noise", noise_name(block.noise))?;
        map.serialize_entry("scale", &block.scale)?;
        map.serialize_entry("gain", &block.gain)?;
        map.serialize_entry("factors", &block.factors().map(Factor).collect::<Vec<_>>())?;
        if block.noise == Noise::KNorm {
            let mut facets = Vec::new();
            let visited =
                block.visit_facets(|limit, normal| facets.push(Facet { normal: normal.collect(), limit }));
            visited.map_err(S::Error::custom)?;
            map.serialize_entry("facets", &facets)?;
        }
        map.end()
    }
}

struct Factor<'a>(FactorInfo<'a>);

impl Serialize for Factor<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        let factor = &self.0;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("kind", factor.kind.name())?;
        map.serialize_entry("rows", &factor.rows)?;
        map.serialize_entry("columns", &factor.columns)?;
        let parameters: Vec<_> = factor.parameters().collect();
        if !parameters.is_empty() {
            map.serialize_entry("parameters", &parameters)?;
        }
        let entries = factor.rows.saturating_mul(factor.columns);
        if entries <= MOST_ENTRIES || factor.kind == FactorKind::Dense {
            let mut matrix = vec![0; entries];
            factor.write_matrix(&mut matrix).map_err(S::Error::custom)?;
            map.serialize_entry("matrix", &matrix.chunks(factor.columns).collect::<Vec<_>>())?;
        }
        map.end()
    }
}
