//! What can be wrong with a request.

use std::fmt::{Debug, Display};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a request was refused. Rows and columns count from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message shows what its fields mean")]
pub enum Error {
    /// The matrix has no rows or no columns.
    #[error("X has shape ({rows}, {columns}); it needs at least one row and one column")]
    #[non_exhaustive]
    Empty { rows: usize, columns: usize },

    /// The matrix holds a NaN or an infinity. For a NaN, `gaps` has each column that holds any, with their
    /// number.
    #[error("{}{}", self.naming_column(column), advice_on_gaps(gaps))]
    #[non_exhaustive]
    NonFinite { row: usize, column: usize, value: f64, gaps: Vec<(usize, usize)> },

    /// A vector does not match the matrix.
    #[error("{argument} has shape ({length},), but X has shape ({rows}, {columns})")]
    #[non_exhaustive]
    Length { argument: &'static str, length: usize, rows: usize, columns: usize },

    /// A matrix to predict from is not as wide as the one that was fitted.
    #[error("X has shape ({rows}, {columns}), but the model was fitted to {fitted} columns")]
    #[non_exhaustive]
    Width { rows: usize, columns: usize, fitted: usize },

    /// One entry of a vector is out of range.
    #[error("{}", self.naming_column(index))]
    #[non_exhaustive]
    Entry {
        argument: &'static str,
        place: &'static str,
        index: usize,
        value: f64,
        expected: &'static str,
    },

    /// An option is out of range, or does not suit the rest of the request.
    #[error("{argument} must be {expected}, not {value}")]
    #[non_exhaustive]
    Option { argument: &'static str, value: String, expected: String },

    /// A diagnostic was given data on which the fit is not stationary.
    #[error(
        "X and y, with any weights and offset, are not the data of this fit: on them the violation \
         at lambda={lambda:.4e} is {violation:.1e}, but the fit was certified to tol={tol:e}"
    )]
    #[non_exhaustive]
    OtherData { lambda: f64, violation: f64, tol: f64 },

    /// There is too little memory for the next step.
    #[error(
        "{what} needs {:.1} GB more memory, which this process cannot get; {advice}",
        *bytes as f64 / 1e9
    )]
    #[non_exhaustive]
    Memory { what: String, bytes: usize, advice: &'static str },

    /// A file is absent or damaged, or does not match the others of its set.
    #[error("{} {problem}", path.display())]
    #[non_exhaustive]
    File { path: std::path::PathBuf, problem: String },

    /// A matrix that is held elsewhere could not be read.
    #[cfg(feature = "python")]
    #[doc(hidden)]
    #[error("X could not be read: {cause}")]
    #[non_exhaustive]
    Storage { cause: Cause },

    /// The data as a whole cannot be fitted or scored as asked.
    #[error("{}", self.naming_column(column.unwrap_or_default()))]
    #[non_exhaustive]
    Unsuitable { argument: &'static str, column: Option<usize>, problem: String },

    /// One class, or one of several outcomes, cannot be fitted as asked.
    #[error("{}", self.naming_output(output))]
    #[non_exhaustive]
    Output { argument: &'static str, output: usize, row: Option<usize>, around: [String; 2] },

    /// The observer of a [`monitor`](crate::monitor) stopped the work.
    #[error("the work was cancelled")]
    Cancelled,
}

/// A message counts the gaps of at most so many columns.
const MOST_COUNTED: usize = 10;

fn advice_on_gaps(gaps: &[(usize, usize)]) -> String {
    if gaps.is_empty() {
        return String::new();
    }
    let count = |(column, count): &(usize, usize)| format!("{count} in column {column}");
    let counts = Vec::from_iter(gaps.iter().take(MOST_COUNTED).map(count)).join(", ");
    let more = if gaps.len() > MOST_COUNTED { ", and more" } else { "" };
    format!(". Its gaps: {counts}{more}. ExpansionOptions::missing drops or fills them")
}

/// Another library's error.
#[cfg(feature = "python")]
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Cause(pub(crate) std::sync::Arc<dyn std::error::Error + Send + Sync>);

#[cfg(feature = "python")]
impl PartialEq for Cause {
    fn eq(&self, other: &Self) -> bool {
        std::sync::Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Error {
    /// The argument at fault, if it is just one.
    pub fn argument(&self) -> Option<&'static str> {
        match self {
            Self::Empty { .. } | Self::NonFinite { .. } | Self::Width { .. } => Some("X"),
            Self::Length { argument, .. }
            | Self::Entry { argument, .. }
            | Self::Option { argument, .. }
            | Self::Output { argument, .. }
            | Self::Unsuitable { argument, .. } => Some(argument),
            _ => None,
        }
    }

    /// The same fault in another argument, if it lies in `old`.
    pub(crate) fn renamed(mut self, old: &str, new: &'static str) -> Self {
        if let Self::Length { argument, .. }
        | Self::Option { argument, .. }
        | Self::Output { argument, .. }
        | Self::Unsuitable { argument, .. } = &mut self
            && *argument == old
        {
            *argument = new;
        }
        self
    }

    /// The row at fault, if it is just one.
    pub fn row(&self) -> Option<usize> {
        match *self {
            Self::NonFinite { row, .. } | Self::Entry { place: "row", index: row, .. } => Some(row),
            Self::Output { row, .. } => row,
            _ => None,
        }
    }

    /// The column of X at fault, if it is just one.
    pub fn column(&self) -> Option<usize> {
        match *self {
            Self::NonFinite { column, .. } => Some(column),
            Self::Entry { place: "column", index, .. } => Some(index),
            Self::Unsuitable { column, .. } => column,
            _ => None,
        }
    }

    /// The message, with `name` in place of the number of any [`column`](Self::column).
    pub fn naming_column(&self, name: impl Display) -> String {
        match self {
            Self::NonFinite { row, value, .. } => {
                format!("X holds {value} at row {row}, column {name}; every value must be finite")
            }
            Self::Entry { argument, place, index, value, expected } => {
                let index: &dyn Display = if self.column().is_some() { &name } else { index };
                format!(
                    "{argument} holds {value:?} at {place} {index}; every value must be {expected}"
                )
            }
            Self::Unsuitable { argument, column: None, problem } => format!("{argument} {problem}"),
            Self::Unsuitable { argument, problem, .. } => {
                format!("{argument} column {name} {problem}")
            }
            _ => self.to_string(),
        }
    }

    /// The class or the outcome at fault, if it is just one.
    pub fn output(&self) -> Option<usize> {
        if let Self::Output { output, .. } = *self { Some(output) } else { None }
    }

    /// The message, with `name` in place of the number of any [`output`](Self::output).
    pub fn naming_output(&self, name: impl Display) -> String {
        match self {
            Self::Output { argument, around: [before, after], .. } => {
                format!("{argument} {before} {name}{after}")
            }
            _ => self.to_string(),
        }
    }

    pub(crate) fn option(
        argument: &'static str,
        value: impl Debug,
        expected: impl Display,
    ) -> Self {
        Self::Option { argument, value: format!("{value:?}"), expected: expected.to_string() }
    }

    pub(crate) fn unsuitable(argument: &'static str, problem: impl Display) -> Self {
        Self::Unsuitable { argument, column: None, problem: problem.to_string() }
    }
}

/// Refuses an option's value unless it is `valid`.
pub(crate) fn require(
    valid: bool,
    argument: &'static str,
    value: impl Debug,
    expected: impl Display,
) -> Result<()> {
    if valid { Ok(()) } else { Err(Error::option(argument, value, expected)) }
}

/// What every entry of a vector must be, as a test and in words.
pub(crate) type Rule = (fn(f64) -> bool, &'static str);

pub(crate) const FINITE: Rule = (f64::is_finite, "finite");
pub(crate) const NON_NEGATIVE: Rule = (|x| x.is_finite() && x >= 0.0, "finite and at least 0");

/// Refuses the first entry that breaks the rule. `place` is what an index counts.
pub(crate) fn require_all<'a>(
    values: impl IntoIterator<Item = &'a f64>,
    (valid, expected): Rule,
    argument: &'static str,
    place: &'static str,
) -> Result<()> {
    match values.into_iter().enumerate().find(|&(_, &value)| !valid(value)) {
        Some((index, &value)) => Err(Error::Entry { argument, place, index, value, expected }),
        None => Ok(()),
    }
}

/// The choice that `name` spells, in any letter case.
pub(crate) fn choose<T: Copy>(
    argument: &'static str,
    name: &str,
    choices: &[(&str, T)],
) -> Result<T> {
    let found = choices.iter().find(|(spelling, _)| spelling.eq_ignore_ascii_case(name));
    found.map(|&(_, choice)| choice).ok_or_else(|| {
        let names: Vec<String> = choices.iter().map(|(name, _)| format!("{name:?}")).collect();
        Error::option(argument, name, format!("one of {}", names.join(", ")))
    })
}
