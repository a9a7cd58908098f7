//! The columns of text that say what each row is: its direction, its commodity or its quality. They are
//! told by what they hold in the whole table, since a row of gas may come last.

use std::collections::{BTreeMap, HashMap};

use super::choice::{Candidate, choose, doubt};
use super::meaning::{Counting, Meaning, OtherQuantity, Side};
use crate::Purpose;
use crate::error::{FileFault, Result, listed, option, quoted};
use crate::meters::channel::Flow;
use crate::meters::quality::FlagStyle;
use crate::notes::Notes;
use crate::table::{Header, TextColumn, TextRow, TextTable};
use crate::units::EnergyUnit;
use crate::words::{Term, Words};

/// The most columns of text that are looked at.
const MAX_COLUMNS: usize = 32;
/// A column with more different texts than this holds no kinds.
const MAX_KINDS: usize = 1_000;

/// Twice the channels that one meter may have.
const MAX_PICKED: usize = 64;

/// The different texts of one column.
pub struct ColumnTexts<'a> {
    pub column: &'a TextColumn,
    texts: BTreeMap<String, Meaning>,
    is_free_text: bool,
}

#[derive(Default)]
pub struct RowKinds {
    /// For each column that matters, what each of its texts makes of a row.
    columns: Vec<(usize, HashMap<String, KindRule>)>,
    /// The columns whose texts vary and are not understood, each with some of them.
    unexplained: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
enum KindRule {
    Read(RowKind<'static>),
    /// The row is read, and its text names its channel.
    ReadNamed(RowKind<'static>),
    Fuel,
    Skip(&'static str),
    Unknown,
}

/// What a row's texts say about its values.
#[derive(Clone, Copy, Debug, Default)]
pub struct RowKind<'a> {
    pub name: &'a str,
    pub flow: Option<Flow>,
    pub unit: Option<EnergyUnit>,
    pub counting: Counting,
}

/// Why a row is not read.
pub enum Unread {
    Fuel,
    Skipped(&'static str),
    Refused(FileFault),
}

/// Collects the texts of `columns` in the rows that have a time.
pub fn survey<'a>(
    table: &TextTable,
    header: &Header,
    columns: &[&'a TextColumn],
    has_time: impl Fn(&TextRow) -> bool,
) -> Result<Vec<ColumnTexts<'a>>> {
    let blank = |column: &&'a TextColumn| ColumnTexts {
        column,
        texts: BTreeMap::new(),
        is_free_text: false,
    };
    let mut all: Vec<_> = columns.iter().take(MAX_COLUMNS).map(blank).collect();
    let mut rows = table.rows(header.line);
    while all.iter().any(|it| !it.is_free_text)
        && let Some(row) = rows.next()?
    {
        for found in all.iter_mut().filter(|it| !it.is_free_text) {
            let cell = row.cell(found.column.index);
            if !found.texts.contains_key(cell) && has_time(row) {
                found.texts.insert(cell.to_owned(), Meaning::of_cell(cell));
                found.is_free_text = found.texts.len() > MAX_KINDS;
            }
        }
    }
    Ok(all)
}

impl ColumnTexts<'_> {
    pub fn has(&self, text: &str) -> bool {
        self.texts.contains_key(text)
    }

    /// Returns how the column is read for quality, if it says anything about that.
    pub fn flag_style(&self) -> Option<FlagStyle> {
        let heading = &self.column.words;
        if heading.has([Term::Name, Term::Tariff]) || self.says_direction() {
            return None;
        }
        let words: Vec<_> = self.texts.keys().map(|text| Words::of(text)).collect();
        let is_flag = |it: &Words| {
            it.is(Term::Measured) || (it.is(Term::MeasuredCode) && it.as_str().len() > 1)
        };
        if !heading.has(Term::Remark) && (heading.has(Term::Measured) || words.iter().any(is_flag))
        {
            return Some(FlagStyle::Flags);
        }
        (self.is_free_text || words.iter().any(|it| it.has(Term::Estimate)))
            .then_some(FlagStyle::Remarks)
    }

    fn filled(&self) -> impl Iterator<Item = (&String, &Meaning)> + Clone {
        self.texts.iter().filter(|(text, _)| !text.is_empty())
    }

    /// Whether the column says what its rows measure. Under a heading that is not known, every text
    /// must show it, so that a street's name is not taken for a commodity.
    fn holds_kinds(&self) -> bool {
        let heading = &self.column.words;
        let says = |(_, it): (_, &Meaning)| it.is_known() || it.other.is_some();
        let is_headed = heading.is(Term::Direction) || heading.has(Term::Kind);
        let is_meant =
            self.filled().next().is_some() && self.filled().all(|it| says(it) || it.1.is_part);
        !self.is_free_text && (is_headed || (is_meant && !heading.has([Term::Name, Term::Remark])))
    }

    fn says_direction(&self) -> bool {
        let has_side = self
            .filled()
            .any(|(_, it)| it.side.is_some() && it.other.is_none());
        self.holds_kinds()
            && (has_side || self.column.words.is(Term::Direction) && self.column.is_text)
    }

    /// The rules of a column that gives no direction. It may still name a commodity or a unit.
    fn plain_rules(&self) -> HashMap<String, KindRule> {
        // A currency or a tariff's name speaks of money too. Such a text sets its rows apart only
        // where other rows are marked as energy.
        let marks_energy = self
            .filled()
            .any(|(_, it)| it.is_known() && it.other.is_none());
        let rule = |(text, meaning): (&String, &Meaning)| {
            let is_vague = matches!(
                meaning.other,
                Some(OtherQuantity::Unmistakable | OtherQuantity::Any)
            ) && !meaning.has_obis_code
                && !Words::of(text).has([Term::Reactive, Term::Temperature]);
            let rule = left_out(meaning).filter(|_| marks_energy || !is_vague);
            (
                text.clone(),
                rule.unwrap_or(KindRule::Read(RowKind::of(meaning, None))),
            )
        };
        self.texts.iter().map(rule).collect()
    }

    fn direction_rules(
        &self,
        purpose: Purpose,
        notes: &mut Notes,
    ) -> Result<HashMap<String, KindRule>> {
        let is_understood = |it: &Meaning| it.is_known() || it.is_part || it.other.is_some();
        let mut candidates = BTreeMap::new();
        for (index, (name, meaning)) in self
            .filled()
            .enumerate()
            .filter(|(_, (_, it))| is_understood(it))
        {
            // A kind is no better for naming its unit, which another column may give.
            let unit = meaning.unit.filter(|it| it.is_power);
            let meaning = Meaning {
                unit,
                is_value: meaning.is_value || meaning.unit.is_some(),
                ..*meaning
            };
            let key = (
                Words::of(name).as_str().to_owned(),
                meaning.side.map(|it| it as u8),
            );
            candidates.entry(key).or_insert(Candidate {
                index,
                name,
                meaning,
                has_fractions: true,
            });
        }
        let candidates: Vec<_> = candidates.into_values().collect();
        let choice = choose(
            &candidates,
            purpose,
            self.column.words.is(Term::Direction),
            notes,
        )?;
        if choice.picked.len() > MAX_PICKED {
            return Err(doubt(format!(
                "{} has more than the limit of {MAX_PICKED} kinds of reading",
                quoted(&self.column.heading)
            )));
        }
        let rule = |(text, meaning): (&String, &Meaning)| {
            let picked = choice.picked.iter().find(|(it, _)| {
                it.meaning.side == meaning.side && Words::of(it.name) == Words::of(text)
            });
            let rule = match picked {
                Some((_, flow)) => KindRule::ReadNamed(RowKind::of(
                    meaning,
                    Some(*flow).filter(|it| *it != Flow::Unstated),
                )),
                None if is_understood(meaning) => left_out(meaning).unwrap_or(KindRule::Skip(
                    "A row that gives its energy in a second way was skipped",
                )),
                None => KindRule::Unknown,
            };
            (text.clone(), rule)
        };
        Ok(self.texts.iter().map(rule).collect())
    }
}

impl RowKinds {
    /// Works out the rules. `named` are the kinds that the options pick, each with its direction.
    pub fn find(
        all: &[ColumnTexts<'_>],
        named: &[(&str, Flow)],
        purpose: Purpose,
        notes: &mut Notes,
    ) -> Result<Self> {
        let mut kinds = Self::default();
        // One column gives the directions. An OBIS code is the most exact.
        let rank = |it: &&ColumnTexts| {
            (
                !it.filled().any(|(_, it)| it.has_obis_code),
                !it.column.words.is(Term::Direction),
            )
        };
        let directions = match named {
            [] => all.iter().filter(|it| it.says_direction()).min_by_key(rank),
            _ => Some(
                all.iter()
                    .find(|it| named.iter().all(|(name, _)| it.has(name)))
                    .ok_or_else(|| {
                        doubt(format!(
                            "{} are not in one column",
                            listed(named.iter().map(|it| it.0))
                        ))
                    })?,
            ),
        };
        for found in all {
            let rules = if directions.is_some_and(|it| it.column.index == found.column.index) {
                notes.say(format!(
                    "{} gives each row's direction",
                    quoted(&found.column.heading)
                ));
                match named {
                    [] => found.direction_rules(purpose, notes)?,
                    _ => named_rules(found, named),
                }
            } else if found.holds_kinds()
                && found.filled().any(|(_, it)| {
                    it.other.is_some() || it.unit.is_some() || it.counting != Counting::PerInterval
                })
            {
                found.plain_rules()
            } else {
                // Tariffs are no directions, so naming them as such would lead to a misreading.
                let is_tariffs = found.filled().all(|(_, it)| it.is_part);
                if !found.is_free_text
                    && found.texts.len() > 1
                    && !is_tariffs
                    && found.flag_style().is_none()
                {
                    let texts = listed(found.texts.keys().map(String::as_str));
                    kinds
                        .unexplained
                        .push(format!("{} holds {texts}", quoted(&found.column.heading)));
                }
                continue;
            };
            kinds.columns.push((found.column.index, rules));
        }
        Ok(kinds)
    }

    /// Reads the entities of Home Assistant, whose names may give a commodity, a unit and a direction.
    /// People use "feed in" for either direction, so that gives none.
    pub fn of_entities(entities: &ColumnTexts<'_>) -> Self {
        let mut rules = entities.plain_rules();
        for (name, rule) in &mut rules {
            if let KindRule::Read(kind) = rule
                && entities.texts[name].side == Some(Side::Export)
                && !Words::of(name).has("feed in|feedin")
            {
                kind.flow = Some(Flow::Export);
            }
        }
        Self {
            columns: vec![(entities.column.index, rules)],
            unexplained: Vec::new(),
        }
    }

    pub fn of<'a>(&self, row: &'a TextRow) -> Result<RowKind<'a>, Unread> {
        let (mut kind, mut unknown) = (RowKind::default(), None);
        for (column, rules) in &self.columns {
            let cell = row.cell(*column);
            let own = match rules.get(cell) {
                None => continue,
                Some(KindRule::Read(own)) => *own,
                Some(KindRule::ReadNamed(own)) => RowKind { name: cell, ..*own },
                Some(KindRule::Fuel) => return Err(Unread::Fuel),
                Some(KindRule::Skip(why)) => return Err(Unread::Skipped(why)),
                Some(KindRule::Unknown) => {
                    unknown = Some(cell);
                    continue;
                }
            };
            kind = RowKind {
                name: if own.name.is_empty() {
                    kind.name
                } else {
                    own.name
                },
                flow: kind.flow.or(own.flow),
                unit: kind.unit.or(own.unit),
                counting: kind.counting.max(own.counting),
            };
        }
        match unknown {
            Some(cell) => Err(Unread::Refused(
                doubt(format!(
                    "the rows of {} are neither import nor export",
                    quoted(cell)
                ))
                .at(row.line),
            )),
            None => Ok(kind),
        }
    }

    /// Whether every row that is read has its unit from its kind.
    pub fn give_units(&self) -> bool {
        let has_unit = |rule: &KindRule| match rule {
            KindRule::Read(kind) | KindRule::ReadNamed(kind) => kind.unit.is_some(),
            _ => true,
        };
        self.columns
            .iter()
            .any(|(_, rules)| rules.values().all(has_unit))
    }

    pub fn has_flow(&self, wanted: impl Fn(Option<Flow>) -> bool) -> bool {
        let mut rules = self.columns.iter().flat_map(|(_, rules)| rules.values());
        rules.any(|rule| matches!(rule, KindRule::ReadNamed(kind) if wanted(kind.flow)))
    }

    /// Says what could explain two values for one time.
    pub fn advice(&self) -> Option<String> {
        (!self.unexplained.is_empty()).then(|| {
            format!(
                "If the rows are of different kinds, note that {}: set {} and {} to the kinds for import and export, or {} to a column of meters",
                self.unexplained[..self.unexplained.len().min(3)].join(", and "),
                option("value_column"),
                option("export_column"),
                option("household_column")
            )
        })
    }
}

impl RowKind<'_> {
    fn of(meaning: &Meaning, flow: Option<Flow>) -> Self {
        Self {
            name: "",
            flow,
            unit: meaning.unit,
            counting: meaning.counting,
        }
    }
}

fn named_rules(found: &ColumnTexts<'_>, named: &[(&str, Flow)]) -> HashMap<String, KindRule> {
    let rule = |(text, meaning): (&String, &Meaning)| {
        let rule = match named.iter().find(|(name, _)| name == text) {
            Some(_) if meaning.other == Some(OtherQuantity::Fuel) => KindRule::Fuel,
            Some((_, flow)) => KindRule::ReadNamed(RowKind::of(meaning, Some(*flow))),
            None => KindRule::Skip("A row of a kind that no option names was skipped"),
        };
        (text.clone(), rule)
    };
    found.texts.iter().map(rule).collect()
}

fn left_out(meaning: &Meaning) -> Option<KindRule> {
    Some(match meaning.other? {
        OtherQuantity::Fuel | OtherQuantity::Volume => KindRule::Fuel,
        OtherQuantity::Share => KindRule::Skip("A row of a share of the energy was skipped"),
        _ => KindRule::Skip("A row of something other than active energy was skipped"),
    })
}
