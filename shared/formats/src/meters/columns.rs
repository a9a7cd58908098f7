//! Works out which of a table's columns hold ids, values, units and quality.

use super::channel::Flow;
use super::dialect::Dialect;
use crate::Mapping;
use crate::error::{FileFault, Result, listed, option, quoted};
use crate::table::{Header, TextColumn, Times};
use crate::units::EnergyUnit;
use crate::words::Words;

/// The headings that mark a column of ids, in order of preference.
const ID_HEADINGS: &str = "household|household id|home|home id|house|member|cups|ean code|ean|nmi|\
    prm|mpan|zahlpunkt|meter id|meter|entity id|id|customer|customer id";
const ID_LABELS: &str = "identifiant prm|zp nummer|zahlpunkt|cups|nmi|meter id|account number";
const UNIT_HEADINGS: &str = "unit|units|uom|eenheid|einheit|unite|unidad";
const REGISTER_HEADINGS: &str = "register|direction|flow|energierichtung|richtung";
const QUALITY_WORDS: &str = "status|quality|validatiestatus|metodo|estimado|estimated|ersatzwert";
const IMPORT_WORDS: &str = "import|imported|consumption|usage|offtake|afname|verbruik|verbrauch|\
    bezug|netzbezug|consumo|consommation|soutirage|prelevement|ae kwh";
const EXPORT_WORDS: &str = "export|exported|injection|injectie|teruglevering|einspeisung|\
    netzeinspeisung|vertida|excedente|excedentes|as kwh";
const VALUE_WORDS: &str = "value|values|energy|net|load|power|demand|generation|production|\
    reading|volume|quantity|amount|state|valeur|valor|wert|waarde|energie|energia|leistung";
const REGISTER_WORDS: &str = "cumulative|zahlerstand|meterstand";
const TARIFF_WORDS: &str = "t1|t2|t3|t4|ht|nt|day|night|dag|nacht|peak|offpeak|high|low";
const OTHER_WORDS: &str = "cost|credit|price|eur|usd|reactive|reactief|kvarh|varh|\
    temperature|temp|notes|note|remarks|comment|comments";
/// Words that turn a heading with a unit or a measure into some other quantity, as in "max kW".
/// Alone, they may be people's names.
const QUALIFIER_WORDS: &str = "max|per";

pub struct Layout<'a> {
    pub values: Vec<ValueColumn<'a>>,
    /// The column that names each row's meter. The next three fields are the columns for each row's
    /// unit, register and quality.
    pub id: Option<usize>,
    pub unit: Option<usize>,
    pub register: Option<usize>,
    pub quality: Option<&'a TextColumn>,
    pub is_wide: bool,
}

pub struct ValueColumn<'a> {
    pub column: &'a TextColumn,
    /// The id of the column's meter, unless each row names one.
    pub meter: &'a str,
    pub flow: Flow,
    /// The column's unit, unless each row names one.
    pub unit: Option<EnergyUnit>,
    pub cumulative: bool,
}

impl<'a> Layout<'a> {
    pub fn find(
        header: &'a Header,
        times: &Times,
        dialect: &Dialect,
        mapping: &Mapping,
    ) -> Result<Self> {
        let id = match &mapping.household_column {
            Some(name) => Some(header.named(name, "household_column")?),
            None => header.with(ID_HEADINGS),
        };
        let text = |headings| {
            header
                .with(headings)
                .filter(|it| it.is_text)
                .map(|it| it.index)
        };
        let quality = header
            .columns
            .iter()
            .find(|it| it.words.has(QUALITY_WORDS) && unit_of(it).is_none());
        let unit = text(UNIT_HEADINGS).filter(|_| mapping.unit.is_none());
        let numeric: Vec<_> = (header.filled())
            .filter(|column| !column.is_text || is_malformed_readings(column, header))
            .filter(|column| !times.covers(column) && !is_other(&column.words))
            .filter(|column| {
                [id, quality]
                    .iter()
                    .flatten()
                    .all(|it| it.index != column.index)
            })
            .collect();
        let given = mapping.value_column.is_some() || mapping.export_column.is_some();
        let is_wide = id.is_none() && !given && dialect.is_plain() && names_households(&numeric);
        let flows = match (is_wide, given && !dialect.ids_are_registers) {
            (true, _) => households(header, numeric, mapping)?,
            (_, true) => mapped(header, &numeric, mapping)?,
            _ => recognised(header, &numeric)?,
        };
        let said = mapping.unit.as_deref().map(energy_unit).transpose()?;
        let noted = header.detail(UNIT_HEADINGS).and_then(EnergyUnit::named);
        // A wide table is this platform's own format, and defaults to kWh as the long one does.
        let usual = dialect.unit.or(is_wide.then_some(EnergyUnit::KWH));
        let direction = header
            .detail("energierichtung|grandeur metier")
            .map(Words::of);
        let all_export = direction.is_some_and(|it| it.has(EXPORT_WORDS) || it.has("production"));
        let value = |(column, flow): (&'a TextColumn, Flow)| {
            let own = said.or(unit_of(column)).or(noted).or(usual);
            if own.is_none() && unit.is_none() {
                return Err(FileFault::new(
                    format!(
                        "the column {} does not give its unit",
                        quoted(&column.heading)
                    ),
                    format!(
                        "Set {} to kWh or Wh, or for mean power kW or W",
                        option("unit")
                    ),
                )
                .at(header.line.max(1)));
            }
            Ok(ValueColumn {
                column,
                meter: match is_wide {
                    true => without_unit(column),
                    false => header.detail(ID_LABELS).unwrap_or(super::channel::UNNAMED),
                },
                flow: if all_export { Flow::Export } else { flow },
                unit: own,
                cumulative: mapping.cumulative
                    || dialect.cumulative
                    || column.words.has(REGISTER_WORDS),
            })
        };
        Ok(Self {
            values: flows.into_iter().map(value).collect::<Result<_>>()?,
            id: id.map(|column| column.index),
            unit,
            register: text(REGISTER_HEADINGS),
            quality,
            is_wide,
        })
    }
}

/// The direction that a heading or a register's name gives.
pub fn flow_of(words: &Words) -> Option<Flow> {
    match (words.has(IMPORT_WORDS), words.has(EXPORT_WORDS)) {
        (_, true) => Some(Flow::Export),
        (true, false) => Some(Flow::Import),
        (false, false) => None,
    }
}

pub fn energy_unit(name: &str) -> Result<EnergyUnit> {
    EnergyUnit::named(name).ok_or_else(|| {
        FileFault::new(
            format!("{} is not a unit of energy or power", quoted(name)),
            "Use Wh, kWh, MWh, W, kW or MW",
        )
    })
}

/// Returns whether a column of text was meant to hold readings, as with "1.5 kWh". Such a column is
/// still read, so that the error names the bad cell and no channel goes missing.
fn is_malformed_readings(column: &TextColumn, header: &Header) -> bool {
    let cell = header.first.cell(column.index);
    (unit_of(column).is_some() || flow_of(&column.words).is_some())
        && cell.contains(|mark: char| mark.is_ascii_digit())
}

/// Whether a heading names something other than active energy or mean power.
fn is_other(words: &Words) -> bool {
    let measures =
        EnergyUnit::among(words).is_some() || words.has(VALUE_WORDS) || flow_of(words).is_some();
    words.has(OTHER_WORDS) || (words.has(QUALIFIER_WORDS) && measures)
}

/// Returns the unit that a column's heading gives. A lone "w" means watts in "power_w" and "flat
/// (W)", but not in "flat_w".
fn unit_of(column: &TextColumn) -> Option<EnergyUnit> {
    let words = &column.words;
    let plain = words.is("w") || words.has(VALUE_WORDS) || flow_of(words).is_some();
    EnergyUnit::among(words)
        .filter(|unit| unit.name != "W" || plain || column.heading.ends_with([')', ']']))
}

fn without_unit(column: &TextColumn) -> &str {
    let marks = |mark: char| !mark.is_alphanumeric();
    let heading = column.heading.as_str();
    match heading.trim_end_matches(marks).rsplit_once(marks) {
        Some((id, unit)) if unit_of(column).is_some() && EnergyUnit::named(unit).is_some() => {
            id.trim_end_matches([' ', '_', '-'])
        }
        _ => heading,
    }
}

/// Returns whether the headings are names of households, and not words for what is measured.
fn names_households(numeric: &[&TextColumn]) -> bool {
    let measured = |column: &TextColumn| {
        let words = Words::of(without_unit(column));
        let known = |word| {
            let word = Words::of(word);
            word.has(VALUE_WORDS) || word.has(TARIFF_WORDS) || word.has("pv|solar|total")
        };
        flow_of(&column.words).is_some()
            || words.has(REGISTER_WORDS)
            || EnergyUnit::named(&column.heading).is_some()
            || (!words.is("total") && !words.has(TARIFF_WORDS) && words.iter().all(known))
    };
    let lone_unit = matches!(numeric, [column] if unit_of(column).is_some());
    !numeric.is_empty() && !lone_unit && !numeric.iter().any(|column| measured(column))
}

fn households<'a>(
    header: &Header,
    numeric: Vec<&'a TextColumn>,
    mapping: &Mapping,
) -> Result<Vec<(&'a TextColumn, Flow)>> {
    // A heading such as "flat_k_wh" is ambiguous: it could be `flat` in kWh, or `flat_k` in Wh.
    let is_doubtful = |column: &&&TextColumn| {
        let id = without_unit(column);
        let suffix = EnergyUnit::named(&column.heading[id.len()..]);
        suffix.is_some() && suffix != unit_of(column)
    };
    if let (Some(column), None) = (numeric.iter().find(is_doubtful), &mapping.unit) {
        return Err(FileFault::new(
            format!(
                "it is unclear which part of {} is its unit",
                quoted(&column.heading)
            ),
            format!("Write it as in \"flat (kWh)\", or set {}", option("unit")),
        )
        .at(header.line));
    }
    if numeric.iter().all(|column| column.is_clock()) {
        return Err(FileFault::new(
            "it has a column for each time of day",
            "Export it with one row for each interval",
        )
        .at(header.line));
    }
    let homes = numeric
        .into_iter()
        .filter(|column| !column.words.is("total|sum"));
    Ok(homes.map(|column| (column, Flow::Import)).collect())
}

fn mapped<'a>(
    header: &'a Header,
    numeric: &[&'a TextColumn],
    mapping: &Mapping,
) -> Result<Vec<(&'a TextColumn, Flow)>> {
    let columns = |names: &Option<String>, key| -> Result<Vec<&'a TextColumn>> {
        let Some(names) = names else {
            return Ok(Vec::new());
        };
        match header.named(names, key) {
            Ok(column) => Ok(vec![column]),
            Err(_) => names
                .split('+')
                .map(|name| header.named(name.trim(), key))
                .collect(),
        }
    };
    let exports = columns(&mapping.export_column, "export_column")?;
    let mut imports = columns(&mapping.value_column, "value_column")?;
    let is_export = |column: &TextColumn| exports.iter().any(|it| it.index == column.index);
    let others: Vec<_> = numeric
        .iter()
        .copied()
        .filter(|column| !is_export(column))
        .collect();
    if imports.is_empty() && !others.is_empty() {
        let found = recognised(header, &others)?.into_iter();
        imports.extend(
            found
                .filter(|(_, flow)| *flow == Flow::Import)
                .map(|(column, _)| column),
        );
    }
    let imports = imports.into_iter().map(|column| (column, Flow::Import));
    Ok(imports
        .chain(exports.iter().map(|column| (*column, Flow::Export)))
        .collect())
}

/// Picks the columns of readings by their headings: one for import and one for export, or one for
/// each tariff. Energy is preferred to power.
fn recognised<'a>(
    header: &'a Header,
    numeric: &[&'a TextColumn],
) -> Result<Vec<(&'a TextColumn, Flow)>> {
    let rank = |column: &TextColumn| match unit_of(column) {
        Some(unit) => u8::from(unit.is_power),
        None if flow_of(&column.words).is_some() || column.words.has(VALUE_WORDS) => 2,
        None => 3,
    };
    let best = numeric.iter().map(|column| rank(column)).min();
    let of_flow = |flow| -> Vec<&'a TextColumn> {
        let columns = numeric
            .iter()
            .filter(|it| Some(rank(it)) == best && flow_of(&it.words) == flow);
        columns.copied().collect()
    };
    let (mut imports, exports) = (of_flow(Some(Flow::Import)), of_flow(Some(Flow::Export)));
    if imports.is_empty() {
        imports = of_flow(None);
    }
    for (columns, key) in [(&imports, "value_column"), (&exports, "export_column")] {
        if columns.len() > 1 && !columns.iter().all(|column| column.words.has(TARIFF_WORDS)) {
            let headings = listed(columns.iter().map(|column| column.heading.as_str()));
            return Err(header.choose(format!("any of {headings} could hold the readings"), key));
        }
    }
    if imports.is_empty() && exports.is_empty() {
        // Read a column of text if its heading is right, so that the error names the cell.
        let headed = header
            .columns
            .iter()
            .find(|column| unit_of(column).is_some());
        imports
            .push(headed.ok_or_else(|| header.choose("no column holds readings", "value_column"))?);
    }
    let imports = imports.into_iter().map(|column| (column, Flow::Import));
    Ok(imports
        .chain(exports.into_iter().map(|column| (column, Flow::Export)))
        .collect())
}
