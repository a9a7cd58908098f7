//! What a heading, a row's type or a title says about the values that it stands for.

use crate::units::EnergyUnit;
use crate::words::{Term, Words};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Meaning {
    pub side: Option<Side>,
    /// What the values are, if they are no readings of active electric energy.
    pub other: Option<OtherQuantity>,
    pub unit: Option<EnergyUnit>,
    pub counting: Counting,
    /// Whether the values are one of several parts, such as a tariff or a phase.
    pub is_part: bool,
    pub is_total: bool,
    /// Whether the values are only what was left after sharing in a community.
    pub is_residual: bool,
    /// Whether a word for a value or for electricity occurs.
    pub is_value: bool,
    pub has_obis_code: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// Energy from the grid.
    Import,
    /// Energy that the home used, which in most files is the same as import.
    Consumption,
    Export,
    Generation,
    Net,
    /// A word such as "received", which depends on who is speaking.
    EitherWay,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OtherQuantity {
    /// Gas or heat.
    Fuel,
    /// Cubic metres of something that is not named.
    Volume,
    /// The part of the energy that was shared, or used at home.
    Share,
    /// Money, temperature, reactive energy or a remark. Nobody has such a name.
    Unmistakable,
    Any,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Counting {
    #[default]
    PerInterval,
    /// A register's OBIS code, which portals also put on the energy of each interval.
    Either,
    Register,
}

/// The terms that headings of measurements are made of.
const MEASURE_TERMS: [Term; 18] = [
    Term::Outward,
    Term::Import,
    Term::Delivery,
    Term::Consumption,
    Term::Export,
    Term::EitherWay,
    Term::Generation,
    Term::Net,
    Term::Share,
    Term::Value,
    Term::Electricity,
    Term::Register,
    Term::Tariff,
    Term::Total,
    Term::Fuel,
    Term::Volume,
    Term::OtherQuantity,
    Term::Filler,
];

impl Meaning {
    pub fn of(text: &str, words: &Words) -> Self {
        let mut meaning = Self {
            side: signed_code(text).or_else(|| side(text, words)),
            is_part: words.has(Term::Tariff),
            is_total: words.has(Term::Total),
            is_residual: words.has(Term::Residual),
            is_value: words.has([Term::Value, Term::Electricity]),
            counting: if words.has(Term::Register) {
                Counting::Register
            } else {
                Counting::PerInterval
            },
            ..Self::default()
        };
        // A lone "w" means watts in "power_w" and "flat (W)", but not in "flat_w".
        let may_be_watts = words.is("w")
            || meaning.is_value
            || meaning.side.is_some()
            || text.ends_with([')', ']']);
        meaning.unit = EnergyUnit::among(words).filter(|unit| unit.name != "W" || may_be_watts);
        meaning.other = meaning.other_quantity(words);
        if let Some(code) = ObisCode::find(text) {
            code.apply(&mut meaning, words);
        }
        meaning
    }

    pub fn of_cell(text: &str) -> Self {
        let words = Words::of(text);
        let codes = [
            (Term::ImportCode, Side::Import),
            (Term::ExportCode, Side::Export),
        ];
        let coded = codes.into_iter().find(|(code, _)| words.is(*code));
        let meaning = Self::of(text, &words);
        Self {
            side: meaning.side.or(coded.map(|(_, side)| side)),
            ..meaning
        }
    }

    /// Whether anything marks the values as readings.
    pub fn is_known(&self) -> bool {
        self.side.is_some()
            || self.unit.is_some()
            || self.is_value
            || self.counting != Counting::PerInterval
    }

    fn other_quantity(&self, words: &Words) -> Option<OtherQuantity> {
        Some(
            if words.has([Term::Money, Term::Temperature, Term::Reactive, Term::Remark]) {
                OtherQuantity::Unmistakable
            } else if words.has(Term::Fuel) && !words.has(Term::Electricity) {
                OtherQuantity::Fuel
            } else if words.has(Term::Share) && !self.is_residual {
                OtherQuantity::Share
            } else if words.has(Term::Qualifier) && self.is_known() {
                OtherQuantity::Unmistakable
            } else if words.has(Term::OtherQuantity) && self.unit.is_none() {
                OtherQuantity::Any
            } else if words.has(Term::Volume) && self.unit.is_none() {
                OtherQuantity::Volume
            } else {
                return None;
            },
        )
    }
}

/// Whether a text holds nothing but words for measurements, units and numbers, and so is no name.
pub fn has_no_name(words: &Words) -> bool {
    let is_plain = |word: &str| {
        word.bytes().all(|byte| byte.is_ascii_digit())
            || EnergyUnit::named(word).is_some()
            || Words::of(word).has(MEASURE_TERMS)
    };
    words.is(MEASURE_TERMS) || words.iter().all(is_plain)
}

fn side(text: &str, words: &Words) -> Option<Side> {
    // "Usage returned" is export, but "usage and returned" is both.
    let is_pair = words.has([Term::Consumption, Term::Delivery])
        && (text.contains(['/', '&']) || words.has(Term::And));
    Some(match (words.has(Term::Import), words.has(Term::Export)) {
        (true, true) => Side::Net,
        (false, true) if is_pair => Side::Net,
        (false, true) => Side::Export,
        (true, false) => Side::Import,
        _ if words.has(Term::Outward) && has_no_name(words) => Side::Export,
        _ if words.has(Term::EitherWay) => Side::EitherWay,
        _ if words.has(Term::Delivery) => Side::Import,
        _ if words.has(Term::Net) && !words.has(Term::Generation) => Side::Net,
        _ if words.has(Term::Consumption) => Side::Consumption,
        _ if words.has(Term::Generation) => Side::Generation,
        _ => return None,
    })
}

/// Reads the codes by which meters name active energy and power: A+ or P+ for import, and A- or P-
/// for export.
fn signed_code(text: &str) -> Option<Side> {
    let mut tokens = text.split([' ', '(', ')', '[', ']', '_', ',']).take(100);
    tokens.find_map(|token| match token {
        "A+" | "+A" | "P+" | "+P" | "E+" | "EA+" => Some(Side::Import),
        "A-" | "-A" | "P-" | "-P" | "E-" | "EA-" => Some(Side::Export),
        _ => None,
    })
}

/// An OBIS code such as 1-1:2.8.0: the medium, the quantity, how it is processed, and the tariff.
struct ObisCode {
    medium: Option<u8>,
    quantity: u8,
    processing: u8,
    tariff: u8,
}

impl ObisCode {
    fn find(text: &str) -> Option<Self> {
        let tokens = text.split(|mark: char| !mark.is_ascii_digit() && !"-:.".contains(mark));
        tokens.take(100).find_map(|token| {
            let (medium, rest) = match token.trim_matches(['-', ':', '.']).split_once(':') {
                Some((prefix, rest)) => (Some(prefix.split_once('-')?.0.parse().ok()?), rest),
                None => (None, token.trim_matches(['-', ':', '.'])),
            };
            let mut parts = rest.split('.');
            let (quantity, processing, tariff) = (parts.next()?, parts.next()?, parts.next()?);
            let code = Self {
                medium,
                quantity: quantity.parse().ok()?,
                processing: processing.parse().ok()?,
                tariff: tariff.parse().ok()?,
            };
            // Without its prefix, only a usual code is told from a date or a flat's number.
            let is_usual = tariff.len() == 1
                && matches!(code.processing, 8 | 9 | 29)
                && parts.next().is_none();
            (medium.is_some() || is_usual).then_some(code)
        })
    }

    /// A code is more exact than the words beside it, so it overrides them.
    fn apply(&self, meaning: &mut Meaning, words: &Words) {
        meaning.has_obis_code = true;
        (meaning.is_part, meaning.is_total) = (self.tariff > 0, self.tariff == 0);
        match (self.medium, self.quantity) {
            (Some(5..=7), _) | (Some(0), 24) => meaning.other = Some(OtherQuantity::Fuel),
            (None | Some(1), 1) => meaning.side = Some(Side::Import),
            (None | Some(1), 2) => meaning.side = Some(Side::Export),
            (None | Some(1), 16) => meaning.side = Some(Side::Net),
            _ => meaning.other = Some(OtherQuantity::Unmistakable),
        }
        match self.processing {
            6 => meaning.other = Some(OtherQuantity::Unmistakable),
            8 => meaning.counting = meaning.counting.max(Counting::Either),
            _ => {}
        }
        // Austria adds a suffix for a community's shares, and for what is left after them.
        if words.has("g 02|g 03|g 03r|g 01t") {
            meaning.other = Some(OtherQuantity::Share);
        }
        meaning.is_residual |= words.has("p 01|p 01t");
    }
}
