//! A bill's lines as every output shows them.

use std::collections::BTreeSet;

use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use crate::{Bill, LineKind};

/// A bill's lines for output. Flattened into a JSON object, they give each amount under its kind's
/// name, and the whole list as `lines`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct Lines<A = f64> {
    #[serde(default = "Vec::new")]
    pub lines: Vec<ShownLine<A>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ShownLine<A = f64> {
    pub kind: LineKind,
    pub title: String,
    pub quantity_kwh: f64,
    pub amount: A,
}

impl Lines {
    pub fn of(bill: &Bill) -> Self {
        let lines = bill.lines.iter();
        let lines = lines.map(|it| ShownLine::new(it.kind, it.quantity.kwh(), it.amount.to_f64()));
        Self {
            lines: lines.collect(),
        }
    }
}

impl<A: Copy + Default> Lines<A> {
    /// Returns the amount of the line of this kind, or zero if there is no such line.
    pub fn amount(&self, kind: LineKind) -> A {
        let line = self.lines.iter().find(|line| line.kind == kind);
        line.map_or_else(A::default, |line| line.amount)
    }

    /// Returns every kind of line that any of these bills has, to serve as the columns of a table.
    pub fn kinds<'a>(bills: impl IntoIterator<Item = &'a Self>) -> BTreeSet<LineKind>
    where
        A: 'a,
    {
        let lines = bills.into_iter().flat_map(|bill| &bill.lines);
        lines.map(|line| line.kind).collect()
    }
}

impl<A> ShownLine<A> {
    pub fn new(kind: LineKind, quantity_kwh: f64, amount: A) -> Self {
        Self {
            kind,
            title: kind.title().to_owned(),
            quantity_kwh,
            amount,
        }
    }
}

impl<A: Serialize> Serialize for Lines<A> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        for line in &self.lines {
            map.serialize_entry(line.kind.name(), &line.amount)?;
        }
        map.serialize_entry("lines", &self.lines)?;
        map.end()
    }
}
