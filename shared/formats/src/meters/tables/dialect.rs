//! The utility portals whose exports are recognised by their headings, and the conventions that
//! each export does not state.

use crate::table::{Conventions, Header};
use crate::units::EnergyUnit;
use crate::{DateOrder, DecimalMark, Stamps};

#[derive(Clone, Copy, Debug)]
pub struct Dialect {
    pub name: &'static str,
    /// The headings that a table of this dialect must all have. `|` separates the spellings of one
    /// heading.
    headings: &'static [&'static str],
    pub conventions: Conventions,
    pub decimal: Option<DecimalMark>,
    pub unit: Option<EnergyUnit>,
    pub cumulative: bool,
    /// Whether the table's ids name the registers of one home, which the mapping can join into one
    /// meter.
    pub ids_are_registers: bool,
}

const PLAIN: Dialect = Dialect {
    name: "long table",
    headings: &[],
    conventions: Conventions {
        date_order: None,
        stamps: None,
    },
    decimal: None,
    unit: None,
    cumulative: false,
    ids_are_registers: false,
};

const KNOWN: [Dialect; 6] = [
    Dialect {
        name: "Green Button CSV",
        headings: &["type", "date", "start time", "end time"],
        conventions: Conventions {
            date_order: Some(DateOrder::Mdy),
            stamps: None,
        },
        decimal: Some(DecimalMark::Point),
        ..PLAIN
    },
    Dialect {
        name: "CNMC",
        headings: &["cups", "fecha", "hora"],
        conventions: Conventions {
            date_order: Some(DateOrder::Dmy),
            stamps: Some(Stamps::End),
        },
        decimal: Some(DecimalMark::Comma),
        unit: Some(EnergyUnit::KWH),
        ..PLAIN
    },
    Dialect {
        name: "Enedis",
        headings: &["horodate", "valeur"],
        conventions: Conventions {
            date_order: Some(DateOrder::Dmy),
            stamps: Some(Stamps::End),
        },
        ..PLAIN
    },
    Dialect {
        name: "Fluvius",
        headings: &["from date|van datum", "register", "volume"],
        conventions: Conventions {
            date_order: Some(DateOrder::Dmy),
            stamps: None,
        },
        decimal: Some(DecimalMark::Comma),
        ..PLAIN
    },
    Dialect {
        name: "HomeWizard",
        headings: &["time", "import t1 kwh", "export t1 kwh"],
        decimal: Some(DecimalMark::Point),
        cumulative: true,
        ..PLAIN
    },
    Dialect {
        name: "Home Assistant",
        headings: &["entity id", "state", "last changed"],
        decimal: Some(DecimalMark::Point),
        unit: Some(EnergyUnit::KWH),
        cumulative: true,
        ids_are_registers: true,
        ..PLAIN
    },
];

impl Dialect {
    pub fn of(header: &Header) -> Self {
        let fits = |it: &Self| {
            it.headings
                .iter()
                .all(|heading| header.with(*heading).is_some())
        };
        KNOWN.into_iter().find(fits).unwrap_or(PLAIN)
    }

    pub fn is_plain(&self) -> bool {
        self.headings.is_empty()
    }
}
