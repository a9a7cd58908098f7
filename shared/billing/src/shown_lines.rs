//! A bill's lines as every output shows them.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use crate::{Bill, Billed, LineKind};

/// The kinds whose names every JSON object has, with zero if the bill has no such line.
const ALWAYS_NAMED: [LineKind; 3] = [LineKind::Energy, LineKind::Penalty, LineKind::Residual];

/// A bill's lines for output. Flattened into a JSON object, they give each amount under its kind's
/// name, and the whole list as `lines`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub struct Lines<A = f64> {
    #[serde(default = "Vec::new")]
    pub lines: Vec<ShownLine<A>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ShownLine<A = f64> {
    #[schemars(with = "String")]
    pub kind: LineKind,
    pub title: String,
    pub quantity_kwh: f64,
    pub amount: A,
}

/// A member's part in sharing, for output.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ShownSharing<A = f64> {
    /// The energy that the member received from the community.
    pub shared_in_kwh: f64,
    /// The energy that the member supplied to the community.
    pub shared_out_kwh: f64,
    /// What the member owes the community. It is negative if the member is owed.
    pub due: A,
    /// What the member would have paid with no community and with its devices on their own controls,
    /// under the same weather and habits.
    pub alone: A,
    /// The number of slots whose allocation the grid operator has not reported yet.
    pub unallocated_slots: usize,
}

impl ShownSharing {
    /// Returns `None` for a day without sharing.
    pub fn of(billed: &Billed) -> Option<Self> {
        billed.sharing.as_ref().map(|it| Self {
            shared_in_kwh: it.shared.import.kwh(),
            shared_out_kwh: it.shared.export.kwh(),
            due: billed.bill.due().to_f64(),
            alone: it.alone.to_f64(),
            unallocated_slots: it.unallocated.len(),
        })
    }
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

impl<A: Default + Serialize> Serialize for Lines<A> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        for line in &self.lines {
            map.serialize_entry(line.kind.name(), &line.amount)?;
        }
        for kind in ALWAYS_NAMED {
            if self.lines.iter().all(|line| line.kind != kind) {
                map.serialize_entry(kind.name(), &A::default())?;
            }
        }
        map.serialize_entry("lines", &self.lines)?;
        map.end()
    }
}

impl<A> JsonSchema for Lines<A> {
    fn schema_name() -> Cow<'static, str> {
        "Amounts".into()
    }

    fn json_schema(schemas: &mut SchemaGenerator) -> Schema {
        let amounts = LineKind::ALL
            .iter()
            .map(|kind| (kind.name(), json_schema!({ "type": "number" })));
        let lines = json_schema!({
            "description": "The lines add up to the total. Each amount also stands under its kind's name.",
            "type": "array",
            "items": schemas.subschema_for::<ShownLine>(),
        });
        let properties: BTreeMap<_, _> = amounts.chain([("lines", lines)]).collect();
        let required = ALWAYS_NAMED
            .map(LineKind::name)
            .into_iter()
            .chain(["lines"]);
        let required: Vec<_> = required.collect();
        json_schema!({ "type": "object", "properties": properties, "required": required })
    }
}
