//! What a table's title rows say about its values.

use super::choice::fuel;
use super::meaning::{Counting, Meaning, OtherQuantity, Side, has_no_name};
use crate::error::{Result, quoted};
use crate::table::Header;
use crate::units::EnergyUnit;
use crate::words::{Term, Words};

#[derive(Default)]
pub struct TitleFacts<'a> {
    pub unit: Option<EnergyUnit>,
    /// The direction in a labelled detail, which overrides the headings.
    pub labelled_side: Option<Side>,
    /// The direction in free text, with that text. It counts only where the headings give none.
    pub hinted_side: Option<(Side, &'a str)>,
    pub counting: Counting,
}

impl<'a> TitleFacts<'a> {
    /// Reads the title, and refuses a file of gas or heat.
    pub fn of(header: &'a Header) -> Result<Self> {
        let title = &header.title;
        check_is_no_fuel(header)?;
        let kinds: Vec<_> = title.kinds().map(Meaning::of_cell).collect();
        let labelled = title
            .kinds()
            .filter_map(|text| side_of(text, &Words::of(text), true));
        let mut hinted: Vec<_> = title
            .remarks()
            .filter_map(|(text, words)| Some((side_of(text, words, false)?, text)))
            .collect();
        let headings = header.columns.iter().take(64).map(|it| it.heading.as_str());
        let is_outward = |it: &&str| {
            matches!(
                side_in_time_heading(it),
                Some(Side::Export | Side::EitherWay)
            )
        };
        hinted.extend(headings.filter(is_outward).map(|it| (Side::Export, it)));
        let in_remarks = title
            .with_units()
            .filter_map(|text| Meaning::of_cell(text).unit);
        let is_register = title.remarks().any(|(_, words)| words.has(Term::Register));
        Ok(Self {
            unit: title
                .detail(Term::Unit)
                .and_then(|it| EnergyUnit::among(&Words::of(it)))
                .or(only(in_remarks)),
            labelled_side: only(labelled),
            hinted_side: only(hinted.iter().map(|it| it.0)).and(hinted.first().copied()),
            counting: match is_register
                || kinds.iter().any(|it| it.counting != Counting::PerInterval)
            {
                true => Counting::Either,
                false => Counting::PerInterval,
            },
        })
    }
}

/// Returns the direction that a title names, as import, export or either way. In free text, "export"
/// mostly means the making of the file, and "solar" is mostly part of a name. On their own they are in
/// doubt, which is returned as either way.
pub fn side_of(text: &str, words: &Words, is_labelled: bool) -> Option<Side> {
    let meaning = Meaning::of(text, words);
    let is_sure = is_labelled || meaning.has_obis_code;
    let is_bare = has_no_name(words) && !text.contains(char::is_numeric);
    let is_lone_word = is_bare && words.iter().count() == 1;
    let names_energy =
        is_bare && !is_lone_word && (meaning.unit.is_some() || words.has("exported"));
    let only_says_download = || {
        let others: Vec<_> = words
            .iter()
            .filter(|word| !Words::of(word).is(Term::Download))
            .collect();
        !Words::of(&others.join(" ")).has(Term::Export) && words.has(Term::Download)
    };
    let is_about_energy = meaning.other.is_none() && (is_sure || !words.has("tariff|tarif|tarief"));
    match meaning.side.filter(|_| is_about_energy)? {
        Side::Export if is_sure || names_energy || !only_says_download() => Some(Side::Export),
        Side::Export if is_lone_word => Some(Side::EitherWay),
        Side::Generation if is_sure && !words.has("solar|pv") => Some(Side::Export),
        Side::Generation | Side::EitherWay if is_sure || is_bare => Some(Side::EitherWay),
        Side::Import | Side::Consumption => Some(Side::Import),
        _ => None,
    }
}

/// Returns the direction in a heading such as "Energy delivered time period".
pub fn side_in_time_heading(heading: &str) -> Option<Side> {
    let words = Words::of(heading);
    Meaning::of(heading, &words)
        .side
        .filter(|_| words.has(Term::Time) && words.has(Term::Value))
}

/// Whether a title says that its values are gas or heat. A supplier's name with "gas" in it does not.
pub fn names_fuel(text: &str, words: &Words) -> bool {
    let meaning = Meaning::of(text, words);
    meaning.other == Some(OtherQuantity::Fuel)
        && (meaning.is_known()
            || meaning.has_obis_code
            || has_no_name(words)
            || words.has("meter|natural"))
}

fn check_is_no_fuel(header: &Header) -> Result<()> {
    let title = &header.title;
    let texts = || {
        title
            .remarks()
            .map(|(_, words)| words)
            .chain(header.columns.iter().map(|it| &it.words))
    };
    if texts().any(|words| words.has(Term::Electricity)) {
        return Ok(());
    }
    if let Some(column) = header
        .columns
        .iter()
        .find(|it| it.words.has(Term::Calorific) && header.cells(it).next().is_some())
    {
        return Err(fuel(format_args!("the column {}", quoted(&column.heading))));
    }
    let unit = title
        .detail(Term::Unit)
        .filter(|it| Words::of(it).has(Term::Volume));
    let remark = title
        .remarks()
        .find(|(text, words)| names_fuel(text, words));
    match unit.or(remark.map(|(text, _)| text)) {
        Some(text) => Err(fuel(format_args!("the title {}", quoted(text)))),
        None if title.has_label(Term::Calorific) => Err(fuel("the calorific value in its title")),
        None => Ok(()),
    }
}

/// Returns the value on which all agree.
fn only<T: PartialEq>(mut values: impl Iterator<Item = T>) -> Option<T> {
    let first = values.next()?;
    values.all(|it| it == first).then_some(first)
}
