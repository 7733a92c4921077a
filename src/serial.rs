//! Lets fields that may be infinite or NaN pass through text formats, since JSON has no such
//! numbers. They are spelt there as Rust prints them: `"inf"`, `"-inf"` and `"NaN"`.

use ndarray::Array2;
use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// For a ratio that earlier releases did not save.
pub(crate) fn one() -> f64 {
    1.0
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Number {
    Finite(f64),
    Spelt(String),
}

/// A collection of floats, and the same collection of [`Number`]s.
pub(crate) trait Floats: Serialize + DeserializeOwned {
    type Text: Serialize + DeserializeOwned;

    fn to_text(&self) -> Self::Text;
    fn from_text(text: Self::Text) -> Option<Self>;
}

impl Floats for f64 {
    type Text = Number;

    fn to_text(&self) -> Number {
        if self.is_finite() { Number::Finite(*self) } else { Number::Spelt(self.to_string()) }
    }

    fn from_text(text: Number) -> Option<Self> {
        match text {
            Number::Finite(value) => Some(value),
            Number::Spelt(word) => word.parse().ok(),
        }
    }
}

impl Floats for (f64, f64) {
    type Text = (Number, Number);

    fn to_text(&self) -> Self::Text {
        (self.0.to_text(), self.1.to_text())
    }

    fn from_text(text: Self::Text) -> Option<Self> {
        f64::from_text(text.0).zip(f64::from_text(text.1))
    }
}

impl<T: Floats> Floats for Vec<T> {
    type Text = Vec<T::Text>;

    fn to_text(&self) -> Self::Text {
        self.iter().map(T::to_text).collect()
    }

    fn from_text(text: Self::Text) -> Option<Self> {
        text.into_iter().map(T::from_text).collect()
    }
}

impl<T: Floats> Floats for Option<T> {
    type Text = Option<T::Text>;

    fn to_text(&self) -> Self::Text {
        self.as_ref().map(T::to_text)
    }

    fn from_text(text: Self::Text) -> Option<Self> {
        text.map_or(Some(None), |text| T::from_text(text).map(Some))
    }
}

impl Floats for Array2<f64> {
    type Text = Array2<Number>;

    fn to_text(&self) -> Self::Text {
        self.map(f64::to_text)
    }

    fn from_text(text: Self::Text) -> Option<Self> {
        let shape = text.dim();
        let values = Vec::from_text(text.into_iter().collect())?;
        Self::from_shape_vec(shape, values).ok()
    }
}

pub(crate) fn serialize<T: Floats, S: Serializer>(values: &T, out: S) -> Result<S::Ok, S::Error> {
    if out.is_human_readable() { values.to_text().serialize(out) } else { values.serialize(out) }
}

pub(crate) fn deserialize<'a, T: Floats, D: Deserializer<'a>>(input: D) -> Result<T, D::Error> {
    if !input.is_human_readable() {
        return T::deserialize(input);
    }
    T::from_text(T::Text::deserialize(input)?).ok_or_else(|| D::Error::custom("expected a number"))
}
