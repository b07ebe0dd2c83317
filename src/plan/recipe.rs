//! The part of a plan that turns noisy values into answers. Measuring never reads it.
//!
//! A **component** is an estimate of part of a table of counts. It adds up its **sources**, which are blocks of the
//! measurement, each summed over the axes that the component lacks; then it applies a Kronecker product of
//! **decoders**. A term's **route** lists **links** to the components that add up to its table: each is summed over the
//! axes that the term lacks, and spread over those that it lacks itself: evenly, or by the axis's **spread**. The term's queries
//! then give its answers.
//!
//! A link's **profiles** are vectors whose Kronecker product is each answer's standard deviation per unit of noise in
//! the component's input. The links of a route are uncorrelated, so their variances add. The profiles follow
//! the term's factors, with those on the strategy's leading axes first.

use crate::error::{DAMAGED, NEWER, Result, ensure};
use crate::linalg::{View, power_of_two_below};
use crate::privacy::linear::factor::IntegerFactor;
use crate::privacy::linear::strategy::Strategy;
use crate::wire::{Floats, Id, Indices, Items, Reader, Writer};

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
    /// If there is one, it is the fourth: for each axis a list of floats, which is empty for an even spread.
    pub const SPREADS: u8 = 9;
    /// If there is one, it is the last but one. See [`agreement`](crate::plan::agreement) for it and the next two.
    pub const AGREEMENT: u8 = 10;
    pub const BASIS: u8 = 11;
    pub const READING: u8 = 12;
    pub const NEWEST: u8 = READING;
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

/// A decoder to be saved.
#[derive(Clone, Copy)]
pub(crate) enum NewDecoding<'a> {
    Copy,
    Centre,
    /// A row for each input and a column for each output: the transpose of the decoding matrix.
    Dense(View<'a>),
    Solve {
        factor: Id,
    },
}

/// The fields that start a decoder.
pub(super) struct DecoderHead {
    form: u8,
    pub inputs: usize,
    pub outputs: usize,
}

impl DecoderHead {
    pub fn read(fields: &mut Reader) -> Result<Self> {
        let form = fields.code(&[Decoder::COPY, Decoder::CENTRE, Decoder::DENSE, Decoder::SOLVE])?;
        Ok(Self { form, inputs: fields.index()?, outputs: fields.index()? })
    }
}

impl<'a> Decoder<'a> {
    const COPY: u8 = 0;
    const CENTRE: u8 = 1;
    const DENSE: u8 = 2;
    const SOLVE: u8 = 3;

    pub(super) fn write(
        inputs: usize,
        outputs: usize,
        decoding: NewDecoding,
        fields: &mut Writer,
    ) -> Result<()> {
        let mut start = |form: u8| {
            fields.u8(form)?;
            fields.index(inputs)?;
            fields.index(outputs)
        };
        match decoding {
            NewDecoding::Copy => start(Self::COPY),
            NewDecoding::Centre => start(Self::CENTRE),
            NewDecoding::Dense(responses) => {
                start(Self::DENSE)?;
                (0..outputs)
                    .try_for_each(|cell| fields.floats((0..inputs).map(|input| responses[(input, cell)])))
            }
            NewDecoding::Solve { factor } => {
                start(Self::SOLVE)?;
                fields.index(factor)
            }
        }
    }

    /// `scratch` is for [`IntegerFactor::solve`].
    pub fn decode(&self, input: &[f64], output: &mut [f64], scratch: &mut [f64]) {
        match self.decoding {
            Decoding::Copy => output.copy_from_slice(input),
            Decoding::Centre => {
                let mean = input.iter().sum::<f64>() / input.len() as f64;
                output.iter_mut().zip(input).for_each(|(out, value)| *out = value - mean);
            }
            Decoding::Dense(matrix) => {
                output
                    .iter_mut()
                    .enumerate()
                    .for_each(|(cell, out)| *out = matrix.line(cell, self.inputs).dot(input));
            }
            Decoding::Solve(factor) => factor.solve(input, output, scratch),
        }
    }

    /// `scratch` is for [`IntegerFactor::solve_transposed`].
    pub fn decode_transposed(&self, output: &[f64], input: &mut [f64], scratch: &mut [f64]) {
        match self.decoding {
            Decoding::Copy | Decoding::Centre => self.decode(output, input, scratch),
            Decoding::Dense(matrix) => {
                input.fill(0.0);
                output
                    .iter()
                    .enumerate()
                    .for_each(|(cell, &weight)| matrix.line(cell, self.inputs).add_to(input, weight));
            }
            Decoding::Solve(factor) => factor.solve_transposed(output, input, scratch),
        }
    }

    pub(super) fn read(
        factor: impl FnOnce(Id) -> Result<IntegerFactor<'a>>,
        mut fields: Reader<'a>,
    ) -> Result<Self> {
        let DecoderHead { form, inputs, outputs } = DecoderHead::read(&mut fields)?;
        let decoding = match form {
            Self::COPY if inputs == outputs => Decoding::Copy,
            Self::CENTRE if inputs == outputs => Decoding::Centre,
            Self::DENSE => Decoding::Dense(fields.floats(inputs.checked_mul(outputs).ok_or(DAMAGED)?)?),
            Self::SOLVE => Decoding::Solve(factor(fields.index()?)?),
            _ => return Err(DAMAGED),
        };
        ensure(inputs > 0 && outputs > 0, DAMAGED).map(|()| Self { inputs, outputs, decoding })
    }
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

impl<'a> Profile<'a> {
    const CONSTANT: u8 = 0;
    const STORED: u8 = 1;
    const OMITTED: u8 = 2;
    const HEAD_SIZE: usize = 25;

    /// Writes all but the values of a stored profile.
    pub(super) fn write_head(&self, fields: &mut Writer) -> Result<()> {
        fields.u8(match self.form {
            ProfileForm::Constant => Self::CONSTANT,
            ProfileForm::Stored(_) => Self::STORED,
            ProfileForm::Omitted => Self::OMITTED,
        })?;
        fields.u64(self.rows as u64)?;
        fields.floats([self.length, self.largest])
    }

    /// `write` puts the `rows` values, as floats.
    pub(super) fn write_stored(
        rows: usize,
        write: impl FnOnce(&mut Writer) -> Result<()>,
        fields: &mut Writer,
    ) -> Result<()> {
        let mut head = fields.reserve(Self::HEAD_SIZE)?;
        Profile::of(fields.written(write)?.floats(rows)?).write_head(&mut head)
    }

    pub(super) fn read(mut fields: Reader<'a>) -> Result<Self> {
        let form = fields.u8()?;
        let rows = usize::try_from(fields.u64()?).or(Err(DAMAGED))?;
        let length = fields.f64()?;
        let largest = fields.f64()?;
        let form = match form {
            Self::CONSTANT => ProfileForm::Constant,
            Self::STORED => ProfileForm::Stored(fields.floats(rows)?),
            Self::OMITTED => ProfileForm::Omitted,
            _ => return Err(NEWER),
        };
        Ok(Self { rows, length, largest, form })
    }

    fn of(values: Floats<'a>) -> Self {
        let largest = values.iter().fold(0.0, f64::max);
        let unit = power_of_two_below(largest);
        let length = unit * libm::sqrt(values.iter().map(|value| (value / unit) * (value / unit)).sum());
        Self { rows: values.len(), length, largest, form: ProfileForm::Stored(values) }
    }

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

/// Where a new component's outputs start, and how many values go in and come out.
pub(super) struct ComponentHead {
    pub first_output: usize,
    pub inputs: usize,
    pub outputs: usize,
}

impl<'a> Component<'a> {
    pub(super) fn write(
        head: &ComponentHead,
        axes: impl Iterator<Item = usize>,
        decoders: impl Iterator<Item = Id>,
        sources: impl IntoIterator<Item = (Id, f64)>,
        fields: &mut Writer,
    ) -> Result<()> {
        [head.first_output, head.inputs, head.outputs]
            .into_iter()
            .try_for_each(|value| fields.index(value))?;
        fields.indices(axes)?;
        fields.indices(decoders)?;
        sources
            .into_iter()
            .try_for_each(|(block, coefficient)| fields.index(block).and_then(|()| fields.f64(coefficient)))
    }

    fn read(mut fields: Reader<'a>) -> Result<Self> {
        Ok(Self {
            first_output: fields.index()?,
            inputs: fields.index()?,
            outputs: fields.index()?,
            axes: fields.indices()?,
            decoders: fields.indices()?,
            sources: fields.0.as_chunks().0,
        })
    }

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
    pub term: usize,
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
    pub(super) fn write<P: IntoIterator<Item = Id>>(
        direct: bool,
        links: impl IntoIterator<Item = (Id, P)>,
        fields: &mut Writer,
    ) -> Result<()> {
        fields.flag(direct)?;
        fields.counted(links, |fields, (component, profiles)| {
            fields.index(component).and_then(|()| fields.indices(profiles))
        })
    }

    fn read(term: usize, mut fields: Reader<'a>) -> Result<Self> {
        Ok(Self { term, direct: fields.flag()?, link_count: fields.index()?, links: fields })
    }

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
        items.check_kinds(kind::NEWEST)?;
        // Even an item that nothing here uses may matter to the version that wrote it.
        for id in 0..items.len() {
            let mut fields = items.get(id)?;
            match fields.u8()? {
                kind::DECODER => DecoderHead::read(&mut fields).map(|_| ())?,
                kind::PROFILE => Profile::read(fields).map(|_| ())?,
                _ => {}
            }
        }
        Ok(Self { items, routes: items.of_kind(items.len().wrapping_sub(1), kind::ROUTES)?.indices()? })
    }

    pub fn decoder(&self, strategy: &Strategy<'a>, id: Id) -> Result<Decoder<'a>> {
        Decoder::read(|factor| strategy.factor(factor), self.items.of_kind(id, kind::DECODER)?)
    }

    pub fn profile(&self, id: Id) -> Result<Profile<'a>> {
        Profile::read(self.items.of_kind(id, kind::PROFILE)?)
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
        Component::read(self.items.of_kind(id, kind::COMPONENT)?)
    }

    /// Every component with its number, in order.
    pub fn components(&self) -> impl Iterator<Item = (Id, Component<'a>)> + use<'a> {
        let recipe = *self;
        self.items.ids(kind::COMPONENT).filter_map(move |id| Some((id, recipe.component(id).ok()?)))
    }

    pub fn route(&self, term: usize) -> Result<Route<'a>> {
        Route::read(term, self.items.of_kind(self.routes.get(term)?, kind::ROUTE)?)
    }

    pub(super) fn write_spreads<'s>(
        spreads: impl Iterator<Item = &'s [f64]>,
        fields: &mut Writer,
    ) -> Result<()> {
        spreads.into_iter().try_for_each(|parts| fields.counted(parts.iter().copied(), Writer::f64))
    }

    /// For each axis in turn, the part of a count that each bin gets; no parts for an even spread. It may end early.
    pub fn spreads(&self) -> impl Iterator<Item = Floats<'a>> + use<'a> {
        let mut fields = self.items.of_kind(3, kind::SPREADS).unwrap_or(Reader(&[]));
        core::iter::from_fn(move || Some(Floats(fields.list(8).ok()?.as_chunks().0)))
    }

    pub(super) fn write_covariance(block: Id, covariance: View, fields: &mut Writer) -> Result<()> {
        fields.index(block)?;
        (0..covariance.cols()).try_for_each(|j| fields.floats(covariance.stored_column(j).iter().copied()))
    }

    /// The covariance of a K-norm block's noise over its scale squared, `rows × rows`, if the plan has it.
    pub fn covariance(&self, block: Id, rows: usize) -> Option<Floats<'a>> {
        self.items.ids(kind::COVARIANCE).find_map(|id| {
            let mut fields = self.items.of_kind(id, kind::COVARIANCE).ok()?;
            (fields.index().ok()? == block).then(|| fields.floats(rows.checked_mul(rows)?).ok())?
        })
    }
}
