//! Picks the columns of a table that holds one meter in each row.

use super::roles::ColumnRoles;
use crate::error::{Result, option, quoted};
use crate::meters::channel::Flow;
use crate::meters::tables::choice::{Candidate, Choice, choose, doubt, fuel};
use crate::meters::tables::meaning::{OtherQuantity, Side};
use crate::meters::tables::title::TitleFacts;
use crate::notes::Notes;
use crate::table::Header;
use crate::{Mapping, Purpose};

/// Picks the columns of one meter: those that the options name, or else those whose headings fit.
pub fn pick<'a>(
    header: &'a Header,
    roles: &ColumnRoles<'a>,
    named: Vec<(Candidate<'a>, Flow)>,
    title: &TitleFacts<'_>,
    mapping: &Mapping,
    notes: &mut Notes,
) -> Result<Choice<'a>> {
    if let Some((column, _)) = named
        .iter()
        .find(|(it, _)| it.meaning.other == Some(OtherQuantity::Fuel))
    {
        return Err(fuel(format_args!("the heading {}", quoted(column.name))));
    }
    let mut choice = Choice::default();
    let mut others = roles.numbers.clone();
    others.retain(|it| named.iter().all(|(own, _)| own.index != it.index));
    if named.is_empty() {
        choice = choose(&others, mapping.purpose, false, notes)?;
        roles.check_is_no_gas(&choice)?;
    } else if named.iter().all(|(_, flow)| *flow == Flow::Export) {
        others.retain(|it| {
            matches!(
                it.meaning.side,
                None | Some(Side::Import | Side::Consumption)
            )
        });
        choice = choose(&others, mapping.purpose, false, notes)?;
    }
    if named.is_empty() && choice.picked.is_empty() {
        choice
            .picked
            .push((roles.last_resort(header)?, Flow::Unstated));
    }
    let is_named = !named.is_empty();
    for (column, flow) in named {
        let side = column.meaning.side;
        if flow == Flow::Import
            && side == Some(Side::Export)
            && mapping.purpose != Purpose::Generation
        {
            notes.caution(format!(
                "{} names export, but was read as import, as {} asks",
                quoted(column.name),
                option("value_column")
            ));
        }
        let is_import = matches!(
            side,
            Some(Side::Import | Side::Consumption | Side::EitherWay)
        );
        choice.picked.push((
            column,
            if flow == Flow::Import && !is_import {
                Flow::Unstated
            } else {
                flow
            },
        ));
    }
    if choice
        .picked
        .iter()
        .all(|(_, flow)| matches!(flow, Flow::Import | Flow::Unstated))
    {
        for (column, flow) in &mut choice.picked {
            *flow = with_title(column, *flow, title, is_named)?;
            if let (Flow::Export, None, Some((_, text))) =
                (*flow, title.labelled_side, title.hinted_side)
            {
                notes.caution(format!(
                    "The title {} was taken to mean that the values are export",
                    quoted(text)
                ));
            }
        }
    }
    Ok(choice)
}

/// Returns the direction of a column that is not export by its heading, once the title is heard.
fn with_title(
    column: &Candidate<'_>,
    flow: Flow,
    title: &TitleFacts<'_>,
    is_named: bool,
) -> Result<Flow> {
    let heading = quoted(column.name);
    Ok(
        match (
            title.labelled_side,
            title.hinted_side.filter(|_| !is_named),
            flow,
        ) {
            (Some(Side::Export), ..) | (None, Some((Side::Export, _)), Flow::Unstated) => {
                Flow::Export
            }
            (Some(Side::Import), ..) | (None, Some((Side::Import, _)), _) => Flow::Import,
            (None, Some((Side::Export, text)), _) => {
                return Err(doubt(format!(
                    "the title {} says export, but the heading {heading} says import",
                    quoted(text)
                )));
            }
            (_, Some((Side::EitherWay, text)), Flow::Unstated) => {
                return Err(doubt(format!(
                    "under the title {}, {heading} could be import or export",
                    quoted(text)
                )));
            }
            _ => flow,
        },
    )
}
