//! How a plan was made, and for which error.

/// How the strategy is found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// The least predicted error at this budget, among the methods with a proof.
    #[default]
    Auto = 0,
    /// The best Gaussian noise for the workload.
    Gaussian = 1,
    /// Noise for each block of the base decomposition: Gaussian, or generalised K-norm for a pure ε.
    Decomposition = 2,
    /// The same Gaussian noise on every query.
    Spherical = 3,
    /// The Hardt–Talwar recursion, for a pure ε.
    GeneralizedKNorm = 4,
    /// Noise shaped like the workload's columns, for a pure ε.
    KNorm = 5,
    /// Laplace noise on a strategy optimised for it.
    Laplace = 6,
}

impl Method {
    /// Every method, in the order of their numbers.
    pub const ALL: &[Self] = &[
        Self::Auto,
        Self::Gaussian,
        Self::Decomposition,
        Self::Spherical,
        Self::GeneralizedKNorm,
        Self::KNorm,
        Self::Laplace,
    ];

    /// Its name on the command line.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Gaussian => "gaussian",
            Self::Decomposition => "decomposition",
            Self::Spherical => "spherical",
            Self::GeneralizedKNorm => "generalized-k-norm",
            Self::KNorm => "k-norm",
            Self::Laplace => "laplace",
        }
    }
}

/// Which error a plan makes small. Each query's variance is first multiplied by its weight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Objective {
    /// The sum of the queries' variances.
    #[default]
    Total = 0,
    /// The largest of them.
    Worst = 1,
}
