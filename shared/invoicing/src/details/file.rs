//! The members' file: a row of details for each membership.

use std::collections::BTreeMap;

use wattcommons_formats::parse_listing;
use wattcommons_model::{HouseholdId, MemberNumber};

use super::MemberDetails;
use crate::Account;

#[derive(Default)]
pub struct MembersFile {
    pub name: String,
    /// Each row's line and details, by its id and the membership that it names.
    rows: BTreeMap<(HouseholdId, Option<MemberNumber>), (u32, MemberDetails)>,
    /// The headings that mean nothing here.
    pub ignored: Vec<String>,
}

/// The rows of a table of members, with their details unchecked.
pub struct MemberTable {
    pub rows: Vec<MemberTableRow>,
    pub ignored: Vec<String>,
}

pub struct MemberTableRow {
    pub line: u32,
    pub id: HouseholdId,
    pub details: MemberDetails,
    /// The cells of the further columns that were asked for.
    pub more: Vec<String>,
}

impl MemberTable {
    pub fn parse(
        name: &str,
        bytes: &[u8],
        needed: &[&str],
        more: &[&'static str],
    ) -> Result<Self, String> {
        let listing = parse_listing(name, bytes).map_err(|cause| cause.to_string())?;
        let headings = &listing.headings;
        let column = |wanted: &str| headings.iter().position(|it| it == wanted);
        let known = [
            &MemberDetails::default().fields().map(|it| it.0)[..],
            &["id"],
            more,
        ]
        .concat();
        if let Some(lacking) = needed.iter().find(|it| column(it).is_none()) {
            return Err(format!(
                "{name} has no column `{lacking}`: its first row must hold headings such as id,name,address,email,iban"
            ));
        }
        if let Some(twice) = known
            .iter()
            .find(|it| headings.iter().filter(|heading| heading == it).count() > 1)
        {
            return Err(format!("{name} has two columns `{twice}`: keep one"));
        }
        let row = |(line, cells): &(u32, Vec<String>)| {
            let cell = |wanted: &str| {
                column(wanted)
                    .and_then(|at| cells.get(at))
                    .cloned()
                    .unwrap_or_default()
            };
            let mut details = MemberDetails::default();
            for (field, text) in details.fields() {
                *text = cell(field);
            }
            Ok(MemberTableRow {
                line: *line,
                id: cell("id")
                    .parse()
                    .map_err(|cause| format!("{name}, line {line}: {cause}"))?,
                more: more.iter().map(|it| cell(it)).collect(),
                details,
            })
        };
        let ignored = headings
            .iter()
            .filter(|it| !it.is_empty() && !known.contains(&it.as_str()));
        Ok(Self {
            rows: listing
                .rows
                .iter()
                .map(row)
                .collect::<Result<_, String>>()?,
            ignored: ignored.cloned().collect(),
        })
    }
}

impl MembersFile {
    /// Reads the rows. Their details are checked only when they are needed.
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, String> {
        let table = MemberTable::parse(
            name,
            bytes,
            &["id", "name", "address"],
            &["membership", "meter", "first_day"],
        )?;
        let mut rows = BTreeMap::new();
        for MemberTableRow {
            line,
            id,
            details,
            more,
        } in table.rows
        {
            let fault = |problem: String| format!("{name}, line {line}: {problem}");
            let membership = match more[0].as_str() {
                "" => None,
                text => Some(MemberNumber(text.parse().ok().filter(|it| *it > 0).ok_or_else(|| {
                    fault("`membership` must be 1 for the id's first holder, 2 for the next, and so on".into())
                })?)),
            };
            if let Some((first, _)) = rows.insert((id.clone(), membership), (line, details)) {
                return Err(fault(format!(
                    "{id} is also on line {first}: keep one row, or tell its holders apart in a column `membership`"
                )));
            }
        }
        Ok(Self {
            name: name.to_owned(),
            ignored: table.ignored,
            rows,
        })
    }

    /// Returns a membership's row with its line. A row with no `membership` counts only for an id that has
    /// never changed hands, so that nobody is debited for another's days.
    pub fn row(
        &self,
        (id, number): &Account,
        has_changed_hands: bool,
    ) -> Result<Option<&(u32, MemberDetails)>, String> {
        let (exact, plain) = (
            self.rows.get(&(id.clone(), Some(*number))),
            self.rows.get(&(id.clone(), None)),
        );
        match (exact, plain) {
            (None, Some((line, _))) if has_changed_hands => Err(format!(
                "{}, line {line}: {id} has changed hands, so say whose row this is in a column `membership`: 1 for the first holder, 2 for the next",
                self.name
            )),
            _ => Ok(exact.or(plain)),
        }
    }
}
