//! Chooses which of a table's columns, or of its kinds of row, hold the import and the export.

use super::meaning::{Counting, Meaning, OtherQuantity, Side};
use crate::Purpose;
use crate::error::{FileFault, Result, listed, option, quoted};
use crate::meters::channel::Flow;
use crate::notes::Notes;

/// A column, or a kind of row, that could hold readings.
#[derive(Clone, Copy, Debug)]
pub struct Candidate<'a> {
    /// The column's number, which the choice passes through.
    pub index: usize,
    pub name: &'a str,
    pub meaning: Meaning,
    /// Whether its values look measured, and not like counts or codes.
    pub has_fractions: bool,
}

#[derive(Default)]
pub struct Choice<'a> {
    pub picked: Vec<(Candidate<'a>, Flow)>,
    /// A column of net energy, which the picked ones must add up to.
    pub net: Option<usize>,
}

/// Chooses among `all`. With `adds_up`, several candidates of one direction are taken for its parts.
pub fn choose<'a>(
    all: &[Candidate<'a>],
    purpose: Purpose,
    adds_up: bool,
    notes: &mut Notes,
) -> Result<Choice<'a>> {
    let of = |sides: &[Option<Side>]| {
        best(
            all.iter()
                .filter(|it| it.meaning.other.is_none() && sides.contains(&it.meaning.side)),
        )
    };
    let (mut exports, generated) = (of(&[Some(Side::Export)]), of(&[Some(Side::Generation)]));
    if purpose == Purpose::Generation && !generated.is_empty() {
        let picked = parts(generated, adds_up)?
            .into_iter()
            .map(|it| (it, Flow::Unstated));
        return Ok(Choice {
            picked: picked.collect(),
            net: None,
        });
    }
    let (nets, either_way) = (of(&[Some(Side::Net)]), of(&[Some(Side::EitherWay)]));
    let mut imports = of(&[Some(Side::Import), Some(Side::Consumption), None]);
    // Beside an export in kWh, a bare power or register is the same export again.
    let others = exports
        .iter()
        .chain(&generated)
        .chain(&nets)
        .chain(&either_way);
    let others = others.map(Candidate::class).min();
    imports
        .retain(|it| it.meaning.side.is_some() || others.is_none_or(|class| it.class() <= class));
    prefer(&mut imports, |it| it.meaning.side.is_some());
    if !exports.is_empty() {
        prefer(&mut imports, |it| it.meaning.side == Some(Side::Import));
    }
    let is_stated = imports.first().is_some_and(|it| it.meaning.side.is_some());
    if !either_way.is_empty() {
        match (is_stated, exports.is_empty()) {
            (true, true) => exports = either_way,
            (false, false) => imports = either_way,
            (true, false) => {}
            (false, true) => {
                return Err(doubt(format!(
                    "{} could be import or export",
                    names(&either_way)
                )));
            }
        }
    }
    // An inverter's "consumption" includes what came from the panels, and a grid operator's does not.
    let is_consumption = imports
        .iter()
        .any(|it| it.meaning.side == Some(Side::Consumption));
    let has_own_use = all
        .iter()
        .any(|it| it.meaning.other == Some(OtherQuantity::Share));
    if is_consumption && !exports.is_empty() && !generated.is_empty() && !has_own_use {
        let (used, made) = (names(&imports), names(&generated));
        return Err(doubt(format!(
            "{used} could be what came from the grid, or include a part of {made}"
        ))
        .or_fix(&format!(
            "If it is all that the home used, give {made} as the export"
        )));
    }
    let mut choice = Choice::default();
    if exports.is_empty() && !generated.is_empty() && (is_stated || nets.is_empty()) {
        choice.net = nets.first().map(|it| it.index);
        exports = generation_as_export(generated, &imports, choice.net.is_some(), purpose, notes)?;
    } else if !is_stated && !nets.is_empty() {
        imports = best(imports.iter().chain(&nets));
        exports.retain(|_| imports.iter().all(|it| it.meaning.side.is_none()));
    } else if exports.is_empty() && nets.iter().any(|it| it.meaning.unit.is_some()) {
        return Err(several(&[imports, nets].concat()));
    }
    let (imports, exports) = (parts(imports, adds_up)?, parts(exports, adds_up)?);
    check_is_whole(all, &imports, &exports, notes)?;
    let flow = |it: &Candidate| match it.meaning.side {
        Some(Side::Net) => Flow::Net,
        Some(_) => Flow::Import,
        None => Flow::Unstated,
    };
    choice
        .picked
        .extend(imports.iter().map(|it| (*it, flow(it))));
    choice
        .picked
        .extend(exports.iter().map(|it| (*it, Flow::Export)));
    Ok(choice)
}

/// A refusal that the options for the two directions settle.
pub fn doubt(problem: String) -> FileFault {
    FileFault::new(
        problem,
        format!(
            "Set {} to what was taken from the grid, and {} to what was fed into it, as far as the file has them. Join several with +",
            option("value_column"),
            option("export_column")
        ),
    )
}

/// The refusal of a file that holds gas or heat. No option reads one.
pub fn fuel(evidence: impl std::fmt::Display) -> FileFault {
    FileFault::new(
        format!("it holds gas, heat or water, and not electricity, as {evidence} shows"),
        "Export the electricity meter's readings on their own",
    )
}

impl Candidate<'_> {
    /// Ranks how the values are given, from the best: energy, a register, power, and unknown.
    fn class(&self) -> u8 {
        match self.meaning {
            Meaning {
                unit: Some(unit), ..
            } if unit.is_power => 3,
            meaning if !meaning.is_known() => 4,
            Meaning {
                counting: Counting::PerInterval,
                ..
            } => 0,
            Meaning {
                counting: Counting::Either,
                ..
            } => 1,
            Meaning {
                counting: Counting::Register,
                ..
            } => 2,
        }
    }
}

/// Returns the best of the candidates: whole before residual, with a unit before without, and then by
/// class.
fn best<'a: 'b, 'b>(
    candidates: impl Iterator<Item = &'b Candidate<'a>> + Clone,
) -> Vec<Candidate<'a>> {
    let rank = |it: &Candidate| {
        (
            it.class() == 4,
            it.meaning.is_residual,
            it.meaning.unit.is_none(),
            it.class(),
        )
    };
    let best = candidates.clone().map(rank).min();
    candidates
        .filter(|it| Some(rank(it)) == best)
        .copied()
        .collect()
}

/// Keeps the candidates that pass the test, if any does.
fn prefer(candidates: &mut Vec<Candidate<'_>>, test: impl Fn(&Candidate<'_>) -> bool) {
    if candidates.iter().any(&test) {
        candidates.retain(test);
    }
}

/// Returns the candidates that make up one direction: a single one, a total, or tariffs.
fn parts(mut candidates: Vec<Candidate<'_>>, adds_up: bool) -> Result<Vec<Candidate<'_>>> {
    let wholes: Vec<_> = candidates.iter().filter(|it| !it.meaning.is_part).collect();
    match wholes[..] {
        [whole] if whole.meaning.is_total => candidates.retain(|it| !it.meaning.is_part),
        [_, ..] if candidates.len() > 1 && !adds_up => return Err(several(&candidates)),
        _ => {}
    }
    Ok(candidates)
}

/// Returns generation as the export, unless it is left out. What the panels made is the export only
/// beside what the home used, or beside a net column that confirms it.
fn generation_as_export<'a>(
    generated: Vec<Candidate<'a>>,
    imports: &[Candidate<'a>],
    has_net: bool,
    purpose: Purpose,
    notes: &mut Notes,
) -> Result<Vec<Candidate<'a>>> {
    let Some(import) = imports.first().filter(|_| !has_net) else {
        return Ok(generated);
    };
    let has_like_unit = import.meaning.unit.is_some() == generated[0].meaning.unit.is_some();
    match (purpose, import.meaning.side) {
        (Purpose::Metering, Some(Side::Consumption)) => {
            notes.caution(format!(
                "{} was subtracted from {}. If not all of it offsets that, name the columns with {} and {}",
                names(&generated),
                names(imports),
                option("value_column"),
                option("export_column")
            ));
            Ok(generated)
        }
        (Purpose::Metering, _) | (_, None) if has_like_unit => Err(doubt(format!(
            "{} could be what was fed into the grid, or all that the panels made, beside {}",
            names(&generated),
            names(imports)
        ))),
        _ => Ok(Vec::new()),
    }
}

/// Refuses a choice that may have left out one direction, or a part of the energy.
fn check_is_whole(
    all: &[Candidate<'_>],
    imports: &[Candidate<'_>],
    exports: &[Candidate<'_>],
    notes: &mut Notes,
) -> Result<()> {
    let picked = || imports.iter().chain(exports);
    let Some(first) = picked().next() else {
        return Ok(());
    };
    if let Some(residual) = picked().find(|it| it.meaning.is_residual) {
        match all
            .iter()
            .find(|it| it.meaning.other == Some(OtherQuantity::Share))
        {
            Some(share) => {
                return Err(doubt(format!(
                    "{} is only what is left after {}, and the meter counted both",
                    quoted(residual.name),
                    quoted(share.name)
                )));
            }
            None if residual.meaning.has_obis_code => {}
            None => notes.caution(format!(
                "{} is only what was left after sharing, and not all that the meter counted",
                quoted(residual.name)
            )),
        }
    }
    let is_stranger = |it: &&Candidate| {
        let Meaning {
            side,
            other,
            is_value,
            unit,
            counting,
            ..
        } = it.meaning;
        let is_unknown =
            side.is_none() && other.is_none() && !is_value && counting == first.meaning.counting;
        is_unknown
            && unit == first.meaning.unit
            && (unit.is_some() || it.has_fractions)
            && picked().all(|own| own.index != it.index)
    };
    let lacks_a_side = (imports.is_empty() || exports.is_empty())
        && first.meaning.side.is_some_and(|it| it != Side::Net);
    let strangers = all.iter().filter(is_stranger);
    if strangers.clone().count() > picked().count().max(1) && first.meaning.unit.is_none() {
        let headings = listed(strangers.map(|it| it.name));
        let problem = format!(
            "{} names a measurement, but {headings} could be households",
            quoted(first.name)
        );
        return Err(
            doubt(problem).or_fix(&format!("If each is a household, set {}", option("wide")))
        );
    }
    match all.iter().find(is_stranger).filter(|_| lacks_a_side) {
        Some(stranger) => Err(doubt(format!(
            "{} is not known, and could be the other direction of {}",
            quoted(stranger.name),
            quoted(first.name)
        ))),
        None => Ok(()),
    }
}

fn several(candidates: &[Candidate<'_>]) -> FileFault {
    let fault = doubt(format!(
        "any of {} could hold the readings",
        names(candidates)
    ));
    match candidates.iter().any(|it| it.meaning.side.is_some()) {
        true => fault,
        false => fault.or_fix(&format!("If each is a household, set {}", option("wide"))),
    }
}

fn names(candidates: &[Candidate<'_>]) -> String {
    listed(candidates.iter().map(|it| it.name))
}
