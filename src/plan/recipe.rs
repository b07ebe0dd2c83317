//! The part of a plan that turns noisy values into answers. Measuring never reads it.
//!
//! A **component** is an estimate of part of a table of counts. It adds up its **sources**, which are blocks of the
//! measurement, each summed over the axes that the component lacks; then it applies a Kronecker product of
//! **decoders**. A term's **route** lists **links** to the components that add up to its table: one with fewer axes is
//! spread evenly over the others, and one with more is summed over them. The term's queries then give its answers.
//!
//! A link's **profiles** are vectors whose Kronecker product is each answer's standard deviation per unit of noise in
//! the component's input. The links of a route are uncorrelated, so their variances add.

use crate::error::{DAMAGED, Result, ensure};
use crate::privacy::linear::factor::IntegerFactor;
use crate::privacy::linear::strategy::Strategy;
use crate::wire::{Floats, Id, Indices, Items, Reader};

/// The kinds of item.
pub(crate) mod kind {
    /// Always the first item.
    pub const SUMMARY: u8 = 0;
    /// Always the second.
    pub const WORKLOAD: u8 = 1;
    /// Always the third.
    pub const NOTES: u8 = 2;
    pub const DECODER: u8 = 3;
    pub const PROFILE: u8 = 4;
    pub const COMPONENT: u8 = 5;
    pub const ROUTE: u8 = 6;
    /// The covariance of a K-norm block's noise, over its scale squared.
    pub const COVARIANCE: u8 = 7;
    /// Always the last: each term's route.
    pub const ROUTES: u8 = 8;
}

#[derive(Clone, Copy)]
pub(crate) enum Decoding<'a> {
    Copy,
    /// Subtracts the mean.
    Centre,
    /// Output `j` is the inner product of the input with line `j`.
    Dense(Floats<'a>),
    /// The least-squares solution for a triangular, Toeplitz or tree factor.
    Solve(IntegerFactor<'a>),
}

#[derive(Clone, Copy)]
pub(crate) struct Decoder<'a> {
    pub inputs: usize,
    pub outputs: usize,
    pub decoding: Decoding<'a>,
}

impl Decoder<'_> {
    pub const COPY: u8 = 0;
    pub const CENTRE: u8 = 1;
    pub const DENSE: u8 = 2;
    pub const SOLVE: u8 = 3;
}

#[derive(Clone, Copy)]
pub(crate) struct Profile<'a> {
    pub rows: usize,
    /// The Euclidean length of the whole vector.
    pub length: f64,
    pub largest: f64,
    pub form: ProfileForm<'a>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ProfileForm<'a> {
    Constant,
    Stored(Floats<'a>),
    /// Too long to store, so the plan predicts its error but cannot give answers.
    Omitted,
}

impl Profile<'_> {
    pub const CONSTANT: u8 = 0;
    pub const STORED: u8 = 1;
    pub const OMITTED: u8 = 2;

    pub fn get(&self, row: usize) -> f64 {
        if let ProfileForm::Stored(values) = self.form { values.get(row) } else { self.largest }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Component<'a> {
    /// Where it starts among all components' outputs.
    pub first_output: usize,
    pub inputs: usize,
    pub outputs: usize,
    pub axes: Indices<'a>,
    pub decoders: Indices<'a>,
    sources: &'a [[u8; 12]],
}

impl<'a> Component<'a> {
    /// Each source's block, and the coefficient of its values.
    pub fn sources(&self) -> impl Iterator<Item = (Id, f64)> + use<'a> {
        self.sources.iter().filter_map(|source| {
            let mut fields = Reader(source);
            Some((fields.index().ok()?, fields.f64().ok()?))
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Route<'a> {
    /// The components are the answers themselves, and not a table.
    pub direct: bool,
    pub link_count: usize,
    links: Reader<'a>,
}

#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub component: Id,
    pub profiles: Indices<'a>,
}

impl<'a> Route<'a> {
    pub fn links(&self) -> impl Iterator<Item = Link<'a>> + Clone + use<'a> {
        let mut fields = self.links;
        (0..self.link_count).map_while(move |_| {
            Some(Link { component: fields.index().ok()?, profiles: fields.indices().ok()? })
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Recipe<'a> {
    pub items: Items<'a>,
    routes: Indices<'a>,
}

impl<'a> Recipe<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let items = Items::open(bytes)?;
        Ok(Self { items, routes: items.of_kind(items.len().wrapping_sub(1), kind::ROUTES)?.indices()? })
    }

    pub fn decoder(&self, strategy: &Strategy<'a>, id: Id) -> Result<Decoder<'a>> {
        let mut fields = self.items.of_kind(id, kind::DECODER)?;
        let form = fields.u8()?;
        let inputs = fields.index()?;
        let outputs = fields.index()?;
        let decoding = match form {
            Decoder::COPY if inputs == outputs => Decoding::Copy,
            Decoder::CENTRE if inputs == outputs => Decoding::Centre,
            Decoder::DENSE => Decoding::Dense(fields.floats(inputs.checked_mul(outputs).ok_or(DAMAGED)?)?),
            Decoder::SOLVE => Decoding::Solve(strategy.factor(fields.index()?)?),
            _ => return Err(DAMAGED),
        };
        ensure(inputs > 0 && outputs > 0, DAMAGED).map(|()| Decoder { inputs, outputs, decoding })
    }

    pub fn profile(&self, id: Id) -> Result<Profile<'a>> {
        let mut fields = self.items.of_kind(id, kind::PROFILE)?;
        let form = fields.u8()?;
        let rows = usize::try_from(fields.u64()?).or(Err(DAMAGED))?;
        let length = fields.f64()?;
        let largest = fields.f64()?;
        let form = match form {
            Profile::CONSTANT => ProfileForm::Constant,
            Profile::STORED => ProfileForm::Stored(fields.floats(rows)?),
            Profile::OMITTED => ProfileForm::Omitted,
            _ => return Err(DAMAGED),
        };
        Ok(Profile { rows, length, largest, form })
    }

    /// A link's profiles. Opening the plan has checked that they all parse.
    pub fn profiles(
        &self,
        link: &Link<'a>,
    ) -> impl DoubleEndedIterator<Item = Profile<'a>> + Clone + use<'a> {
        let recipe = *self;
        link.profiles.iter().filter_map(move |id| recipe.profile(id).ok())
    }

    pub fn component(&self, id: Id) -> Result<Component<'a>> {
        let mut fields = self.items.of_kind(id, kind::COMPONENT)?;
        Ok(Component {
            first_output: fields.index()?,
            inputs: fields.index()?,
            outputs: fields.index()?,
            axes: fields.indices()?,
            decoders: fields.indices()?,
            sources: fields.0.as_chunks().0,
        })
    }

    /// Every component with its number, in order.
    pub fn components(&self) -> impl Iterator<Item = (Id, Component<'a>)> + use<'a> {
        let recipe = *self;
        self.items.ids(kind::COMPONENT).filter_map(move |id| Some((id, recipe.component(id).ok()?)))
    }

    pub fn route(&self, term: usize) -> Result<Route<'a>> {
        let mut fields = self.items.of_kind(self.routes.get(term)?, kind::ROUTE)?;
        Ok(Route { direct: fields.flag()?, link_count: fields.index()?, links: fields })
    }

    /// The covariance of a K-norm block's noise over its scale squared, `rows × rows`, if the plan has it.
    pub fn covariance(&self, block: Id, rows: usize) -> Option<Floats<'a>> {
        self.items.ids(kind::COVARIANCE).find_map(|id| {
            let mut fields = self.items.of_kind(id, kind::COVARIANCE).ok()?;
            (fields.index().ok()? == block).then(|| fields.floats(rows.checked_mul(rows)?).ok())?
        })
    }
}
